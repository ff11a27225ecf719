"""All that a Gaussian fit needs of the data: counts and sums by subject and design point.

The layout serves balanced, incomplete, replicated and irregular data alike. It is dense where the
subjects share a grid and sparse where they do not. Subjects with equal counts share a pattern.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from ssanova.core import Array, diagonal, weighted_grams
from ssanova.fitting.solver.rows import Effects, Rows

_MANY_PATTERNS = 500
# Columns. Fewer are multiplied out faster than they are set apart.
_MANY_INDICATORS = 100


@dataclass(frozen=True)
class Sums:
    """Weighted sums over subjects for each of K populations, free of any tuning parameter.

    Here X stands for [X y], with p + 1 columns. A cell holds the subjects of one pattern in one
    population, and the cells come in the order of the populations.

    Where the design points are fewer than the columns, ``zx`` may have one column for each point
    and one for y. Then ``zx @ lift`` is what it stands for.
    """

    rows: Array  # (K,) Σ w_i n_i
    gram: Array  # (K, p + 1, p + 1) Σ w_i X_i'X_i
    owner: Array  # (m,) the population
    weight: Array  # (m,) Σ w_i
    zz: Array  # (m, q, q) Z_i'Z_i
    zx: Array  # (m, q, p + 1) the cell's mean of Z_i'X_i, times the root of its weight
    scatter: Array  # (m, q, q) the weighted scatter of Z_i'y_i about that mean
    effects: Effects
    lift: Array | None = None  # (T + 1, p + 1)

    @staticmethod
    def pooled(chunks: list["Sums"]) -> "Sums":
        """Chunks without random effects as one: there is nothing in their cells."""
        rows, gram = (
            np.sum([getattr(each, name) for each in chunks], 0) for name in ("rows", "gram")
        )
        return replace(chunks[0], rows=rows, gram=gram)

    def repeat(self, times: int) -> "Sums":
        """A lone population as a batch, so that it can be solved at several tunings at once."""
        if times == len(self.rows):
            return self
        alike = self.rows, self.gram, self.weight, self.zz, self.zx, self.scatter
        rows, gram, weight, zz, zx, scatter = (np.concatenate([each] * times) for each in alike)
        owner = np.arange(times).repeat(len(self.owner))
        return Sums(rows, gram, owner, weight, zz, zx, scatter, self.effects, self.lift)

    def total(self, values: Array) -> Array:
        """Values by cell (·, m), added up by population: (·, K)."""
        totals, filled = np.zeros((len(values), len(self.rows))), np.diff(self.starts) > 0
        totals[:, filled] = np.add.reduceat(values, self.starts[:-1][filled], axis=1)
        return totals

    @cached_property
    def starts(self) -> Array:
        """Where each population's cells begin, and where the last end: (K + 1,)."""
        return np.searchsorted(self.owner, np.arange(len(self.rows) + 1))


