"""What a mixture's fit arrives at."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mixture.components.base import Component
from mixture.components.common import TiedSolution
from mixture.components.dispersions import dispersion_table
from mixture.components.guide import Guide
from mixture.components.kinds import component_of
from mixture.components.parameters import Mixture
from mixture.em.membership import MEMBERSHIP_COLUMNS, assign
from mixture.em.steps import Expectation
from mixture.fit.baseline import Baseline
from mixture.fit.odds import odds_ratios
from mixture.search.climb import History
from mixture.search.levels import Levels
from mixture.search.options import Options
from mixture.search.selection import Selector
from ssanova.core import Array, Chunks, DataError, Handle
from ssanova.design import DataChunk, Design, chunks_of, joined, whole
from ssanova.estimate import Estimate, estimate_of
from ssanova.fitting import Solution
from ssanova.formula import ModelFrame
from ssanova.inference import default_grid, errors_table

# Beyond the search's sample, a fit copies and saves its rows only if they are at most so many.
MOST_ROWS_COPIED = 2_000_000


@dataclass(frozen=True)
class Trial:
    """What is kept of the fit at each K."""

    mixture: Mixture
    converged: bool
    history: History
    empty: int
    duplicates: int


@dataclass(frozen=True)
class Clustering:
    """The chosen fit, as plain data. Clusters come by decreasing size, and the noise last."""

    options: Options
    mixture: Mixture
    estimates: tuple[Estimate, ...]
    members: Array
    certainty: Array  # the members' mean posterior
    entropy: float
    converged: bool
    asked: int  # K, before any empty or duplicate clusters were removed
    empty: int  # clusters removed
    duplicates: int
    selection: pd.DataFrame
    failures: dict[int, str]
    history: pd.DataFrame
    covariates: pd.DataFrame
    nobs: int
    sample: Handle[ModelFrame]  # the subjects on which the search ran
    dropped: int  # rows, for missing values
    assignments: Any = None  # the table of `assign`, lazy if the data were
    warnings: tuple[str, ...] = ()
    data_warnings: tuple[str, ...] = ()  # those of the warnings that hold at any K
    notes: tuple[str, ...] = ()  # for the summary, on choices that were made for the user
    trials: dict[int, Trial] = field(default_factory=dict)
    frames: Chunks[ModelFrame] | None = None  # of all the subjects, if the sample is not all
    baseline: Baseline | None = None  # the trials were fitted to the data less this
    trial_design: Design | None = None  # the trials' own, if sample effects came after them
    guide: Guide | None = None
    odds: pd.DataFrame | None = None  # the odds ratios of its covariates

    @property
    def design(self) -> Design:
        return self.estimates[0].design

    @property
    def component(self) -> Component:
        component = component_of(self.design, self.covariates, self.options.standardize, self.guide)
        return replace(component, pseudo_counts=self.options.pseudo_counts)

    @property
    def membership(self) -> Any:
        return self.assignments[list(self.assignments.columns[:MEMBERSHIP_COLUMNS])]

    @property
    def criteria(self) -> pd.Series:
        """The chosen row of ``selection``."""
        return self.selection.loc[self.asked]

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
        """The subjects that fit badly, the worst first."""
        misfit = computed(self.assignments["misfit"][self.assignments["outlier"]])
        return misfit.sort_values(ascending=False, kind="stable").index

    @property
    def scale(self) -> float:
        """σ², in the units of y."""
        return self.estimates[0].scale / self.mixture.scale_of(0)

    @property
    def errors(self) -> pd.DataFrame:
        if self.mixture.dispersion is not None and self.design.errors:
            return dispersion_table(self.design.errors.terms.text, self.mixture.dispersion)
        own = [each.scale for each in self.estimates] if self.mixture.scales is not None else []
        return errors_table(self.design.errors, self.scale, own)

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
        return Levels.from_selection(self.selection, self.options.criterion, self.members.sum())

    @cached_property
    def grid(self) -> pd.DataFrame:
        """Where the clusters' curves are given by default."""
        return default_grid(self.design, self.covariates)

    @cached_property
    def observed(self) -> list[pd.DataFrame]:
        """For each cluster, the rows of the raw predictors at which its members have data."""
        return self.on_sample(_observed)

    @property
    def lone(self) -> tuple[int, ...]:
        """The clusters that have a single member. None counts if clusters are tiny in general."""
        sizes = self.members[: self.mixture.K]
        return tuple(np.flatnonzero(sizes == 1) + 1) if sizes.mean() >= 5 else ()

    def chunks(self, purpose: str) -> Chunks[DataChunk]:
        """All the subjects again, for the method that ``purpose`` names."""
        return chunks_of(self._frames(purpose), self.design.grouping)

    def everyone(self, purpose: str) -> DataChunk:
        """The same as one chunk, in this process."""
        frames = self._frames(purpose).join(joined, self.design.family)
        return frames.first().call(whole, self.design.grouping)

    def _frames(self, purpose: str) -> Chunks[ModelFrame]:
        frames = self.frames or self.sample.chunks
        if frames.sum(_count) < self.nobs:
            raise DataError(
                f"{purpose} needs every row, and the saved model holds only a sample of its "
                f"{self.nobs:,}. Call it before saving, or fit again."
            )
        return frames

    def on_sample(self, function: Callable[..., Any], *args: Any) -> Any:
        """Run ``function(sample, clustering, *args)`` on the worker that holds the sample."""
        light = replace(self, sample=Chunks([]).first(), assignments=None, frames=None)
        return self.sample.call(function, light, *args)


