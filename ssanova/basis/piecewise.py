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


@dataclass(frozen=True, eq=False)
class Piecewise:
    """Features on [0, 1]. Piece i is Σ_p table[i, p] (u − origins[i])^p.

    The first and last pieces continue the features below 0 and above 1.
    """

    origins: np.ndarray
    table: np.ndarray
    eigenvalues: np.ndarray

    @classmethod
    def of(cls, taylor: Taylor, knots: np.ndarray, outer_degree: int) -> Self:
        """The features of a kernel at sorted `knots`, (k,), continued with `outer_degree`."""
        origins = np.concatenate(([0.0, 0.0], knots, [1.0]))
        coefficients = taylor(origins[:, None], knots)
        eigenvalues, transform = whiten(coefficients[0][2:-1])
        table = np.empty((len(origins), len(coefficients), len(eigenvalues)))
        for power, coefficient in enumerate(coefficients):
            table[:, power] = coefficient @ transform
        table[[0, -1], outer_degree + 1 :] = 0
        return cls(origins, table, eigenvalues)

    def features(self, u: np.ndarray, count: int) -> np.ndarray:
        """The leading features at u, (count, n)."""
        piece = np.searchsorted(self.origins[1:], u, side="right")
        powers = np.empty((len(u), self.table.shape[1]))
        powers[:, 0], powers[:, 1] = 1, u - self.origins[piece]
        for power in range(2, powers.shape[1]):
            np.multiply(powers[:, power - 1], powers[:, 1], out=powers[:, power])
        table = self.table[:, :, :count]
        if len(u) * count <= _FEW_ENTRIES:
            return np.einsum("np,npj->jn", powers, table[piece])
        return np.ascontiguousarray(_sparse_product(piece, powers, table).T)


def _sparse_product(piece: np.ndarray, powers: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Σ_p powers[n, p] table[piece[n], p, j], (n, j), without gathering the table's rows."""
    from scipy.sparse import bsr_array

    rows, terms = powers.shape
    design = bsr_array(
        (powers[:, None, :], piece, np.arange(rows + 1)), shape=(rows, len(table) * terms)
    )
    return design @ table.reshape(-1, table.shape[2])
