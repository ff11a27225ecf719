"""Log densities under each family's usual link, in plain numpy that broadcasts over any shape.

A row's log density is ``weight * kernel(y, eta, size) + constant(y, weight, size)``. A binomial y
is a proportion, and its weight the number of trials. Only the negative binomial reads ``size``.
Where a family has a dispersion, the kernel is the one at dispersion 1.
"""

from typing import Any, ClassVar

import numpy as np

from ssanova.fitting.linalg import Array

# Beyond any data, yet sums of squares of its exponential are still finite.
_LARGEST_ETA = 150.0


class Distribution:
    statsmodels: ClassVar[str]  # the name of its class there
    link: ClassVar[str] = "log"
    support: ClassVar[str]  # a key of `response.READERS`
    has_dispersion: ClassVar[bool] = False
    has_size: ClassVar[bool] = False
    means: ClassVar[tuple[float, float]] = (0, np.inf)
    random_curvature: ClassVar[bool] = False  # whether it depends on y
    alpha: ClassVar[float] = 1.0  # gss's default in cross-validation

    def start(self, y: Array, weight: Array) -> Array:
        """Means near y at which the link is finite."""
        return y + 0.1 if self.support == "count" else y

    def kernel(self, y: Array, eta: Array, size: Any = None) -> Array:
        """The part of the log density that depends on η, for a unit of weight."""
        raise NotImplementedError

    def constant(self, y: Array, weight: Any = 1.0, size: Any = None) -> Array:
        """The rest of the log density, weight included, for the families without a dispersion."""
        raise NotImplementedError

    def derivatives(self, y: Array, eta: Array, size: Any = None) -> tuple[Array, Array]:
        """The kernel's slope in η, and minus its second derivative, which is positive."""
        raise NotImplementedError

    def size_derivatives(self, y: Array, eta: Array, size: Any) -> tuple[Array, Array]:
        """The whole log density's slope in log size, and minus its second derivative there.

        Both are for a unit of weight. The second can be negative far from the maximum.
        """
        raise NotImplementedError


class Gaussian(Distribution):
    statsmodels, link, support, has_dispersion = "Gaussian", "identity", "real", True
    means = -np.inf, np.inf
    alpha = 1.4

    def kernel(self, y: Array, eta: Array, size: Any = None) -> Array:
        return -((y - eta) ** 2) / 2

    def derivatives(self, y: Array, eta: Array, size: Any = None) -> tuple[Array, Array]:
        return y - eta, np.ones_like(y - eta)


class Binomial(Distribution):
    statsmodels, link, support = "Binomial", "logit", "proportion"
    means = 0, 1

    def start(self, y: Array, weight: Array) -> Array:
        return (weight * y + 0.5) / (weight + 1)

    def kernel(self, y: Array, eta: Array, size: Any = None) -> Array:
        return y * eta - np.maximum(eta, 0) - np.log1p(np.exp(-np.abs(eta)))

    def constant(self, y: Array, weight: Any = 1.0, size: Any = None) -> Array:
        from scipy.special import gammaln

        return gammaln(weight + 1) - gammaln(weight * y + 1) - gammaln(weight * (1 - y) + 1)

    def derivatives(self, y: Array, eta: Array, size: Any = None) -> tuple[Array, Array]:
        odds = _exp(eta)
        failure = 1 / (1 + odds)
        success = odds * failure
        return y * failure - (1 - y) * success, success * failure


class Poisson(Distribution):
    statsmodels, support = "Poisson", "count"
    alpha = 1.4

    def kernel(self, y: Array, eta: Array, size: Any = None) -> Array:
        return y * eta - _exp(eta)

    def constant(self, y: Array, weight: Any = 1.0, size: Any = None) -> Array:
        from scipy.special import gammaln

        return -weight * gammaln(y + 1)

    def derivatives(self, y: Array, eta: Array, size: Any = None) -> tuple[Array, Array]:
        mean = _exp(eta)
        return y - mean, mean


class NegativeBinomial(Distribution):
    """Of variance μ + μ²/size. Both parts tend to the Poisson's as the size grows."""

    statsmodels, support, has_size = "NegativeBinomial", "count", True
    random_curvature = True

    def kernel(self, y: Array, eta: Array, size: Any = None) -> Array:
        return y * eta - (y + size) * np.log1p(_exp(eta) / size)

    def constant(self, y: Array, weight: Any = 1.0, size: Any = None) -> Array:
        from scipy.special import betaln

        return -weight * (betaln(size, y + 1) + np.log(y + size) + y * np.log(size))

    def derivatives(self, y: Array, eta: Array, size: Any = None) -> tuple[Array, Array]:
        mean = _exp(eta)
        share = size / (size + mean)
        return (y - mean) * share, (1 + y / size) * mean * share**2

    def size_derivatives(self, y: Array, eta: Array, size: Any) -> tuple[Array, Array]:
        from scipy.special import digamma, zeta

        mean = _exp(eta)
        excess = (mean - y) / (size + mean)
        slope = size * (digamma(y + size) - digamma(size) - np.log1p(mean / size) + excess)
        bend = zeta(2, y + size) - zeta(2, size) + (mean / size - excess) / (size + mean)
        return slope, -slope - size**2 * bend


class Gamma(Distribution):
    statsmodels, support, has_dispersion = "Gamma", "positive", True
    alpha = 1.4
    random_curvature = True

    def kernel(self, y: Array, eta: Array, size: Any = None) -> Array:
        return -y * _exp(-eta) - eta

    def derivatives(self, y: Array, eta: Array, size: Any = None) -> tuple[Array, Array]:
        ratio = y * _exp(-eta)
        return ratio - 1, ratio


class InverseGaussian(Distribution):
    statsmodels, support, has_dispersion = "InverseGaussian", "positive", True

    def kernel(self, y: Array, eta: Array, size: Any = None) -> Array:
        return _exp(-eta) * (1 - y * _exp(-eta) / 2)

    def derivatives(self, y: Array, eta: Array, size: Any = None) -> tuple[Array, Array]:
        """The curvature is the expected one: the observed is negative where y < μ/2."""
        reciprocal = _exp(-eta)
        return (y * reciprocal - 1) * reciprocal, reciprocal


DISTRIBUTIONS: dict[str, Distribution] = {
    "gaussian": Gaussian(),
    "binomial": Binomial(),
    "poisson": Poisson(),
    "negative_binomial": NegativeBinomial(),
    "gamma": Gamma(),
    "inverse_gaussian": InverseGaussian(),
}


def _exp(eta: Array) -> Array:
    return np.exp(np.minimum(eta, _LARGEST_ETA))
