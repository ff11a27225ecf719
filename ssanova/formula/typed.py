"""A formula's expressions on the rows of one table, each as the type that the model needs."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ssanova.core import DataError, argument, listing, portable, rows, with_columns
from ssanova.formula.columns import (
    as_numbers,
    as_times,
    per_row,
    refuse_disguised,
    type_of,
    used_levels,
)
from ssanova.formula.evaluator import Evaluator
from ssanova.formula.reader import read
from ssanova.formula.syntax import Call, Name, Node, names_in, walk
from ssanova.formula.terms import Formula
from ssanova.formula.text_times import in_natural_order, labelled_times, names_as_numbers, yardstick

Column: TypeAlias = np.ndarray | pd.Categorical | pd.arrays.DatetimeArray | pd.arrays.TimedeltaArray

#: The key, in a spec's state, of an ordered response's levels.
RANKS = "levels of the ordered response"

# Before a column's name, the key in `types` of the `yardstick` of its times.
_TIMES = "times of "


def tree_of(expression: str, columns: Any) -> Node:
    return Name(expression) if expression in columns else read(expression)


class TypedColumns:
    """Evaluates expressions on `raw`, and keeps in `state` and `types` what new data must match.

    An expression's type is "number", "factor", "duration", or "date" with its time zone, if any.
    """

    def __init__(
        self,
        formula: Formula,
        raw: pd.DataFrame,
        functions: Mapping[str, Callable[..., Any] | None],
        state: Mapping[str, Any],
        types: Mapping[str, str],
    ) -> None:
        self.formula = formula
        self.state = dict(state)
        self.types = dict(types)
        self.raw = raw = self._with_times(raw)
        constants = dict(formula.constants)
        columns = {name: self._in_fitted_zone(name, column) for name, column in raw.items()}
        self._evaluator = Evaluator(columns, raw.index, constants, functions, self.state)

    def value(self, expression: str) -> Column:
        """An expression of the mean, or of a random effect's left side."""
        node, column = self._evaluated(expression)
        if expression not in self.types:
            self.types[expression] = self._type(expression, node, column)
        kind, _, zone = self.types[expression].partition(" ")
        if kind == "number":
            return self.numbers(expression)
        if kind == "factor":
            factor = self._evaluator.factor(node)
            blank = expression in self.formula.optional and "" in factor.categories
            return factor.remove_categories("") if blank else factor
        times = as_times(column, str(node), kind)
        if kind == "date" and bool(zone) != (times.dt.tz is not None) and times.notna().any():
            raise DataError(
                f"{node} had {f'the time zone {zone}' if zone else 'no time zone'} in the fit. "
                "Make the new dates match, with .dt.tz_localize."
            )
        return times.array

    def numbers(self, expression: str, remedy: str = "") -> np.ndarray:
        node, column = self._evaluated(expression)
        numbers = as_numbers(column, str(node), remedy)
        self._refuse_undefined(node, numbers)
        return numbers

    def column(self, expression: str) -> pd.Series:
        """The expression as it evaluates, before its type is decided."""
        return self._evaluated(expression)[1]

    def is_finite(self, expression: str) -> np.ndarray:
        return np.isfinite(as_numbers(self._evaluated(expression)[1], expression))

    def factor(self, expression: str) -> pd.Categorical:
        return self._evaluator.factor(self._evaluated(expression)[0])

    def offset(self, argument: np.ndarray | None) -> np.ndarray | None:
        """The sum of the formula's offsets and the argument."""
        parts = [self.numbers(each) for each in self.formula.offsets]
        parts += [] if argument is None else [argument]
        return sum(parts[1:], parts[0]) if parts else None

    def response(self, expression: str, binary: bool) -> np.ndarray:
        """Numbers; if `binary`, a factor's first level is 0 and its second is 1."""
        node, column = self._evaluated(expression)
        if type_of(column) not in ("text", "categorical") or not binary:
            remedy = (
                "Correct or convert the response; one of two levels needs "
                + argument("family", "binomial")
                + "."
            )
            return self.numbers(expression, remedy)
        factor = self.factor(expression)
        present = tuple(used_levels(factor).categories.tolist())
        levels = self.state.setdefault(f"levels of the response {node}", present)
        if len(levels) != 2 or not set(present) <= set(levels):
            raise DataError(
                f"The response {node} must have the same two levels throughout, "
                f"but has: {listing(list(dict.fromkeys(levels + present)))}."
            )
        return np.where(factor.isna(), np.nan, np.asarray(factor.isin(levels[1:])))

    def ranks(self, expression: str) -> np.ndarray:
        """An ordered response, as each row's place among the levels in use, from 0."""
        node, column = self._evaluated(expression)
        if not getattr(column.dtype, "ordered", False):
            found = listing(map(repr, column.dropna().unique().tolist()), 5)
            raise DataError(
                f"The response {node} must be an ordered factor, but its values ({found}) have no "
                f"stated order. Write ordered({node}) for numbers or ordered({node}, "
                "levels=c('low', 'high')) for text, or make it an ordered pandas Categorical."
            )
        factor = used_levels(column.array)
        levels = self.state.setdefault(RANKS, tuple(map(str, factor.categories)))
        return per_row(pd.Index(levels).get_indexer(factor.categories.map(str)), factor, np.nan)

    def _in_fitted_zone(self, name: str, column: pd.Series) -> pd.Series:
        """New dates move to the fit's zone, in which ``t > '2024-03-01'`` was meant."""
        if not isinstance(column.dtype, pd.DatetimeTZDtype | pd.ArrowDtype):
            return column
        if type_of(column) != "date" or (dates := as_times(column, name, "date")).dt.tz is None:
            return column
        key, own = f"zone of {name}", portable(dates.dt.tz)
        zone = self.types.setdefault(key, own) if isinstance(own, str) else self.types.get(key, own)
        return dates if zone == own else dates.dt.tz_convert(zone).rename(name)

    def _evaluated(self, expression: str) -> tuple[Node, pd.Series]:
        node = tree_of(expression, self._evaluator.columns)
        if expression in self.formula.left_side and not set(names_in(node)) & set(self.raw):
            constant = [self._evaluator.value(node)]  # as in cbind(y, 8)
            return node, pd.Series(constant).repeat(len(self.raw)).set_axis(self.raw.index)
        return node, self._evaluator.column(node)

    def _with_times(self, raw: pd.DataFrame) -> pd.DataFrame:
        """Text such as 2h becomes a number if a smooth reads it, and is put in order if ordered."""
        smoothed, ordered, is_new = set[str](), set[str](), bool(self.types)
        for variable in self.formula.variables:
            first = variable.expressions[0]
            if variable.kind == "ordinal":
                ordered.add(first)
            elif not self.types and variable.kind not in ("auto", "fixed", "nominal"):
                typed = variable.label in self.formula.typed
                smoothed |= set() if typed else names_as_numbers(tree_of(first, raw.columns))
        for name in smoothed.intersection(raw.columns):
            if found := yardstick(raw[name], name):
                self.types[_TIMES + name] = found
        changed = {}
        for name in raw.columns:
            if found := self.types.get(_TIMES + str(name)):
                changed[name] = labelled_times(raw[name], name, found)
            elif name in ordered:
                changed[name] = in_natural_order(raw[name], name, is_new)
        return with_columns(raw, changed) if changed else raw

    def _type(self, expression: str, node: Node, column: pd.Series) -> str:
        users = [each for each in self.formula.variables if expression in each.expressions]
        if any(each.factor == expression for each in users):
            return "factor"
        found = type_of(column)
        if found == "date":
            zone = as_times(column, str(node), found).dt.tz
            return "date" if zone is None else f"date {portable(zone)}"
        if found in ("number", "duration", "complex"):  # as_numbers refuses the last
            return "duration" if found == "duration" else "number"
        if found == "text":
            refuse_disguised(self._evaluator.factor(node), column, str(node))
        for user in users:
            if user.kind not in ("auto", "fixed") and user.label not in self.formula.typed:
                raise DataError(
                    f"{user.label} needs numbers or dates, but {node} holds {found} values such "
                    f"as {listing(column.dropna().iloc[:1].map(repr).tolist())}. "
                    f"Convert it, or write plain {node} for a factor."
                )
        return "factor"

    def _refuse_undefined(self, node: Node, numbers: np.ndarray) -> None:
        """The NaN of ``log(-1)`` must not pass for a missing value, and be dropped."""
        if isinstance(node, Name) or not (undefined := np.isnan(numbers)).any():
            return
        columns = self._evaluator.columns
        calls = {each.function for each in walk(node) if isinstance(each, Call)}
        if "NA" in names_in(node) or calls & set(self._evaluator.functions):
            return
        for name in set(names_in(node)) & set(columns):
            undefined &= columns[name].notna().to_numpy()
        if undefined.any():
            raise DataError(
                f"{node} is undefined in {rows(undefined, self._evaluator.index)}. "
                "Change the transform, or leave those rows out with " + argument("subset") + "."
            )
