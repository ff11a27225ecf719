"""The full posterior of a mixture."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mixture.analysis import draws as analysis
from mixture.analysis.means import features
from mixture.components.guide import as_text
from mixture.fit.clustering import Clustering
from mixture.results.one_cluster import Cluster, checked_label, stacked
from mixture.sampling.run import Draws
from mixture.saving.records import save
from ssanova.core import Array, DataError, FilePath, quoted, with_columns
from ssanova.inference import spans, tail_of
from ssanova.results import Difference

# Subjects in a table of pairs, which then has 1e8 cells.
_MOST_PAIRED = 10_000


class Posterior:
    """Draws from a mixture's posterior, as `MFDAResults.sample` returns them.

    The clusters have the fit's numbers. Unlike the fit's, the bands allow for the memberships, the
    smoothing and the variances being uncertain.

    Examples
    --------
    >>> from mixture import mfda, simulate
    >>> fit = mfda("y ~ s(t) + condition + (1|subject)", simulate.paper(seed=1), K=4)
    >>> posterior = fit.sample(300, chains=2)
    >>> posterior.together([1, 2, 150]).round().to_numpy().tolist()
    [[1.0, 1.0, 0.0], [1.0, 1.0, 0.0], [0.0, 0.0, 1.0]]
    """

    def __init__(self, clustering: Clustering, draws: Draws) -> None:
        self._clustering, self._draws = clustering, draws

    def __repr__(self) -> str:
        formula, (chains, draws) = self._clustering.design.spec.formula, self._draws.llf.shape
        return f"<Posterior: {formula.text}, {self.K} clusters, {chains} chains of {draws:,} draws>"

    @property
    def K(self) -> int:
        """The number of clusters, which is the fit's."""
        return self._clustering.mixture.K

    @property
    def probabilities(self) -> pd.DataFrame:
        """The probability of each cluster for each subject, averaged over the parameters."""
        values, numbers = self._draws.probabilities.T, self._clustering.numbers
        return pd.DataFrame(values, self._draws.ids, numbers, copy=True)

    @property
    def labels(self) -> pd.Series:
        """Each subject's most probable cluster."""
        return self.probabilities.idxmax(axis=1).rename("cluster")

    @property
    def parameters(self) -> pd.DataFrame:
        """A row for each ``parameter`` and ``cluster``, and for some points of each curve.

        It has the ``mean``, the ``sd``, the 95% interval from ``lower`` to ``upper``, the split
        ``r_hat`` and the bulk effective sample size, ``ess``.
        """
        return self._table.drop(columns="group")

    def summary(self) -> Any:
        """The proportions and other parameters with their intervals, and how the chains mixed.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        return analysis.summarise_draws(self._clustering, self._draws, self._table)

    def cluster(self, k: int) -> "PosteriorCluster":
        """One cluster, with ``curves`` and ``difference``."""
        k = checked_label(k, self.K)
        return PosteriorCluster(self._moments, k, self._coefficients(k))

    def curves(
        self, newdata: Any = None, *, level: float = 0.95, simultaneous: bool = False
    ) -> pd.DataFrame:
        """Every cluster's posterior mean and credible band, laid out as `MFDAResults.curves`."""
        return stacked(
            self.cluster(k).curves(newdata, level=level, simultaneous=simultaneous)
            for k in range(1, self.K + 1)
        )

    def together(self, subjects: Iterable[Any] | None = None) -> pd.DataFrame:
        """How often each pair of these subjects, by default all, shares a cluster.

        This does not depend on how the clusters are numbered. The noise is no cluster.
        """
        ids = self._draws.ids
        wanted = [subjects] if isinstance(subjects, str) or np.isscalar(subjects) else subjects
        names = as_text(ids if wanted is None else wanted)
        places = as_text(ids).get_indexer(names)
        if (places < 0).any():
            raise DataError(f"These are not among the subjects: {quoted(names[places < 0])}.")
        if len(places) > _MOST_PAIRED:
            raise DataError(f"Name at most {_MOST_PAIRED:,} subjects, not {len(places):,}.")
        labels, counts = self._draws.labels[:, places], np.zeros((len(places), len(places)))
        for k in range(self.K):
            some = np.flatnonzero((labels == k).any(axis=0))
            members = (labels[:, some] == k).astype(np.float32)
            counts[np.ix_(some, some)] += members.T @ members
        shares = np.where(places[:, None] == places, 1, counts / len(labels))
        return pd.DataFrame(shares, ids[places], ids[places])

    def plot(
        self,
        *,
        x: str | None = None,
        split: bool | None = None,
        align: bool | None = None,
        ax: Any = None,
        clusters: Any = None,
        members: int = 100,
        size: tuple[float, float] | None = None,
    ) -> Any:
        """Draw the clusters as `MFDAResults.plot` does, with the 95% credible bands.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from mixture import plots

        drawn = plots.Members.of(self._moments, x=x)
        own = self.probabilities.loc[drawn.table.index]
        table = drawn.table.assign(cluster=own.idxmax(axis=1), probability=own.max(axis=1))
        drawn = replace(drawn, table=table)
        parts = plots.galleries(drawn, clusters, x, align, members, self._ends)
        return plots.draw_galleries(parts, plots.Canvas(ax, size=size), split)

    def to_arviz(self) -> Any:
        """The draws of `parameters`, for ArviZ's plots and diagnostics. It is an extra."""
        try:
            import arviz
        except ImportError:
            raise DataError("to_arviz() needs ArviZ: pip install 'ssanova[arviz]'.") from None
        return analysis.as_inference_data(arviz, self._clustering, self._draws)

    def save(self, path: FilePath) -> None:
        """Write the draws, with their fit, to a zip file that `mixture.load` opens."""
        save(path, "posterior", self._clustering, draws=self._draws)

    def _coefficients(self, k: int) -> Array:
        """Cluster k's, with the chains one after another: (·, p)."""
        return np.concatenate(analysis.coefficients(self._clustering, self._draws)[:, :, k - 1])

    def _ends(self, k: int, x: Array) -> Array:
        return _quantiles(self._coefficients(k), x, 0.95)

    @cached_property
    def _table(self) -> pd.DataFrame:
        return analysis.parameter_table(analysis.named_draws(self._clustering, self._draws))

    @cached_property
    def _moments(self) -> Clustering:
        return analysis.with_moments(self._clustering, self._draws)


