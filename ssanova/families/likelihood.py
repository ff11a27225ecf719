"""Distributions that are known by their log density alone, with no variance function.

The response y may have several columns, (N, ·), and beside the linear predictor η, (N,), there is
a vector ``nu`` of k positive parameters that all the rows share. Everything is for a unit of
weight, and `LikelihoodFamily` presents it to the fit as any other family.
"""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from ssanova.core import Array
from ssanova.families.distributions import Distribution


class RowDensity(Protocol):
    """A named tuple of arrays that have η's shape, and hold all that follows from y and nu."""

    def __iter__(self) -> Iterator[Any]: ...

    def expansion(self, eta: Array) -> tuple[Array, Array, Array]:
        """The log density, its slope in η, and its curvature, which is positive."""

    def curvature_slope(self, eta: Array) -> Array: ...


class Likelihood(Distribution):
    """Where `Distribution` says ``size``, these take ``nu``. `start` gives values of η."""

    random_curvature = True
    alpha = 1.4

    @abstractmethod
    def log_density(self, y: Array, eta: Array, nu: Array) -> Array: ...

    def given(self, y: Array, nu: Array) -> "RowDensity":
        """The log density as a function of η alone, for the many values that a mixture tries.

        A mixture needs this and `typical`, with any axes before y's columns.
        """
        raise NotImplementedError

    def typical(self, y: Array, nu: Array) -> Array:
        """An η at which each response would be no surprise."""
        raise NotImplementedError

    def unit(self, nu: Array) -> float:
        """A change in η that matters. It is 1 unless η has the units of the response."""
        return 1.0

    def is_exact(self, y: Array) -> Array:
        """Which rows are not censored."""
        return np.ones(len(y), bool)

    @abstractmethod
    def saturated(self, y: Array, nu: Array) -> Array:
        """The log density that a row's deviance is measured from: its highest over η."""

    @abstractmethod
    def information(self, y: Array, eta: Array, nu: Array) -> Array:
        """A positive curvature with the expectation of the observed one."""

    def influence(self, y: Array, eta: Array, nu: Array) -> Array:
        """What leaving a row out costs in gss's cross-validation, for each unit of Var η."""
        return self.derivatives(y, eta, nu)[0] ** 2

    @abstractmethod
    def mean(self, eta: Array, nu: Array) -> tuple[Array, Array]:
        """The response's mean, and its slope in η."""

    @abstractmethod
    def divergence(self, y: Array, truth: tuple[Array, Array], eta: Array, nu: Array) -> Array:
        """Each row's Kullback-Leibler distance from the pair (η, nu) of ``truth``."""

    @abstractmethod
    def expected_score(self, y: Array, truth: tuple[Array, Array], eta: Array, nu: Array) -> Array:
        """Minus the slope of `divergence` in η."""

    def nearer(self, truth: tuple[Array, Array], eta: Array, nu: Array, weight: Array) -> Array:
        """The next nu in a projection. Only an ordered response's cuts are fitted again."""
        return nu
