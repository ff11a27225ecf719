"""A chunk's counts by subject and place, and from them the `Integrand` of any pairs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from mixture.components.integrand import Integrand, Newton, take
from ssanova.core import Array
from ssanova.families import Counts
from ssanova.fitting import Rows

# The counts, or trials, that a subject's level is worth when a single count is linearised.
_PRIOR_COUNTS = 3.0


@dataclass(frozen=True)
class CountGrid:
    """The rows by subject and place, (n, m), with no weight where there is none.

    On a common grid a place is the same design point for all, so ``point`` and ``z`` are shared.
    """

    distribution: Counts
    place: Array  # (N,)
    y: Array
    weight: Array
    offset: Array
    point: Array  # (n or 1, m)
    z: Array  # (n or 1, q, m)

    @classmethod
    def of(cls, rows: Rows, distribution: Counts) -> Self:
        place, shared = _places(rows)

        def padded(column: Array) -> Array:
            grid = np.zeros((rows.subjects, place.max() + 1), column.dtype)
            grid[rows.subject, place] = column
            return grid

        points = padded(rows.point) if shared is None else shared[None]
        offset = padded(rows.full_offset)
        z = np.ascontiguousarray(rows.z[points].mT)
        return cls(distribution, place, padded(rows.y), padded(rows.full_weight), offset, points, z)

    def constant(self, size: Any) -> Array:
        """What the integrand leaves out of each subject's log density, at one size: (n,)."""
        y, weight, times = self._distinct_counts
        return times @ (
            self.distribution.constant(y, weight, size) + weight * y * np.log(size or 1)
        )

    @cached_property
    def _distinct_counts(self) -> tuple[Array, Array, Any]:
        """The distinct pairs of a count and a weight, and how often each subject has each."""
        code, values = pd.factorize((self.y + 1j * self.weight).ravel())
        starts = np.arange(0, len(code) + 1, self.y.shape[1])
        return values.real, values.imag, sparse.csr_array((np.ones(len(code)), code, starts))

    @cached_property
    def offset_by_place(self) -> Array:
        """That of one subject who has a row there: (m,)."""
        return self.offset[self.weight.argmax(axis=0), np.arange(self.y.shape[1])]

    @cached_property
    def can_be_tabulated(self) -> bool:
        """Whether these are counts with a random intercept, and shared places and offsets."""
        if len(self.point) > 1 or self.z.shape[1] != 1 or (self.z != 1).any():
            return False
        alike = ((self.offset == self.offset_by_place) | (self.weight == 0)).all()
        return alike and self.distribution.support == "count"

    @cached_property
    def weighted_y(self) -> Array:
        return self.weight * self.y

    @cached_property
    def total(self) -> Array:
        return self.weighted_y.sum(axis=1)

    @cached_property
    def level(self) -> Array:
        """The log of each subject's mean count: (n,)."""
        return np.log((self.total + 0.5) / self.weight.sum(axis=1))

    @cached_property
    def crude(self) -> tuple[Array, Array]:
        """A working response and weight that need no cluster: (n, m) each.

        They are taken at each count, shrunk towards its subject's level if too small to trust.
        """
        y, weight, offset = self.y, self.weight, self.offset
        total = self.total[:, None] + 0.5
        if self.distribution.support == "proportion":
            level = total / (weight.sum(axis=1, keepdims=True) + 1)
            mean = (weight * y + _PRIOR_COUNTS * level) / (weight + _PRIOR_COUNTS)
            variance = mean * (1 - mean)
            return np.log(mean / (1 - mean)) + (y - mean) / variance, weight * variance
        level = np.exp(offset) * total / (weight * np.exp(offset)).sum(axis=1, keepdims=True)
        mean = level * (y + _PRIOR_COUNTS) / (level + _PRIOR_COUNTS)
        return np.log(mean) + (y - mean) / mean, weight * mean


@dataclass(frozen=True)
class Pairs:
    """Every pair's integrand under one mixture, in parts by subject (n, m) and by cluster."""

    grid: CountGrid
    shift: Any  # log size, by which η is lowered: one number, or (n, 1)
    y: Array
    c: Array
    offset: Array
    crude_response: Array
    crude_weight: Array
    means: Array  # (K, T)
    roots: Array  # (K, q, q)

    @classmethod
    def of(cls, grid: CountGrid, size: Any, means: Array, roots: Array) -> Self:
        response, weight = grid.crude
        shift = grid.distribution.shift(size)
        return cls(
            grid=grid,
            shift=shift,
            y=grid.weighted_y,
            c=grid.weight * grid.distribution.multiplier(grid.y, size),
            offset=grid.offset - shift,
            crude_response=response - shift,
            crude_weight=weight if size is None else weight / (1 + weight / size),
            means=means,
            roots=roots,
        )

    def integrand(self, cluster: Array, subject: Array | slice) -> Integrand:
        """One cluster may stand for all the subjects'."""
        point, z = self.grid.point, take(self.grid.z, subject)
        if len(point) == 1:
            means = self.means[:, point[0]][cluster]
        else:
            means = self.means.take(point[subject] + self.means.shape[1] * cluster[:, None])
        y, c, base = self.y[subject], self.c[subject], self.offset[subject] + means
        return Integrand(self.grid.distribution, y, c, base, z, self.roots[cluster])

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
