"""The subjects that differ from the control: in which direction, by how much, and when."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mixture.screening.screen import Screen, Tested
from ssanova.core import Array, DataError


def differing(
    subjects: Screen, factor: str, control: Any, fdr: float, tested: Tested
) -> pd.DataFrame:
    """A row for each subject and level that differs from the control, with the largest gaps first.

    The ``difference`` is the widest gap between the subject's own fitted curves, at a ``time`` that
    both levels have. ``tested`` is the factor's test, which serves if there are only two levels.
    """
    column, parts = subjects.chunk.covariates[factor], []
    levels = [x for x in column.dropna().drop_duplicates().sort_values() if x != control]
    for level in levels:
        pair, own = subjects, tested
        if len(levels) > 1:
            pair = _at_points(subjects, (column.isin([level, control]) | column.isna()).to_numpy())
            try:
                own = pair.test(pair.term_of(factor))
            except DataError:  # The two have too few samples to be compared alone.
                continue
        table = _widest_gaps(pair, own.curves, factor, level, control)
        table["qvalue"] = own.table["qvalue"]
        parts.append(table[table["qvalue"] <= fdr].dropna(subset="difference"))
    table = (
        pd.concat(parts) if parts else _widest_gaps(subjects, tested.curves, factor, None, None)[:0]
    )
    return table.sort_values("difference", key=np.abs, ascending=False, kind="stable")


def _at_points(subjects: Screen, kept: Array) -> Screen:
    chunk = subjects.chunk
    rows = kept[chunk.point]
    columns = {name: getattr(chunk, name) for name in ("subject", "point", "y", "weight", "offset")}
    fewer: dict[str, Any] = {name: x[rows] for name, x in columns.items() if x is not None}
    return replace(subjects, chunk=replace(chunk, **fewer))


def _widest_gaps(
    subjects: Screen, curves: Array, factor: str, level: Any, control: Any
) -> pd.DataFrame:
    spec, points, ids = subjects.design.spec, subjects.chunk.covariates, subjects.chunk.ids
    others = [name for name in spec.columns(spec.formula.own_predictors) if name != factor]
    place = np.zeros(len(points), int)
    if others:
        place = points.groupby(others, observed=True, dropna=False).ngroup().to_numpy()
    shape, point = (len(ids), place.max() + 1), subjects.values.point
    cell = np.arange(len(ids))[:, None] * shape[1] + place[point]

    def means(at: Any) -> Array:
        rows = points[factor].isin([at]).to_numpy()[point] & ~np.isnan(curves)
        sums, counts = (np.bincount(cell[rows], x, np.prod(shape)) for x in (curves[rows], None))
        return (sums / np.where(counts, counts, np.nan)).reshape(shape)

    gaps = means(level) - means(control)
    widest = np.nan_to_num(np.abs(gaps), nan=-1).argmax(axis=1)
    gap, example = gaps[np.arange(len(ids)), widest], np.unique(place, return_index=True)[1]
    times = np.nan if subjects.axis is None else points[subjects.axis].array[example[widest]]
    columns = {"factor": factor, "level": level, "control": control}
    sizes = {"direction": np.where(gap > 0, "up", "down"), "difference": gap, "time": times}
    return pd.DataFrame(columns | sizes | {"qvalue": np.nan}, ids)
