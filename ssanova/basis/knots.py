"""Choosing knots. Nothing is random, and neither row order nor units matter.

Knots spread by value waste themselves on a long tail; knots spread by rank skip the sparse
stretches. So both `thin_line` and `thin_space` measure distance by the two together.
"""

import numpy as np

# As a share of the range: values this close differ only by rounding.
_COINCIDENT = 1e-10


def distinct(x: np.ndarray) -> np.ndarray:
    """The sorted values of x, (n,), counting as one those that differ only by rounding."""
    x = np.sort(x)
    rounding = _COINCIDENT * (x[-1] - x[0]) + 2 * np.spacing(max(-x[0], x[-1]))
    return x[np.concatenate(([True], x[1:] - x[:-1] > rounding))]


def is_constant(x: np.ndarray) -> bool:
    return len(distinct(np.array([x.min(), x.max()]))) == 1


def thin_line(points: np.ndarray, most: int) -> np.ndarray:
    """At most `most` of the sorted, distinct `points`, both ends among them."""
    if len(points) <= most:
        return points
    steps = np.diff(points) / (points[-1] - points[0]) + 1 / (len(points) - 1)
    steps *= (most - 1) / 2
    # A gap holds no knots, so it counts for one step at most, and the rest share its surplus.
    while steps.max() > 1:
        wide = steps >= 1
        steps[wide] = 0
        steps *= (most - 1 - wide.sum()) / steps.sum()
        steps[wide] = 1
    # The slack keeps rounding from deciding the matter on an even grid.
    inner = 1 + np.searchsorted(np.cumsum(steps), np.arange(1, most - 1) - 1e-5)
    return points[np.unique([0, *inner, len(points) - 1])]


def thin_space(points: np.ndarray, most: int) -> np.ndarray:
    """At most `most` of the sorted, distinct rows, (n, d): each the farthest from those before."""
    if len(points) <= most:
        return points
    ranks = [np.searchsorted(np.sort(x), x) / len(x) for x in points.T]
    extent = np.ptp(points, axis=0)
    places = np.vstack(
        [points.T / extent.max(), np.array(ranks) * (extent / extent.max())[:, None]]
    )
    chosen, nearest = [0], np.full(len(points), np.inf)
    while len(chosen) < most:
        offsets = places - places[:, chosen[-1], None]
        np.minimum(nearest, np.einsum("dn,dn->n", offsets, offsets), out=nearest)
        chosen.append(int(np.argmax(nearest >= nearest.max() * (1 - 1e-7))))
    return points[np.sort(chosen)]
