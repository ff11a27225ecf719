"""Comparisons of the mean with itself: between two levels of a factor, or between any tables."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ssanova.core import Array, DataError, listing, nearest, with_columns
from ssanova.design.design import Design
from ssanova.estimate.records import Estimate
from ssanova.formula import as_table, select
from ssanova.inference import grid
from ssanova.inference.bands import band, pointwise_multiplier
from ssanova.inference.calculated import calculated
from ssanova.inference.linear import features_at, mean_part, standard_errors
from ssanova.inference.selection import Selection

# Levels whose pairs may all be compared. The work grows as their square.
_MOST_LEVELS = 20


def contrast_band(
    estimate: Estimate, weights: Any, newdatas: Any, chosen: Selection, level: float
) -> pd.DataFrame:
    """The weighted sum of the linear predictors at several tables, row by row."""
    design, pairs = estimate.design, _weighted_tables(weights, newdatas)
    x = np.sum([weight * features_at(design, table, chosen) for weight, table in pairs], axis=0)
    fit = x @ mean_part(estimate)[0]
    for weight, table in pairs:
        if chosen.offset and (offset := design.spec.offset(table)) is not None:
            fit += weight * offset
    return band(
        fit, standard_errors(estimate, x), pointwise_multiplier(estimate, level), pairs[0][1].index
    )


def level_contrast(
    design: Design, covariates: pd.DataFrame, factor: str, a: Any, b: Any, newdata: Any
) -> tuple[pd.DataFrame, Array]:
    """The rows at which two levels are compared, and the features at a less those at b: (·, p)."""
    check_levels(design, covariates, factor, a, b)
    if newdata is None:
        rows = grid.shared_grid(design, covariates, factor, a, b)
    else:
        rows = select(as_table(newdata), [x for x in grid.predictor_columns(design) if x != factor])
    chosen = Selection.of(design.spec.formula, None, extrapolate=newdata is None)
    levels = (grid.as_level(covariates[factor], each) for each in (a, b))
    first, second = (features_at(design, with_columns(rows, {factor: x}), chosen) for x in levels)
    return rows, first - second


def level_pairs(
    design: Design, covariates: pd.DataFrame, factor: str, reference: Any
) -> list[tuple[Any, Any]]:
    """Each level with every one before it, or else with the reference."""
    if factor in grid.numeric_axes(design, covariates):
        raise DataError(f"{factor!r} is a number. To compare its values, write factor({factor}).")
    first = covariates[factor].dropna().iloc[0] if factor in covariates else None
    check_levels(design, covariates, factor, first, first if reference is None else reference)
    levels = covariates[factor].dropna().drop_duplicates().sort_values()
    if reference is not None:
        return [(each, reference) for each in levels[~grid.is_level(levels, reference)].tolist()]
    if len(levels) > _MOST_LEVELS:
        raise DataError(
            f"{factor!r} has {len(levels):,} levels, and all pairs are compared for at most "
            f"{_MOST_LEVELS}. Give a reference, or take single pairs with difference()."
        )
    return [(later, earlier) for earlier, later in combinations(levels.tolist(), 2)]


def difference_axes(design: Design, covariates: pd.DataFrame, factor: str, raw: bool) -> list[str]:
    """The other numeric covariates, beginning with those along which the difference can vary.

    With ``raw``, a calculated variable is replaced by the columns that it is calculated from.
    """
    own = calculated(design.spec, covariates) if raw else {}
    axes = grid.numeric_axes(design, covariates)
    others = [x for name in axes for x in own.get(name, [name]) if x != factor]
    return list(dict.fromkeys([*grid.compared_axes(design, others, factor), *others]))


def check_levels(design: Design, covariates: pd.DataFrame, factor: str, a: Any, b: Any) -> None:
    columns = grid.predictor_columns(design)
    if factor not in columns:
        advice = nearest(str(factor), columns)
        raise DataError(f"The mean does not depend on a column {factor!r}. {advice}")
    if factor in grid.numeric_axes(design, covariates):
        return
    for each in (a, b):
        if np.ndim(each) or not grid.is_level(covariates[factor], each).any():
            levels = covariates[factor].dropna().drop_duplicates().tolist()
            raise DataError(
                f"{factor!r} has no level {each!r}. "
                f"Its levels are: {listing(sorted(map(repr, levels)))}."
            )


def _weighted_tables(weights: Any, newdatas: Any) -> list[tuple[float, pd.DataFrame]]:
    numbers = np.ravel(weights)
    listed = isinstance(newdatas, list | tuple) and 0 < len(newdatas) == len(numbers)
    if not listed or numbers.dtype.kind not in "iuf" or not np.isfinite(numbers).all():
        raise DataError(
            "A contrast takes finite numbers and a list of as many tables, "
            "as in contrast([1, -1], [treated, control])."
        )
    tables = [as_table(each) for each in newdatas]
    if len({len(table) for table in tables}) > 1:
        raise DataError(
            f"A contrast goes row by row, but its tables have {listing(map(len, tables))} rows. "
            "Make them equally long."
        )
    return list(zip(numbers, tables, strict=True))
