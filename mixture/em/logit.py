"""The M-step of the multinomial logit, and the shrinkage of its effects.

With thousands of sets the Hessian is too large to add up over chunks. So the E-step hands over
the posterior itself, and Newton's step comes from conjugate gradients.

Shrinkage must go by what the curves say of the effects, which is less than known labels would.
That information is estimated by the squares of the scores, w_ik − π_ik. The effects add up to zero
over the clusters, so K of them have K − 1 degrees of freedom.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from mixture.components.mixing import ChunkInformation, MembershipLogit
from mixture.components.parameters import Mixture
from ssanova.core import Array, diagonal, matvec, weighted_grams

# For each chunk: its subjects' evidence, and their weights (K, n).
Memberships = Sequence[tuple[ChunkInformation, Array]]

# Conjugate-gradient iterations for a Newton step, which EM needs only roughly.
_GRADIENT_STEPS = 10
# Halvings of a step that does not gain, before it is given up.
_HALVINGS = 8
# Bounds on the prior variance of a smooth's effects on the log odds.
_SMOOTH_VARIANCES = 1e-3, 1e3
# The sets' effects have a spike-and-slab prior. This is the variance of the spike: in effect zero,
# for a set that is unrelated to the clusters.
SILENT = 1e-9
# The grid of variances for the slab: the prior of a set that is related to the clusters.
_SLABS = 2.0 ** np.arange(-8, 4)
# The grid of prior probabilities that a set is in the slab.
_SHARES = 2.0 ** -np.arange(0.1, 13)
# The log Bayes factor below which the sets, taken together, say no more than chance would.
_BEYOND_CHANCE = 2.0


def refit(mixture: Mixture, memberships: Memberships, retune: bool) -> Mixture:
    """One step for the effects, after one for their variances if ``retune``."""
    if not memberships or mixture.K == 1:
        return mixture
    evidence, weights = joined(memberships)
    mixing = mixture.mixing or evidence.no_effects(mixture.K)
    prior = evidence.prior(mixing.effects, mixture.proportions)
    if retune:
        mixing = _retuned(mixing, evidence, weights - prior * weights.sum(axis=0))

    def objective(effects: Array) -> float:
        tilt = evidence.log_tilt(effects, mixture.proportions)
        return float(np.vdot(weights, tilt)) - replace(mixing, effects=effects).penalty

    step, start = _newton_step(mixing, evidence, weights, prior), objective(mixing.effects)
    for halving in range(_HALVINGS):
        effects = mixing.effects + step / 2**halving
        if objective(effects) >= start:
            return replace(mixture, mixing=replace(mixing, effects=effects - effects.mean(axis=0)))
    return replace(mixture, mixing=mixing)


def joined(memberships: Memberships) -> tuple[ChunkInformation, Array]:
    if len(memberships) == 1:
        return memberships[0]
    parts, weights = zip(*memberships, strict=True)
    evidence = replace(
        parts[0],
        features=np.vstack([each.features for each in parts]),
        sets=sparse.vstack([each.sets for each in parts], format="csr"),
        known=np.concatenate([each.known for each in parts]),
    )
    return evidence, np.hstack(weights)


def _newton_step(
    mixing: MembershipLogit, evidence: ChunkInformation, weights: Array, prior: Array
) -> Array:
    """Preconditioned by each cluster's own block for the covariates, and a diagonal for sets."""
    from scipy.sparse.linalg import LinearOperator, cg

    (K, width), r = mixing.effects.shape, len(evidence.blocks)
    expected, penalty = prior * weights.sum(axis=0), 1 / mixing.variances
    blocks = weighted_grams(evidence.features, expected)
    diagonal(blocks)[:] += penalty[:r]
    inverse, of_sets = np.linalg.inv(blocks), (evidence.total(expected, width) + penalty)[:, r:]

    def curvature(flat: Array) -> Array:
        linear = evidence.linear(direction := flat.reshape(K, width))
        centred = linear - (prior * linear).sum(axis=0)
        return (evidence.total(expected * centred, width) + penalty * direction).ravel()

    def roughly_solve(flat: Array) -> Array:
        given = flat.reshape(K, width)
        return np.hstack([matvec(inverse, given[:, :r]), given[:, r:] / of_sets]).ravel()

    gradient = evidence.total(weights - expected, width) - penalty * mixing.effects
    hessian, near = (
        LinearOperator((K * width, K * width), each, dtype=float)
        for each in (curvature, roughly_solve)
    )
    step, _ = cg(hessian, gradient.ravel(), rtol=1e-2, maxiter=_GRADIENT_STEPS, M=near)
    return step.reshape(K, width)


def _retuned(mixing: MembershipLogit, evidence: ChunkInformation, scores: Array) -> MembershipLogit:
    (K, width), r = mixing.effects.shape, len(evidence.blocks)
    free, variances = (K - 1) / K, mixing.variances.copy()
    gradient, squares = evidence.total(scores, width), scores**2 / free

    # Fellner and Schall's update, at the mode of the likelihood's quadratic approximation.
    information = weighted_grams(evidence.features, squares)
    covariance = np.linalg.inv(information + np.diag(1 / variances[:r]))
    mode = matvec(covariance, gradient[:, :r] + matvec(information, mixing.effects[:, :r]))
    edf = free * np.einsum("kij,kij->i", covariance, information)
    for block in np.unique(evidence.blocks[evidence.blocks >= 0]):
        own = np.flatnonzero(evidence.blocks == block)
        ratio = (mode[:, own] ** 2).sum() / max(edf[own].sum(), 1e-12)
        variances[own] = np.clip(ratio, *_SMOOTH_VARIANCES)
    total = edf[1:].sum()  # the constant's are counted with the proportions

    effects = mixing.effects
    if width > r:
        outside = 1 - evidence.sets.mean(axis=0)  # the constant takes the rest of a set's effect
        known = evidence.total(squares, width)[:, r:] * outside
        variances[r:] = _set_variances(gradient[:, r:] + known * effects[:, r:], known)
        total += free * (1 - 1 / (1 + variances[r:] * known)).sum()
        effects = effects * (variances > SILENT)
    return replace(mixing, effects=effects, variances=variances, edf=float(total))


def _set_variances(scores: Array, information: Array) -> Array:
    """From each set's scores at no effect, and their variances, both (K, s).

    A set is either silent or telling, with normal effects. The share that is telling and the
    variance of their effects maximise the marginal likelihood. A set then gets the variance that
    shrinks its effects to their posterior mean.
    """
    free = 1 - 1 / len(scores)
    spreads = (1 + slab * information for slab in _SLABS)
    log_factors = np.array(
        [
            (slab * scores**2 / spread - free * np.log(spread)).sum(axis=0) / 2
            for slab, spread in zip(_SLABS, spreads, strict=True)
        ]
    )
    telling = np.log(_SHARES)[:, None, None] + log_factors
    either = np.logaddexp(np.log1p(-_SHARES)[:, None, None], telling)
    best = np.unravel_index(either.sum(axis=2).argmax(), either.shape[:2])
    if either[best].sum() < _BEYOND_CHANCE:
        return np.full(scores.shape[1], SILENT)
    chance, slab = np.exp(telling[best] - either[best]), _SLABS[best[1]]
    return np.maximum(chance * slab / (1 + (1 - chance) * slab * information.mean(axis=0)), SILENT)
