"""An effect of each design point that the subjects share, as one more crossed term.

It is what ``(1|time:condition)`` would give, but no column of the data has to name it: a row's
level is looked up from its predictors. The term comes after all of the formula's.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ssanova.basis.marginal import Sample
from ssanova.basis.random import random_basis
from ssanova.core import Chunks
from ssanova.design.chunking import DataChunk
from ssanova.design.design import Design
from ssanova.design.grouping import distinct
from ssanova.formula import RandomTerm

# Distinct design points. Fewer leave no room for effects beside a curve.
_FEWEST_POINTS = 4
# Each point is a column, and the work grows as the cube of their number.
_MOST_POINTS = 1000
# Points count as shared if they have this many subjects on average.
_SHARED = 5
_SUBJECTS = -1


def with_point_effects(design: Design, chunks: Chunks[DataChunk]) -> Design | None:
    """None if the subjects have points of their own, or the samples already have effects."""
    names = list(design.spec.formula.own_predictors)
    if len(design.basis.random) > len(design.spec.formula.random):
        return None
    parts = chunks.collect(_points, names) if names else [None]
    if any(part is None for part in parts):
        return None
    table = pd.concat(parts, ignore_index=True)
    points = pd.MultiIndex.from_frame(table[names])
    levels = points.unique().sort_values()
    if not _FEWEST_POINTS <= len(levels) <= min(_MOST_POINTS, table[_SUBJECTS].sum() / _SHARED):
        return None
    place = pd.Series(levels.get_indexer(points))
    crossed = range(len(design.grouping.crossed))
    if any(place.groupby(table[j]).nunique().max() == 1 for j in crossed):
        return None
    term = RandomTerm(f"(1|{':'.join(names)})", tuple(names), True, (), correlated=True)
    own = replace(random_basis(term, Sample(table, np.ones(len(table)))), units=design.basis.units)
    random = (*design.basis.random, own)
    grouping = replace(
        design.grouping,
        crossed=(*design.grouping.crossed, len(random) - 1),
        crossed_levels=(*design.grouping.crossed_levels, levels),
    )
    return replace(design, basis=replace(design.basis, random=random), grouping=grouping)


def without_crossed(design: Design) -> Design:
    """With no columns for the crossed terms, but with the same tuning parameters."""
    empty = tuple(levels[:0] for levels in design.grouping.crossed_levels)
    return replace(design, grouping=replace(design.grouping, crossed_levels=empty))


def _points(chunk: DataChunk, names: list[str]) -> pd.DataFrame | None:
    """The predictors; then, under numbers, each crossed term's level and the count of subjects."""
    keys = [*(chunk.points[name] for name in names), *chunk.crossed]
    place, example = distinct(keys)
    if len(example) > 10 * _MOST_POINTS:
        return None
    table = chunk.points[names].iloc[example]
    table = table.astype(dict.fromkeys(table.select_dtypes("category"), object))
    for j, codes in enumerate(chunk.crossed):
        table[j] = codes[example]
    table[_SUBJECTS] = np.minimum(np.bincount(place[chunk.point]), len(chunk.ids))
    return table
