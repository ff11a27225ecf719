"""A chunk's rows by subject and place, and from them the `Integrand` of any pairs."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mixture.components.integrand import Integrand, LogDensity, Newton, take
from ssanova.core import Array
from ssanova.fitting import Rows


@dataclass(frozen=True)
class Grid:
    """The rows by subject and place, (n, m), with no weight where there is none.

    On a common grid a place is the same design point for all, so ``point`` and ``z`` are shared.
    """

    place: Array  # (N,)
    y: Array  # (n, m), or (n, m, ·) if the response has several columns
    weight: Array
    offset: Array
    point: Array  # (n or 1, m)
    z: Array  # (n or 1, q, m)

    @classmethod
    def of(cls, rows: Rows, *more: Any, blank: Any = 0) -> Self:
        """``blank`` is the response where there is no row, and ``more`` are a subclass's fields."""
        place, shared = _places(rows)

        def padded(column: Array, blank: Any = 0) -> Array:
            shape = rows.subjects, place.max() + 1, *column.shape[1:]
            grid = np.full(shape, blank, column.dtype)
            grid[rows.subject, place] = column
            return grid

        points = padded(rows.point) if shared is None else shared[None]
        y, weight, offset = (
            padded(rows.y, blank),
            padded(rows.full_weight),
            padded(rows.full_offset),
        )
        return cls(place, y, weight, offset, points, np.ascontiguousarray(rows.z[points].mT), *more)


@dataclass(frozen=True)
class Pairs:
    """Every pair's integrand under one mixture, in parts by subject (n, m) and by cluster.

    The crude response and weight are those of a linearisation that needs no cluster.
    """

    grid: Grid
    density: LogDensity
    offset: Array
    crude_response: Array
    crude_weight: Array
    means: Array  # (K, T)
    roots: Array  # (K, q, q)

    def integrand(self, cluster: Array, subject: Array | slice) -> Integrand:
        """One cluster may stand for all the subjects'."""
        point, z = self.grid.point, take(self.grid.z, subject)
        if len(point) == 1:
            means = self.means[:, point[0]][cluster]
        else:
            means = self.means.take(point[subject] + self.means.shape[1] * cluster[:, None])
        base = self.offset[subject] + means
        return Integrand(self.density.take(subject), base, z, self.roots[cluster])

    def climb(
        self, cluster: Array, subject: Array | slice, tolerance: float
    ) -> tuple[Integrand, Newton]:
        """The integrands, and how they look near their modes."""
        integrand = self.integrand(cluster, subject)
        start = integrand.least_squares(self.crude_response[subject], self.crude_weight[subject])
        return integrand, integrand.climb(start, tolerance)


def _places(rows: Rows) -> tuple[Array, Array | None]:
    """Each row's place (N,); and each place's point (m,), if the subjects mostly share them."""
    T, most = len(rows.x), 2 * len(rows.y) // rows.subjects
    cell = rows.subject * np.intp(T) + rows.point
    if most >= T and np.bincount(cell).max() == 1:
        return rows.point, np.arange(T)
    order, place = np.argsort(cell, kind="stable"), np.empty(len(cell), np.intp)
    grid, on_grid = np.unique(_ranks(cell[order]) * T + rows.point[order], return_inverse=True)
    place[order] = on_grid if len(grid) <= most else _ranks(rows.subject[order])
    return place, grid % T if len(grid) <= most else None


def _ranks(ordered: Array) -> Array:
    """Each entry's place among its equals, in a sorted array."""
    return np.arange(len(ordered)) - np.searchsorted(ordered, ordered)
