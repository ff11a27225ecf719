"""One cluster of a mixture, as a fit of its own."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import pandas as pd

from mixture.analysis.subject_curves import own_prediction
from mixture.fit.clustering import Clustering
from mixture.search.sample_means import POOLED_FREEDOM
from ssanova.core import Array, DataError
from ssanova.inference import (
    Courses,
    Selection,
    facts_table,
    make_summary,
    make_way,
    new_subject_variance,
)
from ssanova.results import FittedMean

_CONDITIONAL = "The bands and tests take the memberships as known, so they are somewhat too sure."


class Cluster(FittedMean):
    """One cluster of a mixture, as `MFDAResults.cluster` returns it.

    Every subject counts in it by its posterior probability, so ``nobs`` is not a whole number.
    """

    def __init__(self, clustering: Clustering, label: int) -> None:
        super().__init__(clustering.estimates[label - 1], clustering.covariates)
        self._clustering, self._label = clustering, label

    def plot(
        self,
        *,
        x: str | None = None,
        split: bool | None = None,
        align: bool | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw this cluster's panel. The parameters are those of `MFDAResults.plot`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from mixture import plots

        members = plots.Members.of(self._clustering, x=x)
        parts = plots.galleries(members, [self._label], x, align, plots.MOST_MEMBERS)
        return plots.draw_galleries(parts, plots.Canvas(ax), split)

    def summary(self) -> Any:
        """The cluster's size, terms, coefficients and variances.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        title = f"Cluster {self._label}: {self._estimate.design.spec.formula.text}"
        facts = {
            "Members": int(self._clustering.members[self._label - 1]),
            "Weighted observations": self.nobs,
            "Effective df": self.edf,
            "Error variance": self.scale,
        }
        return make_summary([facts_table(title, facts), *self._tables()], [_CONDITIONAL])

    def _linear(self, newdata: Any, chosen: Selection, se: bool) -> tuple[Array, Array, pd.Index]:
        """With ``random``, a fitted subject has the effects that it would have as a member."""
        linear, variance, index = super()._linear(newdata, replace(chosen, random=False), se)
        if not chosen.random:
            return linear, variance, index
        if newdata is None:
            raise DataError("random=True needs newdata, with the subject of each row.")
        table, spec = self._rows(newdata), self._estimate.design.spec
        variance = variance + new_subject_variance(self._estimate, table)
        rows, own, variance[rows] = own_prediction(
            self._clustering, self._label - 1, table, chosen.terms
        )
        offset = spec.offset(table) if chosen.offset else None
        linear[rows] = own if offset is None else own + offset[rows]
        return linear, variance, index

    @property
    def _observed(self) -> pd.DataFrame:
        return self._clustering.observed[self._label - 1]

    @property
    def _error_freedom(self) -> float:
        """With sample effects, a curve's uncertainty rests on the samples, not on the rows."""
        design, rows = self._estimate.design, super()._error_freedom
        samples = max(map(len, design.grouping.crossed_levels), default=0)
        if not samples:
            return rows
        left = max(samples - self._estimate.column_edf[: design.basis.width].sum(), 1)
        return min(rows, left * min(1 + POOLED_FREEDOM / left, self._clustering.mixture.K))

    @cached_property
    def _freedom(self) -> dict[str, float]:
        """A common term rests on all the clusters."""
        clustering, own = self._clustering, super()._freedom
        if common := clustering.design.spec.formula.common:
            clusters = (Cluster(clustering, k + 1) for k in range(clustering.mixture.K))
            pooled = sum(super(Cluster, each)._freedom[common[0]] for each in clusters)
            own |= dict.fromkeys(common, pooled)
        return own

    @cached_property
    def _grid(self) -> pd.DataFrame:
        return self._clustering.grid

    @cached_property
    def _courses(self) -> Courses:
        complete = len(self._observed) == len(self._covariates)
        return self._clustering.courses if complete else super()._courses


def checked_label(k: Any, K: int) -> int:
    if isinstance(k, bool) or k not in range(1, K + 1):
        raise DataError(f"There is no cluster {k!r} with a mean curve. They are 1 to {K}.")
    return int(k)


def stacked(tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """The clusters' tables one below another, after a first column ``cluster``."""
    parts = [make_way(table, ["cluster"]) for table in tables]
    for k, table in enumerate(parts, 1):
        table.insert(0, "cluster", k)
    return pd.concat(parts, ignore_index=True)
