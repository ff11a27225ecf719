"""The bootstrap likelihood ratio test of K clusters against one fewer (McLachlan, 1987).

The statistic has no χ² distribution, since one fewer lies on the edge of the larger model. So data
are drawn from the smaller fit, and each draw is clustered afresh at both K.
"""

import time
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mixture.analysis.own_effects import SubjectFits
from mixture.analysis.simulation import simulated
from mixture.components.base import Component
from mixture.components.parameters import Mixture
from mixture.em.progress import Progress, progress_bar
from mixture.fit.again import cluster_at
from mixture.fit.choice import by_exact_fits
from mixture.fit.clustering import Clustering
from mixture.fit.prepare import prepare
from mixture.fit.reading import Subjects
from mixture.fit.stages import cluster
from mixture.search.options import Options
from mixture.search.reporting import KTest
from ssanova.core import Array, Chunks, DataError, jobs, single_threaded, whole
from ssanova.design import ModelData, joined
from ssanova.formula import ModelFrame

# Seconds of work from which it pays to start processes. Threads would only wait for each other.
_WORTH_PROCESSES = 15


@dataclass(frozen=True)
class _Refits:
    """A model, which can be fitted afresh to any response at the same rows."""

    frame: ModelFrame
    component: Component
    mixture: Mixture  # from which responses are drawn
    options: Options

    def subjects(self, response: Array) -> Subjects:
        design, frames = self.component.design, Chunks([replace(self.frame, response=response)])
        data = ModelData(frames, design.spec, design.family, design.grouping, 0, pd.Index([]))
        return Subjects(data, data.chunks(), design, (), self.component.guide)

    def gain(self, response: Array) -> float:
        """NaN if a fit fails, which then counts against rejecting."""
        with single_threaded():
            try:
                data = prepare(self.subjects(response), self.options, 1, Progress())
                fewer, more = by_exact_fits(data).choice.scores["llf"]
            except DataError:
                return np.nan
        return float(np.maximum(2 * (more - fewer), 0))

    def null_gain(self, seed: int, number: int) -> float:
        fits = SubjectFits(self.frame, self.component, self.mixture)
        return self.gain(simulated(fits, np.random.default_rng([seed, number])))


def bootstrap_test(
    clustering: Clustering, draws: int, seed: int, n_jobs: int | None, progress: bool | None
) -> KTest:
    """The parameters are those of `MFDAResults.test_K`."""
    draws, seed, K = whole("draws", draws), whole("seed", seed, 0), clustering.mixture.K
    processes, frames = jobs(n_jobs), clustering.rows.all("test_K()")
    _check(clustering, frames.local)
    frame = joined(frames.fetch(), clustering.design.family)
    options = replace(clustering.options, K=(K - 1, K), auto=False, sample_effects=False)
    component = _as_likelihood(clustering.component)
    refits = _Refits(frame, component, clustering.mixture, options)
    with progress_bar(progress, draws, ("Testing K", " draws")) as bar:
        is_own = component.design is clustering.design and clustering.choice.scored != "sketch"
        if is_own and K - 1 in clustering.choice.trials:
            fewer = cluster_at(clustering, K - 1)
        else:
            alone = replace(options, K=(K - 1,))
            fewer = cluster(refits.subjects(frame.response), alone, None, 1, Progress())
        gain = 2 * max(float(clustering.criteria["llf"] - fewer.criteria["llf"]), 0)
        statistic = gain if is_own else refits.gain(frame.response)
        refits = _Refits(frame, fewer.component, fewer.mixture, options)
        start, null = time.perf_counter(), [refits.null_gain(seed, 0)]
        if n_jobs is None and draws * (time.perf_counter() - start) > _WORTH_PROCESSES:
            processes = -1
        bar.tick()
        for gain in _null_gains(refits, seed, range(1, draws), processes):
            null.append(gain)
            bar.tick()
    return KTest(K, float(statistic), np.array(null))


def _check(clustering: Clustering, is_local: bool) -> None:
    classes = len(clustering.classes)
    if not is_local:
        raise DataError(
            "test_K() clusters the data afresh many times, and does not run on Dask. Fit a sample "
            "of the subjects in memory, and test that."
        )
    if max(classes, 1) >= clustering.mixture.K:
        reason = f"known has {classes} classes" if classes > 1 else "this fit has one"
        raise DataError(
            f"test_K() compares a fit's clusters with one fewer, but {reason}. Fit with "
            f"K={clustering.mixture.K + 1}, and test that."
        )


def _as_likelihood(component: Component) -> Component:
    """A tempered fpc() is wrong on purpose, so any further cluster would gain by mending it."""
    model = component.design.errors
    if model is None or model.terms.power == 1:
        return component
    model = replace(model, terms=replace(model.terms, power=1.0))
    return replace(component, design=replace(component.design, errors=model))


def _null_gains(refits: _Refits, seed: int, numbers: range, processes: int) -> Iterable[float]:
    from joblib import Parallel, delayed

    work = Parallel(processes, backend="loky", return_as="generator")
    return work(delayed(refits.null_gain)(seed, number) for number in numbers)
