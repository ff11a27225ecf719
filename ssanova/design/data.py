"""The rows of a fit, wherever they lie, and what is made of them before any fitting."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ssanova.basis import build_basis
from ssanova.basis.columns import Levels, is_factor
from ssanova.basis.units import Units
from ssanova.core import Array, Chunks, DataError, Handle
from ssanova.design.chunking import CHUNK_ROWS, LOOSE_CHUNK_ROWS, DataChunk, cut, whole
from ssanova.design.design import Design
from ssanova.design.grouping import Grouping, factorize
from ssanova.design.partitions import own_levels, stacked
from ssanova.families.family import Family
from ssanova.families.response import read_response
from ssanova.formula import RESPONSE, FrameSpec, ModelFrame
from ssanova.formula.frame import new_frame
from ssanova.formula.several import DEVIATIONS

# Of more design points than this in a chunk, about so many for each level stand for the rest.
_OUTLINE = 2000


@dataclass(frozen=True)
class ModelData:
    """One `ModelFrame` in memory, or one on a worker for each part of a Dask table.

    No subject has rows in two frames. ``absent`` are the subjects that have no usable row.
    """

    frames: Chunks[ModelFrame]
    spec: FrameSpec
    family: Family
    grouping: Grouping
    dropped: int  # rows, for missing values
    absent: pd.Index

    @property
    def nobs(self) -> int:
        return self.frames.sum(_count)

    def chunks(self, n_jobs: int = 1) -> Chunks[DataChunk]:
        return chunks_of(self.frames, self.grouping, n_jobs)

    def with_factors(self, names: Iterable[str]) -> "ModelData":
        """With these predictors as grouping factors too, so that the errors' model can use them."""
        known = (*self.spec.formula.groups, *self.spec.extra_groups)
        new = tuple(name for name in dict.fromkeys(names) if name not in known)
        if not new:
            return self
        spec = replace(self.spec, extra_groups=self.spec.extra_groups + new)
        return replace(self, frames=self.frames.map(_with_factors, new), spec=spec)

    def design(self, chunks: Chunks[DataChunk], **knots: Any) -> Design:
        """The basis is built from the design points: from their outline, if they lie on workers."""
        self._check_identified(chunks)
        points, counts = zip(*chunks.collect(_tally, not chunks.local), strict=True)
        values = points[0]
        if len(points) > 1:
            factors = list(values.select_dtypes("category"))
            values = stacked(points, self.frames.first().call(own_levels, factors))
        basis = build_basis(
            self.spec.formula,
            values,
            counts=np.concatenate(counts),
            context=self.spec.context,
            **knots,
        )
        if several := self.spec.formula.several:
            units = Units(Levels(RESPONSE, several), np.array(self.spec.state[DEVIATIONS]))
            basis = basis.with_units(units, values)
        return Design(self.spec, basis, self.grouping, family=self.family)

    def covariates(self) -> pd.DataFrame:
        """As `covariates`, but with every raw level, even of those that the formula merges."""
        parts = self.frames.collect(_raw_outline)
        return pd.concat(parts, ignore_index=True).drop_duplicates(ignore_index=True)

    def _check_identified(self, chunks: Chunks[DataChunk]) -> None:
        """Refuse a Gaussian random intercept for each row, unless weights tell it from noise."""
        terms, grouping = self.spec.formula.random, self.grouping
        if not terms or not (self.family.name == "gaussian" or self.family.is_censored):
            return
        rows, weighted, *nested = chunks.sum(_count_levels)
        levels = [*nested, *map(len, grouping.crossed_levels)]
        for j, count in zip([*grouping.nested, *grouping.crossed], levels, strict=False):
            if count == rows and terms[j].intercept and not weighted:
                raise DataError(
                    f"Each level of {':'.join(terms[j].group)} has one row, so the variance of "
                    f"{terms[j].label} cannot be told from the error's. Drop that term, or name a "
                    "factor whose levels repeat."
                )

    def sample(self, share: float, also: pd.Index | None = None) -> Handle[ModelFrame]:
        """One frame with about this share of the subjects, or of the rows if there are none.

        A subject's id alone decides, so the order and the place of the rows do not matter.
        The subjects ``also`` are in it in any case.
        """
        chosen = self.frames.map(_sample, self.grouping, share, also)
        return chosen.join(joined, self.family).first()


