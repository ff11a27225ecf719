"""One pass of EM: the paper's E-step, its rejection control, and the M-step.

A chunk turns the parameters into an `Expectation` of small sums. These add up, and the M-step
needs nothing else, so threads and Dask differ only in who runs the map.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mixture.components.base import Component
from mixture.components.common import averaged, rebalance_tied
from mixture.components.guide import evidence_of
from mixture.components.mixing import ChunkInformation
from mixture.components.parameters import Curves, Mixture
from mixture.em.logit import refit
from ssanova.core import Additive, Array
from ssanova.fitting import (
    Coordinates,
    Need,
    Products,
    Solution,
    eliminate,
    eliminate_beside_levels,
)

# Lower log odds are as good as none, and would slow the arithmetic down with subnormal numbers.
_LEAST_LOG_ODDS = -100.0
# A proportion that stands for zero, and still has a logarithm.
_LEAST_SHARE = 1e-12


@dataclass(frozen=True)
class Expectation(Additive):
    """What an E-step hands to the M-step. The last three fields are filled in by `last_pass`."""

    llf: float
    shares: Array  # Σ_i w_ik, with the noise last
    products: Products
    nuisance: Any  # `Curves.nuisance_sums`, or None if those parameters are held
    memberships: tuple[
        tuple[ChunkInformation, Array], ...
    ] = ()  # by chunk, if the proportions are tilted
    entropy: float = 0.0
    members: Any = 0  # by highest posterior, like ``shares``
    certainty: Any = 0  # the sum of those members' posteriors


def log_densities(curves: Curves, mixture: Mixture) -> Array:
    """Of each cluster, and then of the noise if there is such a component: (K or K + 1, n).

    They include any tilt of a subject's prior, so that the proportions are all that is left out.
    """
    log_density, evidence = curves.log_density(mixture), evidence_of(curves)
    if evidence is not None and mixture.mixing is not None:
        log_density += evidence.log_tilt(mixture.mixing.effects, mixture.proportions)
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
    log_density = log_densities(curves, mixture)
    if evidence := evidence_of(curves):
        evidence.restrict(log_density, mixture.K, mixture.mixing)
    return normalise(log_density, mixture.shares)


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


def expected_sums(
    curves: Curves,
    mixture: Mixture,
    weights: Array,
    need: Need,
    with_nuisance: bool,
    llf: float = 0.0,
) -> Expectation:
    """The sums for an M-step, and perhaps for a step of the nuisance parameters."""
    own = weights[: mixture.K]
    sums, prior = curves.weigh(mixture, own), curves.prior
    products: Products
    if prior.absorbed and need is not Need.ALL:
        products = eliminate_beside_levels(sums, prior, mixture.tuning, mixture.coefficients, need)
    else:
        products = eliminate(sums, prior, mixture.tuning, need)
    nuisance = curves.nuisance_sums(mixture, own) if with_nuisance else None
    evidence = evidence_of(curves)
    memberships = ((evidence, own),) if evidence and len(evidence.blocks) else ()
    return Expectation(llf, weights.sum(axis=1), products, nuisance, memberships)


def exact_pass(
    curves: Curves, mixture: Mixture, need: Need, with_nuisance: bool = False
) -> Expectation:
    """An E-step and its `expected_sums`, with no rejection control."""
    weights, llf = expect(curves, mixture)
    return expected_sums(curves, mixture, weights, need, with_nuisance, llf)


def last_pass(curves: Curves, mixture: Mixture) -> Expectation:
    """With no shortcuts, and with the members counted."""
    curves = curves.precise().under(mixture)
    weights, llf = expect(curves, mixture)
    labels, components = weights.argmax(axis=0), len(weights)
    return replace(
        expected_sums(curves, mixture, weights, Need.ALL, False, llf),
        entropy=-float(np.vdot(weights, np.log(weights))),
        members=np.bincount(labels, minlength=components),
        certainty=np.bincount(labels, weights.max(axis=0), components),
    )


def maximise(
    component: Component, mixture: Mixture, sums: Expectation, retune: bool = False
) -> tuple[Mixture, Solution]:
    """The M-step: the next parameters, at the same tuning, and the solve that they came from."""
    fit = component.solve(sums.products, mixture.tuning)
    sizes = np.append(
        component.with_pseudo_counts(sums.shares[: mixture.K]), sums.shares[mixture.K :]
    )
    shares = np.maximum(sizes / sizes.sum(), _LEAST_SHARE)
    shares /= shares.sum()
    edf, noise = fit.column_edf.sum(axis=1), float(shares[mixture.K :].sum())
    mixture = replace(mixture, proportions=shares[: mixture.K], noise=noise, edf=edf)
    mixture = refit(mixture, sums.memberships, retune)
    return component.update(mixture, fit, sums.nuisance), fit


def maximise_and_retune(
    component: Component, units: Coordinates, mixture: Mixture, sums: Expectation
) -> Mixture:
    """The M-step, and one cheap step of the tuning parameters towards REML's."""
    mixture, fit = maximise(component, mixture, sums, retune=True)
    tied = component.common_covariance
    tuning = units.confine(rebalance_tied(fit, mixture.variance, tied))
    return replace(mixture, tuning=averaged(tuning, tied))
