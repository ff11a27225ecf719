"""How well each cluster is found again in resampled subjects (Hennig, 2007)."""

from dataclasses import replace

import numpy as np

from mixture.clustering import Clustering
from mixture.engine.em import expect
from mixture.engine.search import Search
from mixture.engine.starts import one_hot
from mixture.resolution import search_reader
from ssanova.design.pieces import whole
from ssanova.fitting.chunks import spread
from ssanova.fitting.linalg import Array, single_threaded
from ssanova.formula import Frame


def jaccard_indices(sample: Frame, clustering: Clustering, draws: int, n_jobs: int) -> Array:
    """Each cluster's overlap with its best match, in each bootstrap sample: (draws, K).

    A subject drawn twice counts once. The search starts afresh, so that a cluster which is only a
    local optimum shows as unstable too. A cluster with no member in a draw has NaN there.
    """
    piece, K = whole(sample, clustering.design.grouping), clustering.mixture.K
    reader = search_reader(
        piece, clustering.reader, clustering.options.plan(), clustering.covariates
    )
    curves = reader.curves(piece, searching=True)
    maximise, n = reader.maximiser(clustering.covariates), curves.rows.subjects
    original = one_hot(expect(clustering.reader.curves(piece), clustering.mixture)[0].argmax(0), K)

    def one(draw: int) -> Array:
        rng = np.random.default_rng([clustering.options.seed, draw])
        chosen = np.unique(rng.integers(n, size=n))
        plan = replace(clustering.options.plan(), seed=int(rng.integers(2**32)))
        search = Search.of(curves.select(chosen), plan, maximise)
        mixture = search.best(min(K, len(chosen))).mixture
        before, after = original[:, chosen], one_hot(expect(search.curves, mixture)[0].argmax(0), K)
        shared, sizes = before @ after.T, before.sum(axis=1)
        either = np.maximum(sizes[:, None] + after.sum(axis=1) - shared, 1)
        return np.where(sizes > 0, (shared / either).max(axis=1), np.nan)

    with single_threaded():
        return np.array(spread(one, range(draws), n_jobs))