def chunks_of(frames: Chunks[ModelFrame], grouping: Grouping, n_jobs: int = 1) -> Chunks[DataChunk]:
    """A chunk for each frame on a worker, or small chunks of the frames in memory."""
    if not frames.local:
        return frames.map(whole, grouping)
    rows = CHUNK_ROWS if grouping.subject else LOOSE_CHUNK_ROWS
    return Chunks([each for frame in frames.items for each in cut(frame, grouping, rows)], n_jobs)


def covariates(chunks: Chunks[DataChunk]) -> pd.DataFrame:
    """Few rows of the raw predictors, which yet have every level and each level's whole range."""
    return pd.concat(chunks.collect(_covariates), ignore_index=True).drop_duplicates(
        ignore_index=True
    )


def _count(frame: ModelFrame) -> int:
    return len(frame.response)


def _with_factors(frame: ModelFrame, names: tuple[str, ...]) -> ModelFrame:
    spec = replace(frame.spec, extra_groups=frame.spec.extra_groups + names)
    return replace(frame, groups=frame.groups | spec.groups(frame.raw, names), spec=spec)


def _count_levels(chunk: DataChunk) -> Array:
    """The rows, whether their weights differ, and the levels of each nested term."""
    weighted = chunk.weight is not None and np.ptp(chunk.weight) > 0
    return np.array([len(chunk.y), weighted, *(len(each.levels) for each in chunk.nestings)])


def _tally(chunk: DataChunk, outline: bool) -> tuple[pd.DataFrame, Array]:
    counts = np.bincount(chunk.point, minlength=len(chunk.points))
    if not outline:
        return chunk.points, counts
    kept = _outline(chunk.points)
    return chunk.points[kept], counts[kept]


def _covariates(chunk: DataChunk) -> pd.DataFrame:
    return chunk.covariates[_outline(chunk.points)]


def _raw_outline(frame: ModelFrame) -> pd.DataFrame:
    raw = frame.raw[list(frame.spec.columns(frame.formula.predictors))]
    first = ~raw.duplicated().to_numpy() if raw.shape[1] else np.arange(len(raw)) == 0
    raw, factors = raw[first], frame.values[first].select_dtypes("category")
    columns = [x.astype("category") if is_factor(x) else x for _, x in raw.items()]
    points = dict(enumerate(x.array for x in (*columns, *(x for _, x in factors.items()))))
    return raw[_outline(pd.DataFrame(points, range(len(raw))))]


def _outline(points: pd.DataFrame) -> Array:
    """Which points lie at even ranks of some number, within their levels of the factors."""
    factors = points.select_dtypes("category").columns
    if len(points) <= _OUTLINE or len(factors) == points.shape[1]:
        return np.ones(len(points), bool)
    keys = [points[name] for name in factors] or [np.zeros(len(points))]
    cells = points.drop(columns=factors).groupby(keys, observed=True, dropna=False)
    rank, size = cells.rank(method="first").to_numpy(), cells.transform("count").to_numpy()
    return (((rank - 1) % np.ceil(size / _OUTLINE) == 0) | (rank == size)).any(axis=1)


def _sample(
    frame: ModelFrame, grouping: Grouping, share: float, also: pd.Index | None
) -> ModelFrame:
    if share >= 1:
        return frame.copy()
    if grouping.subject:
        codes, ids = factorize(frame.groups, grouping.subject)
        hashes = pd.util.hash_pandas_object(ids).to_numpy()
        chosen = hashes < share * 2.0**64
        return frame.keep((chosen if also is None else chosen | ids.isin(also))[codes])
    return frame.keep(
        pd.util.hash_pandas_object(frame.raw, index=False).to_numpy() < share * 2.0**64
    )


def joined(frames: list[ModelFrame], family: Family) -> ModelFrame:
    """The frames of several partitions, as one."""
    if len(frames) == 1:
        return frames[0]
    frame = read_response(new_frame(frames[0].spec, pd.concat([x.raw for x in frames])), family)
    # These may be averages of technical duplicates, which the raw columns are not.
    numbers: dict[str, Any] = {
        name: np.concatenate([getattr(each, name) for each in frames])
        for name in ("response", "weights", "offset")
        if getattr(frame, name) is not None
    }
    return replace(frame, **numbers)
