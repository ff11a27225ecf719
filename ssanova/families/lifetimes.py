"""Accelerated life models: log T = η + z/ν, for a standard z.

A row of y is (time, status, entry). It was watched from its entry, or from 0, to its time, and
ended in an event (1) or was censored (0). With λ the hazard of z and Λ its integral, the row's
log density is

    status · log(λ(z) ν / time) − Λ(z) + Λ(z at entry).

Each distribution gives its hazard, and h = (log λ)'. The information ∫ h² λ, the Kullback-Leibler
distance and the cross-validation are those of a counting process, as in Gu (2013), section 8.6.
"""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np

from ssanova.core import Array, DataError
from ssanova.families.distributions import LARGEST_ETA
from ssanova.families.likelihood import Likelihood
from ssanova.families.nuisance import Derivatives

# Nodes of the Gauss-Legendre rule.
_NODES = 48


class Lifetime(Likelihood):
    support, has_spread = "lifetime", True
    #: The distribution of z in scipy.stats.
    scipy: ClassVar[str]
    #: The hazard has next to no mass this far below zero.
    tail: ClassVar[float] = 25.0
    median: ClassVar[float] = 0.0

    @abstractmethod
    def hazard(self, z: Array) -> tuple[Array, Array]:
        """log λ and Λ."""

    @abstractmethod
    def bends(self, z: Array) -> tuple[Array, Array, Array]:
        """λ, h and h'."""

    @abstractmethod
    def total_information(self, z: Array) -> Array:
        """∫ h² λ up to z."""

    @abstractmethod
    def likeliest(self, watched: Array) -> Array:
        """The z at which an event is likeliest. ``watched`` is z less its value at entry, or ∞."""

    @abstractmethod
    def mean_factor(self, nu: float) -> float:
        """E exp(z/ν)"""

    def start(self, y: Array, weight: Array) -> Array:
        return np.log(y[:, 0])

    def is_exact(self, y: Array) -> Array:
        return y[:, 1] == 1

    def tally(self, y: Array, weight: Array) -> Array:
        logs = np.log(y[:, 0])
        return np.array([logs**0, logs, logs**2, y[:, 1]]) @ weight

    def first_nuisance(self, tallies: list[Array]) -> Array:
        rows, total, squares, events = np.sum(tallies, axis=0)
        variance = squares / rows - (total / rows) ** 2
        if not events:
            raise DataError(
                "Every time is censored, so the lifetimes could be of any length. "
                "The status must be 1 for an event, and 0 for a censored time."
            )
        if variance <= 1e-14 * squares / rows:
            raise DataError("All the times are equal, so there is no spread to fit.")
        return np.array([variance**-0.5])

    def log_density(self, y: Array, eta: Array, nu: Array) -> Array:
        z, late, entry = _standardised(y, eta, nu)
        log_hazard, cumulative = self.hazard(z)
        density = y[:, 1] * (log_hazard + np.log(nu[0] / y[:, 0])) - cumulative
        density[late] += self.hazard(entry)[1]
        return density

    def saturated(self, y: Array, nu: Array) -> Array:
        events, highest = y[y[:, 1] == 1], np.zeros(len(y))
        with np.errstate(divide="ignore"):
            z = self.likeliest(nu[0] * np.log(events[:, 0] / events[:, 2]))
        highest[y[:, 1] == 1] = self.log_density(events, np.log(events[:, 0]) - z / nu[0], nu)
        return highest

    def derivatives(self, y: Array, eta: Array, size: Any = None) -> tuple[Array, Array]:
        _, first, second = self._in_z(y, eta, size)
        return -size[0] * first.sum(0), -(size[0] ** 2) * second.sum(0)

    def information(self, y: Array, eta: Array, nu: Array) -> Array:
        z, late, entry = _standardised(y, eta, nu)
        information = self.total_information(z)
        information[late] -= self.total_information(entry)
        return nu[0] ** 2 * np.maximum(information, 1e-100)

    def nuisance_derivatives(self, y: Array, eta: Array, nu: Array, weight: Array) -> Derivatives:
        z, first, second = self._in_z(y, eta, nu)
        both = first + second * z
        return Derivatives(
            slope=np.array([weight @ (y[:, 1] + (first * z).sum(0))]),
            curvature=np.array([[-weight @ (both * z).sum(0)]]),
            mixed=(nu[0] * weight * both.sum(0))[:, None],
        )

    def influence(self, y: Array, eta: Array, nu: Array) -> Array:
        h = self.bends(_standardised(y, eta, nu)[0])[1]
        return y[:, 1] * nu[0] * h * np.abs(self.derivatives(y, eta, nu)[0])

    def mean(self, eta: Array, nu: Array) -> tuple[Array, Array]:
        with np.errstate(over="ignore"):
            return (mean := np.exp(eta) * self.mean_factor(nu[0])), mean

    def divergence(self, y: Array, truth: tuple[Array, Array], eta: Array, nu: Array) -> Array:
        z, mass = self._watched(y, *truth)
        true, other = self.hazard(z)[0], self.hazard(z + nu[0] * (truth[0] - eta))[0]
        return (mass * (np.exp(true) * (true - other - 1) + np.exp(other))).sum(0)

    def expected_score(self, y: Array, truth: tuple[Array, Array], eta: Array, nu: Array) -> Array:
        z, mass = self._watched(y, *truth)
        hazard, h, _ = self.bends(z + nu[0] * (truth[0] - eta))
        return nu[0] * (mass * h * (hazard - self.bends(z)[0])).sum(0)

    def _in_z(self, y: Array, eta: Array, nu: Array) -> Array:
        """z, and the log density's two derivatives in it, at the end and at entry: (3, 2, N)."""
        z, late, entry = _standardised(y, eta, nu)
        parts = np.zeros((3, 2, len(y)))
        hazard, h, bend = self.bends(z)
        parts[:, 0] = z, y[:, 1] * h - hazard, y[:, 1] * bend - h * hazard
        hazard, h, _ = self.bends(entry)
        parts[:, 1, late] = entry, hazard, h * hazard
        return parts

    def _watched(self, y: Array, eta: Array, nu: Array) -> tuple[Array, Array]:
        """Gauss-Legendre's nodes and weights over each row's stretch of z: (nodes, N)."""
        z, late, entry = _standardised(y, eta, nu)
        low = np.minimum(z, 0) - self.tail
        low[late] = np.maximum(low[late], entry)
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        return low + np.outer(nodes + 1, z - low) / 2, np.outer(weights, z - low) / 2


