"""What a mixture's fit arrives at."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mixture.components.base import Component
from mixture.components.guide import OutsideInformation
from mixture.components.kinds import component_of
from mixture.components.parameters import Curves, Mixture
from mixture.em.membership import assign, typical_departure
from mixture.fit.baseline import Baseline
from mixture.fit.choice import Choice, Chosen
from mixture.fit.information import Uncertainty
from mixture.fit.odds import odds_ratios
from mixture.fit.prepare import Prepared
from mixture.fit.rows import KeptRows
from mixture.fit.sample_bands import with_uncertain_samples
from mixture.fit.samples import Clusters
from mixture.fit.sketch_of import sketch_of
from mixture.search.climb import History
from mixture.search.finish import Finished
from mixture.search.levels import Levels
from mixture.search.options import Options
from mixture.search.reporting import REPORTED, KTest, sureness
from mixture.search.score import subject_criteria
from mixture.sketch.separation import separation
from ssanova.core import Array, Chunks, single_threaded
from ssanova.design import DataChunk, Design, chunks_of, joined, whole
from ssanova.estimate import Estimate, estimate_of
from ssanova.fitting import Solution
from ssanova.formula import ModelFrame
from ssanova.inference import Courses, default_grid

# Members. A cluster of one is remarkable only where the average cluster has so many.
_SIZEABLE = 5


@dataclass(frozen=True)
class Clustering:
    """One fit of one model, as plain data. Clusters come by decreasing size, and the noise last."""

    options: Options
    rows: KeptRows
    choice: Choice
    mixture: Mixture
    estimates: tuple[Estimate, ...]
    own_criteria: dict[str, float] | None  # unless they are those of the choice's row
    members: Array
    certainty: Array  # the members' mean posterior
    entropy: float
    converged: bool
    empty: int  # clusters removed
    duplicates: int
    history: pd.DataFrame
    covariates: pd.DataFrame
    tested: KTest | None = None  # once `MFDAResults.test_K` has been run
    guide: OutsideInformation | None = None
    baseline: Baseline | None = None  # the clusters were sought in the data less this
    assignments: Any = None  # the table of `assign`, lazy if the data were
    odds: pd.DataFrame | None = None  # the odds ratios of the guide's covariates
    findings: tuple[str, ...] = ()  # those that were known when the fit was made

    @property
    def design(self) -> Design:
        return self.estimates[0].design

    @property
    def component(self) -> Component:
        component = component_of(self.design, self.covariates, self.options.standardize, self.guide)
        return replace(component, pseudo_counts=self.options.pseudo_counts)

    @property
    def asked(self) -> int:
        """K, before any empty or duplicate clusters were removed."""
        return self.choice.K

    @property
    def nobs(self) -> int:
        return self.rows.nobs

    @property
    def selection(self) -> pd.DataFrame:
        """The choice's scores. Those of a stand-in are shifted, so that this fit's row is exact."""
        table = self.choice.scores.copy()
        if self.own_criteria is not None:
            for name, exact in self.own_criteria.items():
                table[name] = table[name] - table.loc[self.asked, name] + exact
            table.loc[self.asked, ["clusters", "converged"]] = self.mixture.K, self.converged
        subjects = self.members.sum()
        added = subject_criteria(table, subjects) | {x: table.get(x, np.nan) for x in REPORTED}
        table = table.drop(columns=list(added), errors="ignore").assign(**added)
        own = sureness(self.mixture.K, self.members, self.certainty, self.entropy)
        table.loc[self.asked, list(own)] = list(own.values())
        return table

    @property
    def criteria(self) -> pd.Series:
        """This fit's row of `selection`."""
        return self.selection.loc[self.asked]

    @property
    def membership(self) -> Any:
        return self.assignments[[name for name in self.assignments.columns if not name.isdigit()]]

    @property
    def method(self) -> str:
        """What chose the smoothing. With sample effects it is REML, whatever was asked for."""
        return "reml" if self.design.grouping.crossed else self.options.method

    @property
    def numbers(self) -> pd.Index:
        """What the user calls each component: 1 to K, and then 0 for any noise."""
        return pd.Index((np.arange(len(self.members)) + 1) % (self.mixture.K + 1), name="cluster")

    @property
    def outliers(self) -> pd.Index:
        """The subjects that no curve explains. Those that move furthest come first."""
        size = "change" if "change" in self.assignments.columns else "misfit"  # in older files
        sizes = computed(self.assignments[size][self.assignments["outlier"]])
        return sizes.sort_values(ascending=False, kind="stable").index

    @property
    def scale(self) -> float:
        """σ², in the units of y."""
        return self.estimates[0].error_variance / float(self.mixture.scales[0])

    @property
    def errors(self) -> pd.DataFrame:
        return self.component.nuisance_table(self.mixture)

    @property
    def classes(self) -> pd.Series:
        """The known class of each cluster that has one."""
        codes, names = np.empty(0, int), self.guide.classes if self.guide else pd.Index([])
        if self.mixture.mixing is not None and self.mixture.mixing.classes is not None:
            codes = self.mixture.mixing.classes
        named = np.flatnonzero(codes >= 0)
        return pd.Series(names[codes[named]], pd.Index(named + 1, name="cluster"), name="class")

    @cached_property
    def levels(self) -> Levels:
        return Levels.from_selection(self.choice.scores, self.options.criterion, self.members.sum())

    @cached_property
    def separation(self) -> pd.DataFrame:
        """See `MFDAResults.separation`."""
        return self.on_sample(_separation)

    @property
    def is_continuum(self) -> bool:
        return not self.separation["gap"].any()

    @cached_property
    def grid(self) -> pd.DataFrame:
        """Where the clusters' curves are given by default."""
        return default_grid(self.design, self.covariates)

    @cached_property
    def courses(self) -> Courses:
        """The curves of a cluster that has data at all the design points."""
        return Courses(self.design, self.covariates, self.covariates)

    @cached_property
    def observed(self) -> list[pd.DataFrame]:
        """For each cluster, the rows of the raw predictors at which its members have data."""
        return self.on_sample(_observed)

    @cached_property
    def uncertainty(self) -> Uncertainty:
        """Of large data, from the sample."""
        with single_threaded():
            return self.on_sample(_uncertainty)

    @property
    def lone(self) -> tuple[int, ...]:
        """The clusters that have a single member. None counts if clusters are tiny in general."""
        sizes = self.members[: self.mixture.K]
        return tuple(np.flatnonzero(sizes == 1) + 1) if sizes.mean() >= _SIZEABLE else ()

    def curves(self, chunk: DataChunk) -> Curves:
        """Some subjects, under this fit."""
        return self.component.curves(chunk).precise().under(self.mixture)

    def chunks(self, purpose: str) -> Chunks[DataChunk]:
        """All the subjects again, for the method that ``purpose`` names."""
        return chunks_of(self.rows.all(purpose), self.design.grouping)

    def everyone(self, purpose: str) -> DataChunk:
        """The same as one chunk, in this process."""
        return whole(self.all_rows(purpose), self.design.grouping)

    def all_rows(self, purpose: str) -> ModelFrame:
        return self.rows.all(purpose).join(joined, self.design.family).first().fetch()

    def on_sample(self, function: Callable[..., Any], *args: Any) -> Any:
        """Run ``function(sample, clustering, *args)`` on the worker that holds the sample."""
        no_rows = replace(self.rows, sample=Chunks([]).first(), frames=None)
        return self.rows.sample.call(function, replace(self, rows=no_rows, assignments=None), *args)


