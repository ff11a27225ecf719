"""A family as plain data, with statsmodels' family and link behind it."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np

from ssanova.core import Array, DataError, one_of, positive
from ssanova.families.censored import CensoredNormal
from ssanova.families.distributions import DISTRIBUTIONS, Distribution
from ssanova.families.known_sizes import KnownSizes
from ssanova.families.lifetimes import LogLogistic, LogNormal, Weibull
from ssanova.families.likelihood import Likelihood
from ssanova.families.ordinal import ProportionalOdds

LIKELIHOODS: dict[str, Likelihood] = {
    "weibull": Weibull(),
    "lognorm": LogNormal(),
    "loglogis": LogLogistic(),
    "polr": ProportionalOdds(),
}
# Chosen when the response is cbind(count, size) or censored(y), and never by name.
_UNNAMED: dict[str, Likelihood] = {
    "negative_binomial": KnownSizes(),
    "censored_gaussian": CensoredNormal(),
}
_GSS_NAMES = {"nbinomial": "negative_binomial", "inverse.gaussian": "inverse_gaussian"}
# Log odds. So far beyond the last cut, an ordered response is all but sure of its level.
_BEYOND_CUTS = 4.0
# Our name for each link, and its class in statsmodels.
_LINKS = {
    "identity": "Identity",
    "log": "Log",
    "logit": "Logit",
    "probit": "Probit",
    "cauchy": "Cauchy",
    "cloglog": "CLogLog",
    "loglog": "LogLog",
    "sqrt": "Sqrt",
    "inverse": "InversePower",
    "inverse_squared": "InverseSquared",
}


@dataclass(frozen=True)
class Family:
    """``size`` is the negative binomial's. It is None until it is given or has been estimated.

    Examples
    --------
    >>> Family.of("nbinomial", 5)
    Family(name='negative_binomial', link='log', size=5.0, size_estimated=False)
    """

    name: str = "gaussian"
    link: str = "identity"
    size: float | None = None
    size_estimated: bool = False

    @classmethod
    def of(cls, family: Any, size: Any = None) -> "Family":
        """From one of our names, one of gss's, or a statsmodels family, whose link is kept."""
        if isinstance(family, str):
            names = [*DISTRIBUTIONS, *LIKELIHOODS]
            name = _GSS_NAMES.get(family.lower()) or one_of("family", family, names)
            if name in LIKELIHOODS:
                return LikelihoodFamily.named(name, size)
            link, own_size = DISTRIBUTIONS[name].link, None
        else:
            name, link, own_size = _describe(family)
        if size is None:
            return cls(name, link, own_size)
        if not DISTRIBUTIONS[name].has_size:
            raise DataError(
                "nu is the negative binomial's size, or a lifetime's inverse scale, "
                f"but the family is {name}. Leave it out."
            )
        if own_size is not None:
            raise DataError("The size is given twice, by nu and by the family's alpha. Drop one.")
        return cls(name, link, positive("nu", size))

    def __str__(self) -> str:
        return f"{self.name.replace('_', ' ')} ({self.link})"

    @property
    def is_gaussian(self) -> bool:
        """Whether least squares fits it: the link must be the identity too."""
        return self.name == "gaussian" and self.has_usual_link

    @property
    def has_usual_link(self) -> bool:
        """Whether the functions of η in `distribution` apply."""
        return self.link == self.distribution.link

    @property
    def has_exact_curvature(self) -> bool:
        """Whether `derivatives` gives the observed curvature, and not just the expected one."""
        return self.has_usual_link and self.name != "inverse_gaussian"

    @property
    def needs_size(self) -> bool:
        return self.distribution.has_size and self.size is None

    @property
    def nuisance(self) -> Array:
        """The positive parameters beside η, gss's ``nu``: (k,)."""
        return np.array([] if self.size is None else [self.size])

    def with_nuisance(self, values: Array) -> Self:
        return replace(self, size=float(values[0]))

    @property
    def distribution(self) -> Distribution:
        return DISTRIBUTIONS[self.name]

    @property
    def statsmodels(self) -> Any:
        return _statsmodels_family(self.distribution.statsmodels, self.link, self.size)

    def mean(self, eta: Array) -> Array:
        """Where an unusual link leaves the family's range, the edge by which it left."""
        mean = self._inverse_link(eta)
        if self.has_usual_link:
            return mean
        low, high = self.distribution.means
        if self.link == "inverse_squared" or (self.link == "inverse" and low == 0):
            mean = np.where(eta <= 0, np.inf, mean)
        return np.clip(mean, low, high)

    def mean_range(self, lower: Array, fit: Array, upper: Array) -> tuple[Array, Array]:
        """The least and greatest mean over an interval of η around ``fit``.

        The square root turns at zero, and the inverse passes through infinity there.
        """
        ends = self.mean(lower), self.mean(upper)
        least, most = np.minimum(*ends), np.maximum(*ends)
        spans_zero = (lower <= 0) & (upper >= 0)
        if self.link == "sqrt":
            return np.where(spans_zero, 0.0, least), most
        if self.link == "inverse" and self.distribution.means[0] < 0:
            least = np.where(spans_zero, np.where(fit < 0, -np.inf, ends[1]), least)
            most = np.where(spans_zero, np.where(fit < 0, ends[0], np.inf), most)
        return least, most

    def unit_of(self, eta: Array) -> float:
        """What tolerances on η are relative to. Under a power link, η has the units of y^power."""
        has_units = self.link in ("identity", "sqrt", "inverse", "inverse_squared")
        size = np.abs(eta).mean() if has_units and self.distribution.has_dispersion else 1.0
        return float(size) if 0 < size < np.inf else 1.0

    @property
    def unit(self) -> float:
        """See `Likelihood.unit`."""
        return 1.0

    @property
    def is_censored(self) -> bool:
        return self.distribution.support == "censored"

    @property
    def is_score(self) -> bool:
        """Whether the response has a floor or a ceiling at which many values may lie."""
        return self.is_censored or self.distribution.has_cuts

    def _inverse_link(self, eta: Array) -> Array:
        if self.is_gaussian:
            return eta
        with np.errstate(all="ignore"):
            return self.statsmodels.link.inverse(eta)

    def linear(self, mean: Array) -> Array:
        """The inverse of `mean`."""
        if self.link == "identity":
            return mean
        with np.errstate(all="ignore"):
            if self.link == "log" and self.distribution.has_dispersion:
                # statsmodels clips at 2e-16, but in small units that is a mean like any other.
                return np.log(
                    np.maximum(mean, 1e-16 * np.max(np.abs(mean), initial=0) * (mean <= 0))
                )
            return self.statsmodels.link(mean)

    def start_linear(self, start: Array) -> Array:
        """η, from the values of `Distribution.start`."""
        return self.linear(start)

    def mean_slope(self, eta: Array) -> Array:
        """dμ/dη, which is negative under the inverse links."""
        if self.is_gaussian:
            return np.ones_like(eta)
        if self.link == "log":  # statsmodels' stops at 2e-16
            return self._inverse_link(eta)
        # The logistic density is even, and overflows on the right alone.
        eta = -np.abs(eta) if self.link == "logit" else eta
        with np.errstate(all="ignore"):
            return self.statsmodels.link.inverse_deriv(eta)

    def deviance_residuals(self, y: Array, eta: Array, weight: Array | None = None) -> Array:
        """Signed roots of the rows' deviances, weights included and the dispersion left out."""
        weights = 1.0 if weight is None else weight
        if self.is_gaussian:
            return (y - eta) * np.sqrt(weights)
        return self.statsmodels.resid_dev(y, self.mean(eta), weights)

    def derivatives(self, y: Array, eta: Array) -> tuple[Array, Array]:
        """The log density's slope and curvature in η, for a unit of weight, under any link.

        The curvature under an unusual link is the expected one, as in Fisher's scoring.
        """
        if self.has_usual_link:
            return self.distribution.derivatives(y, eta, self.size)
        mean, slope = self._inverse_link(eta), self.mean_slope(eta)
        gain = slope / self.statsmodels.variance(mean)
        return (y - mean) * gain, slope * gain

    def information(self, y: Array, eta: Array) -> Array:
        """The expected curvature, for a unit of weight."""
        return self.derivatives(self._inverse_link(eta), eta)[1]

    def slack(self, y: Array, eta: Array) -> Array:
        """How far each mean is from the edge of its range."""
        (low, high), mean = self.distribution.means, self.mean(eta)
        return np.minimum(mean - low, high - mean)

    def deviance(self, y: Array, eta: Array, weight: Array | None = None) -> float:
        """Infinite where the link leads to a mean that the family cannot have."""
        low, high = self.distribution.means
        least = -700 if self.distribution.has_dispersion else -150
        mean = self._inverse_link(np.maximum(eta, least) if self.link == "log" else eta)
        if not ((low <= mean) & (mean <= high)).all():
            return np.inf
        with np.errstate(all="ignore"):
            deviance = self.statsmodels.deviance(y, mean, 1.0 if weight is None else weight)
        return float(deviance) if np.isfinite(deviance) else np.inf

    def saturated(self, y: Array, weight: Array, scale: float = 1.0) -> float:
        """The log-likelihood when every mean is its y, at the dispersion ``scale``."""
        distribution = self.distribution
        if distribution.has_dispersion:
            return float(self.statsmodels.loglike(y, y, weight, scale=scale))
        kernel = distribution.kernel(y, replace(self, link=distribution.link).linear(y), self.size)
        return float((weight * kernel + distribution.constant(y, weight, self.size)).sum())


