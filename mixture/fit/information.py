"""How well a mixture's parameters are known, given that its labels are not.

By Louis (1982), the information is that of known labels, less the variance that the labels give
to the scores. Proportions, curves and variances compete to explain who is where, so all are in it.
Scores are differences of the log density, which every family and error model has.

The d parameters are first each cluster's r effects on the log odds, of which the first is a
constant, and then the sizes of some `Steps`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mixture.components.base import Component
from mixture.components.guide import evidence_of
from mixture.components.parameters import Curves, Mixture
from mixture.em.steps import expect
from ssanova.core import Array, Chunks, matvec, weighted_grams
from ssanova.estimate import Estimate
from ssanova.fitting import Prior
from ssanova.inference import error_of_smoothing

# A direction of a curve is left out if its prior supplies this share of the information on it.
# The clusters together keep at most the second number of directions.
_PRIOR_ALONE = 0.98
_MOST_DIRECTIONS = 1500
# Parameters of the random effects. More belong to a covariance that is shrunk, and are held.
_MOST_VARIANCES = 6
# Of the finite differences: in standard errors of a curve, or in a log variance or a shear.
_NUDGE = 0.05
# In a log variance or a shear. One near zero has next to no information, and must not run away.
_FURTHEST = 1.0
# A subject with this posterior has lost no information to its label.
_CERTAIN = 1 - 1e-4
# The prior precision of a parameter that has no prior. It only keeps the matrices invertible.
_FLAT = 1e-4
# The share of the information that is left in any direction. EM may stop just short of a maximum.
_LEAST_LEFT = 1e-3


@dataclass(frozen=True)
class Steps:
    """Ways to move a mixture: m in its curves, then one in log σ² and v in tuning parameters.

    Each is a parameter for each cluster, or one that is ``shared`` by all. Those of the curves are
    one standard error long, and independent given the labels.
    """

    curves: Array  # (m, K, p)
    tuning: Array  # (v,) which parameters
    shared: Array  # (m + 1 + v,)
    effects: int  # r

    @classmethod
    def of(cls, component: Component, mixture: Mixture, estimates: Sequence[Estimate]) -> Self:
        covariance = np.array([x.covariance for x in estimates]) / component.design.y_scale**2
        penalty = component.prior.penalty(mixture.tuning) / mixture.variance
        common = through_common(covariance, component.common)
        values, vectors = np.linalg.eigh(covariance - common @ common.mT)
        rank = covariance.shape[1] - common.shape[2]
        root = (vectors * np.sqrt(np.maximum(values, 0))[:, None])[..., ::-1][..., :rank]
        own = _best_determined(root, root.mT * penalty[:, None] @ root)
        tied = _best_determined(common, (common.mT * penalty[:, None] @ common).sum(0)[None])
        tuning = component.prior.of_effects
        tuning = tuning if len(tuning) <= _MOST_VARIANCES else tuning[:0]
        shared = [False] * len(own) + [True] * (len(tied) + 1)
        guide, effects = component.guide, 1
        if guide is not None and guide.concomitant is not None:
            effects = len(guide.concomitant.blocks)
        shared += component.common_tuning[tuning].tolist()
        return cls(np.concatenate([own, tied]), tuning, np.array(shared), effects)

    @cached_property
    def places(self) -> Array:
        """Where each cluster's effects and steps stand among the parameters: (K, r + m + 1 + v)."""
        K, r = self.curves.shape[1], self.effects
        count = np.where(self.shared, 1, K)
        steps = K * r + np.cumsum(count) - count + np.arange(K)[:, None] * ~self.shared
        return np.hstack([np.arange(K * r).reshape(K, r), steps])

    @property
    def size(self) -> int:
        return int(self.places.max()) + 1

    @property
    def of_curves(self) -> Array:
        """The places of the curves' steps: (K, m)."""
        return self.places[:, self.effects :][:, : len(self.curves)]

    def scores(self, curves: Curves, mixture: Mixture, first: int = 0) -> Array:
        """The log density's slopes along each step from the ``first`` on: (·, K, n)."""

        def slope(j: int) -> Array:
            nudge = _NUDGE * np.isin(np.arange(self.size), self.places[:, self.effects + j])
            up, down = (self.moved(mixture, curves.prior, x) for x in (nudge, -nudge))
            return (curves.log_density(up) - curves.log_density(down)) / (2 * _NUDGE)

        return np.array([slope(j) for j in range(first, len(self.shared))])

    def moved(self, mixture: Mixture, prior: Prior, change: Array) -> Mixture:
        """After a change (d,) in the parameters."""
        effects, curves, variance, tuning = np.hsplit(
            change[self.places], np.cumsum([self.effects, len(self.curves), 1])
        )
        ratios, is_variance = mixture.tuning.copy(), prior.is_variance[self.tuning]
        ratios[:, self.tuning] *= np.exp(np.clip(tuning, -_FURTHEST, _FURTHEST) * is_variance)
        ratios[:, self.tuning] += np.clip(tuning, -_FURTHEST, _FURTHEST) * ~is_variance
        odds, mixing = (
            mixture.proportions * np.exp(effects[:, 0] - effects[:, 0].max()),
            mixture.mixing,
        )
        if self.effects > 1 and mixing is not None:
            tilt = mixing.effects.copy()
            tilt[:, 1 : self.effects] += effects[:, 1:]
            mixing = replace(mixing, effects=tilt)
        return replace(
            mixture,
            proportions=np.maximum(odds / odds.sum() * (1 - mixture.noise), 1e-12),
            coefficients=mixture.coefficients + np.einsum("km,mkp->kp", curves, self.curves),
            variance=mixture.variance
            * float(np.exp(np.clip(variance[0, 0], -_FURTHEST, _FURTHEST))),
            tuning=ratios,
            mixing=mixing,
        )


