"""Where curves are drawn when the user does not say: each level over its own observed range."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ssanova.basis.breaks import Branch
from ssanova.basis.columns import is_factor
from ssanova.core import DataError, listing, with_columns
from ssanova.design.design import Design
from ssanova.formula.functions import is_time, with_one_zone
from ssanova.inference.calculated import along_calculated, columns_of
from ssanova.inference.steps import steps_along

# The points on each axis, by the number of axes. Any further axes are held at their medians.
_POINTS = (1, 100, 30, 12)
_MOST_POINTS = (1, 4000, 90, 24)


def default_grid(design: Design, covariates: pd.DataFrame) -> pd.DataFrame:
    """A curve or surface for each observed combination of the factors, in the raw columns.

    An arm of a branch reaches back over the trunk. Rows whose branch factor is empty get a curve
    of their own only if they go on past the fork.
    """
    table, axes = _observed(design, covariates)
    cells = [_lattice(design, rows, axes) for _, rows in _cells(table, _others(table, axes))]
    return _within_data(design, table, cells)


def shared_grid(
    design: Design, covariates: pd.DataFrame, factor: str, a: Any, b: Any
) -> pd.DataFrame:
    """The other covariates, over the range in which levels a and b were both observed."""
    table, axes = _observed(design, covariates, factor)
    is_axis, others = factor in axes, [name for name in axes if name != factor]
    axes = compared_axes(design, others, factor)
    table = with_columns(table, {name: table[name].median() for name in others if name not in axes})
    cells = []
    for _, rows in _cells(table, _others(table, [*axes, factor])):
        sides = [rows] if is_axis else [rows[is_level(rows[factor], each)] for each in (a, b)]
        if all(len(side) for side in sides):
            cells.append(_lattice(design, sides[0], axes, sides[-1]))
    if not sum(map(len, cells)):
        raise DataError(
            f"The levels {a!r} and {b!r} of {factor!r} were never observed at the same "
            f"{listing(_others(table, [factor]))}. Pass newdata to say where to compare them."
        )
    return _within_data(design, table, cells).drop(columns=factor)


def compared_axes(design: Design, axes: list[str], factor: str) -> list[str]:
    """Those along which a difference in the factor can vary. If it is constant, all of them."""
    terms = (
        {*x.expressions, *design.spec.columns(x.expressions)} for x in design.spec.formula.terms
    )
    shared = {name for columns in terms if factor in columns for name in columns}
    return [name for name in axes if name in shared] or axes


def numeric_axes(design: Design, covariates: pd.DataFrame) -> list[str]:
    """The columns, raw or calculated, along which a curve runs. The others tell curves apart."""
    return _observed(design, covariates)[1]


def predictor_columns(design: Design) -> list[str]:
    return list(design.spec.columns(design.spec.formula.predictors))


def is_level(column: pd.Series, level: Any) -> pd.Series:
    """Which rows are at a level. None stands for an empty factor."""
    return column.isna() if pd.isna(level) else column.isin([as_level(column, level)])


def as_level(column: pd.Series, level: Any) -> Any:
    """A value as the column holds it: a date may be given as text, or without the zone."""
    with suppress(TypeError, ValueError):  # It is then no level, and is refused as such.
        return with_one_zone(column, level)[1] if is_time(column) else level
    return level


def _observed(
    design: Design, covariates: pd.DataFrame, compared: str = ""
) -> tuple[pd.DataFrame, list[str]]:
    """The distinct rows of the predictors, and which of those columns are axes."""
    spec, predictors = design.spec, design.spec.formula.predictors
    table = along_calculated(spec, covariates[columns_of(spec, predictors, covariates)])
    table = (table.drop_duplicates() if table.shape[1] else table[:1]).reset_index(drop=True)
    values = spec.values(table, spec.formula.predictors)
    numeric = [name for name, column in values.items() if not is_factor(column)]
    # Numbers and dates that came as objects, or in an extension type, are plain in `values`.
    table = with_columns(table, {name: values[name] for name in numeric if name in table})
    read = columns_of(spec, numeric, table)
    axes = [x for x in table if x in read and not is_factor(table[x]) and table[x].nunique() > 2]
    for name in table:
        if name not in (*read, *values, compared) and not is_factor(table[name]):
            # A number that enters only as in I(x > 0) needs one value for each level.
            levels = [values[each] for each in values if name in spec.columns([each])]
            table[name] = table[name].groupby(levels, observed=True, dropna=False).transform("min")
    for branch in design.basis.marginals:
        if isinstance(branch, Branch):
            table = _join_trunk(design, table, axes, branch)
    return table, axes


def _join_trunk(
    design: Design, table: pd.DataFrame, axes: list[str], branch: Branch
) -> pd.DataFrame:
    """Give each arm the rows before the fork whose factor is empty."""
    fork, spec = branch.fork, design.spec
    own = [name for name in spec.columns([fork.levels.name]) if name not in axes]
    values = spec.values(table, [fork.axis.name, fork.levels.name])
    trunk = values[fork.levels.name].isna() & (fork.axis.read(values) <= fork.at)
    parts = []
    for _, rows in _cells(table, _others(table, [*axes, *own])):
        shared, rest = rows[trunk[rows.index]], rows[~trunk[rows.index]]
        arms = rest[own].drop_duplicates()
        joined = shared.drop(columns=own).merge(arms, how="cross") if own and len(arms) else shared
        parts += [rest, joined]
    return pd.concat([part for part in parts if len(part)], ignore_index=True)[table.columns]


def _others(table: pd.DataFrame, names: Sequence[str]) -> list[str]:
    return [name for name in table if name not in names]


def _cells(table: pd.DataFrame, factors: list[str]) -> Iterator[tuple[Any, pd.DataFrame]]:
    if not factors:
        return iter([((), table)])
    return iter(table.groupby(factors, observed=True, dropna=False))


def _lattice(
    design: Design, rows: pd.DataFrame, axes: list[str], also: pd.DataFrame | None = None
) -> pd.DataFrame:
    """Steps over the range of ``rows``, cut to that of ``also``; the first axis is fastest."""
    also = rows if also is None else also
    grid = rows[:1].drop(columns=axes)
    varied = axes[: len(_POINTS) - 1]
    for name in reversed(axes):
        low = max(rows[name].min(), also[name].min())
        high = min(rows[name].max(), also[name].max())
        if name in varied:
            counts = _POINTS[len(varied)], _MOST_POINTS[len(varied)]
            steps = steps_along(design, rows[name], (low, high), *counts)
        else:
            steps = pd.Index([rows[name].median()])
        grid = grid.merge(steps.to_frame(name=name), how="cross")
    return grid[rows.columns]


def _within_data(design: Design, table: pd.DataFrame, cells: list[pd.DataFrame]) -> pd.DataFrame:
    """Join the cells, less the points at which a transform such as a/b leaves its own range."""
    grid = pd.concat([cell for cell in cells if len(cell)], ignore_index=True)
    derived = [name for name in design.spec.formula.predictors if name not in table]
    grid = grid[design.spec.defined(grid, derived)]
    seen, new = (design.spec.values(each, derived) for each in (table, grid))
    inside = np.ones(len(grid), bool)
    for name in derived:
        if is_factor(seen[name]):
            inside &= new[name].isin(seen[name]).to_numpy()
        else:
            low, high = seen[name].min(), seen[name].max()
            margin = (high - low) * 0.05
            inside &= new[name].between(low - margin, high + margin).to_numpy()
    return grid[inside].reset_index(drop=True)
