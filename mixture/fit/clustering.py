"""What a mixture's fit arrives at."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mixture.components.base import Component
from mixture.components.kinds import component_of
from mixture.components.parameters import Mixture
from mixture.em.membership import MEMBERSHIP_COLUMNS
from mixture.search.climb import History
from mixture.search.options import Options
from mixture.search.selection import Selector
from ssanova.core import Array, Chunks, DataError, Handle
from ssanova.design import Design
from ssanova.estimate import Estimate, estimate_of
from ssanova.formula import ModelFrame
from ssanova.inference import default_grid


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
    asked: int  # the row of ``selection`` that was chosen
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

    @property
    def design(self) -> Design:
        return self.estimates[0].design

    @property
    def component(self) -> Component:
        return component_of(self.design, self.covariates, self.options.standardize)

    @property
    def membership(self) -> Any:
        return self.assignments[list(self.assignments.columns[:MEMBERSHIP_COLUMNS])]

    @cached_property
    def grid(self) -> pd.DataFrame:
        """Where the clusters' curves are given by default."""
        return default_grid(self.design, self.covariates)

    @property
    def lone(self) -> tuple[int, ...]:
        """The clusters of one subject, unless such are the rule."""
        sizes = self.members[: self.mixture.K]
        return tuple(np.flatnonzero(sizes == 1) + 1) if sizes.mean() >= 5 else ()

    def on_sample(self, function: Callable[..., Any], *args: Any) -> Any:
        """``function(sample, clustering, *args)``, where the sample is. No big table is sent."""
        light = replace(self, sample=Chunks([]).first(), assignments=None)
        return self.sample.call(function, light, *args)


def conclude(selector: Selector, sample: Handle[ModelFrame], dropped: int) -> Clustering:
    """The best of the fits, with its clusters in order and in the units of y."""
    if not selector.trials:
        raise DataError(
            f"The fit failed: {next(iter(selector.failures.values()))}. "
            "Look for extreme values, or try a simpler formula."
        )
    fit, design = selector.trials[selector.best], selector.component.design
    last, K = fit.last_pass, fit.mixture.K
    order = np.lexsort([-fit.mixture.proportions, -last.members[:K]])
    with_noise = np.append(order, np.arange(K, len(last.members)))
    if design.family.needs_size:
        family = replace(design.family, size=fit.mixture.size, size_estimated=True)
        design = replace(design, family=family)
    estimates = [
        replace(
            estimate_of(design, fit.solution, k, fit.mixture.variance),
            coefficients=design.unscale(fit.mixture.coefficients[k]),
        )
        for k in order
    ]
    return Clustering(
        options=selector.options,
        mixture=fit.mixture.take(order),
        estimates=tuple(estimates),
        members=last.members[with_noise],
        certainty=(last.certainty / np.where(last.members, last.members, np.nan))[with_noise],
        entropy=last.entropy,
        converged=fit.converged,
        asked=selector.best,
        empty=fit.empty,
        duplicates=fit.duplicates,
        selection=_selection_table(selector),
        failures=selector.failures,
        history=_history_table(fit.history),
        covariates=selector.component.covariates,
        nobs=selector.nobs,
        sample=sample,
        dropped=dropped,
    )


def _selection_table(selector: Selector) -> pd.DataFrame:
    rows = {
        K: {"clusters": trial.mixture.K, **trial.criteria, "converged": trial.converged}
        for K, trial in selector.trials.items()
    }
    rows |= {K: {"clusters": 0, "converged": False} for K in selector.failures}
    return pd.DataFrame.from_dict(rows, orient="index").sort_index().rename_axis("K")


def _history_table(history: History) -> pd.DataFrame:
    rows: Sequence[tuple[str, int, int, float]] = [
        (stage, chain, iteration, llf)
        for stage, chain, trail in history
        for iteration, llf in enumerate(trail, 1)
    ]
    return pd.DataFrame(rows, columns=["stage", "chain", "iteration", "llf"])


def computed(table: Any) -> Any:
    """A pandas table as it is, or a lazy one brought into memory."""
    return table if isinstance(table, pd.Series | pd.DataFrame) else table.compute().sort_index()