def conclude(chosen: Chosen, fit: Finished, rows: KeptRows) -> Clustering:
    """The fit with its clusters in order, in the units of y, and with every subject assigned."""
    data, choice, trial, last = chosen.data, chosen.choice, fit.trial, fit.last_pass
    K, design = trial.mixture.K, fit.component.fitted_design(trial.mixture)
    order = np.lexsort([-trial.mixture.proportions, -last.members[:K]])
    with_noise = np.append(order, np.arange(K, len(last.members)))
    estimates = [_estimate(design, fit.each_cluster, trial.mixture, k) for k in range(K)]
    fitted = Clusters(fit.component, trial.mixture, data.chunks)
    estimates = with_uncertain_samples(estimates, fitted, data.options.sample_effects)
    clustering = Clustering(
        options=data.options,
        rows=rows,
        choice=choice if len(choice.trials) > 1 else replace(choice, trials={}),
        mixture=trial.mixture.take(order),
        estimates=tuple(estimates[k] for k in order),
        own_criteria=fit.criteria(rows.nobs) if choice.scored in ("net", "sketch") else None,
        members=last.members[with_noise],
        certainty=(last.certainty / np.where(last.members, last.members, np.nan))[with_noise],
        entropy=last.entropy,
        converged=trial.converged,
        empty=trial.empty,
        duplicates=trial.duplicates,
        history=_history_table(trial.history),
        covariates=fit.component.covariates,
        guide=fit.component.guide,
        baseline=data.baseline,
    )
    return _with_assignments(clustering, data)


