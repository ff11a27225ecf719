"""A first partition, by k-means from greedy k-means++ centres."""

import numpy as np

from ssanova.core import Array

# Iterations of k-means. A start need not converge, since EM follows.
_LLOYD_STEPS = 8


def k_means(points: Array, K: int, rng: np.random.Generator) -> Array:
    """A label for each of the points (n, r). scipy's k-means++ is not greedy, and starts worse."""
    centres = points[_distant_centres(points, K, rng)]
    for _ in range(_LLOYD_STEPS):
        labels = (points @ centres.T - (centres**2).sum(axis=1) / 2).argmax(axis=1)
        members = one_hot(labels, K)
        sizes = members.sum(axis=1, keepdims=True)
        centres = np.where(sizes > 0, members @ points / np.maximum(sizes, 1), centres)
    return labels


def best_k_means(points: Array, K: int, rng: np.random.Generator, runs: int) -> Array:
    found = (k_means(points, K, rng) for _ in range(runs))
    return max(found, key=lambda labels: between_squares(points, labels))


def between_squares(points: Array, labels: Array) -> float:
    """The sum of squares of the clusters' means, each counted for every member."""
    members = one_hot(labels, labels.max() + 1)
    return float(((members @ points) ** 2).sum(axis=1) @ (1 / np.maximum(members.sum(axis=1), 1)))


def one_hot(labels: Array, K: int) -> Array:
    """Labels (n,) as weights (K, n). A label outside 0 to K − 1 has no weight."""
    return (labels == np.arange(K)[:, None]).astype(float)


def _distant_centres(points: Array, K: int, rng: np.random.Generator) -> list[int]:
    """Draw candidates by squared distance from the centres so far, and keep the most useful."""
    squares = (points**2).sum(axis=1)

    def distances(to: Array) -> Array:
        return np.maximum(squares + squares[to, None] - 2 * points[to] @ points.T, 0)

    centres = [int(rng.integers(len(points)))]
    nearest = distances(np.array(centres))[0]
    for _ in range(K - 1):
        cumulative = nearest.cumsum()
        candidates = cumulative.searchsorted(rng.random(3 + int(np.log(K))) * cumulative[-1])
        after = np.minimum(distances(candidates), nearest)
        best = after.sum(axis=1).argmin()
        centres.append(int(candidates[best]))
        nearest = after[best]
    return centres
