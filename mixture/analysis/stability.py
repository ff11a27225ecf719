"""How well each cluster is found again in resampled subjects (Hennig, 2007)."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mixture.em.steps import expect
from mixture.fit.baseline import less_baseline
from mixture.fit.clustering import Clustering
from mixture.search.pairing import Strata
from mixture.search.resolution import narrowest
from mixture.search.search import Search
from mixture.search.starts import one_hot
from ssanova.core import Array, Chunks, in_parallel, single_threaded
from ssanova.design import whole
from ssanova.formula import ModelFrame


def stability(sample: ModelFrame, clustering: Clustering, draws: int, n_jobs: int) -> pd.Series:
    """Each cluster's Jaccard index with its best match, averaged over bootstrap samples.

    A subject drawn twice counts once. The search starts afresh, so that a cluster which is only a
    local optimum shows as unstable too. A draw that has none of its members is passed over.
    """
    chunk, K = whole(sample, clustering.design.grouping), clustering.mixture.K
    posterior, _ = expect(clustering.curves(chunk), clustering.mixture)
    net, component = less_baseline(clustering.baseline, Chunks([chunk]), clustering.component)
    component = narrowest(net.items[0], component, clustering.options)
    curves, n = component.curves(net.items[0], searching=True), len(chunk.ids)
    strata = Strata.of(chunk, component.design)
    original = one_hot(posterior.argmax(0), K)

    def one(draw: int) -> Array:
        rng = np.random.default_rng([clustering.options.seed, draw])
        chosen = np.unique(rng.integers(n, size=n))
        options = replace(clustering.options, seed=int(rng.integers(2**32)))
        search = Search.of(curves.select(chosen), component, options)
        search = replace(search, strata=[each.select(chosen) for each in strata])
        mixture = search.best(min(K, len(chosen))).mixture
        before, after = original[:, chosen], one_hot(search.state(mixture).expect()[0].argmax(0), K)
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