@dataclass(frozen=True)
class Statistics:
    """One chunk of subjects. Every sum carries the rows' weights."""

    x: Array  # (T, p)
    z: Array  # (T, q)
    counts: Any  # (G, T), dense or sparse
    sums: Any  # (n, T) of y, dense or sparse
    pattern: Array  # (n,)
    nobs: Array  # (n,) rows, less the lost dimensions
    log_weight: Array  # (n,) Σ log weight
    yy: Array  # (n,)
    zy: Array  # (n, q)
    zz: Array  # (G, q, q)
    effects: Effects
    precision: Array | None  # (n,)

    @classmethod
    def of(cls, rows: Rows) -> Self:
        weighted_y = rows.weighted(rows.y)
        counts, pattern = _patterns(tabulate(rows, rows.weighted(np.ones(len(rows.y)))))
        sums = tabulate(rows, weighted_y)
        logs = np.zeros(rows.subjects)
        # Sparse products, and each population's share of the points, go row by row.
        x = np.ascontiguousarray(rows.x) if sparse.issparse(counts) else rows.x
        return cls(
            x=x,
            z=rows.z,
            counts=counts,
            sums=sums,
            pattern=pattern,
            nobs=np.maximum(rows.lengths - rows.lost, 1.0),
            log_weight=logs if rows.weight is None else rows.by_subject(np.log(rows.weight)),
            yy=rows.by_subject(weighted_y * rows.y),
            zy=sums @ rows.z,
            zz=_cross(counts, rows.z, rows.z),
            effects=rows.effects,
            precision=rows.precision,
        )

    def weigh(
        self,
        frequency: Array,
        precision: Array | None = None,
        negligible: float = 0,
        xx: Array | None = None,
    ) -> Sums:
        """Sum over subjects, each counted ``frequency`` (K, n) times.

        A ``precision``, by default the subjects' own, weighs the squares but not the counts.
        Frequencies up to ``negligible`` are left out, where that saves work. ``xx`` is the
        sum of X'X (K, p, p), if the caller has a quicker way to it.
        """
        q, precision = self.zy.shape[1], self.precision if precision is None else precision
        if len(self.zz) == 1:
            weights = frequency if precision is None else frequency * precision
        else:
            frequency, weights = _thinned(frequency, precision, negligible)
        owner, pattern, weight, moments, counts = self._cells(frequency, weights)
        root = np.sqrt(moments[:, :1])
        zy = moments[:, 1 : 1 + q] / np.where(root > 0, root, 1)
        zx = self._bordered_zx.take(pattern, axis=0)
        zx *= root[..., None]
        zx[..., -1] = zy
        xy = weights @ self._xy if self._is_sparse else weights @ self.sums @ self.x
        yy = weights @ self.yy
        gram = self._gram(counts, xy, yy) if xx is None else border(xx, xy, yy)
        scatter = moments[:, 1 + q :].reshape(len(zy), q, q) - zy[:, :, None] * zy[:, None]
        rows, zz = frequency @ self.nobs, self.zz.take(pattern, axis=0)
        return Sums(rows, gram, owner, weight, zz, zx, scatter, self.effects, self._lift)

    def closeness(self, coefficients: Array, scale: float) -> Array:
        """μ'y − μ'μ / 2, times ``scale``, for the means of coefficients (K, p): (K, n)."""
        if self._is_sparse:
            means = self.x @ coefficients.T
            squares = self.counts @ np.square(means, out=means)
            return scale * (coefficients @ self._xy.T - squares.T / 2)
        means = coefficients @ self.x.T
        linear, squares = scale * means, -scale / 2 * means**2
        if len(self.zz) == len(self.pattern):
            return np.hstack([linear, squares]) @ self._sums_and_counts
        closeness = linear @ self.sums.T
        closeness += self.by_subject(squares @ self.counts.T)
        return closeness

    @cached_property
    def zx(self) -> Array:
        """Z'X by pattern: (G, q, p)."""
        return _cross(self.counts, self.z, self.x)

    def z_times(self, coefficients: Array) -> Array:
        """Z'Xβ by pattern (K, G, q), for coefficients (K, p)."""
        if self._lift is None:
            left, right = coefficients, self.zx
        else:
            left, right = coefficients @ self._lift[:, :-1].T, self._bordered_zx
        G, q, width = right.shape
        return (left @ right.reshape(G * q, width).T).reshape(len(left), G, q)

    def by_subject(self, values: Array) -> Array:
        """(K, G or D, ...) as (K, n, ...). A lone pattern or value is left to broadcast."""
        count = values.shape[1]
        if count in (1, len(self.pattern)):
            return values
        which = self.pattern if count == len(self.zz) else self.distinct_zz[1][self.pattern]
        return values.take(which, axis=1)

    @cached_property
    def distinct_zz(self) -> tuple[Array, Array]:
        """The values (D, q, q) of Z'Z, which for an intercept are few, and each pattern's (G,)."""
        if self.zz.shape[1] != 1:
            return self.zz, np.arange(len(self.zz))
        values, which = np.unique(self.zz[:, 0, 0], return_inverse=True)
        if len(values) == len(self.zz):
            return self.zz, np.arange(len(self.zz))
        return values[:, None, None], which

    @property
    def _is_sparse(self) -> bool:
        return sparse.issparse(self.sums)

    def _gram(self, counts: Any, xy: Array, yy: Array) -> Array:
        """[X y]'[X y], from the counts by point (K, T). Indicators need no product of matrices."""
        if self._indicators is None:
            return border(weighted_grams(self.x, counts), xy, yy)
        (x, indicators), (K, width) = self._indicators, xy.shape
        counts = counts.toarray() if sparse.issparse(counts) else counts
        gram, p = np.zeros((K, width + 1, width + 1)), x.shape[1]
        gram[:, :p, :p] = weighted_grams(x, counts)
        for k, own in enumerate(counts):
            gram[k, p:-1, :p] = indicators @ (own[:, None] * x)
        gram[:, :p, p:-1] = gram[:, p:-1, :p].mT
        diagonal(gram)[:, p:-1] = counts @ indicators.power(2).T
        gram[:, :-1, -1] = gram[:, -1, :-1] = xy
        gram[:, -1, -1] = yy
        return gram

    @cached_property
    def _indicators(self) -> tuple[Array, Any] | None:
        """If X ends in many columns that no point has two of: the others, and those transposed."""
        if self.x.shape[1] < _MANY_INDICATORS or not len(self.x):
            return None
        count = int((np.cumsum(self.x[:, ::-1] != 0, axis=1).max(axis=0) <= 1).sum())
        if count < _MANY_INDICATORS:
            return None
        return np.ascontiguousarray(self.x[:, :-count]), sparse.csr_array(self.x[:, -count:].T)

    @cached_property
    def _xy(self) -> Array:
        """X_i'y_i: (n, p)."""
        return self.sums @ self.x

    @cached_property
    def _sums_and_counts(self) -> Array:
        return np.vstack([self.sums.T, self.counts.T])

    def _cells(self, frequency: Any, weights: Any) -> tuple[Array, Array, Array, Array, Any]:
        """Each cell's population, pattern, frequency and moments; the counts by point (K, T)."""
        (K, n), G = weights.shape, len(self.zz)
        if G == 1:
            moments = weights @ self._moments
            counts = moments[:, :1] @ self.counts
            return np.arange(K), np.zeros(K, int), frequency.sum(axis=1), moments, counts
        population, subject = np.arange(K).repeat(np.diff(weights.indptr)), weights.indices
        if n == G:
            moments = self._moments.take(subject, axis=0) * weights.data[:, None]
            return population, subject, frequency.data, moments, weights @ self.counts
        keys, cell = np.unique(population * G + self.pattern[subject], return_inverse=True)
        members = sparse.coo_array((weights.data, (cell, subject)), shape=(len(keys), n))
        moments, (owner, pattern) = members @ self._moments, np.divmod(keys, G)
        counts = sparse.csr_array((moments[:, 0], (owner, pattern)), shape=(K, G)) @ self.counts
        return owner, pattern, np.bincount(cell, frequency.data, len(keys)), moments, counts

    @cached_property
    def _bordered_zx(self) -> Array:
        """With room for Z'y, so that cells can be taken from it whole: (G, q, p + 1 or T + 1)."""
        zx = self.zx if self._lift is None else self.counts[:, None] * self.z.T
        return np.pad(zx, [(0, 0), (0, 0), (0, 1)])

    @cached_property
    def _lift(self) -> Array | None:
        """See `Sums`. It saves work where gaps in a short grid make many patterns."""
        T, p = self.x.shape
        if self._is_sparse or len(self.zz) < _MANY_PATTERNS or 0.8 * p < T:
            return None
        return block_diag(self.x, 1.0)

    @cached_property
    def _moments(self) -> Array:
        """1, u and uu' for u = Z_i'y_i: (n, 1 + q + q²)."""
        n, q = self.zy.shape
        squares = (self.zy[:, :, None] * self.zy[:, None, :]).reshape(n, q * q)
        return np.column_stack([np.ones(n), self.zy, squares])