class PosteriorCluster:
    """One cluster of a posterior, as `Posterior.cluster` returns it.

    A pointwise band runs between quantiles of the draws. A simultaneous one is as many standard
    deviations wide as hold that share of the drawn curves whole.
    """

    def __init__(self, moments: Clustering, label: int, coefficients: Array) -> None:
        self._mean, self._coefficients = Cluster(moments, label), coefficients
        self._design, self._columns = moments.design, moments.covariates.columns

    def curves(
        self, newdata: Any = None, *, level: float = 0.95, simultaneous: bool = False
    ) -> pd.DataFrame:
        """The posterior mean, with its band. See `ssanova.SSANOVAResults.curves`."""
        table = self._mean.curves(newdata, level=level)
        x = features(self._design, self._rows(table))
        return self._banded(table, x, level, simultaneous)[0]

    def difference(
        self,
        factor: str,
        a: Any,
        b: Any,
        *,
        newdata: Any = None,
        level: float = 0.95,
        simultaneous: bool = True,
    ) -> Difference:
        """The curve at level ``a`` less that at ``b``. See `ssanova.SSANOVAResults.difference`.

        Its ``pvalue`` is the share of the draws that stray further from their mean than zero does.
        """
        found = self._mean.difference(
            factor, a, b, newdata=newdata, level=level, simultaneous=False
        )
        rows = self._rows(found.table)
        first, second = (features(self._design, with_columns(rows, {factor: x})) for x in (a, b))
        table, pvalue = self._banded(found.table, first - second, level, simultaneous)
        return replace(found, table=table, pvalue=pvalue, simultaneous=simultaneous)

    def _banded(
        self, table: pd.DataFrame, x: Array, level: float, simultaneous: bool
    ) -> tuple[pd.DataFrame, float]:
        fit, se = table[["fit", "se"]].to_numpy().T
        standard, largest = x[se > 0] / se[se > 0, None], np.zeros(len(self._coefficients))
        centred = self._coefficients - self._coefficients.mean(axis=0)
        for span in spans(len(standard), len(centred)):
            largest = np.maximum(largest, np.abs(standard[span] @ centred.T).max(axis=0))
        ends = fit + np.outer([-1, 1], se * np.quantile(largest, level))
        lower, upper = ends if simultaneous else _quantiles(self._coefficients, x, level)
        beyond = (largest >= np.max(np.abs(fit[se > 0]) / se[se > 0], initial=0)).sum()
        return table.assign(lower=lower, upper=upper), float((beyond + 1) / (len(largest) + 1))

    def _rows(self, table: pd.DataFrame) -> pd.DataFrame:
        """The covariates of a table, under their own names."""
        rows = table.iloc[:, : table.columns.get_loc("fit")]
        return rows.rename(columns=lambda name: name if name in self._columns else name.rstrip("_"))


def _quantiles(coefficients: Array, x: Array, level: float) -> Array:
    """The ends of the pointwise band of xβ: (2, ·)."""
    ends, tail = np.empty((2, len(x))), tail_of(level) / 2
    for span in spans(len(x), len(coefficients)):
        ends[:, span] = np.quantile(x[span] @ coefficients.T, [tail, 1 - tail], axis=1)
    return ends