def conclude(selector: Selector, sample: Handle[ModelFrame], dropped: int) -> Clustering:
    """The chosen fit, with its clusters in order and in the units of y."""
    if not selector.trials:
        raise DataError(
            f"The fit failed: {next(iter(selector.failures.values()))}. "
            "Look for extreme values, or try a simpler formula."
        )
    trials = {
        K: Trial(fit.mixture, fit.converged, fit.history, fit.empty, fit.duplicates)
        for K, fit in selector.trials.items()
    }
    K = selector.chosen
    fit = selector.trials[K]
    return Clustering(
        **described(trials[K], fit.solution, fit.last_pass, selector.component.design),
        options=selector.options,
        asked=K,
        selection=_selection_table(selector),
        failures=selector.failures,
        covariates=selector.component.covariates,
        nobs=selector.nobs,
        sample=sample,
        dropped=dropped,
        guide=selector.component.guide,
        trials=trials if len(trials) > 1 else {},
    )


def described(fit: Trial, solution: Solution, last: Expectation, design: Design) -> dict[str, Any]:
    """The fields of a `Clustering` that differ by K."""
    K = fit.mixture.K
    solution = solution.apart() if isinstance(solution, TiedSolution) else solution
    order = np.lexsort([-fit.mixture.proportions, -last.members[:K]])
    with_noise = np.append(order, np.arange(K, len(last.members)))
    if design.family.needs_size or design.family.size_estimated:
        family = replace(design.family, size=fit.mixture.size, size_estimated=True)
        design = replace(design, family=family)
    design = replace(design, errors=fit.mixture.errors or design.errors)
    estimates = [_estimate(design, solution, fit.mixture, k) for k in order]
    return {
        "mixture": replace(fit.mixture.take(order), anchor=None),
        "estimates": tuple(estimates),
        "members": last.members[with_noise],
        "certainty": (last.certainty / np.where(last.members, last.members, np.nan))[with_noise],
        "entropy": last.entropy,
        "converged": fit.converged,
        "empty": fit.empty,
        "duplicates": fit.duplicates,
        "history": _history_table(fit.history),
    }


def _estimate(design: Design, solution: Solution, mixture: Mixture, k: int) -> Estimate:
    """Cluster k in the units of y. If it has its own error variance, its θ are over that."""
    estimate, own = estimate_of(design, solution, k, mixture.variance), mixture.scale_of(k)
    return replace(
        estimate,
        coefficients=design.unscale(mixture.coefficients[k]),
        scale=estimate.scale * own,
        nobs=estimate.nobs + design.constraints * estimate.subjects,
        tuning=estimate.tuning / np.where(solution.prior.of_blocks, own, 1),
    )


def with_assignments(clustering: Clustering, chunks: Chunks[DataChunk]) -> Clustering:
    """With each subject's cluster, and the odds ratios, which need the subjects too."""
    component, mixture, guide = clustering.component, clustering.mixture, clustering.guide
    if guide is not None and guide.concomitant is not None:
        curves = chunks.map(component.curves)
        odds = odds_ratios(guide.concomitant, curves, component, mixture, clustering.estimates)
        clustering = replace(clustering, odds=odds)
    return replace(
        clustering, assignments=chunks.table(assign, component, mixture, clustering.lone)
    )


def _count(frame: ModelFrame) -> int:
    return len(frame.response)


def _observed(sample: ModelFrame, clustering: Clustering) -> list[pd.DataFrame]:
    """A cluster so rare that the sample lacks it is given the whole design."""
    chunk = whole(sample, clustering.design.grouping)
    labels = assign(chunk, clustering.component, clustering.mixture)["cluster"].to_numpy()
    points = (chunk.point[labels[chunk.subject] == k + 1] for k in range(clustering.mixture.K))
    return [
        chunk.covariates.iloc[np.unique(each)] if len(each) else clustering.covariates
        for each in points
    ]


def _selection_table(selector: Selector) -> pd.DataFrame:
    rows = {
        K: {"clusters": trial.mixture.K, **trial.criteria, "converged": trial.converged}
        for K, trial in selector.trials.items()
    }
    rows |= {K: {"clusters": 0, "converged": False} for K in selector.failures}
    return pd.DataFrame.from_dict(rows, orient="index").sort_index().rename_axis("K")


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
    names = list(assignments.columns[MEMBERSHIP_COLUMNS:])
    posterior = assignments[names].rename(columns={name: int(name) for name in names})
    is_lazy = not isinstance(posterior, pd.DataFrame)
    return posterior if is_lazy else posterior.rename_axis(columns="cluster")
