"""Counts by subject and place, and their log density in the form that is integrated.

Each family's is yη − c A(η) plus a constant, as `Counts` defines them. The letters are those of
`integrand`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from mixture.components.grid import Grid
from mixture.components.integrand import Expansion, Newton, dot
from ssanova.core import Array
from ssanova.families import LARGEST_ETA, Counts

# The counts, or trials, that a subject's level is worth when a single count is linearised.
_PRIOR_COUNTS = 3.0


@dataclass(frozen=True)
class CountDensity:
    """See `LogDensity`. y and c carry the rows' weights, and η is less the log of any size."""

    distribution: Counts
    y: Array  # (P, m)
    c: Array  # (P, m)

    def take(self, which: Array | slice) -> Self:
        return type(self)(self.distribution, self.y[which], self.c[which])

    def value(self, eta: Array) -> Array:
        return self._value_and_odds(eta)[0]

    def expansion(self, eta: Array) -> Expansion:
        value, odds = self._value_and_odds(eta)
        mean, weight = self.distribution.moments(odds, self.c)
        return Expansion(value, self.y - mean, weight)

    def weight_slope(self, here: Newton) -> Array:
        first = (self.y - here.slope) / np.maximum(self.c, 1e-300)
        return here.weight * self.distribution.skewness(first)

    def _value_and_odds(self, eta: Array) -> tuple[Array, Array]:
        odds = np.exp(np.minimum(eta, LARGEST_ETA, out=eta))
        return dot(self.y, eta) - dot(self.c, self.distribution.cumulant(odds)), odds


@dataclass(frozen=True)
class CountGrid(Grid):
    distribution: Counts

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
