"""A model frame cut into chunks of whole subjects, with everything but the features worked out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssanova.core import Array
from ssanova.design.grouping import Grouping, Groups, distinct, factorize, locate
from ssanova.formula import ModelFrame

# Few enough that a chunk's work stays in the cache, and enough that Python's share is slight.
CHUNK_ROWS = 2**18
# Fewer without subjects, where each row is apt to be a design point with features of its own.
LOOSE_CHUNK_ROWS = 2**14


@dataclass(frozen=True)
class Nesting:
    """The levels of one nested term: whose each is, and its slot within that subject."""

    levels: pd.Index
    owner: Array
    slot: Array


@dataclass(frozen=True)
class DataChunk:
    """Some subjects, in sorted order. A design point includes its slots and crossed levels."""

    ids: pd.Index  # (n,)
    subject: Array  # (N,)
    point: Array  # (N,)
    y: Array  # (N,)
    weight: Array | None  # (N,)
    offset: Array | None  # (N,)
    points: pd.DataFrame  # T rows of the frame's values
    covariates: pd.DataFrame  # the raw predictors in those rows
    slots: tuple[Array, ...]  # (T,) for each nested term
    crossed: tuple[Array, ...]  # (T,) for each crossed term
    nestings: tuple[Nesting, ...]
    factors: Groups  # (N,) each grouping factor
    precision: Array | None = None  # (n,) as in `Rows`


def cut(frame: ModelFrame, grouping: Grouping, rows: int) -> list[DataChunk]:
    """Chunks of about ``rows`` rows. Without a subject, any rows may go together."""
    N = len(frame.response)
    if not grouping.subject:
        nobody = pd.RangeIndex(1)
        spans = [slice(start, min(start + rows, N)) for start in range(0, N, rows)]
        return [
            _chunk(frame, grouping, span, np.zeros(span.stop - span.start, np.int32), nobody)
            for span in spans
        ]
    codes, ids = factorize(frame.groups, grouping.subject)
    each = max(1, rows * len(ids) // max(N, 1))
    return [
        _chunk(frame, grouping, span, codes[span].astype(np.int32) - first, ids[first:][:each])
        for first, span in _spans(codes, len(ids), each)
    ]


def whole(frame: ModelFrame, grouping: Grouping) -> DataChunk:
    """The frame as one chunk."""
    return cut(frame, grouping, len(frame.response))[0]


def _spans(codes: Array, subjects: int, each: int) -> Iterator[tuple[int, slice | Array]]:
    """The first subject and the rows of each run of ``each`` subjects."""
    firsts = range(0, subjects, each)
    if len(firsts) == 1:
        yield 0, slice(None)
        return
    run = (codes // each).astype(np.min_scalar_type(len(firsts)))
    order = None if (run[1:] >= run[:-1]).all() else np.argsort(run, kind="stable")
    ends = np.cumsum(np.bincount(run))
    for first, start, end in zip(firsts, [0, *ends[:-1]], ends, strict=True):
        yield first, slice(start, end) if order is None else order[start:end]


def _chunk(
    frame: ModelFrame, grouping: Grouping, span: slice | Array, subject: Array, ids: pd.Index
) -> DataChunk:
    terms, predictors = frame.formula.random, list(frame.spec.columns(frame.formula.predictors))
    values = frame.values.iloc[span]
    groups = {name: factor[span] for name, factor in frame.groups.items()}
    nestings, slots = [], []
    for j in grouping.nested:
        nesting = Nesting(ids, np.arange(len(ids)), np.zeros(len(ids), int))
        codes = subject
        if terms[j].group != grouping.subject:
            nesting, codes = _nest(*factorize(groups, terms[j].group), subject)
        nestings.append(nesting)
        slots.append(nesting.slot[codes] if nesting.slot.any() else np.zeros(len(codes), np.int8))
    crossed = [
        locate(groups, terms[j].group, levels)
        for j, levels in zip(grouping.crossed, grouping.crossed_levels, strict=True)
        if j < len(terms)  # the effects of design points need no codes of their own
    ]
    keys = [*_keys(values), *filter(np.any, slots), *crossed]
    point, example = distinct(keys or [np.zeros(len(subject), np.int8)])
    return DataChunk(
        ids=ids,
        subject=subject,
        point=point.astype(np.int32),
        y=frame.response[span],
        weight=None if frame.weights is None else frame.weights[span],
        offset=None if frame.offset is None else frame.offset[span],
        points=values.iloc[example].reset_index(drop=True),
        covariates=frame.raw[predictors].iloc[span].iloc[example].reset_index(drop=True),
        slots=tuple(slot[example] for slot in slots),
        crossed=tuple(codes[example] for codes in crossed),
        nestings=tuple(nestings),
        factors=groups,
    )


def _nest(codes: Array, levels: pd.Index, subject: Array) -> tuple[Nesting, Array]:
    """Number a term's levels within their subjects; also each row's place among those levels."""
    place, example = distinct([subject, codes], sort=True)
    owner = subject[example]
    slot = np.arange(len(owner)) - np.searchsorted(owner, owner)
    return Nesting(levels[codes[example]], owner, slot), place


def _keys(values: pd.DataFrame) -> Sequence[Array]:
    """The columns as plain arrays that hash quickly."""
    return [
        column.array.codes if column.dtype == "category" else column.to_numpy()
        for _, column in values.items()
    ]