def _estimate(design: Design, solution: Solution, mixture: Mixture, k: int) -> Estimate:
    """Cluster k in the units of y. If it has its own error variance, its θ are over that."""
    estimate, own = estimate_of(design, solution, k, mixture.variance), float(mixture.scales[k])
    return replace(
        estimate,
        coefficients=design.unscale(mixture.coefficients[k]),
        scale=estimate.scale * own,
        nobs=estimate.nobs + design.constraints * estimate.subjects,
        tuning=estimate.tuning / np.where(solution.prior.of_blocks, own, 1),
    )


def _with_assignments(clustering: Clustering, data: Prepared) -> Clustering:
    """With each subject's cluster, and the odds ratios, which need the subjects too."""
    component, mixture, guide = clustering.component, clustering.mixture, clustering.guide
    if guide is not None and guide.concomitant is not None:
        curves = data.chunks.map(component.curves)
        odds = odds_ratios(guide.concomitant, curves, component, mixture, clustering.estimates)
        clustering = replace(clustering, odds=odds)
    typical = data.sample_chunk.call(typical_departure, component, mixture)
    table = data.chunks.table(assign, component, mixture, clustering.lone, typical)
    return replace(clustering, assignments=table)


def _observed(sample: ModelFrame, clustering: Clustering) -> list[pd.DataFrame]:
    """A cluster so rare that the sample lacks it is given the whole design."""
    chunk = whole(sample, clustering.design.grouping)
    labels = assign(chunk, clustering.component, clustering.mixture)["cluster"].to_numpy()
    points = (chunk.point[labels[chunk.subject] == k + 1] for k in range(clustering.mixture.K))
    return [
        chunk.covariates.iloc[np.unique(each)] if len(each) else clustering.covariates
        for each in points
    ]


def _uncertainty(sample: ModelFrame, clustering: Clustering) -> Uncertainty:
    component, subjects = clustering.component, clustering.members.sum()
    curves = Chunks([component.curves(whole(sample, clustering.design.grouping))])
    return Uncertainty.of(curves, component, clustering.mixture, clustering.estimates, subjects)


def _separation(sample: ModelFrame, clustering: Clustering) -> pd.DataFrame:
    K, grouping = clustering.mixture.K, clustering.design.grouping
    if K == 1:
        return separation(np.zeros((1, 2)), np.zeros(1, int), K)
    with single_threaded():
        sketch = sketch_of(sample, clustering.component)[0]
        table = assign(whole(sample, grouping), clustering.component, clustering.mixture)
        labels = table["cluster"].loc[sketch.ids].to_numpy() - 1
        return separation(sketch.values[labels >= 0], labels[labels >= 0], K)


def _history_table(history: History) -> pd.DataFrame:
    rows = [
        (stage, chain, iteration, llf)
        for stage, chain, trail in history
        for iteration, llf in enumerate(trail, 1)
    ]
    return pd.DataFrame(rows, columns=["stage", "chain", "iteration", "llf"])


def computed(table: Any) -> Any:
    """A pandas table as it is, or a lazy one brought into memory."""
    return table if isinstance(table, pd.Series | pd.DataFrame) else table.compute().sort_index()


def posterior_of(assignments: Any) -> Any:
    """The probabilities in a table of `assign`, under the clusters' numbers."""
    names = [name for name in assignments.columns if name.isdigit()]
    posterior = assignments[names].rename(columns={name: int(name) for name in names})
    is_lazy = not isinstance(posterior, pd.DataFrame)
    return posterior if is_lazy else posterior.rename_axis(columns="cluster")
