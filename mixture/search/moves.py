"""Split the clusters that gain most, and drop those whose loss costs least."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from mixture.components.parameters import Curves, Mixture
from mixture.em.steps import expect, log_densities, normalise
from mixture.search.geometry import whitened_scores
from mixture.search.score import EDF_PRICE
from ssanova.core import Array, matvec

# Passes of EM for the two halves of a proposed split.
_SPLIT_STEPS = 6
# Log-likelihood. A cluster is a duplicate if its nearest takes its members for less.
_DUPLICATE = 0.5


def propose_splits(
    curves: Curves, mixture: Mixture, posterior: Array, directions: Array
) -> tuple[Array, Array]:
    """What splitting each cluster would gain (K,), and each subject's share in the new half (K, n).

    Each cluster's scores are fitted by two unit normals, from a cut across their leading axis.
    """
    members = posterior.argmax(axis=0) == np.arange(mixture.K)[:, None]
    scores, subjects = whitened_scores(curves, mixture, members, directions)
    present = subjects >= 0
    sizes = curves.rows.lengths[subjects] * present
    information = sizes * present.sum(1, keepdims=True) / np.maximum(sizes.sum(1, keepdims=True), 1)
    # Where clusters overlap, the likeliest members lie to one side, which is no reason to split.
    centre = scores.sum(axis=1) / np.maximum(present.sum(axis=1, keepdims=True), 1)
    scores = scores - information[..., None] * centre[:, None]
    along = matvec(scores, np.linalg.eigh(scores.mT @ scores)[1][..., -1])
    # An eigenvector's sign is arbitrary, so the skew says which half is the new one.
    beyond = along * (along**3).sum(axis=1, keepdims=True) > 0
    halves = np.stack([beyond, ~beyond], axis=1) * present[:, None]
    for _ in range(_SPLIT_STEPS):
        shifts = halves @ scores / (halves @ information[..., None] + 1)
        shares = (halves.sum(axis=2, keepdims=True) + 0.5) / (present.sum(1)[:, None, None] + 1)
        lengths = (shifts**2).sum(axis=2, keepdims=True)
        log_odds = np.log(shares) + shifts @ scores.mT - lengths * information[:, None] / 2
        gains = np.logaddexp(log_odds[:, 0], log_odds[:, 1])
        halves = np.exp(log_odds - gains[:, None]) * present[:, None]
    new_share = np.full(members.shape, 0.5)
    new_share[members] = halves[:, 0][present]
    return np.where(present.sum(axis=1) > 1, gains.sum(axis=1, where=present), -np.inf), new_share


def split(
    mixture: Mixture, posterior: Array, new_share: Array, which: Array
) -> tuple[Mixture, Array]:
    """Copies of the clusters ``which`` added, and the weights that will part them from the old."""
    K, moved = mixture.K, posterior[which] * new_share[which]
    weights = np.vstack([posterior[:K], moved, posterior[K:]])
    weights[which] -= moved
    return mixture.take(np.append(np.arange(K), which)), weights


def drop(curves: Curves, mixture: Mixture, count: int, spared: ArrayLike) -> tuple[Mixture, Array]:
    """Without its ``count`` cheapest clusters, taken one at a time; and the posterior then."""
    kept = np.isin(np.arange(mixture.K), spared)
    log_density = log_densities(curves, mixture)
    posterior, _ = normalise(log_density.copy(), mixture.shares)
    for _ in range(count):
        costs, nearest = drop_costs(posterior, mixture)
        costs -= _refit_gains(log_density, posterior, mixture, nearest) + EDF_PRICE * mixture.edf
        k = int(np.where(kept, np.inf, costs).argmin())
        mixture, kept = merge_into(mixture, k, nearest[k]), np.delete(kept, k)
        log_density = np.delete(log_density, k, axis=0)
        posterior, _ = normalise(log_density.copy(), mixture.shares)
    return mixture, posterior


def drop_costs(posterior: Array, mixture: Mixture) -> tuple[Array, Array]:
    """The log-likelihood lost with each cluster (K,), and the one that it overlaps most (K,)."""
    K, own = mixture.K, posterior[: mixture.K]
    nearest = (own @ own.T - 2 * posterior.shape[1] * np.eye(K)).argmax(axis=1)
    return -np.log(_others(posterior)[:K] + own[nearest] * _odds(mixture, nearest)).sum(
        axis=1
    ), nearest


def _others(posterior: Array) -> Array:
    """1 − w, which as such would round to zero for a subject that has no other cluster."""
    largest = posterior > 0.5
    return np.where(largest, posterior.sum(axis=0, where=~largest), 1 - posterior)


def _odds(mixture: Mixture, nearest: Array) -> Array:
    return (mixture.proportions / mixture.proportions[nearest])[:, None]


def _refit_gains(log_density: Array, posterior: Array, mixture: Mixture, nearest: Array) -> Array:
    """What each cluster's nearest would win back by moving towards its new members: (K,).

    With m of them beside its own n, that is m² / (m + n) times the clusters' divergence. It is the
    whole cost of dropping one of two twins, which otherwise outlive a small but true cluster.
    """
    K, own = mixture.K, posterior[: mixture.K]
    sizes, inherited = own.sum(axis=1), own[nearest] * (1 + _odds(mixture, nearest))
    moving = own * inherited / (_others(posterior)[:K] - own[nearest] + inherited)
    divergences = np.vecdot(moving, log_density[:K] - log_density[nearest])
    moved = moving.sum(axis=1)
    return np.maximum(divergences, 0) * moved / (moved + sizes[nearest])


def merge_into(mixture: Mixture, k: int, other: int) -> Mixture:
    """Without cluster k, whose proportion goes to the other."""
    proportions = mixture.proportions.copy()
    proportions[other] += proportions[k]
    return replace(mixture, proportions=proportions).take(np.delete(np.arange(mixture.K), k))


def without_duplicates(curves: Curves, mixture: Mixture) -> Mixture:
    """Without the clusters whose nearest can take their members at next to no loss."""
    while mixture.K > 1:
        posterior, _ = expect(curves, mixture)
        costs, nearest = drop_costs(posterior, mixture)
        # A rare cluster may be missing from a sample without being a duplicate.
        costs[posterior[: mixture.K].sum(axis=1) < 0.5] = np.inf
        if mixture.mixing is not None and mixture.mixing.classes is not None:
            costs[mixture.mixing.classes >= 0] = np.inf
        k = int(costs.argmin())
        if costs[k] >= _DUPLICATE:
            break
        mixture = merge_into(mixture, k, nearest[k])
    return mixture
