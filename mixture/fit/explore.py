"""The search at each K that is asked for, on the sample and in a narrow basis."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from operator import attrgetter

import numpy as np
import pandas as pd

from mixture.components.base import Component
from mixture.components.parameters import Mixture
from mixture.em.membership import fits_badly
from mixture.em.progress import Progress
from mixture.em.steps import expect
from mixture.fit.prepare import Prepared
from mixture.fit.sketch_of import sketch_of
from mixture.search.climb import Candidate
from mixture.search.options import Options
from mixture.search.pairing import Strata
from mixture.search.resolution import narrowest
from mixture.search.score import merit
from mixture.search.search import Search
from mixture.search.selection import table_of
from mixture.sketch.choosing import best_partition
from mixture.sketch.matrix import Sketch
from ssanova.core import Array, DataError, Handle, jobs
from ssanova.design import DataChunk
from ssanova.formula import ErrorTerms

# A sample of less than this share of the subjects may well miss a rare cluster.
_SMALL_SHARE = 0.25
# Subjects that fit badly. Fewer are no cluster, and the worst so many are enough to start one.
_FEWEST_OUTLIERS = 3
_MOST_OUTLIERS = 100


class Explorer:
    """``found`` has the best candidate at each K so far, in the model ``narrow``."""

    def __init__(self, data: Prepared) -> None:
        self.data, self.found, self.failures = data, dict[int, Candidate](), dict[int, str]()
        self.narrow = data.net.sample_chunk.call(narrowest, data.net.component, data.options)
        self.search = self._new_search()

    def from_weights(self, weights: Array, moves: bool = False) -> None:
        self.found[len(weights)] = self.search.call(Search.from_weights, weights, moves)

    def among(self, Ks: list[int]) -> None:
        """Up through the values of K, and down again to pass on what the larger ones found."""
        for K in sorted(Ks):
            self.visit(K)
        for K in sorted(self.found)[-2::-1]:
            guarded(self._revisit, K, self.failures)

    def up_the_ladder(self) -> None:
        while K := self.data.selector.next_rung(self._scores()):
            self.visit(K)

    def visit(self, K: int) -> None:
        if K not in self.found and K not in self.failures:
            self.data.progress.announce(K)
            guarded(self._explore, K, self.failures)

    def best(self) -> Mixture:
        """By the search's own scores."""
        check_some_fit(self.found, self.failures)
        return self.found[self.data.selector.chosen(self._scores())].mixture

    def seek_rare_clusters(self) -> None:
        """Let the subjects that fit worst join a small sample, for a few more moves at each K.

        They weigh more there than they should, so a move must prove itself on all the subjects.
        """
        if self.data.share >= _SMALL_SHARE or self.data.source is None:
            return
        chunks = self.data.net.chunks
        misfits = pd.concat(chunks.collect(_outliers, self.narrow, self.best()))
        if len(misfits) < _FEWEST_OUTLIERS:
            return
        self.data = self.data.with_subjects(misfits.nlargest(_MOST_OUTLIERS).index)
        self.search = self._new_search()
        moved = {K: self.search.call(Search.improve, each) for K, each in self.found.items()}
        mixtures = [each.mixture for each in (*self.found.values(), *moved.values())]
        llf = chunks.sum(_log_likelihoods, self.narrow, mixtures)
        before, after = np.reshape(list(map(merit, llf, mixtures)), (2, -1))
        self.found |= {
            K: moved[K] for K, gain in zip(moved, after - before, strict=True) if gain > 0
        }

    def _new_search(self) -> Handle[Search]:
        data = self.data
        return data.net.sample_chunk.derive(
            _search_of, self.narrow, data.options, jobs(data.n_jobs), data.progress
        )

    def _scores(self) -> pd.DataFrame:
        scores = self.search.call(_criteria, self.found)
        return table_of({K: {} for K in self.failures} | scores)

    def _neighbours(self, K: int) -> list[Mixture]:
        below = sorted(each for each in self.found if each < K)[-1:]
        above = sorted(each for each in self.found if each > K)[:1]
        return [self.found[each].mixture for each in below + above]

    def _explore(self, K: int) -> None:
        data, errors = self.data, self.narrow.design.errors
        has_classes = data.selector.least > 1
        if K == 1 or errors is None or errors.curves is None or has_classes:
            self.found[K] = self.search.call(Search.best, K, self._neighbours(K))
            return
        # A learnt covariance absorbs any clusters that its start lacks, so it needs many starts.
        weights = self._sketch.call(_best_partition, errors.terms, K, data.options.seed)
        ids = data.sample_chunk.call(attrgetter("ids"))
        self.from_weights(weights.reindex(ids, fill_value=0.0).to_numpy().T)

    @cached_property
    def _sketch(self) -> Handle[tuple[Sketch, ErrorTerms]]:
        return self.data.sample.derive(sketch_of, self.data.component)

    def _revisit(self, K: int) -> None:
        self.found[K] = self.search.call(Search.challenge, self.found[K], self._neighbours(K)[-1])


def guarded(work: Callable[[int], None], K: int, failures: dict[int, str]) -> None:
    """One K that fails must not end the search over the others."""
    try:
        work(K)
    except (np.linalg.LinAlgError, FloatingPointError) as error:
        failures[K] = str(error)


def check_some_fit(fits: Mapping[int, object], failures: dict[int, str]) -> None:
    if not fits:
        raise DataError(
            f"The fit failed: {next(iter(failures.values()))}. "
            "Look for extreme values, or try a simpler formula."
        )


def _search_of(
    chunk: DataChunk, component: Component, options: Options, n_jobs: int, progress: Progress
) -> Search:
    curves = component.curves(chunk, searching=True)
    search = Search.of(curves, component, options, n_jobs, progress)
    return replace(search, strata=Strata.of(chunk, component.design))


def _best_partition(
    sketched: tuple[Sketch, ErrorTerms], terms: ErrorTerms, K: int, seed: int
) -> pd.DataFrame:
    return pd.DataFrame(best_partition(sketched[0], terms, K, seed).T, sketched[0].ids)


def _criteria(search: Search, found: dict[int, Candidate]) -> dict[int, dict[str, float]]:
    return {K: search.criteria(each) for K, each in found.items()}


def _outliers(chunk: DataChunk, component: Component, mixture: Mixture) -> pd.Series:
    """The misfits of the subjects that fit badly, or are noise."""
    mixture = mixture.strict()
    curves = component.curves(chunk, searching=True).under(mixture)
    posterior, rows = expect(curves, mixture)[0], curves.rows.lengths
    misfit = curves.misfit(mixture, posterior[: mixture.K].argmax(axis=0)) / rows
    is_noise = posterior.argmax(axis=0) == mixture.K
    return pd.Series(misfit, chunk.ids)[fits_badly(misfit, rows) | is_noise]


def _log_likelihoods(chunk: DataChunk, component: Component, mixtures: list[Mixture]) -> Array:
    curves = component.curves(chunk, searching=True)
    return np.array([expect(curves.under(each), each)[1] for each in mixtures])