class Weibull(Lifetime):
    """z has the distribution of the smallest extreme value."""

    scipy, median = "gumbel_l", np.log(np.log(2))

    def hazard(self, z: Array) -> tuple[Array, Array]:
        return np.minimum(z, LARGEST_ETA), self.total_information(z)

    def bends(self, z: Array) -> tuple[Array, Array, Array]:
        return self.total_information(z), np.ones_like(z), np.zeros_like(z)

    def total_information(self, z: Array) -> Array:
        return np.exp(np.minimum(z, LARGEST_ETA))

    def likeliest(self, watched: Array) -> Array:
        return -np.log(-np.expm1(-watched))

    def mean_factor(self, nu: float) -> float:
        from scipy.special import gamma

        return float(gamma(1 + 1 / nu))


class LogNormal(Lifetime):
    scipy, tail = "norm", 8.0

    def hazard(self, z: Array) -> tuple[Array, Array]:
        from scipy.special import log_ndtr

        cumulative = -log_ndtr(-z)
        return cumulative - (z**2 + np.log(2 * np.pi)) / 2, cumulative

    def bends(self, z: Array) -> tuple[Array, Array, Array]:
        from scipy.special import erfcx

        hazard = np.sqrt(2 / np.pi) / erfcx(z / np.sqrt(2))
        return hazard, hazard - z, hazard * (hazard - z) - 1

    def total_information(self, z: Array) -> Array:
        hazard = self.bends(z)[0]
        return hazard * (hazard / 2 - z) + self.hazard(z)[1]

    def likeliest(self, watched: Array) -> Array:
        """The root of λ(z − watched) = z. Newton's method never passes it from the left."""
        late, best = np.isfinite(watched), np.zeros(len(watched))
        gap = np.maximum(watched[late], 1e-3)
        z = np.maximum(1 / gap - gap, 0)
        for _ in range(6):
            hazard, _, bend = self.bends(z - gap)
            z -= (hazard - z) / bend
        best[late] = z
        return best

    def mean_factor(self, nu: float) -> float:
        return float(np.exp(0.5 / nu**2))


class LogLogistic(Lifetime):
    scipy = "logistic"

    def hazard(self, z: Array) -> tuple[Array, Array]:
        return -np.logaddexp(0, -z), np.logaddexp(0, z)

    def bends(self, z: Array) -> tuple[Array, Array, Array]:
        from scipy.special import expit

        hazard, h = expit(z), expit(-z)
        return hazard, h, -hazard * h

    def total_information(self, z: Array) -> Array:
        hazard = self.bends(z)[0]
        return hazard * (1 - hazard / 2)

    def likeliest(self, watched: Array) -> Array:
        """If ``watched`` is below log 2 the density rises for ever, so z is merely made large."""
        return -np.log(np.maximum(1 - 2 * np.exp(-watched), 1e-16))

    def mean_factor(self, nu: float) -> float:
        return float(1 / np.sinc(1 / nu)) if nu > 1 else np.inf


def _standardised(y: Array, eta: Array, nu: Array) -> tuple[Array, Array, Array]:
    """z at each row's end, the mask of the rows that entered late, and z at their entry."""
    late = y[:, 2] > 0
    return nu[0] * (np.log(y[:, 0]) - eta), late, nu[0] * (np.log(y[late, 2]) - eta[late])
