"""Whether a gap parts two clusters, or they are slices of one cloud.

Any cloud can be cut, and the cut's own data will always seem to bear it out. So the subjects are
divided into folds. The other folds give the two centres, and the line through them; a fold's own
subjects are then placed along that line, whatever their labels are. In a cloud with one peak, no
stretch of a line can be emptier than the stretches on both sides of it. A *gap* is shown if the
middle has at most half as many subjects as either centre, and clearly fewer than one peak would.
"""

import numpy as np
import pandas as pd

from mixture.search.starts import one_hot
from ssanova.core import Array
from ssanova.fitting import Components

_FOLDS = 5
# Distances allow for the covariance within clusters, tempered so that a few subjects can give it.
_POWER = 0.75
# The chance of showing any gap where there is none.
_LEVEL = 0.05
# Each stretch's half length, as a share of the distance between the centres.
_REACH = 0.25


def separation(values: Array, labels: Array, K: int) -> pd.DataFrame:
    """A row for each pair of neighbours, from a sketch's values (n, M) and labels (n,) from 0."""
    fold = np.empty(len(labels), int)
    fold[np.argsort(labels, kind="stable")] = np.arange(len(labels)) % _FOLDS
    centres = _whitened(values, labels, K, np.ones(len(labels), bool))[1]
    distances = np.linalg.norm(centres[:, None] - centres, axis=2)
    pairs = _neighbours(distances)
    counts = np.zeros((len(pairs), 3), int)
    for held in (fold == each for each in range(_FOLDS if len(pairs) else 0)):
        points, centres = _whitened(values, labels, K, ~held)
        counts += [_counts(points[held], centres, j, k) for j, k in pairs]
    between, beside = counts[:, 1], counts[:, ::2].min(axis=1)
    pvalues = _valley_test(counts)
    return pd.DataFrame(
        {
            "cluster": pairs[:, 0] + 1,
            "neighbour": pairs[:, 1] + 1,
            "distance": distances[pairs[:, 0], pairs[:, 1]],
            "between": between,
            "beside": beside,
            "pvalue": pvalues,
            "gap": _holm(pvalues) & (2 * between <= beside),
        }
    )


def _whitened(values: Array, labels: Array, K: int, used: Array) -> tuple[Array, Array]:
    """All the points (n, M), and the centres (K, M) of those ``used``: NaN where there are none."""
    members = one_hot(labels[used], K)
    sizes = members.sum(axis=1, keepdims=True)
    centres = members @ values[used] / np.where(sizes > 0, sizes, np.nan)
    residuals, freedom = values[used] - centres[labels[used]], max(used.sum() - K, 1)
    within = Components.of(residuals.T @ residuals / freedom, freedom)
    root = within.beside(np.empty((values.shape[1], 0)), _POWER).whitening
    unit = np.sqrt(((residuals @ root) ** 2).sum() / (freedom * len(root))) + 1e-300
    return values @ root / unit, centres @ root / unit


def _neighbours(distances: Array) -> Array:
    """The pairs (·, 2) to both of which no third centre is nearer than they are to each other."""
    through = np.maximum(distances[:, None], distances[None])
    is_blocked = (through < distances[..., None]).any(axis=2)
    return np.argwhere(np.triu(~is_blocked & (distances > 0)))


def _counts(points: Array, centres: Array, j: int, k: int) -> Array:
    """The points about centre j, about the middle, and about centre k: (3,).

    Those nearer to a third cluster are left out, but only by how they lie across the line. A rule
    that looked along it too would dig a gap of its own.
    """
    step = centres[k] - centres[j]
    if not (square := step @ step) > 0:
        return np.zeros(3, int)
    points, others = points - centres[j], np.nan_to_num(centres - centres[j])
    others -= np.outer(others @ step / square, step)
    others = others[np.vecdot(others, others) > square * (2 * _REACH) ** 2]
    is_near = (points @ others.T < np.vecdot(others, others) / 2).all(axis=1)
    along = points[is_near] @ step / square
    return np.histogram(along, np.array([-1, 1, 3, 5]) * _REACH)[0]


def _valley_test(counts: Array) -> Array:
    """The p-values of counts (·, 3), if all come from one peak with tails no heavier than Cauchy's.

    Then one over the root of the density is convex. So the root of the middle count is at least the
    harmonic mean of the others' roots, and the root of a count has the variance ¼.
    """
    from scipy.special import ndtr

    left, middle, right = np.sqrt(counts + 3 / 8).T  # after Anscombe
    least = 2 * left * right / (left + right)
    variance = 1 / 4 + (left**4 + right**4) / (left + right) ** 4
    return ndtr((middle - least) / np.sqrt(variance))


def _holm(pvalues: Array) -> Array:
    """Which are significant, by Holm's rule."""
    order, significant = np.argsort(pvalues), np.empty(len(pvalues), bool)
    passes = pvalues[order] * np.arange(len(pvalues), 0, -1) < _LEVEL
    significant[order] = np.logical_and.accumulate(passes)
    return significant
