"""All that a Gaussian fit needs of the data: counts and sums by subject and design point.

The layout serves balanced, incomplete, replicated and irregular data alike. It is dense where the
subjects share a grid and sparse where they do not. Subjects with equal counts share a pattern.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from ssanova.core import Array, weighted_grams
from ssanova.fitting.solver.rows import Effects, Rows


@dataclass(frozen=True)
class Sums:
    """Weighted sums over subjects for each of K populations, free of any tuning parameter.

    Here X stands for [X y], with p + 1 columns. A cell holds the subjects of one pattern in one
    population, and the cells come in the order of the populations.
    """

    rows: Array  # (K,) Σ w_i n_i
    gram: Array  # (K, p + 1, p + 1) Σ w_i X_i'X_i
    owner: Array  # (m,) the population
    weight: Array  # (m,) Σ w_i
    zz: Array  # (m, q, q) Z_i'Z_i
    zx: Array  # (m, q, p + 1) the cell's mean of Z_i'X_i, times the root of its weight
    scatter: Array  # (m, q, q) the weighted scatter of Z_i'y_i about that mean
    effects: Effects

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
        return Sums(rows, gram, owner, weight, zz, zx, scatter, self.effects)

    def total(self, values: Array) -> Array:
        """Values by cell (·, m), added up by population: (·, K)."""
        totals = [np.bincount(self.owner, each, len(self.rows)) for each in values]
        return np.reshape(totals, (len(values), len(self.rows)))


@dataclass(frozen=True)
class Statistics:
    """One chunk of subjects. Every sum carries the rows' weights."""

    x: Array  # (T, p)
    counts: Any  # (G, T), dense or sparse
    sums: Any  # (n, T) of y, dense or sparse
    pattern: Array  # (n,)
    nobs: Array  # (n,) rows, less the lost dimensions
    log_weight: Array  # (n,) Σ log weight
    yy: Array  # (n,)
    zy: Array  # (n, q)
    zz: Array  # (G, q, q)
    zx: Array  # (G, q, p)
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
            counts=counts,
            sums=sums,
            pattern=pattern,
            nobs=np.maximum(rows.by_subject() - rows.lost, 1.0),
            log_weight=logs if rows.weight is None else rows.by_subject(np.log(rows.weight)),
            yy=rows.by_subject(weighted_y * rows.y),
            zy=sums @ rows.z,
            zz=_cross(counts, rows.z, rows.z),
            zx=_cross(counts, rows.z, x),
            effects=rows.effects,
            precision=rows.precision,
        )

    def weigh(self, frequency: Array, precision: Array | None = None) -> Sums:
        """Sum over subjects, each counted ``frequency`` (K, n) times. Zeros cost nothing.

        A ``precision``, by default the subjects' own, weighs the squares but not the counts.
        """
        q, precision = self.zy.shape[1], self.precision if precision is None else precision
        weights = frequency if precision is None else frequency * precision
        owner, pattern, weight, moments, counts = self._cells(frequency, weights)
        root = np.sqrt(moments[:, :1])
        zy = moments[:, 1 : 1 + q] / np.where(root > 0, root, 1)
        zx = self._bordered_zx[pattern]
        zx *= root[..., None]
        zx[..., -1] = zy
        xy = weights @ self._xy if self._is_sparse else weights @ self.sums @ self.x
        gram = border(weighted_grams(self.x, counts), xy, weights @ self.yy)
        scatter = moments[:, 1 + q :].reshape(len(zy), q, q) - zy[:, :, None] * zy[:, None]
        zz = self.zz[pattern]
        return Sums(frequency @ self.nobs, gram, owner, weight, zz, zx, scatter, self.effects)

    def against(self, coefficients: Array) -> tuple[Array, Array]:
        """μ'y by subject (K, n) and μ'μ by pattern (K, G), for the means of coefficients (K, p)."""
        if self._is_sparse:
            means = self.x @ coefficients.T
            return coefficients @ self._xy.T, (self.counts @ np.square(means, out=means)).T
        means = coefficients @ self.x.T
        return means @ self.sums.T, means**2 @ self.counts.T

    @property
    def _is_sparse(self) -> bool:
        return sparse.issparse(self.sums)

    @cached_property
    def _xy(self) -> Array:
        """X_i'y_i: (n, p)."""
        return self.sums @ self.x

    def _cells(self, frequency: Array, weights: Array) -> tuple[Array, Array, Array, Array, Any]:
        """Each cell's population, pattern, frequency and moments; the counts by point (K, T)."""
        K, n, G = *weights.shape, len(self.zz)
        if G == 1:
            moments = weights @ self._moments
            return (
                np.arange(K),
                np.zeros(K, int),
                frequency.sum(axis=1),
                moments,
                moments[:, :1] @ self.counts,
            )
        used = np.flatnonzero(weights > 0)
        (population, subject), weight = np.divmod(used, n), weights.take(used)
        keys, cell = np.unique(population * G + self.pattern[subject], return_inverse=True)
        moments = sparse.coo_array((weight, (cell, subject)), shape=(len(keys), n)) @ self._moments
        owner, pattern = np.divmod(keys, G)
        counts = sparse.csr_array((moments[:, 0], (owner, pattern)), shape=(K, G)) @ self.counts
        return owner, pattern, np.bincount(cell, frequency.take(used), len(keys)), moments, counts

    @cached_property
    def _bordered_zx(self) -> Array:
        """With room for Z'y, so that cells can be taken from it whole: (G, q, p + 1)."""
        return np.pad(self.zx, [(0, 0), (0, 0), (0, 1)])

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


def _patterns(counts: Any) -> tuple[Any, Array]:
    """The distinct rows of the counts (G, T), and which of them each subject has (n,)."""
    n, T = counts.shape
    if sparse.issparse(counts):
        return counts, np.arange(n)
    if (counts == counts[0]).all():
        return counts[:1].copy(), np.zeros(n, int)
    if len(np.unique(counts.sum(axis=1))) > n / 2:  # few alike, as under weights
        return counts, np.arange(n)
    as_bytes = counts.view(np.dtype((np.void, T * counts.itemsize)))[:, 0]
    _, first, pattern = np.unique(as_bytes, return_index=True, return_inverse=True)
    return counts[first], pattern


def _cross(counts: Any, z: Array, x: Array) -> Array:
    """z' diag(c) x for each row c of the counts: (G, q, columns of x)."""
    products = np.empty((counts.shape[0], z.shape[1], x.shape[1]))
    for j, column in enumerate(z.T):
        products[:, j] = (counts * column) @ x
    return products
