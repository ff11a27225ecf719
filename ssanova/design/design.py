"""The design: all that is needed to turn any table into the solver's arrays."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from ssanova.basis import Basis, RandomBasis
from ssanova.core import Array, Chunks
from ssanova.design.chunking import DataChunk
from ssanova.design.errors import ErrorModel
from ssanova.design.grouping import Grouping
from ssanova.design.parameters import Parameters
from ssanova.families.family import GAUSSIAN, Family
from ssanova.fitting.solver.rows import Effects, Rows
from ssanova.formula import FrameSpec


@dataclass(frozen=True)
class Design:
    """Plain data. The columns of X are the basis's, and then those of the crossed terms.

    The solver sees (y − offset − centre) / y_scale, so that its sums of squares do not cancel.
    In a mixture, each subject's values may obey some ``constraints``, as when they sum to zero; and
    at the ``pinned`` design points all subjects have one value, with no error or random effect.
    """

    spec: FrameSpec
    basis: Basis
    grouping: Grouping
    centre: float = 0.0
    y_scale: float = 1.0
    family: Family = GAUSSIAN
    errors: ErrorModel | None = None
    constraints: int = 0
    pinned: pd.MultiIndex | None = None

    @cached_property
    def parameters(self) -> Parameters:
        return Parameters(self.basis, self.spec.formula.common)

    @property
    def left_to_reml(self) -> Array:
        """The tuning parameters (d,) that REML chooses whatever the method.

        GCV and CL only want to predict, and hardly mind if random slopes or curves take over the
        mean's work; their variances then run away, and the mean with them. So do those of
        intercepts under dropout, or among small counts. gss's ``random=`` keeps gss's choice.
        """
        formula, parameters = self.spec.formula, self.parameters
        return formula.has_bars & (np.arange(len(parameters.names)) >= parameters.thetas)

    @cached_property
    def crossed_starts(self) -> Array:
        """The first column of each crossed term, and then p."""
        crossed = zip(self.grouping.crossed, self.grouping.crossed_levels, strict=True)
        sizes = [self.basis.random[j].width * len(levels) for j, levels in crossed]
        return np.cumsum([self.basis.width, *sizes])

    @property
    def width(self) -> int:
        return int(self.crossed_starts[-1])

    def with_random(self, terms: Iterable[RandomBasis]) -> Self:
        return replace(self, basis=replace(self.basis, random=tuple(terms)))

    def scaled_to(self, chunks: Chunks[DataChunk]) -> Self:
        """With the centre and scale of a Gaussian response."""
        rows, weight, total, _ = chunks.sum(_moments, 0.0)
        centre = total / weight if self.spec.formula.intercept and not self.basis.units else 0.0
        y_scale = np.sqrt(chunks.sum(_moments, centre)[3] / rows)
        if y_scale <= 1e-14 * abs(centre) * np.sqrt(weight / rows):
            y_scale = abs(centre) or 1.0
        return replace(self, centre=float(centre), y_scale=float(y_scale))

    def unscale(self, coefficients: Array) -> Array:
        """The solver's coefficients (..., p) in the units of y."""
        return coefficients * self.y_scale + self.centre * (np.arange(self.width) == 0)

    def rows(self, chunk: DataChunk, extrapolate: bool = False) -> Rows:
        """The chunk's features, with its response as it was given."""
        z, effects = self._nested_columns(chunk, extrapolate)
        by_point = tuple(
            _places(chunk, levels) for levels in self.grouping.crossed_levels[len(chunk.crossed) :]
        )
        x = self.features(chunk.points, chunk.crossed + by_point, extrapolate)
        return Rows(
            len(chunk.ids),
            chunk.subject,
            chunk.point,
            chunk.y,
            chunk.weight,
            chunk.offset,
            x,
            z,
            effects,
            unit=self.basis.units.of(chunk.points) if self.basis.units else None,
        )

    def gaussian_rows(self, chunk: DataChunk, extrapolate: bool = False) -> Rows:
        y = (_net_response(chunk) - self.centre) / self.y_scale
        rows = replace(self.rows(chunk, extrapolate), y=y, offset=None, lost=self.constraints)
        if self.pinned is None:
            return rows
        pinned = _places(chunk, self.pinned) >= 0
        lost = self.constraints + rows.by_subject(pinned[rows.point])
        return replace(rows, z=rows.z * ~pinned[:, None], lost=lost)

    def whitened_rows(self, chunk: DataChunk) -> Rows:
        """The Gaussian rows, with their errors made independent."""
        rows = replace(self.gaussian_rows(chunk), precision=chunk.precision)
        return (
            rows if self.errors is None else self.errors.whitened(self.errors.layout(chunk), rows)
        )

    def features(
        self, values: pd.DataFrame, crossed: tuple[Array, ...], extrapolate: bool = False
    ) -> Array:
        """X, given each row's level of each crossed term, or -1 for an unseen one: (·, p)."""
        blocks = [self.basis.features(values, extrapolate=extrapolate)]
        terms = zip(self.grouping.crossed, self.grouping.crossed_levels, crossed, strict=True)
        for j, levels, codes in terms:
            columns = self.basis.random[j].columns(values, extrapolate=extrapolate)
            blocks.append(_by_level(columns, codes, len(levels)))
        return np.hstack(blocks) if crossed else blocks[0]

    def _nested_columns(self, chunk: DataChunk, extrapolate: bool) -> tuple[Array, Effects]:
        blocks, effect, slot = [np.empty((len(chunk.points), 0))], [], []
        first = 0
        for j, slots in zip(self.grouping.nested, chunk.slots, strict=True):
            term, count = self.basis.random[j], int(slots.max()) + 1
            columns = term.columns(chunk.points, extrapolate=extrapolate)
            blocks.append(_by_level(columns, slots, count))
            effect += list(range(first, first + term.width)) * count
            slot += np.repeat(np.arange(count), term.width).tolist()
            first += term.width
        return np.hstack(blocks), Effects(np.array(effect, int), np.array(slot, int))


def _places(chunk: DataChunk, points: pd.Index) -> Array:
    """Where each of the chunk's design points is among these, or -1: (T,)."""
    return points.get_indexer(pd.MultiIndex.from_frame(chunk.points[list(points.names)]))


def _by_level(columns: Array, codes: Array, levels: int) -> Array:
    """Put each row (r,) in the columns of its level: (·, levels · r)."""
    placed = np.zeros((len(columns), levels, columns.shape[1]))
    known = np.flatnonzero((codes >= 0) & (codes < levels))
    placed[known, codes[known]] = columns[known]
    return placed.reshape(len(columns), -1)


def _net_response(chunk: DataChunk) -> Array:
    return chunk.y if chunk.offset is None else chunk.y - chunk.offset


def _moments(chunk: DataChunk, centre: float) -> Array:
    """N, Σ w, Σ w e and Σ w e², for e the response less its offset and the centre."""
    error = _net_response(chunk) - centre
    weight = np.ones(len(error)) if chunk.weight is None else chunk.weight
    return np.array([len(error), weight.sum(), weight @ error, weight * error @ error])
