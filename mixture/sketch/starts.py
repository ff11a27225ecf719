"""First partitions of a sketch. Each view of the curves brings other clusters to the fore."""

from functools import cached_property

import numpy as np

from mixture.search.starts import best_k_means
from mixture.sketch.matrix import Sketch
from ssanova.core import Array

# Runs of k-means, of which the best is kept.
_RUNS = 3


class Starts:
    """Labels (n,) that count from 0. The same sketch and seed give the same labels."""

    def __init__(self, sketch: Sketch, seed: int) -> None:
        self._sketch, self._seed = sketch, seed

    def plain(self, K: int) -> Array:
        """k-means on the values."""
        return self.k_means(self._sketch.values, K)

    def quick(self, K: int) -> list[Array]:
        """Ward's method and k-means, on the shapes."""
        return [_cut(self._shape_tree, K), self.k_means(self._sketch.shapes, K)]

    def all(self, K: int) -> list[Array]:
        """Also on curves of one size, on their steps, and on whitened principal components."""
        sketch, (scores, roots) = self._sketch, self._principal_components
        level = sketch.level / np.linalg.norm(sketch.level)
        centred = (sketch.values + sketch.mean) @ (np.eye(len(level)) - np.outer(level, level))
        views = [
            centred / (np.linalg.norm(centred, axis=1, keepdims=True) + 1e-300),
            np.diff(sketch.values / sketch.level, axis=1),
            scores * np.sqrt(roots),
            scores[:, : 2 * K],
        ]
        if sketch.response is not None and sketch.effects.size:  # a contrast of their levels
            views.append(np.linalg.svd(sketch.values @ sketch.effects, full_matrices=False)[0])
        return [self.plain(K), *self.quick(K), *(self.k_means(view, K) for view in views)]

    def grown(self, labels: Array, K: int) -> Array:
        """From fewer clusters, by cutting in two whichever gains most, again and again."""
        labels, shapes = np.unique(labels, return_inverse=True)[1], self._sketch.shapes
        cuts = [_halved(shapes[labels == k]) for k in range(labels.max() + 1)]
        while len(cuts) < K:
            k = int(np.argmax([gain for gain, _ in cuts]))
            labels[np.flatnonzero(labels == k)[cuts[k][1]]] = len(cuts)
            cuts.append(_halved(shapes[labels == len(cuts)]))
            cuts[k] = _halved(shapes[labels == k])
        return labels

    def k_means(self, points: Array, K: int) -> Array:
        rng = np.random.default_rng([self._seed, K])
        return best_k_means(points, K, rng, _RUNS)

    @cached_property
    def _shape_tree(self) -> Array:
        from scipy.cluster.hierarchy import ward

        return ward(self._sketch.shapes)

    @cached_property
    def _principal_components(self) -> tuple[Array, Array]:
        scores, roots, _ = np.linalg.svd(self._sketch.values, full_matrices=False)
        real = roots >= 1e-8 * roots[0]
        return scores[:, real], roots[real]


def _cut(tree: Array, K: int) -> Array:
    from scipy.cluster.hierarchy import fcluster

    return fcluster(tree, K, "maxclust") - 1


def _halved(points: Array) -> tuple[float, Array]:
    """The best cut across the first principal axis: its gain, and who lies beyond it."""
    if len(points) < 2:
        return -1.0, np.zeros(len(points), bool)
    centred = points - points.mean(axis=0)
    along = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1]
    order, below = np.argsort(along, kind="stable"), np.arange(1, len(points))
    gains = np.cumsum(along[order])[:-1] ** 2 * len(points) / (below * below[::-1])
    return float(gains.max()), np.argsort(order) > gains.argmax()
