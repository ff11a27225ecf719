"""Subjects as points, whatever their gaps, times or family.

A subject's *score* in a cluster, X_i'V_i⁻¹(y_i − μ), is the direction in which it would move that
cluster's mean. A gap adds nothing to it, so nothing is imputed. Whitened by the cluster's
information, scores have unit variance in every direction, unless the cluster is really two.
"""

import numpy as np

from mixture.components.parameters import Curves, Mixture
from ssanova.core import Array, diagonal
from ssanova.fitting import Need, Prior, eliminate, tabulate


def smooth_directions(gram: Array, prior: Prior) -> Array:
    """The directions in which X'X can tell means apart, orthonormal and smoothest last: (p, r)."""
    squares = np.diag(gram)
    by_block = np.where(prior.penalised, prior.membership @ (squares @ prior.membership), squares)
    scale = 1 / np.sqrt(np.maximum(by_block, 1e-300))
    values, vectors = np.linalg.eigh(gram * scale * scale[:, None])
    kept = np.flatnonzero(values > 1e-10 * values[-1])
    return scale[:, None] * vectors[:, kept] / np.sqrt(values[kept])


def whitened_scores(
    curves: Curves, mixture: Mixture, members: Array, directions: Array
) -> tuple[Array, Array]:
    """The scores (K, m, r) of each cluster's ``members`` (K, n), and who is where (K, m).

    Each subject is a member of at most one cluster. Here m is the largest size, and padding
    has the score 0 and the subject -1.
    """
    rows, K = curves.rows, mixture.K
    gradients = tabulate(rows, curves.scores(mixture, members.argmax(axis=0))[0]) @ (
        rows.x @ directions
    )
    products = eliminate(
        curves.weigh(mixture, members * 1.0), curves.prior, mixture.tuning, Need.FIT
    )
    information = directions.T @ products.g1[0, :, :-1, :-1] @ directions
    information *= mixture.variance / np.maximum(products.subjects, 1)[:, None, None]
    diagonal(information)[:] += 1e-6 * diagonal(information).max() + 1e-300
    sizes = members.sum(axis=1, keepdims=True)
    subjects = np.full((K, max(sizes.max(), 1)), -1)
    subjects[np.arange(subjects.shape[1]) < sizes] = np.nonzero(members)[1]
    scores = np.vstack([gradients, np.zeros(gradients.shape[1])])[subjects]
    return scores @ np.linalg.inv(np.linalg.cholesky(information)).mT, subjects
