"""A normal response that is seen only between two limits: the tobit model.

A row of y is (value, lower, upper, root), where the row's error has the standard deviation
1 / (ν root), and a limit that is absent is infinite. η is the mean of the response before it was
censored. With z = ν root (value − η), a value between its limits has the normal density, and one
at a limit has the probability Φ(z) of lying below it, or Φ(−z) of lying above.
"""

from typing import Any, NamedTuple

import numpy as np

from ssanova.core import Array, DataError
from ssanova.families.likelihood import Likelihood
from ssanova.families.nuisance import Derivatives

_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2
# Standard deviations. The normal density is zero in floating point from here on.
_FAR = 40.0
# And from here on Φ is one, while its scaled form is still finite.
_SURE = 30.0


class CensoredRows(NamedTuple):
    """See `RowDensity`. Only the rows at a limit take a special function."""

    value: Array
    root: Array  # of the precision
    peak: Array  # of the normal log density
    side: Array  # see `side_of`

    def expansion(self, eta: Array) -> tuple[Array, Array, Array]:
        z = self.root * (self.value - eta)
        log_density, slope, curvature = self.peak - z * z / 2, self.root * z, self.root**2
        places, root, beyond = self._at_limits(eta)
        log_cdf, ratio = _log_cdf_and_slope(beyond)
        log_density.put(places, log_cdf)
        slope.put(places, root * ratio)
        curvature.put(places, root**2 * np.clip(ratio * (ratio + beyond), 0, 1))
        return log_density, slope, curvature

    def curvature_slope(self, eta: Array) -> Array:
        (places, root, beyond), slope = self._at_limits(eta), np.zeros(eta.shape)
        ratio = _log_cdf_and_slope(beyond)[1]
        third = ratio * (1 - (ratio + beyond) * (2 * ratio + beyond))
        slope.put(places, root * root * root * third * (beyond > -_FAR))
        return slope

    def _at_limits(self, eta: Array) -> tuple[Array, Array, Array]:
        """Their flat places, their roots signed by side, and how far η lies beyond the limit."""
        places = np.flatnonzero(self.side != 0)
        root = self.side.take(places) * self.root.take(places)
        return places, root, root * (eta.take(places) - self.value.take(places))