@dataclass(frozen=True)
class Uncertainty:
    """``root`` (d, d) times its transpose is the parameters' covariance, at the chosen smoothing.

    A small cluster's curve is often smoothed to a line, which then seems surer than it is. So each
    cluster's coefficients have a further error, for the smoothing being estimated.
    """

    steps: Steps
    estimates: Sequence[Estimate]
    root: Array
    proportion_variances: Array  # (K,)

    @classmethod
    def of(
        cls,
        curves: Chunks[Curves],
        component: Component,
        mixture: Mixture,
        estimates: Sequence[Estimate],
        subjects: float | None = None,
    ) -> Self:
        """The curves may be a sample, which stands for so many ``subjects``."""
        steps, K = Steps.of(component, mixture, estimates), mixture.K
        seen = curves.sum(_count)
        subjects = subjects or seen
        complete, missing = curves.sum(_information, mixture, steps) * subjects / seen
        prior, r = np.full(steps.size, _FLAT), steps.effects
        prior[steps.of_curves] = 1
        if r > 1 and mixture.mixing is not None:
            prior[: K * r] = np.tile(1 / mixture.mixing.variances[:r], K)
        lower = np.linalg.cholesky(complete + np.diag(prior))
        lost, axes = np.linalg.eigh(np.linalg.solve(lower, np.linalg.solve(lower, missing).T))
        root = np.linalg.solve(lower.T, axes / np.sqrt(np.maximum(1 - lost, _LEAST_LEFT)))
        # The slopes of Σ_i p_ik in the effects are the rows of their information for the constants.
        constants = r * np.arange(K)
        of_effects = ((complete[constants] @ root / subjects) ** 2).sum(axis=1)
        # What the covariates explain of the labels' variance is lost to the sampling of those.
        binomial = mixture.proportions * (1 - mixture.proportions)
        explained = np.maximum(binomial - np.diag(complete)[constants] / subjects, 0)
        return cls(steps, estimates, root, np.minimum(of_effects + explained / subjects, binomial))

    @property
    def of_effects(self) -> Array:
        """The covariance of the effects on the log odds: (K, r, K, r)."""
        K, r = len(self.steps.places), self.steps.effects
        return (self.root[: K * r] @ self.root[: K * r].T).reshape(K, r, K, r)

    def added_to(self, weights: Array) -> Array:
        """What labels and smoothing add to the covariance of Σ weights_k β_k, in y's units."""
        steps = self.steps
        slopes = np.zeros((steps.curves.shape[2], steps.size))
        for k in np.flatnonzero(weights):
            slopes[:, steps.of_curves[k]] += weights[k] * steps.curves[:, k].T
        half = slopes @ self.root
        smoothing = np.hstack([*weights[:, None, None] * self._smoothing_roots])
        added = half @ half.T - slopes @ slopes.T + smoothing @ smoothing.T
        return added * self.estimates[0].design.y_scale ** 2

    def draws(self, mixture: Mixture, prior: Prior, pairs: int) -> Iterator[Mixture]:
        """Mixtures that the data allow as well, in pairs on opposite sides of the fit."""
        rng = np.random.default_rng(0)
        normal = rng.standard_normal((pairs, len(self.root)))
        # The least determined directions come last, and get exactly their covariance.
        normal[:, -pairs:] = np.linalg.qr(normal[:, -pairs:])[0] * np.sqrt(pairs)
        for change in normal @ self.root.T:
            bends = matvec(self._smoothing_roots, rng.standard_normal(mixture.coefficients.shape))
            for sign in 1, -1:
                moved = self.steps.moved(mixture, prior, sign * change)
                yield replace(moved, coefficients=moved.coefficients + sign * bends)

    @cached_property
    def _smoothing_roots(self) -> Array:
        """In the solver's units: (K, p, p)."""
        errors = np.array([error_of_smoothing(each) for each in self.estimates])
        values, vectors = np.linalg.eigh(errors / self.estimates[0].design.y_scale ** 2)
        return vectors * np.sqrt(np.maximum(values, 0))[:, None]


