"""One call of `MFDA.fit`: search on a sample in a narrow basis, then finish on everything."""

from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from mixture.components.base import Component
from mixture.components.kinds import component_of
from mixture.components.parameters import Curves
from mixture.em.progress import Progress
from mixture.fit.baseline import Baseline, find_baseline, less_baseline
from mixture.fit.clustering import (
    MOST_ROWS_COPIED,
    Clustering,
    conclude,
    with_assignments,
)
from mixture.fit.constraints import with_constraints
from mixture.fit.reading import Subjects
from mixture.fit.samples import with_sample_effects
from mixture.fit.subjects import initial_weights
from mixture.search.climb import Candidate
from mixture.search.options import MOST_CLUSTERS, Options
from mixture.search.pairing import Strata
from mixture.search.resolution import narrowest
from mixture.search.search import Search
from mixture.search.selection import Selector
from ssanova.core import Array, Chunks, DataError, Handle, argument, jobs, listing, single_threaded
from ssanova.design import (
    DataChunk,
    Design,
    check_memory,
    columns_in,
    covariates,
    fit_wide_enough,
    narrowed,
    whole,
    with_point_effects,
)
from ssanova.formula import ModelFrame

# The search sees this many subjects for each cluster, and never fewer than the second number.
_SAMPLE_EACH, _SAMPLE_LEAST = 120, 3000
# Very many subjects can support finer clusters, so then the sample grows as their square root.
_GROWS_FROM, _MOST_GROWTH = 6, 10
# Penalised columns with which the finish begins, on a grid of design points and off it.
_GRID_COLUMNS, _SCATTERED_COLUMNS = 240, 64
_GRID_POINTS = 1000
# The share of a block's edf in its rougher half at which it is widened.
_CROWDED = 0.35
# The K up to which K="auto" may look among very few subjects.
_AHEAD = 9
# A search on a small share of the subjects is repeated with the outliers, if there are a few.
_SMALL_SHARE, _FEWEST_STRAYS, _MOST_STRAYS = 0.25, 3, 100


def cluster(
    subjects: Subjects, options: Options, init: Any, n_jobs: int | None, progress: Progress
) -> Clustering:
    """The stages of a fit. By default chunks use every core, and chains and values of K one."""
    found = find_clusters(subjects, options, init, n_jobs, progress)
    return completed(found, subjects, n_jobs, progress)


def completed(
    clustering: Clustering, subjects: Subjects, n_jobs: int | None, progress: Progress
) -> Clustering:
    """With effects of the samples, if there are signs of them."""
    if clustering.baseline is not None:  # they were fitted when the baseline was put back
        return clustering
    chunks = replace(subjects.chunks, n_jobs=jobs(n_jobs, default=-1))
    with single_threaded():
        whole_fit = with_sample_effects(clustering, chunks, progress)
    return clustering if whole_fit is clustering else with_assignments(whole_fit, chunks)


def find_clusters(
    subjects: Subjects, options: Options, init: Any, n_jobs: int | None, progress: Progress
) -> Clustering:
    """The fit before it is `completed`, which changes the curves but hardly who belongs where."""
    share = _sample_share(_checked_count(subjects, options), options)
    clustering = _cluster_from(subjects, share, None, options, init, n_jobs, progress)
    strays = clustering.outliers[:_MOST_STRAYS] if share < _SMALL_SHARE and init is None else None
    if strays is None or len(strays) < _FEWEST_STRAYS:
        return clustering
    # They may be a cluster so rare that the sample missed it.
    again = _cluster_from(subjects, share, strays, options, init, n_jobs, progress)
    return min(clustering, again, key=lambda each: each.criteria[options.criterion])


def _cluster_from(
    subjects: Subjects,
    share: float,
    strays: pd.Index | None,
    options: Options,
    init: Any,
    n_jobs: int | None,
    progress: Progress,
) -> Clustering:
    """The search sees this share of the subjects, and the ``strays``."""
    data, chunks = subjects.data, replace(subjects.chunks, n_jobs=jobs(n_jobs, default=-1))
    frame = data.sample(share, strays)
    is_all = share == 1 and len(chunks) == 1
    sample = chunks.first() if is_all else frame.derive(whole, data.grouping)
    design = sample.call(with_constraints, subjects.design, options.standardize)
    first = replace(_first_component(design, chunks, options), guide=subjects.guide)
    least = _least_clusters(subjects, options)
    baseline = _baseline(sample, chunks, first, options)
    sample = less_baseline(baseline, sample.chunks, first)[0].first()
    net, first = less_baseline(baseline, chunks, first)
    found: dict[int, Candidate] = {}

    def attempt(design: Design) -> tuple[Clustering, Array]:
        component = replace(first, design=design)
        curves = _curves(net, component, options, data.nobs)
        some = curves.first() if is_all else sample.derive(component.curves)
        columns = columns_in(narrow.design.basis, design.basis)
        selector = Selector(
            search, some, curves, component, columns, options, data.nobs, progress, found
        )
        if init is not None:
            selector.from_weights(_initial_weights(init, sample, options, least))
        elif options.K:
            threads = jobs(n_jobs) if len(chunks) == 1 and chunks.local else 1
            selector.among([K for K in options.K if least <= K], threads)
        else:
            selector.freely(max(_most_clusters(subjects.count, options), least), least)
        clustering = conclude(selector, frame, data.dropped)
        edf = np.array([estimate.column_edf for estimate in clustering.estimates])
        return clustering, clustering.mixture.proportions @ edf

    with single_threaded():
        narrow = sample.call(narrowest, first, options)
        search = sample.derive(_new_search, narrow, options, jobs(n_jobs), progress)
        clustering = fit_wide_enough(first.design, attempt, _CROWDED)[1]
        if baseline is not None:
            clustering = replace(clustering, baseline=baseline)
            clustering = with_sample_effects(clustering, chunks, progress)
    return replace(
        with_assignments(clustering, chunks),
        warnings=subjects.warnings,
        data_warnings=subjects.warnings,
        frames=None if is_all else _kept(data.frames, data.nobs),
    )