@dataclass(frozen=True)
class LikelihoodFamily(Family):
    """A family that has a `Likelihood` behind it. ``size_estimated`` speaks of ``nu`` here."""

    nu: tuple[float, ...] | None = None

    @classmethod
    def named(cls, name: str, nu: Any) -> Self:
        if nu is not None and name == "polr":
            raise DataError("The cuts of 'polr' are always estimated. Leave nu out.")
        return cls(name, LIKELIHOODS[name].link, nu=None if nu is None else (positive("nu", nu),))

    @property
    def needs_size(self) -> bool:
        return self.nu is None

    @property
    def nuisance(self) -> Array:
        return np.array(self.nu or ())

    def with_nuisance(self, values: Array) -> Self:
        return replace(self, nu=tuple(values.tolist()))

    @property
    def distribution(self) -> Likelihood:
        return (LIKELIHOODS | _UNNAMED)[self.name]

    def mean(self, eta: Array) -> Array:
        return self.distribution.mean(eta, self.nuisance)[0]

    def mean_slope(self, eta: Array) -> Array:
        return self.distribution.mean(eta, self.nuisance)[1]

    def linear(self, mean: Array) -> Array:
        if not self.distribution.has_cuts:
            return super().linear(mean)
        # The mean of the levels' numbers falls as η rises, and is flat beyond the outer cuts.
        eta = np.linspace(_BEYOND_CUTS, -self.nuisance.sum() - _BEYOND_CUTS, 1000)
        return np.interp(mean, self.mean(eta), eta)

    def start_linear(self, start: Array) -> Array:
        return start

    @property
    def unit(self) -> float:
        return self.distribution.unit(self.nuisance)

    def unit_of(self, eta: Array) -> float:
        return self.unit

    def deviance_residuals(self, y: Array, eta: Array, weight: Array | None = None) -> Array:
        return np.sign(self.derivatives(y, eta)[0]) * np.sqrt(self._deviances(y, eta, weight))

    def derivatives(self, y: Array, eta: Array) -> tuple[Array, Array]:
        return self.distribution.derivatives(y, eta, self.nuisance)

    def information(self, y: Array, eta: Array) -> Array:
        return self.distribution.information(y, eta, self.nuisance)

    def slack(self, y: Array, eta: Array) -> Array:
        """The information, with a floor: a row censored early has next to none in any fit."""
        return np.maximum(self.information(y, eta) * self.unit**2, 1e-6)

    def deviance(self, y: Array, eta: Array, weight: Array | None = None) -> float:
        deviance = float(self._deviances(y, eta, weight).sum())
        return deviance if np.isfinite(deviance) else np.inf

    def saturated(self, y: Array, weight: Array, scale: float = 1.0) -> float:
        return float(weight @ self.distribution.saturated(y, self.nuisance))

    def _deviances(self, y: Array, eta: Array, weight: Array | None) -> Array:
        each, nu = self.distribution, self.nuisance
        lost = np.maximum(each.saturated(y, nu) - each.log_density(y, eta, nu), 0)
        return 2 * lost * (1.0 if weight is None else weight)


