"""Rows that repeat one measurement: technical duplicates, or rows doubled by a join.

Every criterion takes the rows as independent. A row that is left out is then predicted by its
twin, so the best curve seems to be the one through every point. Such rows are averaged instead.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ssanova.core import Array, Chunks
from ssanova.design.chunking import DataChunk
from ssanova.design.design import Design
from ssanova.design.grouping import distinct
from ssanova.estimate.records import Estimate, Fit, Settings

Fitter = Callable[[Design, Chunks[DataChunk], Settings], Fit]

# With fewer values of a covariate than this, a jagged truth is as likely as noisy samples.
_FEWEST_VALUES = 20
# The fewest repeats that tell anything, and their least share of the samples.
_FEWEST_REPEATS, _LEAST_SHARE = 10, 0.1
# Repeats are technical if the samples scatter about the curve with this many times their variance.
_TECHNICAL = 1.5
# A fit that uses this share of the samples' degrees of freedom may be interpolating them.
_ROUGH = 0.25
# Residuals are signal if the two before each explain this share of their variance.
_FORETOLD = 0.5
_MEDIAN_CHI_SQUARE = 0.455


def fit_without_duplicates(
    fitter: Fitter, design: Design, chunks: Chunks[DataChunk], settings: Settings
) -> Fit:
    """The fit to the rows as they are, unless they repeat each other."""
    if (copies := copies_of_rows(chunks)) > 1:
        once = chunks.map(_once, copies)
        return _noted(fit_without_duplicates(fitter, design, once, settings), copies_note(copies))
    rows, samples, within = chunks.sum(_census)
    if rows - samples < max(_FEWEST_REPEATS, _LEAST_SHARE * samples):
        return fitter(design, chunks, settings)
    fit, within = fitter(design, chunks, settings), within / (rows - samples)
    suspect = fit.estimate.edf > _ROUGH * samples or fit.estimate.scale > _TECHNICAL * within
    if not (
        design.family.is_gaussian and suspect and max(chunks.collect(_values)) >= _FEWEST_VALUES
    ):
        return fit
    averaged = chunks.map(_averaged)
    smooth = fitter(design, averaged, Settings("reml", 1.0)).estimate
    if not averaged.first().call(_is_noise, smooth, _TECHNICAL * within):
        return fit
    return _noted(
        fitter(design, averaged, settings),
        f"Rows with the same covariates agree far more closely than their neighbours do, as "
        f"technical duplicates would. So the {rows:,.0f} rows were averaged to {samples:,.0f}.",
    )


def copies_of_rows(chunks: Chunks[DataChunk]) -> int:
    """How many times over every row occurs, as after a join; 1 if that could be chance."""
    if not chunks.first().call(_first_row_repeats):
        return 1
    copies = int(np.gcd.reduce(chunks.collect(_copies)))
    return copies if copies > 1 and chunks.sum(_changes) >= 2 * _FEWEST_REPEATS else 1


def first_copies(chunk: DataChunk, copies: int) -> Array:
    """The mask (N,) that keeps one in so many of each set of identical rows."""
    kept = np.zeros(len(chunk.y), bool)
    kept[np.argsort(_twins(chunk), kind="stable")[::copies]] = True
    return kept


def copies_note(copies: int) -> str:
    return f"Every row occurs {copies} times, as after a join, and was counted once."


def _noted(fit: Fit, note: str) -> Fit:
    return replace(fit, notes=(*fit.notes, note))


def _is_noise(chunk: DataChunk, estimate: Estimate, least: float) -> bool:
    """Whether the samples scatter about the curve at random, with more than this variance.

    A sharp peak does not move the medians, and an oscillation is foretold by its neighbours.
    """
    rows = estimate.design.rows(chunk)
    residuals = rows.y - rows.full_offset - (rows.x @ estimate.coefficients)[rows.point]
    if estimate.design.grouping.nested:
        residuals -= (rows.by_subject(residuals) / rows.lengths)[rows.subject]
    order, root = _order(chunk), np.sqrt(rows.full_weight)
    residuals = (residuals * root)[order]
    bends = np.diff((rows.y - rows.full_offset)[order], 2) * root[order[1:-1]]
    kept = max(1 - estimate.edf / estimate.nobs, 1e-6)
    median = min(np.median(residuals**2) / kept, np.median(bends**2) / 6)
    if min(median / _MEDIAN_CHI_SQUARE, estimate.scale) <= least:
        return False
    before, after = np.column_stack([residuals[:-2], residuals[1:-1]]), residuals[2:]
    foretold = before @ np.linalg.lstsq(before, after)[0]
    return bool(foretold @ foretold < _FORETOLD * after @ after)


def _order(chunk: DataChunk) -> Array:
    """The rows by subject and covariates, with the one of most values changing fastest."""
    ranks = sorted((x.factorize(sort=True)[0] for _, x in chunk.points.items()), key=np.max)
    return np.lexsort([chunk.y, *(each[chunk.point] for each in ranks[::-1]), chunk.subject])


def _samples(chunk: DataChunk) -> tuple[Array, Array]:
    """Each row's sample, which is a subject at a design point, and a row of each sample."""
    return distinct([chunk.subject.astype(np.int64) * len(chunk.points) + chunk.point])


