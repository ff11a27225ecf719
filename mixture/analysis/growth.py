"""Partitions that grow by one cluster at a time, wherever the strongest responders need one.

A search by likelihood spends its clusters on the bulk. Here each new one is begun at a responder
that its cluster does not describe, and k-means settles the rest. That takes a moment, and is close
enough to the mixture with equal errors that EM keeps what it finds.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from mixture.analysis.responders import Responders, correlated
from ssanova.core import Array

# The responders that are tried as the next cluster's start, the worst described first.
_TRIED = 12
_LLOYD_STEPS = 12
# A correlation above this is as good as any, so the aim is to lift the worst.
_GOOD = 0.8
# Members. A cluster of fewer describes its responders only by being them.
_FEWEST = 3
# So many of the subjects that move most take part, and as many again to stand for the rest.
_HALF_SAMPLE = 1200


def grown(responders: Responders, most: int) -> Iterator[pd.Series]:
    """The labels of all the subjects, in 2, 3, and so on up to ``most`` clusters."""
    profiles, counts = np.nan_to_num(responders.profiles), responders.counts
    rows, weight = _sample(profiles, responders.strongest)
    x, settled = profiles[rows], partial(_settled, (profiles * counts)[rows], counts[rows], weight)
    strongest = np.searchsorted(rows, responders.strongest)
    own = responders.profiles[responders.strongest]

    def fits(labels: Array, centres: Array) -> Array:
        return np.nan_to_num(correlated(own, centres[labels[strongest]]), nan=-1)

    def merit(found: tuple[Array, Array]) -> tuple[int, float]:
        sizes = np.bincount(found[0], weight, len(found[1]))
        return -int((sizes < _FEWEST).sum()), float(np.minimum(fits(*found), _GOOD).sum())

    labels, centres = settled(x[:1])
    for _ in range(most - 1):
        worst = strongest[np.argsort(fits(labels, centres), kind="stable")[:_TRIED]]
        starts = (np.vstack([centres, (x[j] + centres[labels[j]]) / 2]) for j in worst)
        labels, centres = max(map(settled, starts), key=merit)
        yield pd.Series(_nearest(profiles * counts, counts, centres) + 1, responders.ids)


def _sample(x: Array, strongest: Array) -> tuple[Array, Array]:
    """Some rows, in order, and the number of subjects that each stands for."""
    by_size = np.argsort(-np.vecdot(x, x), kind="stable")
    step = max(len(x) // _HALF_SAMPLE - 1, 1)
    weight = np.zeros(len(x))
    weight[by_size[_HALF_SAMPLE::step]] = step
    weight[np.append(by_size[:_HALF_SAMPLE], strongest)] = 1
    return np.flatnonzero(weight), weight[weight > 0]


def _nearest(totals: Array, counts: Array, centres: Array) -> Array:
    return (totals @ centres.T - counts @ (centres**2).T / 2).argmax(axis=1)


def _settled(totals: Array, counts: Array, weight: Array, centres: Array) -> tuple[Array, Array]:
    """Lloyd's steps, in which each value counts once. A cell (n, C) has their total and count."""
    for _ in range(_LLOYD_STEPS):
        labels = _nearest(totals, counts, centres)
        members = (labels == np.arange(len(centres))[:, None]) * weight
        centres = members @ totals / np.maximum(members @ counts, 1)
    return labels, centres
