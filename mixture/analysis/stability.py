"""How well each cluster is found again in resampled subjects (Hennig, 2007)."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from mixture.em.steps import expect
from mixture.fit.baseline import less_baseline
from mixture.fit.clustering import Clustering
from mixture.fit.sketch_of import sketch_of
from mixture.search.pairing import Strata
from mixture.search.resolution import narrowest
from mixture.search.search import Search
from mixture.search.starts import one_hot
from mixture.sketch.choosing import best_partition
from mixture.sketch.matrix import Sketch
from ssanova.core import Array, Chunks, in_parallel, single_threaded
from ssanova.design import DataChunk, whole
from ssanova.formula import ModelFrame

# From some subjects' places, K and a seed to their weights (K, ·).
Recluster = Callable[[Array, int, int], Array]


def stability(sample: ModelFrame, clustering: Clustering, draws: int, n_jobs: int) -> pd.Series:
    """Each cluster's Jaccard index with its best match, averaged over bootstrap samples.

    A subject drawn twice counts once. The search starts afresh, so that a cluster which is only a
    local optimum shows as unstable too. A draw that has none of its members is passed over.
    """
    chunk, K = whole(sample, clustering.design.grouping), clustering.mixture.K
    labels = expect(clustering.curves(chunk), clustering.mixture)[0].argmax(axis=0)
    errors = clustering.design.errors
    if clustering.choice.scored == "sketch" or (errors is not None and errors.curves is not None):
        sketch = sketch_of(sample, clustering.component)[0]
        labels, recluster = (
            labels[chunk.ids.get_indexer(sketch.ids)],
            _on_sketch(sketch, clustering),
        )
    else:
        recluster = _by_search(chunk, clustering)
    original, n = one_hot(labels, K), len(labels)

    def one(draw: int) -> Array:
        rng = np.random.default_rng([clustering.options.seed, draw])
        chosen = np.unique(rng.integers(n, size=n))
        weights = recluster(chosen, min(K, len(chosen)), int(rng.integers(2**32)))
        before, after = original[:, chosen], one_hot(weights.argmax(axis=0), K)
        shared, sizes = before @ after.T, before.sum(axis=1)
        either = np.maximum(sizes[:, None] + after.sum(axis=1) - shared, 1)
        return np.where(sizes > 0, (shared / either).max(axis=1), np.nan)

    with single_threaded():
        indices = pd.DataFrame(in_parallel(one, range(draws), n_jobs))
    return (
        indices.mean()
        .fillna(0)
        .set_axis(pd.RangeIndex(1, K + 1, name="cluster"))
        .rename("stability")
    )


def _by_search(chunk: DataChunk, clustering: Clustering) -> Recluster:
    net, component = less_baseline(clustering.baseline, Chunks([chunk]), clustering.component)
    component = narrowest(net.items[0], component, clustering.options)
    curves = component.curves(net.items[0], searching=True)
    strata = Strata.of(chunk, component.design)

    def recluster(chosen: Array, K: int, seed: int) -> Array:
        search = Search.of(curves.select(chosen), component, replace(clustering.options, seed=seed))
        search = replace(search, strata=[each.select(chosen) for each in strata])
        return search.state(search.best(K).mixture).expect()[0]

    return recluster


def _on_sketch(sketch: Sketch, clustering: Clustering) -> Recluster:
    """For clusters that were found on one."""
    terms = clustering.design.errors.terms if clustering.design.errors else None
    return lambda chosen, K, seed: best_partition(sketch.select(chosen), terms, K, seed)
