"""A table to the columns that a model is fitted to, and the recipe that does it again."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ssanova.errors import DataError, FormulaError
from ssanova.formula.rows import complete, finished, needed, nothing_left, take, weighted
from ssanova.formula.sheet import Column, Sheet, tree_of
from ssanova.formula.syntax import Call, names_in, walk
from ssanova.formula.table import as_table, row_mask, row_numbers, select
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
    recipe: "Recipe"

    @property
    def formula(self) -> Formula:
        """The formula to fit. Unlike the parsed one, it knows that factors ignore ``type=``."""
        return self.recipe.formula


@dataclass(frozen=True)
class Recipe:
    """How a table became a `Frame`, as plain data that can put new rows through the same steps."""

    formula: Formula
    state: dict[str, Any] = field(default_factory=dict)
    types: dict[str, str] = field(default_factory=dict)
    weights_column: str | None = None
    offset_column: str | None = None
    offset_array: bool = False
    extra_groups: tuple[str, ...] = ()
    binary: bool = False
    context: Mapping[str, Any] | None = field(default=None, compare=False, repr=False)

    @property
    def functions(self) -> tuple[str, ...]:
        """The names of the user's functions, which `context` must hold."""
        return self.formula.functions

    @property
    def stateful(self) -> bool:
        """Whether anything was learnt from the data, such as the mean in ``scale(x)``."""
        return any(value is not None for value in self.state.values())

    def columns(self, expressions: Iterable[str]) -> tuple[str, ...]:
        """The table's columns that the expressions read."""
        known = self._known
        names = (name for each in expressions for name in names_in(tree_of(each, known)))
        return tuple(name for name in dict.fromkeys(names) if name in known)

    def values(self, newdata: Any, expressions: Iterable[str]) -> pd.DataFrame:
        """Like `Frame.values`, for these expressions only, and with no row dropped."""
        table, expressions = as_table(newdata), tuple(expressions)
        sheet = self._sheet(select(table, self.columns(expressions)), table.index, expressions)
        values = {each: finished(sheet.value(each), each, table.index) for each in expressions}
        return pd.DataFrame(values, index=table.index, copy=False)

    def groups(self, newdata: Any, expressions: Iterable[str]) -> dict[str, pd.Categorical]:
        """Like `Frame.groups`, for these expressions only, and with no row dropped."""
        table, expressions = as_table(newdata), tuple(expressions)
        sheet = self._sheet(select(table, self.columns(expressions)), table.index, expressions)
        return {each: finished(sheet.factor(each), each, table.index) for each in expressions}

    def offset(self, newdata: Any, offset: Any = None) -> np.ndarray | None:
        """The whole offset of new rows. `offset` stands in for the fit's argument."""
        table, terms = as_table(newdata), self.formula.offsets
        sheet = self._sheet(select(table, self.columns(terms)), table.index, terms)
        total = _total(sheet, self._offset_argument(table, offset))
        return None if total is None else finished(total, "The offset", table.index)

    def frame(
        self,
        newdata: Any,
        *,
        weights: Any = None,
        offset: Any = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> Frame:
        """The `Frame` of new rows, which may be empty. Named weights and offsets are read again."""
        return _frame(self, as_table(newdata), weights, offset, subset, missing, allow_empty=True)

    @property
    def _known(self) -> tuple[str, ...]:
        named = (self.weights_column, self.offset_column)
        extra = (*self.extra_groups, *(name for name in named if name is not None))
        return tuple(dict.fromkeys((*self.formula.columns, *extra)))

    def _offset_argument(self, table: pd.DataFrame, offset: Any) -> np.ndarray | None:
        if offset is None and self.offset_array:
            raise DataError(
                "The offset was fitted as an array, so that of new rows is unknown. "
                "Fit with the name of a column, as offset='name' or offset(name) in the formula."
            )
        return row_numbers(self.offset_column if offset is None else offset, table, "offset")

    def _sheet(
        self, columns: Mapping[str, pd.Series], index: pd.Index, expressions: Iterable[str]
    ) -> Sheet:
        context = self.context or {}
        functions = {name: context[name] for name in self.functions if name in context}
        for expression in expressions:
            for node in walk(tree_of(expression, self._known)):
                if isinstance(node, Call) and node.function in {*self.functions} - {*functions}:
                    raise FormulaError(
                        f"{expression} needs your function {node.function}, which is not kept "
                        f"with the model. Pass context={{{node.function!r}: ...}}."
                    )
        return Sheet(self.formula, columns, index, functions, self.state, self.types)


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
        offset_array=offset is not None and not isinstance(offset, str),
        extra_groups=tuple(name for name in groups if name not in formula.groups),
        binary=binary,
        # Only the functions in use, so that a context such as globals() is not kept alive.
        context={name: context[name] for name in formula.functions if context and name in context},
    )
    return _frame(recipe, as_table(table), weights, offset, subset, missing, allow_empty=False)


def _frame(
    recipe: Recipe,
    table: pd.DataFrame,
    weights: Any,
    offset: Any,
    subset: Any,
    missing: str,
    allow_empty: bool,
) -> Frame:
    formula = recipe.formula
    weights = row_numbers(recipe.weights_column if weights is None else weights, table, "weights")
    offset = recipe._offset_argument(table, offset)
    kept = weighted(row_mask(subset, table), weights, table.index)
    if not allow_empty and not kept.any():
        raise nothing_left({}, kept)

    chosen = needed(kept)
    index = take(table.index, chosen)
    raw = {name: take(column, chosen) for name, column in select(table, recipe._known).items()}
    used = (*formula.response, *formula.expressions, *formula.groups, *formula.offsets)
    sheet = recipe._sheet(raw, index, used)
    response = {each: sheet.response(each, recipe.binary) for each in formula.response}
    values = {each: sheet.value(each) for each in formula.expressions}
    groups = {each: sheet.factor(each) for each in (*formula.groups, *recipe.extra_groups)}
    extras = {"weights=": take(weights, chosen), "The offset": _total(sheet, take(offset, chosen))}
    extras = {name: column for name, column in extras.items() if column is not None}

    optional = formula.optional
    required = {name: column for name, column in values.items() if name not in optional}
    required = {**response, **required, **groups, **extras}
    whole = complete(required, index, missing)
    if not allow_empty and not whole.any():
        raise nothing_left(required, kept)

    keep = needed(whole)
    if keep is not None:
        kept[kept] = keep
        index = index[keep]

    def final(columns: Mapping[str, Column]) -> dict[str, Any]:
        return {name: finished(take(each, keep), name, index) for name, each in columns.items()}

    responses, extras = final(response), final(extras)
    ys = [responses[each] for each in formula.response]
    return Frame(
        values=pd.DataFrame(final(values), index=index, copy=False),
        groups=final(groups),
        raw=pd.DataFrame({name: take(each, keep) for name, each in raw.items()}, copy=False),
        response=ys[0] if len(ys) == 1 else np.column_stack(ys),
        weights=extras.get("weights="),
        offset=extras.get("The offset"),
        kept=kept,
        dropped=len(whole) - len(index),
        recipe=replace(recipe, formula=_settled(sheet), state=sheet.state, types=sheet.types),
    )


def _total(sheet: Sheet, argument: np.ndarray | None) -> np.ndarray | None:
    parts = [sheet.numbers(each) for each in sheet.formula.offsets]
    parts += [] if argument is None else [argument]
    return sum(parts[1:], parts[0]) if parts else None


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