def _kept(frames: Chunks[ModelFrame], nobs: int) -> Chunks[ModelFrame]:
    """A copy, since the user may change the table later, unless that would cost too much."""
    return frames.map(ModelFrame.copy) if frames.local and nobs <= MOST_ROWS_COPIED else frames


def _least_clusters(subjects: Subjects, options: Options) -> int:
    """One for each known class."""
    classes = subjects.guide.classes if subjects.guide else ()
    if options.K and max(options.K) < len(classes):
        raise DataError(
            argument("known", text="known")
            + f" has {len(classes)} classes ({listing(classes)}), and each needs a cluster, but K "
            f"is {listing(options.K)}. Ask for at least {len(classes)}."
        )
    return max(len(classes), 1)


def _most_clusters(count: int, options: Options) -> int:
    """A third of the subjects. Among very few it is more: a bend at K shows only at larger K."""
    ahead = min(2 * count // 3, _AHEAD) if options.auto else 1
    return min(MOST_CLUSTERS, max(count // 3, ahead, 1))


def _checked_count(subjects: Subjects, options: Options) -> int:
    K, count = max(options.K, default=0), subjects.count
    if count < K:
        raise DataError(
            f"K = {K} is more clusters than there are subjects: "
            f"{':'.join(subjects.data.grouping.subject)} has {count} with data. "
            f"Ask for at most {count}, or "
            + argument("free_K", text="K=None")
            + " to have it chosen."
        )
    return count


def _sample_share(count: int, options: Options) -> float:
    """The share of the subjects that the search sees."""
    wanted = max(_SAMPLE_EACH * max(options.K, default=MOST_CLUSTERS), _SAMPLE_LEAST)
    wanted *= np.clip(np.sqrt(count / wanted / _GROWS_FROM), 1, _MOST_GROWTH)
    return wanted / count if count > 1.3 * wanted else 1.0


def _first_component(design: Design, chunks: Chunks[DataChunk], options: Options) -> Component:
    """In the basis with which the finish begins."""
    points = covariates(chunks)
    design = narrowed(design, _GRID_COLUMNS if len(points) < _GRID_POINTS else _SCATTERED_COLUMNS)
    _check_memory(design, chunks, options)
    component = component_of(design, points, options.standardize).scaled_to(chunks)
    return replace(component, pseudo_counts=options.pseudo_counts)


def _baseline(
    sample: Handle[DataChunk], chunks: Chunks[DataChunk], component: Component, options: Options
) -> Baseline | None:
    """Any rough curve that the subjects share. With one cluster there is no need to look."""
    design = component.design
    design = (options.sample_effects and with_point_effects(design, chunks)) or design
    if options.K == (1,) or not design.grouping.crossed:
        return None
    with single_threaded():
        return sample.call(find_baseline, replace(component, design=design), options)


def _curves(
    chunks: Chunks[DataChunk], component: Component, options: Options, nobs: int
) -> Chunks[Curves]:
    basis = component.design.basis
    _check_memory(component.design, chunks, options)
    curves = chunks.map(component.curves)
    basis.check_null_space(curves.sum(_null_gram, basis.null_width), nobs)
    return curves


def _check_memory(design: Design, chunks: Chunks[DataChunk], options: Options) -> None:
    check_memory(design, chunks, max(options.K, default=MOST_CLUSTERS // 2))


def _initial_weights(init: Any, sample: Handle[DataChunk], options: Options, least: int) -> Array:
    weights = initial_weights(init, sample.call(attrgetter("ids")), options.noise)
    if len(weights) < least:
        raise DataError(f"init has {len(weights)} clusters, but known has {least} classes.")
    if options.K not in ((), (len(weights),)):
        raise DataError(
            f"init has {len(weights)} clusters, but K is {listing(options.K)}. "
            "Leave K out, or make them agree."
        )
    return weights


def _new_search(
    chunk: DataChunk, component: Component, options: Options, n_jobs: int, progress: Progress
) -> Search:
    curves = component.curves(chunk, searching=True)
    search = Search.of(curves, component, options, n_jobs, progress)
    return replace(search, strata=Strata.of(chunk, component.design))


def _null_gram(curves: Curves, width: int) -> Array:
    return curves.rows.gram(width)
