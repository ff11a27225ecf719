"""The features of a spline kernel, without evaluating the kernel.

The features are R(u, knots) U D^(-1/2). Between two knots R(u, knot) is a polynomial in u, and so
each feature is one too. Its Taylor coefficients on every interval go in a small table. A row then
costs five multiplications a feature instead of one for each knot, and only the features in use
are computed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from ssanova.basis.spectrum import whiten

#: The coefficients of h⁰, h¹, ... in R(origin + h, knot), h > 0, each (origins, knots).
Taylor = Callable[[np.ndarray, np.ndarray], list[np.ndarray]]

_FEW_ENTRIES = 8192
_CELLS = 4096


@dataclass(frozen=True, eq=False)
class Piecewise:
    """Features on [0, 1]. Piece i is Σ_p table[i, p] (u − origins[i])^p.

    The first and last pieces continue the features below 0 and above 1.
    """

    origins: np.ndarray
    table: np.ndarray
    eigenvalues: np.ndarray

    @property
    def knots(self) -> np.ndarray:
        return self.origins[2:-1]

    @classmethod
    def of(cls, taylor: Taylor, knots: np.ndarray, outer_degree: int) -> Self:
        """The features of a kernel at sorted `knots`, (k,), continued with `outer_degree`."""
        origins = np.concatenate(([0.0, 0.0], knots, [1.0]))
        coefficients = taylor(origins[:, None], knots)
        eigenvalues, transform = whiten(coefficients[0][2:-1])
        table = np.empty((len(origins), len(coefficients), len(eigenvalues)))
        for power, coefficient in enumerate(coefficients):
            np.matmul(coefficient, transform, out=table[:, power])
        table[[0, -1], outer_degree + 1 :] = 0
        return cls(origins, table, eigenvalues)

    def features(self, u: np.ndarray, count: int) -> np.ndarray:
        """The leading features at u, (count, n)."""
        table = self.table[:, :, :count]
        if len(u) * count <= _FEW_ENTRIES:
            piece = np.searchsorted(self.origins[1:], u, side="right")
            return np.einsum("np,npj->jn", self._powers(u, piece), table[piece])
        piece = _locate(self.origins[1:], u)
        return np.ascontiguousarray(_sparse_product(piece, self._powers(u, piece), table).T)

    def _powers(self, u: np.ndarray, piece: np.ndarray) -> np.ndarray:
        offset = u - self.origins[piece]
        powers = np.ones((len(u), self.table.shape[1]))
        for power in range(1, powers.shape[1]):
            np.multiply(powers[:, power - 1], offset, out=powers[:, power])
        return powers


def _locate(edges: np.ndarray, u: np.ndarray) -> np.ndarray:
    """How many of the sorted `edges` in [0, 1] are at or below each u, (n,).

    A binary search is slow on scattered values. Most cells of a fine grid hold no edge, and so
    answer for every value in them; only the rest are searched.
    """
    cells = np.bincount((edges * _CELLS).astype(np.intp), minlength=_CELLS + 1)
    answers = np.where(cells, -1, np.cumsum(cells))
    piece = answers[(u.clip(0, 1) * _CELLS).astype(np.intp)]
    unsure = np.flatnonzero(piece < 0)
    piece[unsure] = np.searchsorted(edges, u[unsure], side="right")
    return piece


def _sparse_product(piece: np.ndarray, powers: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Σ_p powers[n, p] table[piece[n], p, j], (n, j), without gathering the table's rows."""
    from scipy.sparse import csr_array

    rows, terms = powers.shape
    columns = np.arange(len(table) * terms, dtype=np.int32).reshape(-1, terms)
    starts = np.arange(0, powers.size + 1, terms, dtype=np.int32)
    entries = powers.ravel(), columns.take(piece, axis=0).ravel(), starts
    return csr_array(entries, shape=(rows, columns.size)) @ table.reshape(columns.size, -1)
