"""Values that were fixed by how the curves were prepared, and so are no observations.

A standardised curve has two dimensions fewer than it has values, and a change from baseline starts
at exactly zero. Counted as errors of zero, such dimensions reward every split of a cluster far
beyond its worth, and the fewer the times the more so.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ssanova.core import Array
from ssanova.design import DataChunk, Design

# Fewer subjects may agree by chance, if the values are coarse.
_ENOUGH = 20
# Subjects agree in a statistic if it varies by less than this share of what chance would give.
_ROUNDING = 0.05


def with_constraints(chunk: DataChunk, design: Design, standardize: bool) -> Design:
    """The design, told of the constraints that these subjects show."""
    if standardize:
        return replace(design, constraints=2)
    if not design.family.is_gaussian or len(chunk.ids) < _ENOUGH:
        return design
    y = chunk.y if chunk.offset is None else chunk.y - chunk.offset
    return replace(design, constraints=_equal_moments(chunk, y), pinned=_pinned(chunk, y, design))


def _equal_moments(chunk: DataChunk, y: Array) -> int:
    """How many of the mean and the variance are the same for every subject."""
    rows = np.bincount(chunk.subject)
    means = np.bincount(chunk.subject, y) / rows
    squares = np.bincount(chunk.subject, (y - means[chunk.subject]) ** 2)
    # Chance is judged by the spread about each point's mean: curves may be alike and noiseless.
    at_point = np.bincount(chunk.point, y) / np.bincount(chunk.point)
    spread = np.sqrt(np.mean((y - at_point[chunk.point]) ** 2) / rows.mean())
    if not means.std() < _ROUNDING * spread:
        return 0
    deviations = (np.sqrt(squares / np.maximum(rows - lost, 1)) for lost in (0, 1))
    return 1 + any(each.std() < _ROUNDING * spread for each in deviations)


def _pinned(chunk: DataChunk, y: Array, design: Design) -> pd.MultiIndex | None:
    """The design points at which every subject has the same value, unless they hold most rows."""
    names, value = list(design.spec.formula.predictors), np.empty(len(chunk.points))
    value[chunk.point] = y
    rows, differing = (np.bincount(chunk.point, w) for w in (None, y != value[chunk.point]))
    pinned = (differing == 0) & (rows >= _ENOUGH)
    if not names or not pinned.any() or rows[pinned].sum() > len(y) / 2:
        return None
    points = pd.MultiIndex.from_frame(chunk.points[names])
    found = points[pinned].difference(points[differing > 0])
    return found if len(found) else None
