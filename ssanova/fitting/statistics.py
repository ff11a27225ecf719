"""All that a Gaussian fit needs of the data: counts and sums by subject and design point.

The layout serves balanced, incomplete, replicated and irregular data alike. It is dense where the
subjects share a grid and sparse where they do not. Subjects with equal counts share a pattern.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from ssanova.fitting.linalg import Array, weighted_grams
from ssanova.fitting.rows import Effects, Rows


@dataclass(frozen=True)
class Sums:
    """Weighted sums over subjects for each of K populations, free of any tuning parameter.

    Here X stands for [X y], with p + 1 columns. A cell holds the subjects of one pattern in one
    population; populations with fewer than m cells are padded with cells of no weight.
    """

    rows: Array  # (K,) Σ w_i n_i
    gram: Array  # (K, p + 1, p + 1) Σ w_i X_i'X_i
    weight: Array  # (K, m) Σ w_i
    zz: Array  # (K, m, q, q) Z_i'Z_i
    zx: Array  # (K, m, q, p + 1) the cell's mean of Z_i'X_i, times the root of its weight
    spread: Array  # (K, m, q, q) the weighted scatter of Z_i'y_i about that mean
    effects: Effects

    def take(self, which: Array) -> "Sums":
        """The populations ``which``. A lone population broadcasts over any batch."""
        if len(self.rows) == 1 or np.array_equal(which, np.arange(len(self.rows))):
            return self
        arrays = self.rows, self.gram, self.weight, self.zz, self.zx, self.spread
        rows, gram, weight, zz, zx, spread = (each[which] for each in arrays)
        return Sums(rows, gram, weight, zz, zx, spread, self.effects)


@dataclass(frozen=True)
class Statistics:
    """One chunk of subjects. Every sum carries the rows' weights."""

    x: Array  # (T, p)
    counts: Any  # (G, T), dense or sparse
    sums: Any  # (n, T) of y, dense or sparse
    pattern: Array  # (n,)
    size: Array  # (n,) rows
    log_weight: Array  # (n,) Σ log weight
    yy: Array  # (n,)
    zy: Array  # (n, q)
    zz: Array  # (G, q, q)
    zx: Array  # (G, q, p)
    effects: Effects

    @classmethod
    def of(cls, rows: Rows) -> Self:
        weighted_y = rows.weighted(rows.y)
        counts, pattern = _patterns(tabulate(rows, rows.weighted(np.ones(len(rows.y)))))
        sums = tabulate(rows, weighted_y)
        logs = np.zeros(rows.subjects)
        return cls(
            x=rows.x,
            counts=counts,
            sums=sums,
            pattern=pattern,
            size=rows.by_subject().astype(float),
            log_weight=logs if rows.weight is None else rows.by_subject(np.log(rows.weight)),
            yy=rows.by_subject(weighted_y * rows.y),
            zy=sums @ rows.z,
            zz=_cross(counts, rows.z, rows.z),
            zx=_cross(counts, rows.z, rows.x),
            effects=rows.effects,
        )

    def weigh(self, weights: Array) -> Sums:
        """Sum over subjects, with the weights (K, n) as frequencies. Zeros cost nothing."""
        q = self.zy.shape[1]
        pattern, moments, counts = self._cells(weights)
        weight = moments[..., 0]
        root = np.sqrt(weight)[..., None]
        zy = moments[..., 1 : 1 + q] / np.where(root > 0, root, 1)
        zyy = moments[..., 1 + q :].reshape(*weight.shape, q, q)
        zx = np.empty((*zy.shape, self.x.shape[1] + 1))
        np.multiply(self.zx[pattern], root[..., None], out=zx[..., :-1])
        zx[..., -1] = zy
        gram = border(
            weighted_grams(self.x, counts), weights @ self.sums @ self.x, weights @ self.yy
        )
        spread = zyy - zy[..., None] * zy[..., None, :]
        return Sums(weights @ self.size, gram, weight, self.zz[pattern], zx, spread, self.effects)

    def _cells(self, weights: Array) -> tuple[Array, Array, Array]:
        """Each cell's pattern (K, m) and moments (K, m, ·); the counts at each point (K, T)."""
        K, G = len(weights), len(self.zz)
        if G == 1:
            moments = (weights @ self._moments)[:, None]
            return np.zeros((K, 1), int), moments, moments[..., 0] @ self.counts
        population, subject = np.nonzero(weights)
        weight, pattern = weights[population, subject], self.pattern[subject]
        by_pattern = np.bincount(population * G + pattern, weight, K * G).reshape(K, G)
        cell, m = pack(by_pattern > 0)
        place = cell[population, pattern]
        patterns = np.zeros(K * m, int)
        patterns[place] = pattern
        members = sparse.coo_array((weight, (place, subject)), shape=(K * m, len(self.yy)))
        moments = (members @ self._moments).reshape(K, m, -1)
        return patterns.reshape(K, m), moments, by_pattern @ self.counts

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


def pack(present: Array) -> tuple[Array, int]:
    """Places for the true entries of (K, ·) in a flattened (K, m) array, and the least such m."""
    rank = np.cumsum(present, axis=1)
    m = max(int(rank[:, -1].max()), 1)
    return rank + (m * np.arange(len(present)) - 1)[:, None], m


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
