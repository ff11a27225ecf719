"""A smooth of a variable that is calculated from several columns, such as ``s(age - onset)``.

Its curve runs along that variable, not along any one column. So grids and plots work on tables in
which the variable stands in for the columns that serve only to calculate it.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ssanova.basis.columns import is_factor
from ssanova.core import with_columns
from ssanova.formula import FrameSpec

_SECANT_STEPS = 8


def calculated(spec: FrameSpec, covariates: pd.DataFrame) -> dict[str, list[str]]:
    """Each such variable, and the numeric columns of ``covariates`` that it stands in for."""
    formula, found = spec.formula, {}
    smoothed = (v for term in formula.terms for v in term.variables if v.kind != "fixed")
    for name in dict.fromkeys(x for variable in smoothed for x in variable.expressions):
        columns = [x for x in spec.columns([name]) if x in covariates]
        if len(columns) < 2 or spec.types[name] == "factor":
            continue
        numbers = [x for x in columns if not is_factor(covariates[x].infer_objects())]
        shared = spec.columns(x for x in formula.predictors if x != name)
        own = [x for x in numbers if x not in shared]
        if own and len(numbers) > 1:
            found[name] = own
    return found


def along_calculated(spec: FrameSpec, table: pd.DataFrame) -> pd.DataFrame:
    """The table with each calculated variable in place of its own columns."""
    for name, own in calculated(spec, table).items():
        table = with_columns(table, {own[0]: spec.values(table, [name])[name].array})
        table = table.rename(columns={own[0]: name}).drop(columns=own[1:])
    return table


def columns_of(spec: FrameSpec, expressions: Iterable[str], table: pd.DataFrame) -> list[str]:
    """The columns on which the expressions depend, in a table from `along_calculated`."""
    names = (name for each in expressions for name in (each, *spec.columns([each])))
    return [name for name in dict.fromkeys(names) if name in table]


def in_raw_columns(spec: FrameSpec, covariates: pd.DataFrame, grid: pd.DataFrame) -> pd.DataFrame:
    """The inverse of `along_calculated`: the nearest observed row, with one column adjusted."""
    for name, own in calculated(spec, covariates).items():
        if name not in grid or own[0] in grid:
            continue
        seen = covariates.dropna(subset=list(spec.columns([name]))).infer_objects()
        values = spec.values(seen, [name])[name]
        order = values.argsort().to_numpy()
        nearest = order[values.iloc[order].searchsorted(grid[name]).clip(max=len(order) - 1)]
        start = with_columns(grid.drop(columns=name), {x: seen[x].array[nearest] for x in own})
        moving = max(own, key=lambda column: seen[column].nunique())
        reach, unit = seen[moving].max() - seen[moving].min(), values.max() - values.min()
        grid = _solved(spec, start, grid[name], moving, reach, unit)
    return grid


def _solved(
    spec: FrameSpec, start: pd.DataFrame, target: pd.Series, moving: str, reach: float, unit: float
) -> pd.DataFrame:
    """By the secant method, in steps that are shares of ``reach``. Where it fails, NaN."""
    name = str(target.name)

    def moved(step: np.ndarray) -> pd.DataFrame:
        return with_columns(start, {moving: start[moving] + reach * pd.Series(step, start.index)})

    def miss(step: np.ndarray) -> np.ndarray:
        table = moved(step)
        values = spec.values(table[spec.defined(table, [name])], [name])[name]
        return ((values.reindex(table.index) - target) / unit).to_numpy(float)

    last, step = np.full(len(start), 1e-4), np.zeros(len(start))
    before, now = miss(last), miss(step)
    for _ in range(_SECANT_STEPS):
        going = (np.abs(now) > 1e-12) & (now != before)
        change = np.where(going, now * (step - last) / np.where(going, before - now, 1), 0)
        last, step = step, step + np.nan_to_num(change).clip(-2, 2)
        before, now = now, miss(step)
    return moved(np.where(np.abs(now) < 1e-6, step, np.nan))