GAUSSIAN = Family()
KNOWN_SIZES = LikelihoodFamily("negative_binomial", "log", nu=())
CENSORED = LikelihoodFamily("censored_gaussian", "identity")


def _describe(family: Any) -> tuple[str, str, float | None]:
    """The name, link and size of a statsmodels family."""
    from statsmodels.genmod import families

    classes = {getattr(families, each.statsmodels): name for name, each in DISTRIBUTIONS.items()}
    if isinstance(family, type) and family in classes:
        raise DataError(f"family is a class. Pass an instance: {family.__name__}().")
    if type(family) not in classes:
        raise DataError(
            f"family must be one of {', '.join(map(repr, DISTRIBUTIONS))}, or the statsmodels "
            f"family of one of these, not a {type(family).__name__}."
        )
    links = {getattr(families.links, each): name for name, each in _LINKS.items()}
    link = next((links[each] for each in type(family.link).__mro__[:2] if each in links), None)
    if link is None or type(family.link) is families.links.CDFLink:
        raise DataError(
            f"The link {type(family.link).__name__} is not supported. "
            f"Use one of {', '.join(_LINKS.values())}."
        )
    name = classes[type(family)]
    has_size = DISTRIBUTIONS[name].has_size
    return name, link, 1 / positive("The family's alpha", family.alpha) if has_size else None


@lru_cache(maxsize=16)
def _statsmodels_family(name: str, link: str, size: float | None) -> Any:
    from statsmodels.genmod import families

    arguments = {"alpha": 1 / (size or 1.0)} if name == "NegativeBinomial" else {}
    instance = getattr(families.links, _LINKS[link])()
    return getattr(families, name)(instance, check_link=False, **arguments)
