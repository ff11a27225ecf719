"""What the d tuning parameters mean.

Each is a variance, relative to σ², or a shear. A penalised block has one variance, θ/Nλ. Random
effects have the covariance U S U', with variances on the diagonal of S and shears below the unit
diagonal of U, so that any values give a valid covariance. Derivatives are taken with respect to
the logarithm of a variance, and to a shear itself.

Effects that are crossed with the subject are columns of X. Their penalty stays diagonal, because
U is applied to the columns instead.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ssanova.core import Array, diagonal


@dataclass(frozen=True)
class Shears:
    """Entry (row[j], column[j]) of a unit lower triangular matrix is ``parameter[j]``."""

    row: Array
    column: Array
    parameter: Array

    def matrix(self, tuning: Array, width: int) -> Array:
        """U: (K, width, width)."""
        matrix = np.zeros((len(tuning), width, width))
        diagonal(matrix)[:] = 1
        matrix[:, self.row, self.column] = tuning[:, self.parameter]
        return matrix

    def slope(self, parameter: int, width: int) -> Array:
        """The derivative of U: (width, width)."""
        slope = np.zeros((width, width))
        slope[self.row, self.column] = self.parameter == parameter
        return slope


@dataclass(frozen=True)
class Prior:
    """Which tuning parameter governs each column of X and each of a subject's random effects."""

    count: int  # d
    column_variance: Array  # (p,), -1 where unpenalised
    column_shears: Shears
    effect_variance: Array  # (r,)
    effect_shears: Shears
    null_penalty: float = 0.0
    knots: Array | None = None  # (·, p): see `Span`
    floors: Array | None = None  # see `Coordinates`
    absorbed: int = 0  # the last columns, if EM is to solve for them as `AbsorbedSolution` does

    @cached_property
    def is_variance(self) -> Array:
        """(d,)"""
        return np.isin(np.arange(self.count), [*self.column_variance, *self.effect_variance])

    @cached_property
    def membership(self) -> Array:
        """(p, d): 1 where the parameter is the column's variance."""
        return (self.column_variance[:, None] == np.arange(self.count)).astype(float)

    @cached_property
    def of_blocks(self) -> Array:
        """(d,): whether the parameter is the variance of columns of X."""
        return np.isin(np.arange(self.count), self.column_variance)

    @cached_property
    def of_effects(self) -> Array:
        """The parameters of D."""
        return np.union1d(self.effect_variance, self.effect_shears.parameter).astype(int)

    @cached_property
    def of_products(self) -> Array:
        """The parameters on which `Products` depend, in the order of their derivatives."""
        return np.append(self.of_effects, np.unique(self.column_shears.parameter)).astype(int)

    @cached_property
    def penalised(self) -> Array:
        """(p,)"""
        return self.column_variance >= 0

    def without_effects(self) -> "Prior":
        """The prior of X alone, whose parameters come first."""
        none = np.empty(0, int)
        count = int(self.of_blocks.sum())
        return replace(
            self, count=count, effect_variance=none, effect_shears=Shears(none, none, none)
        )

    def with_unit_effects(self, thetas: int) -> "Prior":
        """With one last parameter for all the random effects, as when they have been whitened."""
        none = Shears(*np.empty((3, 0), int))
        columns = np.minimum(self.column_variance, thetas)
        effects = np.full(len(self.effect_variance), thetas)
        return Prior(thetas + 1, columns, none, effects, none, self.null_penalty)

    def penalty(self, tuning: Array) -> Array:
        """The diagonal of Λ: (K, p)."""
        penalty = np.full((len(tuning), len(self.column_variance)), self.null_penalty)
        penalty[:, self.penalised] = 1 / tuning[:, self.column_variance[self.penalised]]
        return penalty

    def root(self, tuning: Array) -> Array:
        """L, where D = LL': (K, r, r)."""
        shear = self.effect_shears.matrix(tuning, len(self.effect_variance))
        return shear * np.sqrt(tuning[:, None, self.effect_variance])

    def ratio_slopes(self, tuning: Array) -> Array:
        """The derivatives of D for each parameter in ``of_effects``: (·, K, r, r)."""
        r = len(self.effect_variance)
        root, deviation = self.root(tuning), np.sqrt(tuning[:, None, self.effect_variance])
        halves = np.empty((len(self.of_effects), *root.shape))
        for half, parameter in zip(halves, self.of_effects, strict=True):
            root_slope = root * (self.effect_variance == parameter) / 2
            half[:] = (root_slope + self.effect_shears.slope(parameter, r) * deviation) @ root.mT
        return halves + halves.mT