def through_common(covariance: Array, common: Array) -> Array:
    """T (K, p, c), where T_j T_k' is what the ``common`` columns (p,) give to Cov(β_j, β_k)."""
    own = covariance[0][np.ix_(common, common)]
    scale = np.sqrt(np.diag(own))
    values, vectors = np.linalg.eigh(own / scale / scale[:, None])
    return covariance[:, :, common] / scale @ (vectors / np.sqrt(np.maximum(values, 1e-14)))


def _best_determined(root: Array, prior_shares: Array) -> Array:
    """The directions (·, K, p) within ``root`` (K, p, ·) that owe least to the prior."""
    shares, axes = np.linalg.eigh(prior_shares)
    count = min((shares < _PRIOR_ALONE).sum(axis=1).max(), _MOST_DIRECTIONS // len(root))
    return np.moveaxis(root @ axes[..., :count], -1, 0)


def _count(curves: Curves) -> int:
    return curves.rows.subjects


def _information(curves: Curves, mixture: Mixture, steps: Steps) -> Array:
    """The information if the labels were known, and the part of it that is missing: (2, d, d).

    In the first, the curves' block is the identity, and is left for the caller to add.
    """
    from scipy.linalg import block_diag

    curves = curves.precise().under(mixture)
    weights, (u, prior) = expect(curves, mixture)[0][: mixture.K], _priors(curves, mixture, steps)
    clustered, information = weights.sum(axis=0), np.zeros((2, steps.size, steps.size))
    weighted = ((np.sqrt(clustered) * prior).T[:, :, None] * u[:, None]).reshape(len(u), -1)
    logit = block_diag(*weighted_grams(u, clustered * prior)) - weighted.T @ weighted
    information[0, : len(logit), : len(logit)] = logit

    of_variances = steps.scores(curves, mixture, first=len(steps.curves))
    unsure, own, mean = _label_scores(curves, mixture, steps, weights)
    for k, places in enumerate(steps.places):
        last, scores = places[-len(of_variances) :], of_variances[:, k]
        information[0][np.ix_(last, last)] += scores * weights[k] @ scores.T
        information[1][np.ix_(places, places)] += own[k].T * weights[k, unsure] @ own[k]
    information[1] -= mean.T * clustered[unsure] @ mean
    return information


def _priors(curves: Curves, mixture: Mixture, steps: Steps) -> tuple[Array, Array]:
    """The subjects' features (n, r), and their chances before their curves are seen (K, n)."""
    evidence, ones = evidence_of(curves), np.ones((curves.rows.subjects, 1))
    if evidence is None or mixture.mixing is None:
        return ones, (mixture.proportions / mixture.proportions.sum() * ones).T
    prior = evidence.prior(mixture.mixing.effects, mixture.proportions)
    return evidence.features if steps.effects > 1 else ones, prior


def _label_scores(
    curves: Curves, mixture: Mixture, steps: Steps, weights: Array
) -> tuple[Array, list[Array], Array]:
    """The subjects whose labels are in doubt, their scores in each cluster, and the mean (·, d)."""
    clustered = weights.sum(axis=0)
    unsure = np.flatnonzero((weights.max(axis=0) < _CERTAIN * clustered) & (clustered > 0.01))
    scores = np.empty((len(steps.shared), mixture.K, 0))
    if len(unsure):
        scores = steps.scores(curves.select(unsure).precise().under(mixture), mixture)
    u, mean = _priors(curves, mixture, steps)[0][unsure], np.zeros((len(unsure), steps.size))
    own = [np.hstack([u, scores[:, k].T]) for k in range(mixture.K)]
    for k, places in enumerate(steps.places):
        mean[:, places] += (weights[k] / np.maximum(clustered, 0.01))[unsure, None] * own[k]
    return unsure, own, mean
