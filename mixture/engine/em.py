"""One pass of EM: the paper's E-step, its rejection control, and the M-step.

A chunk turns the parameters into a `Tally` of small sums. Tallies add up, and the M-step needs
nothing else, so threads and Dask differ only in who runs the map.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mixture.engine.state import Curves, Mixture
from ssanova.fitting.linalg import Array
from ssanova.fitting.prior import Prior
from ssanova.fitting.products import Need, Products, eliminate
from ssanova.fitting.solve import Solution

# Lower log odds are as good as none, and would slow the arithmetic down with subnormal numbers.
_LEAST_LOG_ODDS = -100.0
_LEAST_SHARE = 1e-12
_SIZES = 1e-3, 1e6


@dataclass(frozen=True)
class Tally:
    llf: float
    shares: Array  # Σ_i w_ik, with the noise last
    products: Products
    size_slopes: Array  # (2,)

    def __add__(self, other: Self) -> "Tally":
        return Tally(
            self.llf + other.llf,
            self.shares + other.shares,
            self.products + other.products,
            self.size_slopes + other.size_slopes,
        )


def log_densities(curves: Curves, mixture: Mixture) -> Array:
    """Of each cluster, and then of the noise if there is such a component: (K or K + 1, n)."""
    log_density = curves.log_density(mixture)
    if mixture.background is None:
        return log_density
    return np.vstack([log_density, curves.log_noise(mixture.background)])


def normalise(log_density: Array, shares: Array) -> tuple[Array, float]:
    """The posterior w_ik and the log-likelihood. ``log_density`` is overwritten."""
    weights = log_density
    weights += np.log(shares)[:, None]
    peak = weights.max(axis=0)
    weights -= peak
    np.exp(np.maximum(weights, _LEAST_LOG_ODDS, out=weights), out=weights)
    total = weights.sum(axis=0)
    weights *= 1 / total
    return weights, float(peak.sum() + np.log(total).sum())


def expect(curves: Curves, mixture: Mixture) -> tuple[Array, float]:
    """The E-step: the posterior (K or K + 1, n), and the log-likelihood."""
    return normalise(log_densities(curves, mixture), mixture.shares)


def reject(weights: Array, threshold: float, rng: np.random.Generator) -> Array:
    """Rejection control: a weight w below the threshold c becomes c with chance w/c, or else 0."""
    if threshold == 0:
        return weights
    survives = rng.random(weights.shape) * threshold < weights
    kept = np.maximum(weights, threshold) * survives
    total = kept.sum(axis=0)
    # A subject may lose every weight, and then keeps them all.
    lost = np.flatnonzero(total == 0)
    kept[:, lost], total[lost] = weights[:, lost], 1
    return kept / total


def tally(
    curves: Curves, mixture: Mixture, weights: Array, need: Need, sized: bool, llf: float = 0.0
) -> Tally:
    """The sums for an M-step, which if ``sized`` moves a negative binomial's size too."""
    own = weights[: mixture.K]
    products = eliminate(curves.weigh(mixture, own), curves.prior, mixture.tuning, need)
    size_slopes = curves.size_slopes(mixture, own) if sized else np.zeros(2)
    return Tally(llf, weights.sum(axis=1), products, size_slopes)


def exact_pass(curves: Curves, mixture: Mixture, need: Need) -> Tally:
    """A size moves with the tuning parameters, and is held when only the fit is needed."""
    weights, llf = expect(curves, mixture)
    return tally(curves, mixture, weights, need, need is not Need.FIT, llf)


@dataclass(frozen=True)
class Maximiser:
    """The M-step.

    For counts it is one step of IRLS, which can overshoot; so no mean moves by more than a set
    amount on the link scale, at the design points ``probes`` (·, p). A Gaussian has no probes.
    """

    prior: Prior
    probes: Array | None = None

    @property
    def is_exact(self) -> bool:
        """Whether one solve finds the maximum, as it does for a Gaussian."""
        return self.probes is None

    def __call__(self, mixture: Mixture, sums: Tally) -> tuple[Mixture, Solution]:
        """The next parameters, at the same tuning, and the solve that they came from."""
        fit = Solution(sums.products, self.prior, mixture.tuning)
        shares = np.maximum(sums.shares / sums.shares.sum(), _LEAST_SHARE)
        shares /= shares.sum()
        edf, noise = fit.column_edf.sum(axis=1), float(shares[mixture.K :].sum())
        mixture = replace(mixture, proportions=shares[: mixture.K], noise=noise, edf=edf)
        if self.probes is None:
            rows = fit.rows.sum()
            variance = fit.quadratic.sum() / max(rows - edf.sum(), rows / 10)
            return replace(mixture, coefficients=fit.coefficients, variance=float(variance)), fit
        step = fit.coefficients - mixture.coefficients
        step /= np.maximum(np.abs(step @ self.probes.T).max(axis=1, keepdims=True) / 2, 1)
        size = _next_size(mixture.size, *sums.size_slopes)
        return replace(mixture, coefficients=mixture.coefficients + step, size=size), fit


def _next_size(size: float | None, slope: float, curvature: float) -> float | None:
    """A Newton step of at most 1 in log size. A size that was given has no slope."""
    if size is None or slope == 0:
        return size
    return float(np.clip(size * np.exp(slope / max(-curvature, abs(slope))), *_SIZES))
