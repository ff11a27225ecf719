"""Log densities under each family's usual link, in plain numpy that broadcasts over any shape.

A row's log density is ``weight * kernel(y, eta, size) + constant(y, weight, size)``. A binomial y
is a proportion, and its weight the number of trials. Only the negative binomial reads ``size``.
Where a family has a dispersion, the kernel is the one at dispersion 1.
"""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from ssanova.core import Array
from ssanova.families.nuisance import Derivatives

# Beyond any data, yet sums of squares of its exponential are still finite.
LARGEST_ETA = 150.0
# A negative binomial's size to start from: moderate overdispersion.
_FIRST_SIZE = 5.0


class Distribution(ABC):
    statsmodels: ClassVar[str]  # the name of its class there
    link: ClassVar[str] = "log"
    support: ClassVar[str]  # a key of `response.READERS`
    has_dispersion: ClassVar[bool] = False
    has_size: ClassVar[bool] = False
    has_cuts: ClassVar[bool] = False  # between ordered levels
    has_spread: ClassVar[bool] = False  # whether its nu is one over the scale of the errors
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

    @abstractmethod
    def derivatives(self, y: Array, eta: Array, size: Any = None) -> tuple[Array, Array]:
        """The kernel's slope in η, and minus its second derivative, which is positive."""

    def tally(self, y: Array, weight: Array) -> Array:
        """What `first_nuisance` needs to know of one chunk of rows."""
        return np.empty(0)

    def first_nuisance(self, tallies: list[Array]) -> Array:
        """A start for the parameters beside η, (k,), or a `DataError` if the rows allow none."""
        return np.empty(0)

    def nuisance_derivatives(self, y: Array, eta: Array, nu: Array, weight: Array) -> Derivatives:
        raise NotImplementedError


class Gaussian(Distribution):
    statsmodels, link, support, has_dispersion = "Gaussian", "identity", "real", True
    means = -np.inf, np.inf
    alpha = 1.4

    def kernel(self, y: Array, eta: Array, size: Any = None) -> Array:
        return -((y - eta) ** 2) / 2

    def derivatives(self, y: Array, eta: Array, size: Any = None) -> tuple[Array, Array]:
        return y - eta, np.ones_like(y - eta)


class Counts(Distribution):
    """A kernel of the form yη − c A(η − shift), where A is exp or, if ``logistic``, log(1 + exp).

    A mixture evaluates it for many subjects and clusters at once, and so takes it in these parts.
    """

    logistic: ClassVar[bool] = True

    def multiplier(self, y: Array, size: Any) -> Any:
        """The c of the kernel."""
        return 1.0

    def shift(self, size: Any) -> Any:
        return 0.0

    def cumulant(self, odds: Array) -> Array:
        """A, from the exponential of its argument."""
        return np.log1p(odds) if self.logistic else odds

    def moments(self, odds: Array, c: Any) -> tuple[Array, Array]:
        """c A' and c A''."""
        if not self.logistic:
            return (mean := odds * c), mean
        failure = 1 / (1 + odds)
        return (mean := odds * failure * c), mean * failure

    def skewness(self, first: Array) -> Any:
        """The third derivative of A over its second, from its first."""
        return 1 - 2 * first if self.logistic else 1.0

    def kernel(self, y: Array, eta: Array, size: Any = None) -> Array:
        eta = np.minimum(eta, LARGEST_ETA)
        return y * eta - self.multiplier(y, size) * self.cumulant(np.exp(eta - self.shift(size)))

    def derivatives(self, y: Array, eta: Array, size: Any = None) -> tuple[Array, Array]:
        odds, c = _exp(eta - self.shift(size)), self.multiplier(y, size)
        mean, curvature = self.moments(odds, c)
        # As y − c A', the slope would lose its digits where a probability is near 1.
        return ((y - (c - y) * odds) / (1 + odds) if self.logistic else y - mean), curvature


class Binomial(Counts):
    statsmodels, link, support = "Binomial", "logit", "proportion"
    means = 0, 1

    def start(self, y: Array, weight: Array) -> Array:
        return (weight * y + 0.5) / (weight + 1)

    def constant(self, y: Array, weight: Any = 1.0, size: Any = None) -> Array:
        from scipy.special import gammaln

        return gammaln(weight + 1) - gammaln(weight * y + 1) - gammaln(weight * (1 - y) + 1)


class Poisson(Counts):
    statsmodels, support = "Poisson", "count"
    logistic = False
    alpha = 1.4

    def constant(self, y: Array, weight: Any = 1.0, size: Any = None) -> Array:
        from scipy.special import gammaln

        return -weight * gammaln(y + 1)


class NegativeBinomial(Counts):
    """Of variance μ + μ²/size. Both parts tend to the Poisson's as the size grows."""

    statsmodels, support, has_size = "NegativeBinomial", "count", True
    random_curvature = True

    def multiplier(self, y: Array, size: Any) -> Any:
        return y + size

    def shift(self, size: Any) -> Any:
        return np.log(size)

    def constant(self, y: Array, weight: Any = 1.0, size: Any = None) -> Array:
        from scipy.special import betaln

        return -weight * (betaln(size, y + 1) + np.log(y + size) + y * np.log(size))

    def first_nuisance(self, tallies: list[Array]) -> Array:
        return np.array([_FIRST_SIZE])

    def nuisance_derivatives(self, y: Array, eta: Array, nu: Array, weight: Array) -> Derivatives:
        from scipy.special import digamma, zeta

        mean, size = _exp(eta), nu[0]
        excess = (mean - y) / (size + mean)
        slope = size * (digamma(y + size) - digamma(size) - np.log1p(mean / size) + excess)
        second = zeta(2, y + size) - zeta(2, size) + (mean / size - excess) / (size + mean)
        return Derivatives(
            slope=np.array([weight @ slope]),
            curvature=np.array([[-weight @ (slope + size**2 * second)]]),
            mixed=(weight * size * excess * mean / (size + mean))[:, None],
        )


class Gamma(Distribution):
    statsmodels, support, has_dispersion = "Gamma", "positive", True
    alpha = 1.4
    random_curvature = True

    def kernel(self, y: Array, eta: Array, size: Any = None) -> Array:
        return -_ratio(y, eta) - eta

    def derivatives(self, y: Array, eta: Array, size: Any = None) -> tuple[Array, Array]:
        ratio = _ratio(y, eta)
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


def _ratio(y: Array, eta: Array) -> Array:
    """y/μ, in whatever unit y is."""
    with np.errstate(divide="ignore"):
        return _exp(np.log(y) - eta)


def _exp(eta: Array) -> Array:
    return np.exp(np.minimum(eta, LARGEST_ETA))
