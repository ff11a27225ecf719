"""What a mixture's fit arrives at, and the steps that lead there."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mixture.chunks import Reader
from mixture.engine.em import Maximiser
from mixture.engine.finish import Finisher
from mixture.engine.search import History, Plan, Search
from mixture.engine.selection import Selector
from mixture.engine.state import Mixture
from mixture.options import Options
from mixture.progress import Progress
from mixture.subjects import initial_weights
from ssanova.design.memory import check_memory
from ssanova.design.pieces import Piece, whole
from ssanova.design.source import Source, covariates
from ssanova.design.spec import Design
from ssanova.design.widths import fit_wide_enough, narrowed
from ssanova.errors import DataError
from ssanova.estimate import Estimate, estimate_of
from ssanova.fitting.chunks import Chunks
from ssanova.fitting.linalg import Array, single_threaded, weighted_grams

# The most clusters that a free search tries.
MOST_CLUSTERS = 60
# The search sees this many subjects for each cluster, and never fewer than the second.
_SAMPLE_EACH, _SAMPLE_LEAST = 120, 3000
_COLUMNS, _SCATTERED_COLUMNS, _SCATTERED_POINTS, _CROWDED = 160, 64, 1000, 0.35


@dataclass(frozen=True)
class Clustering:
    """The chosen fit, as plain data. Clusters come by decreasing size, and the noise last."""

    options: Options
    mixture: Mixture
    estimates: tuple[Estimate, ...]
    members: Array
    certainty: Array  # the members' mean posterior
    entropy: float
    converged: bool
    asked: int  # the row of ``selection`` that was chosen
    empty: int  # clusters removed
    duplicates: int
    selection: pd.DataFrame
    failures: dict[int, str]
    history: pd.DataFrame
    covariates: pd.DataFrame
    nobs: int

    @property
    def design(self) -> Design:
        return self.estimates[0].design

    @property
    def reader(self) -> Reader:
        return Reader(self.design, self.options.standardize)

    @property
    def lone(self) -> tuple[int, ...]:
        """The clusters of one subject, unless such are the rule."""
        sizes = self.members[: self.mixture.K]
        return tuple(np.flatnonzero(sizes == 1) + 1) if sizes.mean() >= 5 else ()


@dataclass(frozen=True)
class Job:
    """One call of `MFDA.fit`. ``n_jobs`` is for chains and values of K; ``pieces`` has its own."""

    source: Source
    pieces: Chunks
    options: Options
    init: Any
    n_jobs: int
    progress: Progress

    def run(self, design: Design) -> tuple[Clustering, Chunks]:
        """The clustering, and the frame of subjects on which it was searched for."""
        subjects = self.pieces.sum(_count_subjects)
        self._check_count(subjects)
        wanted = max(_SAMPLE_EACH * max(self.options.K, default=MOST_CLUSTERS), _SAMPLE_LEAST)
        share = wanted / subjects if subjects > 1.3 * wanted else 1.0
        sample = self.source.sample(share)
        alone = share == 1 and len(self.pieces) == 1
        piece = self.pieces if alone else sample.map(whole, design.grouping)
        if design.family.is_gaussian and not self.options.standardize:
            design = design.scaled_to(self.pieces)
        points = covariates(self.pieces)
        design = narrowed(
            design, _COLUMNS if len(points) < _SCATTERED_POINTS else _SCATTERED_COLUMNS
        )
        attempt = partial(self._attempt, sample=piece, points=points, subjects=subjects)
        with single_threaded():
            return fit_wide_enough(design, attempt, _CROWDED)[1], sample

    def _check_count(self, subjects: int) -> None:
        if max(self.options.K, default=0) > subjects:
            name = ":".join(self.source.grouping.subject)
            raise DataError(
                f"K = {max(self.options.K)} is more clusters than there are subjects: {name} has "
                f"{subjects} with data. Ask for at most {subjects}, or K=None to have it chosen."
            )

    def _attempt(
        self, design: Design, sample: Chunks, points: pd.DataFrame, subjects: int
    ) -> tuple[Clustering, Array]:
        """Fit at the design's present widths."""
        options, nobs = self.options, self.source.nobs
        check_memory(design, self.pieces, max(options.K, default=MOST_CLUSTERS // 2))
        reader = Reader(design, options.standardize)
        chunks, maximise = self.pieces.map(reader.curves), reader.maximiser(points)
        design.basis.check_null_space(chunks.sum(_null_gram, design.basis.null_size), nobs)
        selector = Selector(
            search=sample.map(_search, reader, options.plan(self.n_jobs, self.progress), maximise),
            finish=Finisher(
                chunks,
                maximise,
                options.method,
                options.alpha,
                options.max_iter,
                self.progress.tick,
            ),
            criterion=options.criterion,
            nobs=nobs,
            common=int(design.family.is_gaussian or design.family.needs_size),
            announce=self.progress.announce,
        )
        if self.init is not None:
            selector.from_weights(self._initial_weights(sample))
        elif options.K:
            selector.among(options.K, self.n_jobs if len(chunks) == 1 and chunks.local else 1)
        else:
            selector.freely(min(MOST_CLUSTERS, max(subjects // 3, 1)))
        clustering = _conclude(selector, design, options, points)
        edf = [estimate.column_edf for estimate in clustering.estimates]
        return clustering, clustering.mixture.proportions @ np.array(edf)

    def _initial_weights(self, sample: Chunks) -> Array:
        weights = initial_weights(self.init, sample.collect(_ids)[0], self.options.noise)
        if self.options.K not in ((), (len(weights),)):
            raise DataError(
                f"init has {len(weights)} clusters, but K is {', '.join(map(str, self.options.K))}. "
                "Leave K out, or make them agree."
            )
        return weights


def _conclude(
    selector: Selector, design: Design, options: Options, points: pd.DataFrame
) -> Clustering:
    if not selector.trials:
        raise DataError(
            f"The fit failed: {next(iter(selector.failures.values()))}. "
            "Look for extreme values, or try a simpler formula."
        )
    trial = selector.trials[selector.best]
    fit, K = trial.fit, trial.fit.mixture.K
    order = np.lexsort([-fit.mixture.proportions, -fit.members[:K]])
    with_noise = np.append(order, np.arange(K, len(fit.members)))
    if design.family.needs_size:
        family = replace(design.family, size=fit.mixture.size, size_estimated=True)
        design = replace(design, family=family)
    estimates = [
        replace(
            estimate_of(design, fit.solution, k, fit.mixture.variance),
            coefficients=design.unscale(fit.mixture.coefficients[k]),
        )
        for k in order
    ]
    return Clustering(
        options=options,
        mixture=fit.mixture.take(order),
        estimates=tuple(estimates),
        members=fit.members[with_noise],
        certainty=(fit.certainty / np.where(fit.members, fit.members, np.nan))[with_noise],
        entropy=fit.entropy,
        converged=fit.converged,
        asked=selector.best,
        empty=trial.empty,
        duplicates=trial.duplicates,
        selection=_selection_table(selector),
        failures=selector.failures,
        history=_history_table(fit.history),
        covariates=points,
        nobs=selector.nobs,
    )


def _selection_table(selector: Selector) -> pd.DataFrame:
    rows = {
        K: {"clusters": trial.fit.mixture.K, **trial.criteria, "converged": trial.fit.converged}
        for K, trial in selector.trials.items()
    }
    rows |= {K: {"clusters": 0, "converged": False} for K in selector.failures}
    return pd.DataFrame.from_dict(rows, orient="index").sort_index().rename_axis("K")


def _history_table(history: History) -> pd.DataFrame:
    rows: Sequence[tuple[str, int, int, float]] = [
        (stage, chain, iteration, llf)
        for stage, chain, trail in history
        for iteration, llf in enumerate(trail, 1)
    ]
    return pd.DataFrame(rows, columns=["stage", "chain", "iteration", "llf"])


def _search(piece: Piece, reader: Reader, plan: Plan, maximise: Maximiser) -> Search:
    return Search.of(reader.curves(piece, exact=False), plan, maximise)


def _null_gram(curves: Any, size: int) -> Array:
    rows = curves.rows
    counts = np.bincount(rows.point, minlength=len(rows.x))
    return weighted_grams(rows.x[:, :size], 1.0 * counts[None])[0]


def _count_subjects(piece: Piece) -> int:
    return len(piece.ids)


def _ids(piece: Piece) -> pd.Index:
    return piece.ids
