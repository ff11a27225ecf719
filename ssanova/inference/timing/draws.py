"""Draws of the mean's coefficients, from a fit that is smoothed less than the one reported.

The smoothing that is best for a whole curve flattens its peaks and pulls the levels of a factor
toward one curve. A band allows for that on average along the curve, but a peak or a delay sits just
where the bias is greatest. So the penalty Λ is taken back out of the posterior, which leaves the
score u and the information G, and a lighter one is put in: β = A u, with A = (G + Λ/c)⁻¹. Under the
prior that Λ stands for, the error of this β has the covariance σ² A (G + Λ/c²) A. That is the
sampling variance where the data decide, and the prior's own where they say nothing.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ssanova.core import Array, invert
from ssanova.estimate.records import Estimate
from ssanova.families.family import Family
from ssanova.inference.linear import mean_part
from ssanova.inference.significance import unpenalised_score
from ssanova.inference.terms import column_penalty

# c. A cubic spline's bias falls about in proportion, and its variance grows by the fourth root.
_UNDERSMOOTHING = 8.0
# The least ratio of signal to noise in a block's leading column. Below 1, the data cannot tell it
# from zero, and a block that was shrunk to nothing would have no uncertainty.
_LEAST_SIGNAL = 1.0
# The same for the levels' own heights and slopes, which are then hardly shrunk at all.
_UNSHRUNK = 100.0
# The ends of a 95% interval then have a Monte Carlo error of 0.05 standard errors.
_DRAWS = 2000


@dataclass(frozen=True)
class Draws:
    """Coefficients on the link's scale, with the sign that makes a rise one of the response."""

    fitted: Array  # (p,), as reported
    centre: Array  # (p,), undersmoothed
    errors: Array  # (p, draws)

    @classmethod
    def of(cls, estimate: Estimate, freedom: float) -> Self:
        """The errors follow Student's t with these degrees of freedom. They never change."""
        width = estimate.design.basis.width
        penalty = column_penalty(estimate)[:width]
        score, information = unpenalised_score(
            estimate.tested or estimate, np.arange(width), penalty
        )
        information = (information + information.T) / 2
        light = _lifted(estimate, penalty, np.diag(information)) / _UNDERSMOOTHING
        unit = 1 / np.sqrt(np.abs(np.diag(information)) + light)
        information, light = information * unit * unit[:, None], light * unit**2
        smoother = invert(information + np.diag(light))[0]
        covariance = smoother @ (information + np.diag(light / _UNDERSMOOTHING)) @ smoother
        covariance += _beyond_posterior(estimate) / unit / unit[:, None]
        errors = np.sqrt(estimate.scale) * _symmetric_root(covariance) @ _student(width, freedom)
        sign = _direction(estimate.design.family)
        return cls(
            fitted=sign * estimate.coefficients[:width],
            centre=sign * unit * (smoother @ (unit * score)),
            errors=unit[:, None] * errors,
        )


def _lifted(estimate: Estimate, penalty: Array, information: Array) -> Array:
    """The penalty (p,), lowered until each level of a factor could have a curve of its own.

    A delayed curve departs from the shared one by that one's slope, which is no smoother than the
    curve itself. So blocks that differ only in their factors get the freedom of the freest.
    """
    basis, signals = estimate.design.basis, {}
    for j, block in enumerate(basis.blocks):
        if block.penalised:
            parts = zip(block.sources, block.kernels, strict=True)
            smooth = frozenset(s for s, on in parts if on and not basis.marginals[s].is_factor)
            own = basis.block_of == j
            signals[j] = smooth, max(float(np.max(information[own] / penalty[own])), 1e-300)
    lifted = penalty.copy()
    for j, (smooth, signal) in signals.items():
        freest = max(each for kind, each in signals.values() if kind == smooth)
        wanted = max(freest, _LEAST_SIGNAL) if smooth else max(signal, _UNSHRUNK)
        lifted[basis.block_of == j] *= signal / wanted
    return lifted


def _beyond_posterior(estimate: Estimate) -> Array | float:
    """What the bands add for parameters that were held at their estimates, over σ²: (p, p)."""
    basis = estimate.design.basis
    if estimate.tested is None or basis.knots is not None:
        return 0.0
    return (mean_part(estimate)[1] - mean_part(estimate.tested)[1]) / estimate.scale


def _symmetric_root(covariance: Array) -> Array:
    """Unlike the eigenvectors, it does not jump when the covariance changes by a rounding error."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T


def _student(width: int, freedom: float) -> Array:
    """Standard multivariate t, in pairs of opposite sign: (p, draws)."""
    from scipy.special import chdtri

    pairs = _DRAWS // 2
    half = np.random.default_rng(0).standard_normal((width, pairs))
    if np.isfinite(freedom):
        half *= np.sqrt(freedom / chdtri(freedom, (np.arange(pairs) + 0.5) / pairs))
    return np.hstack([half, -half])


def _direction(family: Family) -> float:
    """−1 if the mean falls as η rises, as under an inverse link and for ordered responses."""
    return -1.0 if family.mean_slope(np.ones(1))[0] < 0 else 1.0