def tabulate(rows: Rows, values: Array) -> Any:
    """Sums of values (N,) by subject and point: (n, T), sparse if most would be empty."""
    shape = n, T = rows.subjects, len(rows.x)
    if n * T > 5 * len(values):
        return sparse.csr_array((values, (rows.subject, rows.point)), shape=shape)
    return np.bincount(rows.subject * np.int64(T) + rows.point, values, n * T).reshape(shape)


def border(xx: Array, xy: Array, yy: Array) -> Array:
    """[[xx, xy], [xy', yy]] from (K, p, p), (K, p) and (K,)."""
    K, p = xy.shape
    gram = np.empty((K, p + 1, p + 1))
    gram[:, :p, :p] = xx
    gram[:, :p, p] = gram[:, p, :p] = xy
    gram[:, p, p] = yy
    return gram


def _thinned(frequency: Array, precision: Array | None, negligible: float) -> tuple[Any, Any]:
    """The frequencies (K, n) above ``negligible``, and those times the precisions: both sparse."""
    K, n = shape = frequency.shape
    used = np.flatnonzero(frequency > negligible)
    starts = np.searchsorted(used, n * np.arange(K + 1))
    population = np.arange(K).repeat(np.diff(starts))
    subject = used - n * population
    kept = sparse.csr_array((frequency.take(used), subject, starts), shape=shape)
    if precision is None:
        return kept, kept
    weights = kept.data * np.broadcast_to(precision, shape)[population, subject]
    return kept, sparse.csr_array((weights, kept.indices, kept.indptr), shape=shape)


def _patterns(counts: Any) -> tuple[Any, Array]:
    """The distinct rows of the counts (G, T), and which of them each subject has (n,).

    Where few subjects are alike, each has a pattern of its own, and G is n.
    """
    n, T = counts.shape
    if sparse.issparse(counts):
        return counts, np.arange(n)
    if (counts == counts[0]).all():
        return counts[:1].copy(), np.zeros(n, int)
    if len(np.unique(counts @ np.sin(1.0 + np.arange(T)))) > n / 2:  # a quick count of them
        return counts, np.arange(n)
    as_bytes = counts.view(np.dtype((np.void, T * counts.itemsize)))[:, 0]
    _, first, pattern = np.unique(as_bytes, return_index=True, return_inverse=True)
    return (counts, np.arange(n)) if len(first) == n else (counts[first], pattern)


def _cross(counts: Any, z: Array, x: Array) -> Array:
    """z' diag(c) x for each row c of the counts: (G, q, columns of x)."""
    products = np.empty((counts.shape[0], z.shape[1], x.shape[1]))
    for j, column in enumerate(z.T):
        products[:, j] = (counts * column) @ x
    return products
