"""All that a fit needs before any cluster is sought. It is made once, for any K and errors."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from mixture.components.base import Component
from mixture.components.kinds import component_of
from mixture.components.parameters import Curves
from mixture.em.progress import Progress
from mixture.fit.baseline import Baseline, find_baseline, less_baseline
from mixture.fit.constraints import with_constraints
from mixture.fit.reading import Subjects
from mixture.search.finish import Finisher
from mixture.search.options import MOST_CLUSTERS, Options
from mixture.search.selection import Selector
from ssanova.core import Array, Chunks, DataError, Handle, argument, jobs, listing
from ssanova.design import (
    DataChunk,
    Design,
    ModelData,
    check_memory,
    covariates,
    narrowed,
    whole,
    with_point_effects,
)
from ssanova.formula import ModelFrame

# Subjects that the search sees for each cluster, and in all at the least.
_SAMPLE_EACH = 120
_SAMPLE_LEAST = 3000
# Very many subjects can support finer clusters. So from this many times its usual size, the sample
# grows as the square root of their number, by up to the second factor.
_GROWS_FROM = 6
_MOST_GROWTH = 10
# Penalised columns with which the finish begins, on a grid of design points and off it.
_GRID_COLUMNS = 240
_SCATTERED_COLUMNS = 64
# Design points. From so many on they are no grid.
_GRID_POINTS = 1000
# The K up to which K="auto" may look among very few subjects.
_AHEAD = 9


@dataclass(frozen=True)
class Prepared:
    """The subjects, the sample of them that the search sees, and the model as it was written.

    ``source`` is there if the sample is a ``share`` of it. With a ``baseline``, clusters are sought
    in the data less that.
    """

    options: Options
    chunks: Chunks[DataChunk]
    sample: Handle[ModelFrame]
    sample_chunk: Handle[DataChunk]
    component: Component
    baseline: Baseline | None
    count: int  # of the subjects
    nobs: int
    n_jobs: int | None = None  # by default chunks use every core, and chains and values of K one
    progress: Progress = field(default_factory=Progress)
    source: ModelData | None = None
    share: float = 1.0

    @property
    def sample_is_all(self) -> bool:
        return self.share == 1 and len(self.chunks) == 1

    @cached_property
    def net(self) -> Self:
        """With any baseline taken out."""
        chunks, component = less_baseline(self.baseline, self.chunks, self.component)
        sample = less_baseline(self.baseline, self.sample_chunk.chunks, self.component)[0].first()
        return replace(self, chunks=chunks, sample_chunk=sample, component=component, baseline=None)

    @property
    def selector(self) -> Selector:
        options, guide = self.options, self.component.guide
        least = max(len(guide.classes) if guide else 0, 1)
        # Among very few subjects the ladder goes past a third: a bend shows only at larger K.
        ahead = min(2 * self.count // 3, _AHEAD) if options.auto else 1
        most = min(MOST_CLUSTERS, max(self.count // 3, ahead, 1))
        return Selector(options.criterion, options.auto, self.count, least, max(most, least))

    def with_design(self, design: Design) -> Self:
        return replace(self, component=with_design(self.component, design))

    def with_subjects(self, ids: pd.Index) -> Self:
        """With these in the sample too."""
        assert self.source is not None
        sample = self.source.sample(self.share, ids)
        return replace(self, sample=sample, sample_chunk=sample.derive(whole, self.source.grouping))

    def finisher(self, component: Component) -> Finisher:
        design = component.design
        _check_memory(design, self.chunks, self.options)
        curves = self.chunks.map(component.curves)
        design.basis.check_null_space(curves.sum(_null_gram, design.basis.null_width), self.nobs)
        sample = None if self.sample_is_all else self.sample_chunk.derive(component.curves)
        return Finisher(component, curves, sample, self.options, self.progress)


def prepare(
    subjects: Subjects, options: Options, n_jobs: int | None, progress: Progress
) -> Prepared:
    _check_K(subjects, options)
    source, share = subjects.data, _sample_share(subjects.count, options)
    chunks = replace(subjects.chunks, n_jobs=jobs(n_jobs, default=-1))
    frame = source.sample(share)
    sample = chunks.first() if share == len(chunks) == 1 else frame.derive(whole, source.grouping)
    design, points = (
        sample.call(with_constraints, subjects.design, options.standardize),
        covariates(chunks),
    )
    design = narrowed(design, _GRID_COLUMNS if len(points) < _GRID_POINTS else _SCATTERED_COLUMNS)
    _check_memory(design, chunks, options)
    component = component_of(design, points, options.standardize).scaled_to(chunks)
    return Prepared(
        options=options,
        chunks=chunks,
        sample=frame,
        sample_chunk=sample,
        component=replace(component, guide=subjects.guide, pseudo_counts=options.pseudo_counts),
        baseline=_baseline(component, chunks, sample, options),
        count=subjects.count,
        nobs=source.nobs,
        n_jobs=n_jobs,
        progress=progress,
        source=source,
        share=share,
    )


def with_design(component: Component, design: Design) -> Component:
    """The design may have other errors, and so call for another kind of component."""
    new = component_of(design, component.covariates, component.standardize, component.guide)
    return replace(new, pseudo_counts=component.pseudo_counts)


def _check_K(subjects: Subjects, options: Options) -> None:
    K, classes = max(options.K, default=0), subjects.guide.classes if subjects.guide else ()
    if subjects.count < K:
        raise DataError(
            f"K = {K} is more clusters than there are subjects: "
            f"{':'.join(subjects.data.grouping.subject)} has {subjects.count} with data. "
            f"Ask for at most {subjects.count}, or "
            + argument("free_K", text="K=None")
            + " to have it chosen."
        )
    if 0 < K < len(classes):
        raise DataError(
            argument("known", text="known")
            + f" has {len(classes)} classes ({listing(classes)}), and each needs a cluster, but K "
            f"is {listing(options.K)}. Ask for at least {len(classes)}."
        )


def _sample_share(count: int, options: Options) -> float:
    """The share of the subjects that the search sees."""
    wanted = max(_SAMPLE_EACH * max(options.K, default=MOST_CLUSTERS), _SAMPLE_LEAST)
    wanted *= np.clip(np.sqrt(count / wanted / _GROWS_FROM), 1, _MOST_GROWTH)
    return wanted / count if count > 1.3 * wanted else 1.0


def _baseline(
    component: Component, chunks: Chunks[DataChunk], sample: Handle[DataChunk], options: Options
) -> Baseline | None:
    """Any rough curve that the subjects share. With one cluster there is no need to look."""
    design = component.design
    design = (options.sample_effects and with_point_effects(design, chunks)) or design
    if options.K == (1,) or not design.grouping.crossed:
        return None
    return sample.call(find_baseline, replace(component, design=design), options)


def _check_memory(design: Design, chunks: Chunks[DataChunk], options: Options) -> None:
    check_memory(design, chunks, max(options.K, default=MOST_CLUSTERS // 2))


def _null_gram(curves: Curves, width: int) -> Array:
    return curves.rows.gram(width)
