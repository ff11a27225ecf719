"""One call of `MFDA.fit`: search on a sample in a narrow basis, then finish on everything."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mixture.chunks import Reader
from mixture.clustering import Clustering, conclude
from mixture.engine.climb import Candidate
from mixture.engine.em import Maximiser
from mixture.engine.finish import Finisher
from mixture.engine.search import Plan, Search
from mixture.engine.selection import Selector
from mixture.engine.state import Curves
from mixture.options import MOST_CLUSTERS, Options
from mixture.progress import Progress
from mixture.resolution import search_reader
from mixture.subjects import initial_weights
from ssanova.basis import Basis
from ssanova.design.memory import check_memory
from ssanova.design.pieces import Piece, whole
from ssanova.design.source import Source, covariates
from ssanova.design.spec import Design
from ssanova.design.widths import columns_in, fit_wide_enough, narrowed
from ssanova.errors import DataError
from ssanova.fitting.chunks import Chunks
from ssanova.fitting.linalg import Array, single_threaded

# The search sees this many subjects for each cluster, and never fewer than the second number.
_SAMPLE_EACH, _SAMPLE_LEAST = 120, 3000
# Far more subjects can part clusters that such a sample cannot, so it grows as their square root.
_GROWS_FROM, _MOST_GROWTH = 6, 10
# Penalised columns with which the finish begins, on a grid of design points and off it.
_GRID_COLUMNS, _SCATTERED_COLUMNS = 240, 64
_GRID_POINTS = 1000
# The share of a block's edf in its rougher half at which it is widened.
_CROWDED = 0.35


@dataclass(frozen=True)
class Job:
    """``n_jobs`` is for chains and values of K; ``pieces`` has its own."""

    source: Source
    pieces: Chunks
    options: Options
    init: Any
    n_jobs: int
    progress: Progress

    def run(self, design: Design) -> Clustering:
        self._check_count()
        if design.family.is_gaussian and not self.options.standardize:
            design = design.scaled_to(self.pieces)
        on_grid = len(self._covariates) < _GRID_POINTS
        design = narrowed(design, _GRID_COLUMNS if on_grid else _SCATTERED_COLUMNS)
        self._check_memory(design)
        with single_threaded():
            narrow, search = self._search(Reader(design, self.options.standardize))
            found: dict[int, Candidate] = {}

            def attempt(wide: Design) -> tuple[Clustering, Array]:
                selector = self._selector(wide, search, columns_in(narrow, wide.basis), found)
                self._select(selector)
                clustering = conclude(selector, wide, self.options, self._covariates)
                edf = np.array([estimate.column_edf for estimate in clustering.estimates])
                return clustering, clustering.mixture.proportions @ edf

            return fit_wide_enough(design, attempt, _CROWDED)[1]

    @cached_property
    def sample(self) -> Chunks:
        """The one frame of the subjects that the search sees."""
        return self.source.sample(self._share)

    @cached_property
    def _subjects(self) -> int:
        return self.pieces.sum(_count_subjects)

    @property
    def _share(self) -> float:
        wanted = max(_SAMPLE_EACH * max(self.options.K, default=MOST_CLUSTERS), _SAMPLE_LEAST)
        wanted *= np.clip(np.sqrt(self._subjects / wanted / _GROWS_FROM), 1, _MOST_GROWTH)
        return wanted / self._subjects if self._subjects > 1.3 * wanted else 1.0

    @cached_property
    def _sample_piece(self) -> Chunks:
        if self._share == 1 and len(self.pieces) == 1:
            return self.pieces
        return self.sample.map(whole, self.source.grouping)

    @cached_property
    def _covariates(self) -> pd.DataFrame:
        return covariates(self.pieces)

    def _check_count(self) -> None:
        K, subjects = max(self.options.K, default=0), self._subjects
        if subjects < K:
            raise DataError(
                f"K = {K} is more clusters than there are subjects: "
                f"{':'.join(self.source.grouping.subject)} has {subjects} with data. "
                f"Ask for at most {subjects}, or K=None to have it chosen."
            )

    def _check_memory(self, design: Design) -> None:
        check_memory(design, self.pieces, max(self.options.K, default=MOST_CLUSTERS // 2))

    def _search(self, wide: Reader) -> tuple[Basis, Chunks]:
        """The search's basis, and the `Search` itself, where the sample is."""
        plan, piece = self.options.plan(self.n_jobs, self.progress), self._sample_piece
        reader = piece.collect(search_reader, wide, plan, self._covariates)[0]
        maximise = reader.maximiser(self._covariates)
        return reader.design.basis, piece.map(_new_search, reader, plan, maximise)

    def _selector(
        self, design: Design, search: Chunks, columns: Array, found: dict[int, Candidate]
    ) -> Selector:
        options, nobs = self.options, self.source.nobs
        reader = Reader(design, options.standardize)
        self._check_memory(design)
        chunks, maximise = self.pieces.map(reader.curves), reader.maximiser(self._covariates)
        design.basis.check_null_space(chunks.sum(_null_gram, design.basis.null_size), nobs)
        alone = self._sample_piece is self.pieces
        return Selector(
            search=search,
            sample=chunks if alone else self._sample_piece.map(reader.curves),
            finish=Finisher(
                chunks,
                maximise,
                options.method,
                options.alpha,
                options.max_iter,
                self.progress.tick,
            ),
            columns=columns,
            criterion=options.criterion,
            nobs=nobs,
            common=int(design.family.is_gaussian or design.family.needs_size),
            announce=self.progress.announce,
            found=found,
        )

    def _select(self, selector: Selector) -> None:
        if self.init is not None:
            selector.from_weights(self._initial_weights())
        elif self.options.K:
            one_thread_each = len(self.pieces) == 1 and self.pieces.local
            selector.among(self.options.K, self.n_jobs if one_thread_each else 1)
        else:
            selector.freely(min(MOST_CLUSTERS, max(self._subjects // 3, 1)))

    def _initial_weights(self) -> Array:
        ids, K = self._sample_piece.collect(_ids)[0], self.options.K
        weights = initial_weights(self.init, ids, self.options.noise)
        if K not in ((), (len(weights),)):
            raise DataError(
                f"init has {len(weights)} clusters, but K is {', '.join(map(str, K))}. "
                "Leave K out, or make them agree."
            )
        return weights


def _new_search(piece: Piece, reader: Reader, plan: Plan, maximise: Maximiser) -> Search:
    return Search.of(reader.curves(piece, searching=True), plan, maximise)


def _null_gram(curves: Curves, size: int) -> Array:
    return curves.rows.gram(size)


def _count_subjects(piece: Piece) -> int:
    return len(piece.ids)


def _ids(piece: Piece) -> pd.Index:
    return piece.ids