class CensoredNormal(Likelihood):
    link, support, has_spread = "identity", "censored", True
    means = -np.inf, np.inf
    # The log density is concave, so the observed curvature serves everywhere.
    random_curvature = False

    def start(self, y: Array, weight: Array) -> Array:
        return y[:, 0]

    def typical(self, y: Array, nu: Array) -> Array:
        return y[..., 0]

    def unit(self, nu: Array) -> float:
        return float(1 / nu[0])

    def is_exact(self, y: Array) -> Array:
        return side_of(y) == 0

    def tally(self, y: Array, weight: Array) -> Array:
        """The rows, those between their limits, and the weight, mean and squares of the values."""
        value, precision = y[:, 0], y[:, 3] ** 2
        mean = np.average(value, weights=precision)
        squares = precision @ (value - mean) ** 2
        return np.array([len(y), self.is_exact(y).sum(), precision.sum(), mean, squares])

    def first_nuisance(self, tallies: list[Array]) -> Array:
        rows, exact, precision, means, squares = np.transpose(tallies)
        if not exact.sum():
            raise DataError(
                "Every value is at a limit of censored(), so neither the curve nor the scatter "
                "about it can be estimated. For a response of two values, use the binomial family."
            )
        mean = np.average(means, weights=precision)
        variance = (squares.sum() + precision @ (means - mean) ** 2) / rows.sum()
        if variance <= 1e-28 * mean**2 * precision.sum() / rows.sum():
            raise DataError("All the values are equal, so there is no scatter to fit.")
        return np.array([variance**-0.5])

    def log_density(self, y: Array, eta: Array, nu: Array) -> Array:
        return self.given(y, nu).expansion(eta)[0]

    def given(self, y: Array, nu: Array) -> CensoredRows:
        root = nu[0] * y[..., 3]
        return CensoredRows(y[..., 0].copy(), root, np.log(root) - _LOG_ROOT_TWO_PI, side_of(y))

    def saturated(self, y: Array, nu: Array) -> Array:
        return self.is_exact(y) * (np.log(nu[0] * y[:, 3]) - _LOG_ROOT_TWO_PI)

    def derivatives(self, y: Array, eta: Array, size: Any = None) -> tuple[Array, Array]:
        return self.given(y, size).expansion(eta)[1:]

    def information(self, y: Array, eta: Array, nu: Array) -> Array:
        return np.maximum(self.derivatives(y, eta, nu)[1], 1e-100 * nu[0] ** 2)

    def nuisance_derivatives(self, y: Array, eta: Array, nu: Array, weight: Array) -> Derivatives:
        """The log density depends on log ν as it does on the log of the residual, but for log ν."""
        (slope, curvature), residual = self.derivatives(y, eta, nu), y[:, 0] - eta
        mixed = weight * (slope + curvature * residual)
        return Derivatives(
            slope=np.array([weight @ (self.is_exact(y) - slope * residual)]),
            curvature=np.array([[mixed @ residual]]),
            mixed=-mixed[:, None],
        )

    def mean(self, eta: Array, nu: Array) -> tuple[Array, Array]:
        """That of the response before it was censored."""
        return eta, np.ones(np.shape(eta))

    def divergence(self, y: Array, truth: tuple[Array, Array], eta: Array, nu: Array) -> Array:
        """At the truth's ν, which a projection keeps."""
        shift, (inside, first) = nu[0] * y[:, 3] * (truth[0] - eta), _between(y, *truth)
        total = shift * (shift * inside / 2 + first)
        for rows, limit in _at_each_limit(y):
            true, other = (self.log_density(limit, each[rows], nu) for each in (truth[0], eta))
            total[rows] += np.exp(true) * (true - other)
        return total

    def expected_score(self, y: Array, truth: tuple[Array, Array], eta: Array, nu: Array) -> Array:
        precision, (inside, first) = nu[0] * y[:, 3], _between(y, *truth)
        total = precision * (precision * (truth[0] - eta) * inside + first)
        for rows, limit in _at_each_limit(y):
            chance = np.exp(self.log_density(limit, truth[0][rows], nu))
            total[rows] += chance * self.derivatives(limit, eta[rows], nu)[0]
        return total


def side_of(y: Array) -> Array:
    """−1 for a value at its lower limit, 1 for one at its upper limit, and otherwise 0."""
    value = y[..., 0]
    return (value >= y[..., 2]).view(np.int8) - (value <= y[..., 1]).view(np.int8)


def censored_mean(eta: Array, deviation: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The mean of a normal variable after it is moved to within its limits, and its slope in η."""
    from scipy.special import ndtr

    low, high = (np.clip((each - eta) / deviation, -_FAR, _FAR) for each in (lower, upper))
    inside = ndtr(high) - ndtr(low)
    mean = eta * inside + deviation * (_density(low) - _density(high))
    mean += np.where(np.isinf(lower), 0, lower) * ndtr(low)
    mean += np.where(np.isinf(upper), 0, upper) * ndtr(-high)
    return mean, inside


def _log_cdf_and_slope(x: Array) -> tuple[Array, Array]:
    """log Φ(x) and φ(x)/Φ(x), from one special function."""
    from scipy.special import erfcx

    x = np.minimum(x, _SURE)
    scaled = erfcx(x * -np.sqrt(0.5))
    return np.log(scaled / 2) - x * x / 2, np.sqrt(2 / np.pi) / scaled


def _density(z: Array) -> Array:
    return np.exp(-z * z / 2 - _LOG_ROOT_TWO_PI)


def _between(y: Array, eta: Array, nu: Array) -> tuple[Array, Array]:
    """∫ φ and ∫ z φ between each row's limits."""
    from scipy.special import ndtr

    low, high = nu[0] * y[:, 3] * (y[:, 1:3].T - eta)
    return ndtr(high) - ndtr(low), _density(low) - _density(high)


def _at_each_limit(y: Array) -> list[tuple[Array, Array]]:
    """For the lower limit and the upper: which rows have one, and those rows as if at it."""
    have = (np.isfinite(y[:, column]) for column in (1, 2))
    return [(rows, y[rows][:, [column, 1, 2, 3]]) for column, rows in enumerate(have, 1)]