def _census(chunk: DataChunk) -> Array:
    """The rows, the samples, and the sum of squares within samples."""
    rows = len(chunk.y)
    if rows == len(chunk.points) or chunk.y.ndim > 1:
        return np.array([rows, rows, 0], float)
    sample, example = _samples(chunk)
    if len(example) == rows:
        return np.array([rows, rows, 0], float)
    weight = np.ones(rows) if chunk.weight is None else chunk.weight
    y = chunk.y if chunk.offset is None else chunk.y - chunk.offset
    within = weight @ (y - _mean(y, sample, weight)[sample]) ** 2
    return np.array([rows, len(example), within])


def _changes(chunk: DataChunk) -> int:
    """Whole samples may all be 0 or 1 in earnest, but then y seldom changes along a covariate."""
    return int(np.count_nonzero(np.diff(chunk.y[_order(chunk)])))


def _first_row_repeats(chunk: DataChunk) -> bool:
    same = [each == each[:1] for each in (chunk.subject, chunk.point, chunk.y)]
    return chunk.y.ndim == 1 and bool(np.count_nonzero(same[0] & same[1] & same[2]) > 1)


def _twins(chunk: DataChunk) -> Array:
    """A number for each row, which identical rows share."""
    given = (each for each in (chunk.y, chunk.weight, chunk.offset) if each is not None)
    return distinct([_samples(chunk)[0], *given])[0]


def _copies(chunk: DataChunk) -> int:
    return int(np.gcd.reduce(np.bincount(_twins(chunk))))


def _values(chunk: DataChunk) -> int:
    numbers = chunk.points.select_dtypes(exclude="category")
    return max((column.nunique() for _, column in numbers.items()), default=0)


def _once(chunk: DataChunk, copies: int) -> DataChunk:
    return _take(chunk, np.flatnonzero(first_copies(chunk, copies)))


def _averaged(chunk: DataChunk) -> DataChunk:
    """A sample weighs as much as its average row: most of its error is common to them."""
    sample, example = _samples(chunk)
    weight = np.ones(len(sample)) if chunk.weight is None else chunk.weight
    return replace(
        _take(chunk, example),
        y=_mean(chunk.y, sample, weight),
        offset=None if chunk.offset is None else _mean(chunk.offset, sample, weight),
        weight=None if chunk.weight is None else _mean(weight, sample, np.ones(len(sample))),
    )


def _mean(values: Array, sample: Array, weight: Array) -> Array:
    return np.bincount(sample, weight * values) / np.bincount(sample, weight)


def _take(chunk: DataChunk, rows: Array) -> DataChunk:
    return replace(
        chunk,
        subject=chunk.subject[rows],
        point=chunk.point[rows],
        y=chunk.y[rows],
        weight=None if chunk.weight is None else chunk.weight[rows],
        offset=None if chunk.offset is None else chunk.offset[rows],
        factors={name: factor[rows] for name, factor in chunk.factors.items()},
    )
