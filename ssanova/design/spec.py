"""The design: all that is needed to turn any table into the solver's arrays."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from ssanova.basis import Basis
from ssanova.design.grouping import Grouping
from ssanova.design.parameters import Parameters
from ssanova.design.pieces import Piece
from ssanova.fitting.chunks import Chunks
from ssanova.fitting.families import GAUSSIAN, Family
from ssanova.fitting.linalg import Array
from ssanova.fitting.rows import Effects, Rows
from ssanova.formula import Recipe


@dataclass(frozen=True)
class Design:
    """Plain data. The columns of X are the basis's, and then those of the crossed terms.

    The solver sees (y − offset − centre) / spread, so that its sums of squares do not cancel.
    """

    recipe: Recipe
    basis: Basis
    grouping: Grouping
    centre: float = 0.0
    spread: float = 1.0
    family: Family = GAUSSIAN

    @cached_property
    def parameters(self) -> Parameters:
        return Parameters(self.basis)

    @property
    def left_to_reml(self) -> Array:
        """The tuning parameters (d,) that REML chooses whatever the method.

        GCV and CL only want to predict, and hardly mind if random slopes or curves take over the
        mean's work; their variances then run away, and the mean with them. Intercepts are safe
        only in Gaussian data: among small counts, subjects with only zeros draw them away too.
        """
        formula, parameters = self.recipe.formula, self.parameters
        slopes = any(term.terms for term in formula.random)
        risky = formula.has_bars and (slopes or not self.family.is_gaussian)
        return risky & (np.arange(len(parameters.names)) >= parameters.thetas)

    @cached_property
    def crossed_starts(self) -> Array:
        """The first column of each crossed term, and then p."""
        crossed = zip(self.grouping.crossed, self.grouping.crossed_levels, strict=True)
        sizes = [self.basis.random[j].size * len(levels) for j, levels in crossed]
        return np.cumsum([self.basis.size, *sizes])

    @property
    def size(self) -> int:
        return int(self.crossed_starts[-1])

    def scaled_to(self, pieces: Chunks) -> Self:
        """With the centre and spread of a Gaussian response."""
        rows, weight, total, _ = pieces.sum(_moments, 0.0)
        centre = total / weight if self.recipe.formula.intercept else 0.0
        spread = np.sqrt(pieces.sum(_moments, centre)[3] / rows)
        if spread <= 1e-14 * abs(centre) * np.sqrt(weight / rows):
            spread = abs(centre) or 1.0
        return replace(self, centre=float(centre), spread=float(spread))

    def unscale(self, coefficients: Array) -> Array:
        """The solver's coefficients (..., p) in the units of y."""
        return coefficients * self.spread + self.centre * (np.arange(self.size) == 0)

    def rows(self, piece: Piece, extrapolate: bool = False) -> Rows:
        """The piece's features, with its response as it was given."""
        z, effects = self._nested_columns(piece, extrapolate)
        x = self.features(piece.points, piece.crossed, extrapolate)
        return Rows(
            len(piece.ids),
            piece.subject,
            piece.point,
            piece.y,
            piece.weight,
            piece.offset,
            x,
            z,
            effects,
        )

    def gaussian_rows(self, piece: Piece, extrapolate: bool = False) -> Rows:
        y = (_net_response(piece) - self.centre) / self.spread
        return replace(self.rows(piece, extrapolate), y=y, offset=None)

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

    def _nested_columns(self, piece: Piece, extrapolate: bool) -> tuple[Array, Effects]:
        blocks, effect, slot = [np.empty((len(piece.points), 0))], [], []
        first = 0
        for j, slots in zip(self.grouping.nested, piece.slots, strict=True):
            term, count = self.basis.random[j], int(slots.max()) + 1
            columns = term.columns(piece.points, extrapolate=extrapolate)
            blocks.append(_by_level(columns, slots, count))
            effect += list(range(first, first + term.size)) * count
            slot += np.repeat(np.arange(count), term.size).tolist()
            first += term.size
        return np.hstack(blocks), Effects(np.array(effect, int), np.array(slot, int))


def _by_level(columns: Array, codes: Array, levels: int) -> Array:
    """Put each row (r,) in the columns of its level: (·, levels · r)."""
    spread = np.zeros((len(columns), levels, columns.shape[1]))
    known = np.flatnonzero(codes >= 0)
    spread[known, codes[known]] = columns[known]
    return spread.reshape(len(columns), -1)


def _net_response(piece: Piece) -> Array:
    return piece.y if piece.offset is None else piece.y - piece.offset


def _moments(piece: Piece, centre: float) -> Array:
    """N, Σ w, Σ w e and Σ w e², for e the response less its offset and the centre."""
    error = _net_response(piece) - centre
    weight = np.ones(len(error)) if piece.weight is None else piece.weight
    return np.array([len(error), weight.sum(), weight @ error, weight * error @ error])
