"""The choice of K and of the errors on a sketch.

The likeliest model of the errors is often not the best for clustering, because a flexible
covariance can absorb the clusters. But structure that is real tends to be found under several
models. So several vote, and their consensus is the partition. The model that is then chosen is the
best by BIC among those that can hold that partition, when EM is started from it.
"""

from dataclasses import dataclass, replace
from itertools import product
from operator import attrgetter

import numpy as np
import pandas as pd

from mixture.search.selection import Selector, table_of
from mixture.search.starts import one_hot
from mixture.sketch.matrix import Sketch
from mixture.sketch.models import SketchFit, SketchModel, fit_sketch
from mixture.sketch.separation import separation
from mixture.sketch.starts import Starts
from ssanova.core import Array
from ssanova.formula import ErrorTerms

# The degrees of freedom of the sketch's t. The exact fit estimates them.
_DF = 6.0
_PLAIN = SketchModel(0.0)
# The powers that vote. At 1 the covariance absorbs any clusters that no gap holds apart.
_POWERS = 0.0, 0.5, 0.75
_FULL = SketchModel(1.0)
# The share of the subjects that each of its clusters needs, since it is apt to isolate odd ones.
_SIZEABLE = 0.1
# The model that is fitted at every K.
_PILOT = SketchModel(0.0, _DF)
# Passes of EM: from each start, and then from the likeliest.
_FIRST_PASSES = 8
_PASSES = 30
# A model holds the consensus if its agreement with it is within this of the best model's.
_HOLDS = 0.02


@dataclass(frozen=True)
class Vote:
    """The chosen model's fit, and how far each voter's own clusters agree with it."""

    fit: SketchFit
    agreements: list[float]
    is_plain: bool = False  # whether BIC prefers the paper's model to all the others


def ladder(
    sketch: Sketch, starts: Starts, selector: Selector, Ks: list[int]
) -> tuple[dict[int, SketchFit], pd.DataFrame]:
    """The pilot's fits and their scores: at the ``Ks``, or else wherever the selector leads."""
    fits, rows, pending = dict[int, SketchFit](), dict[int, dict[str, float]](), iter(Ks)
    while K := next(pending, None) if Ks else selector.next_K(table_of(rows)):
        below = [fits[each].labels for each in sorted(fits) if each < K][-1:]
        partitions = [*starts.quick(K), *(starts.grown(labels, K) for labels in below)]
        fits[K] = _likeliest(sketch, _PILOT, partitions, K)
        clusters = len(np.unique(fits[K].labels))
        rows[K] = {"clusters": clusters, **fits[K].criteria(sketch.values.size), "converged": True}
    return fits, table_of(rows)


def vote(sketch: Sketch, starts: Starts, pilot: SketchFit, powers: bool) -> Vote:
    """At the pilot's K. Without ``powers``, the errors can only be independent."""
    K = len(pilot.weights)
    partitions = [pilot.labels, *starts.all(K)]
    voters = _models(_POWERS if powers else (0.0,))
    votes = [_likeliest(sketch.balanced, model, partitions, K).labels for model in voters]
    votes.append(starts.plain(K))
    consensus = starts.k_means(np.vstack([one_hot(labels, K) for labels in votes]).T, K)
    held = holder(sketch, one_hot(consensus, K), powers)
    return replace(held, agreements=[adjusted_rand_index(held.fit.labels, each) for each in votes])


def beneath_variation(sketch: Sketch, starts: Starts, Ks: list[int], voted: Vote) -> Vote:
    """The voters' clusters, unless the full covariance reveals better ones that gaps part.

    Where subjects vary far more than their clusters differ, every voter slices that variation.
    """

    def is_parted(fit: SketchFit) -> bool:
        return separation(sketch.values, fit.labels, len(fit.weights))["gap"].all()

    def bic(fit: SketchFit) -> float:
        return fit.criteria(sketch.values.size)["bic"]

    if voted.is_plain or (len(voted.fit.weights) > 1 and is_parted(voted.fit)):
        return voted
    for K in sorted(Ks, reverse=True):
        fit = _likeliest(sketch, _FULL, starts.all(K), K)
        is_sizeable = np.bincount(fit.labels, minlength=K).min() >= _SIZEABLE * len(sketch.ids)
        if is_sizeable and bic(fit) < bic(voted.fit) and is_parted(fit):
            return Vote(fit, [])
    return voted


def best_partition(sketch: Sketch, terms: ErrorTerms | None, K: int, seed: int) -> Array:
    """The weights (K, n) of the likeliest clusters, under the dense twin of these errors."""
    terms, sketch = terms or ErrorTerms(), sketch.balanced
    model = SketchModel(terms.power * (terms.process == "fpc"), _DF if terms.student else None)
    return _likeliest(sketch, model, Starts(sketch, seed).all(K), K).weights


def holder(sketch: Sketch, weights: Array, powers: bool) -> Vote:
    """The best model by BIC, of those that stay close to these weights (K, n)."""
    models = _models(_POWERS if powers else (0.0,))
    fits = [fit_sketch(sketch, model, weights, _PASSES) for model in models]
    held = np.array([adjusted_rand_index(weights.argmax(axis=0), fit.labels) for fit in fits])
    bic = [fit.criteria(sketch.values.size)["bic"] for fit in fits]
    holds = (held >= held.max() - _HOLDS) | (not powers)  # Independent errors absorb nothing.
    best = fits[np.argmin(np.where(holds, bic, np.inf))]
    return Vote(best, [], best.model == models[np.argmin(bic)] == _PLAIN)


def adjusted_rand_index(a: Array, b: Array) -> float:
    """Hubert and Arabie's agreement of two labellings (n,), which count from 0."""

    def pairs(labels: Array) -> float:
        counts = np.bincount(labels).astype(float)
        return float(counts @ (counts - 1))

    both, chance = pairs(a * (b.max() + 1) + b), pairs(a) * pairs(b) / max(pairs(0 * a), 1)
    room = (pairs(a) + pairs(b)) / 2 - chance
    return (both - chance) / room if room else 1.0


def _models(powers: tuple[float, ...]) -> list[SketchModel]:
    return [SketchModel(power, df) for power, df in product(powers, (None, _DF))]


def _likeliest(sketch: Sketch, model: SketchModel, partitions: list[Array], K: int) -> SketchFit:
    begun = (fit_sketch(sketch, model, one_hot(x, K), _FIRST_PASSES) for x in partitions)
    return fit_sketch(sketch, model, max(begun, key=attrgetter("llf")).weights, _PASSES)
