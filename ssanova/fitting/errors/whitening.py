"""Whitening: the rows whose errors are independent, for given error parameters.

With C = S R S = LL', the rows L⁻¹y, L⁻¹X and L⁻¹Z have errors of unit variance. Series with the
same design points, weights and variances share one L, and so share their whitened design points.
On a common grid the solver's sums therefore stay as small as they are without correlation.

The parameters are the e coefficients of the log variance, and then the c of the process.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ssanova.core import Array, diagonal, inverse_root
from ssanova.fitting.errors.process import Process
from ssanova.fitting.solver.rows import Rows

# The step of the finite differences in a process's parameters.
_NUDGE = 1e-6
# Patterns. For fewer, summing over the whitened rows anew in each pass is cheap enough.
_MANY_PATTERNS = 10
# Numbers that `PatternGrams` may hold: 240 MB.
_MOST_KEPT = 3e7


@dataclass(frozen=True)
class Layout:
    """How one chunk's rows stand to the error model, whatever its parameters are.

    With a process, ``traits`` (·, N) are each row's series, its time, and whatever else must agree
    for two series to share a pattern.
    """

    cell: Array  # (N,) into ``columns``
    columns: Array  # (·, e) of the log variance
    traits: Array | None = None

    def select(self, kept: Array) -> "Layout":
        """The rows of a mask."""
        traits = None if self.traits is None else self.traits[:, kept]
        return Layout(self.cell[kept], self.columns, traits)

    @cached_property
    def batches(self) -> tuple[tuple[Array, Array], ...]:
        """Each holds G patterns of m rows, each shared by S series.

        It is their rows (G, m, S), in order of time, and their times (G, m).
        """
        if self.traits is None:
            return ()
        order, lengths = np.lexsort(self.traits[::-1]), np.bincount(self.traits[0].astype(int))
        starts, batches = np.cumsum(lengths) - lengths, []
        for m in np.unique(lengths[lengths > 0]):
            rows = order[starts[lengths == m, None] + np.arange(m)]
            flat = np.ascontiguousarray(self.traits[1:].T[rows].reshape(len(rows), -1))
            as_bytes = flat.view(np.dtype((np.void, flat.shape[1] * flat.itemsize)))[:, 0]
            _, pattern, counts = np.unique(as_bytes, return_inverse=True, return_counts=True)
            for count in np.unique(counts):
                own = np.flatnonzero(counts[pattern] == count)
                index = rows[own[np.argsort(pattern[own], kind="stable")]].reshape(-1, count, m).mT
                batches.append((np.ascontiguousarray(index), self.traits[1, index[..., 0]]))
        return tuple(batches)


@dataclass(frozen=True)
class PatternGrams:
    """X'C⁻¹X for each of P patterns, so that a weighted sum over subjects needs no rows.

    Where the design points are fewer than X's columns, the d columns here stand for the points.
    """

    series: Any  # (n, P) sparse: how many series of each pattern a subject has
    grams: Array  # (P, d, d)
    x: Array | None  # (d, p) at the points

    def weighted(self, weights: Array) -> Array:
        """The sums (K, p, p) for weights (K, n)."""
        sums = np.tensordot(weights @ self.series, self.grams, 1)
        return sums if self.x is None else self.x.T @ sums @ self.x


class Whitening:
    """L⁻¹ for one chunk. ``weight`` (N,) is the rows' own."""

    def __init__(
        self, layout: Layout, weight: Array, parameters: Array, process: Process | None
    ) -> None:
        coefficients, self._rest = np.split(parameters, [layout.columns.shape[1]])
        self._layout, self._process = layout, process
        self.weight = weight * np.exp(-layout.columns @ coefficients)[layout.cell]
        self._root = np.sqrt(self.weight)
        self._matrices = [process.matrices(self._rest, t) for _, t in layout.batches if process]
        self._inverses = list(map(_inverse_roots, self._matrices))

    def apply(self, values: Array) -> Array:
        """L⁻¹ times values (N,)."""
        result = values * self._root
        for (index, _), inverse in zip(self._layout.batches, self._inverses, strict=True):
            result[index] = inverse @ result[index]
        return result

    def colour(self, values: Array) -> Array:
        """L times values (N,), which gives independent draws the errors' covariance."""
        result = values.copy()
        for (index, _), inverse in zip(self._layout.batches, self._inverses, strict=True):
            result[index] = np.linalg.solve(inverse, result[index])
        return result / self._root

    def precision_times(self, values: Array) -> Array:
        """C⁻¹ times values (N,)."""
        result = self.apply(values)
        for (index, _), inverse in zip(self._layout.batches, self._inverses, strict=True):
            result[index] = inverse.mT @ result[index]
        return result * self._root

    def rows(self, rows: Rows) -> Rows:
        """Each row as its innovation, with the innovation's precision as its weight.

        The weights then carry the determinant of C, as ordinary weights do.
        """
        if not self._layout.batches:
            return replace(rows, weight=self.weight)
        point, root = np.empty(len(rows.y), np.int32), np.empty(len(rows.y))
        columns, whitened, first = np.hstack([rows.x, rows.z]), [], 0
        for (index, times), inverse in zip(self._layout.batches, self._inverses, strict=True):
            example = index[..., 0]
            full = inverse * self._root[example][:, None]
            pivot = diagonal(full).copy()
            whitened.append(
                (full @ columns[rows.point[example]] / pivot[..., None]).reshape(times.size, -1)
            )
            point[index] = first + np.arange(times.size).reshape(*times.shape, 1)
            root[index], first = pivot[..., None], first + times.size
        x, z = map(np.ascontiguousarray, np.hsplit(np.vstack(whitened), [rows.x.shape[1]]))
        unit = rows.unit
        if unit is not None:  # Each new point has that of the rows that it stands for.
            unit = np.bincount(point, unit[rows.point]) / np.bincount(point)
        y = self.apply(rows.y) / root
        return replace(rows, point=point, y=y, weight=root**2, x=x, z=z, unit=unit)

    def grams(self, rows: Rows) -> PatternGrams | None:
        """None unless that saves work, and fits in memory."""
        batches, (T, p) = self._layout.batches, rows.x.shape
        count = sum(len(times) for _, times in batches)
        if count < _MANY_PATTERNS or count * min(T, p) ** 2 > _MOST_KEPT:
            return None
        columns, grams = np.eye(T) if p > T else rows.x, []
        for (index, _), inverse in zip(batches, self._inverses, strict=True):
            example = index[..., 0]
            whitened = inverse @ (self._root[example][..., None] * columns[rows.point[example]])
            grams.append(whitened.mT @ whitened)
        subject = np.concatenate([rows.subject[index[:, 0]].ravel() for index, _ in batches])
        sharing = np.concatenate([np.full(len(index), index.shape[2]) for index, _ in batches])
        places = subject, np.arange(count).repeat(sharing)
        series = sparse.csr_array((np.ones(len(subject)), places), shape=(rows.subjects, count))
        return PatternGrams(series, np.concatenate(grams), rows.x if p > T else None)

    def slopes(self, errors: Array, frequency: Array) -> Array:
        """The log-likelihood's gradient, in a last column, beside its information.

        By Fisher's identity the gradient needs only E(εε' | y) / σ², which is FF' for F =
        ``errors`` (N, ·). ``frequency`` (N,) is how often each row counts, which F allows for
        already. The first parameter is log σ², so the result is (1 + e + c, 2 + e + c).
        """
        layout, standard = self._layout, errors * self._root[:, None]
        columns = np.column_stack([np.ones(len(layout.columns)), layout.columns])
        if not layout.batches:
            excess = np.bincount(
                layout.cell, np.vecdot(standard, standard) - frequency, len(columns)
            )
            information = columns.T * np.bincount(layout.cell, frequency, len(columns)) @ columns
            return np.column_stack([information, excess @ columns]) / 2
        batches = zip(layout.batches, self._matrices, self._inverses, strict=True)
        return np.sum(
            [
                self._serial_slopes(
                    standard[index].reshape(*times.shape, -1),
                    frequency[index[:, 0]].sum(axis=1),
                    columns[layout.cell[index[..., 0]]],
                    times,
                    matrices,
                    inverse.mT @ inverse,
                )
                for (index, times), matrices, inverse in batches
            ],
            axis=0,
        )

    def _serial_slopes(
        self, errors: Array, count: Array, columns: Array, times: Array, R: Array, P: Array
    ) -> Array:
        """For one batch, with P = R⁻¹. A parameter's slope is ½ (ε'P dC P ε − n tr P dC)."""
        assert self._process is not None
        weighted, count, e = P @ errors, count[:, None, None], columns.shape[2]
        moved = np.empty((len(self._rest), *R.shape))
        for each, nudge in zip(moved, _NUDGE * np.eye(len(moved)), strict=True):
            each[:] = (self._process.matrices(self._rest + nudge, times) - R) / _NUDGE
        turned, flat = P @ moved, columns.reshape(-1, e)
        result = np.empty((e + len(moved), e + len(moved) + 1))
        result[:e, :e] = flat.T @ (count * (columns + (P * R) @ columns)).reshape(-1, e) / 2
        result[e:, :e] = (count[:, 0] * diagonal(turned)).reshape(len(moved), len(flat)) @ flat
        result[:e, e:-1] = result[e:, :e].T
        result[e:, e:-1] = np.einsum("agij,bgji->ab", count * turned, turned)
        result[:e, -1] = (np.vecdot(weighted, errors) - count[:, 0]).ravel() @ flat
        result[e:, -1] = np.einsum("agij,gij->a", moved, weighted @ weighted.mT - count * P)
        return result / 2


def _inverse_roots(matrices: Array) -> Array:
    """The inverses of the Cholesky factors of (G, m, m)."""
    if matrices.shape[1] < 12:
        return np.linalg.inv(np.linalg.cholesky(matrices + 1e-12 * np.eye(matrices.shape[1])))
    return np.array([inverse_root(each) for each in matrices])
