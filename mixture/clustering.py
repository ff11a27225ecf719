"""What a mixture's fit arrives at."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mixture.chunks import Reader
from mixture.engine.climb import History
from mixture.engine.selection import Selector
from mixture.engine.state import Mixture
from mixture.options import Options
from ssanova.design.spec import Design
from ssanova.errors import DataError
from ssanova.estimate import Estimate, estimate_of
from ssanova.fitting.linalg import Array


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

    @property
    def design(self) -> Design:
        return self.estimates[0].design

    @property
    def reader(self) -> Reader:
        return Reader(self.design, self.options.standardize)

    @property
    def lone(self) -> tuple[int, ...]:
        """The clusters of one subject, unless such are the rule."""
        sizes = self.members[: self.mixture.K]
        return tuple(np.flatnonzero(sizes == 1) + 1) if sizes.mean() >= 5 else ()


def conclude(
    selector: Selector, design: Design, options: Options, points: pd.DataFrame
) -> Clustering:
    if not selector.trials:
        raise DataError(
            f"The fit failed: {next(iter(selector.failures.values()))}. "
            "Look for extreme values, or try a simpler formula."
        )
    trial = selector.trials[selector.best]
    fit, K = trial.fit, trial.fit.mixture.K
    order = np.lexsort([-fit.mixture.proportions, -fit.members[:K]])
    with_noise = np.append(order, np.arange(K, len(fit.members)))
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
        options=options,
        mixture=fit.mixture.take(order),
        estimates=tuple(estimates),
        members=fit.members[with_noise],
        certainty=(fit.certainty / np.where(fit.members, fit.members, np.nan))[with_noise],
        entropy=fit.entropy,
        converged=fit.converged,
        asked=selector.best,
        empty=trial.empty,
        duplicates=trial.duplicates,
        selection=_selection_table(selector),
        failures=selector.failures,
        history=_history_table(fit.history),
        covariates=points,
        nobs=selector.nobs,
    )


def _selection_table(selector: Selector) -> pd.DataFrame:
    rows = {
        K: {"clusters": trial.fit.mixture.K, **trial.criteria, "converged": trial.fit.converged}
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
