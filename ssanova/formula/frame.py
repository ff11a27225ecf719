"""A table to the columns that a model is fitted to."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ssanova.formula.columns import used_levels
from ssanova.formula.recipe import Recipe
from ssanova.formula.rows import Observations, nothing_chosen, take, weighted
from ssanova.formula.sheet import Sheet
from ssanova.formula.table import as_table, row_mask, select
from ssanova.formula.terms import Formula


@dataclass(frozen=True, eq=False)
class Frame:
    """The kept rows of a table, evaluated, in the table's order.

    Attributes
    ----------
    values : DataFrame
        A column for each of the formula's expressions: float64, dates, or a categorical.
    groups : dict of Categorical
        The grouping factors, with their levels as given.
    raw : DataFrame
        The table's own columns that the model reads.
    response : (N,) or (N, 2) array
    weights, offset : (N,) array or None
    kept : bool array
        Which of the table's rows these are.
    dropped : int
        How many rows were lost to missing values.
    """

    values: pd.DataFrame
    groups: dict[str, pd.Categorical]
    raw: pd.DataFrame
    response: np.ndarray
    weights: np.ndarray | None
    offset: np.ndarray | None
    kept: np.ndarray
    dropped: int
    recipe: Recipe

    @property
    def formula(self) -> Formula:
        """The formula to fit. Unlike the parsed one, it knows that factors ignore ``type=``."""
        return self.recipe.formula

    def copy(self) -> "Frame":
        """With none of the user's memory, which may change after the fit."""
        return self.keep(np.ones(len(self.response), bool))

    def keep(self, rows: np.ndarray) -> "Frame":
        """Only the rows of a mask, and only the levels that they use."""
        values, kept = self.values[rows].copy(), self.kept.copy()
        for name in values.select_dtypes("category"):
            values[name] = used_levels(values[name].array)
        kept[self.kept] = rows
        return replace(
            self,
            values=values,
            groups={name: used_levels(factor[rows]) for name, factor in self.groups.items()},
            raw=self.raw[rows].copy(),
            response=self.response[rows],
            weights=None if self.weights is None else self.weights[rows],
            offset=None if self.offset is None else self.offset[rows],
            kept=kept,
        )


def model_frame(
    formula: Formula,
    table: Any,
    *,
    weights: Any = None,
    offset: Any = None,
    subset: Any = None,
    missing: str = "drop",
    context: Mapping[str, Any] | None = None,
    groups: Iterable[str] = (),
    binary: bool = False,
    empty: bool = False,
) -> Frame:
    """Evaluate a formula on a table.

    Rows outside `subset` or of zero weight leave first, and are never evaluated. Then rows with a
    missing value leave.

    Parameters
    ----------
    weights, offset : str or array, optional
        A column's name, or a value for each row.
    subset : bool array, optional
    missing : {"drop", "raise"}
    context : mapping, optional
        The user's functions, as given to `parse`.
    groups : iterable of str
        Further columns to read as grouping factors.
    binary : bool
        Whether the response may be a factor of two levels.
    empty : bool
        Whether no row need be left, as in one partition of many.

    Examples
    --------
    >>> from ssanova.formula import parse
    >>> table = {"y": [1.0, None, 3.0], "t": [0, 1, 9]}
    >>> frame = model_frame(parse("y ~ s(sqrt(t))", table), table)
    >>> frame.values
       sqrt(t)
    0      0.0
    2      3.0
    >>> frame.dropped
    1
    """
    recipe = Recipe(
        formula,
        weights_column=weights if isinstance(weights, str) else None,
        offset_column=offset if isinstance(offset, str) else None,
        weights_array=weights is not None and not isinstance(weights, str),
        offset_array=offset is not None and not isinstance(offset, str),
        extra_groups=tuple(name for name in groups if name not in formula.groups),
        binary=binary,
        # Only the functions in use, so that a context such as globals() is not kept alive.
        context={name: context[name] for name in formula.functions if context and name in context},
    )
    return build_frame(recipe, as_table(table), weights, offset, subset, missing, empty=empty)


def build_frame(
    recipe: Recipe,
    table: pd.DataFrame,
    weights: Any,
    offset: Any,
    subset: Any,
    missing: str,
    *,
    empty: bool,
) -> Frame:
    """Follow a recipe, learning whatever it lacks. `empty` allows a frame with no rows."""
    weights = recipe.weights_argument(table, weights)
    offset = recipe.offset_argument(table, offset)
    kept = weighted(row_mask(subset, table), weights, table.index)
    if not empty and not kept.any():
        raise nothing_chosen(table)

    sheet = recipe.sheet(take(select(table, recipe.sources), kept))
    rows = _evaluate(recipe, sheet, take(weights, kept), take(offset, kept))
    complete = rows.complete(recipe.formula.optional, missing, empty=empty)
    rows = rows.keep(complete)
    rows.check_nesting(recipe.formula.random)
    kept[kept.copy()] = complete

    ys = [rows.response[each] for each in recipe.formula.response]
    return Frame(
        values=pd.DataFrame(rows.values, index=rows.raw.index, copy=False),
        groups=rows.groups,
        raw=rows.raw,
        response=ys[0] if len(ys) == 1 else np.column_stack(ys),
        weights=rows.weights,
        offset=rows.offset,
        kept=kept,
        dropped=len(complete) - len(rows.raw),
        recipe=replace(recipe, formula=_settled(sheet), state=sheet.state, types=sheet.types),
    )


def _evaluate(
    recipe: Recipe, sheet: Sheet, weights: np.ndarray | None, offset: np.ndarray | None
) -> Observations:
    formula = recipe.formula
    return Observations(
        raw=sheet.raw,
        response={each: sheet.response(each, recipe.binary) for each in formula.response},
        values={each: sheet.value(each) for each in formula.expressions},
        groups={each: sheet.factor(each) for each in (*formula.groups, *recipe.extra_groups)},
        weights=weights,
        offset=sheet.offset(offset),
    )


def _settled(sheet: Sheet) -> Formula:
    """As in gss, a factor ignores the kind of spline that ``type=`` gave it."""
    formula = sheet.formula
    return formula.substitute(
        {
            variable: replace(variable, kind="auto", options=())
            for variable in formula.variables
            if variable.label in formula.typed and sheet.types[variable.expressions[0]] == "factor"
        }
    )
