"""What a model remembers of its table, to put new rows through the same steps."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ssanova.core import DataError, argument, listing, warn, with_columns
from ssanova.formula.columns import as_numbers, type_of, used_levels
from ssanova.formula.rows import OFFSET, finished
from ssanova.formula.syntax import names_in
from ssanova.formula.table import as_table, row_numbers, select
from ssanova.formula.terms import Formula
from ssanova.formula.typed import TypedColumns, tree_of


@dataclass(frozen=True)
class FrameSpec:
    """How a table became a `ModelFrame`. All but `context`, the user's functions, is plain data.

    `state` holds what transforms learnt, and `types` the type that each expression had.
    """

    formula: Formula
    state: dict[str, Any] = field(default_factory=dict)
    types: dict[str, str] = field(default_factory=dict)
    weights_column: str | None = None
    offset_column: str | None = None
    weights_array: bool = False
    offset_array: bool = False
    extra_groups: tuple[str, ...] = ()
    binary: bool = False
    ordered: bool = False
    context: Mapping[str, Any] | None = field(default=None, compare=False, repr=False)

    @property
    def functions(self) -> tuple[str, ...]:
        """The names of the user's functions, which `context` must hold."""
        return self.formula.functions

    @property
    def stateful(self) -> bool:
        """Whether more than levels was learnt from the data, such as the mean in ``scale(x)``."""
        return not all(key.startswith("levels of ") for key in self.state)

    @property
    def sources(self) -> tuple[str, ...]:
        """Every column of the table that the model reads."""
        named = (name for name in (self.weights_column, self.offset_column) if name is not None)
        return tuple(dict.fromkeys((*self.formula.columns, *self.extra_groups, *named)))

    def columns(self, expressions: Iterable[str]) -> tuple[str, ...]:
        """The table's columns that the expressions read."""
        sources = self.sources
        names = (name for each in expressions for name in names_in(tree_of(each, sources)))
        return tuple(name for name in dict.fromkeys(names) if name in sources)

    def values(self, newdata: Any, expressions: Collection[str]) -> pd.DataFrame:
        """Like `ModelFrame.values`, for these expressions only, and with no row dropped.

        A table that lacks an expression's columns may hold its values instead, under its name.
        """
        table = as_table(newdata)
        if given := self._given(table, expressions):
            rest = self.values(table, [each for each in expressions if each not in given])
            return with_columns(rest, {each: table[each].array for each in given})
        raw = select(table, self.columns(expressions))
        typed = self.typed(raw)
        values = {each: finished(typed.value(each), each, raw.index) for each in expressions}
        return pd.DataFrame(values, index=raw.index, copy=False)

    def defined(self, table: pd.DataFrame, expressions: Collection[str]) -> np.ndarray:
        """The mask of the rows at which no numeric expression is undefined or infinite."""
        expressions = set(expressions) - set(self._given(table, expressions))
        typed = self.typed(select(table, self.columns(expressions)))
        finite = [typed.is_finite(each) for each in expressions if self.types[each] == "number"]
        return np.all([np.ones(len(table), bool), *finite], axis=0)

    def groups(self, newdata: Any, expressions: Collection[str]) -> dict[str, pd.Categorical]:
        """Like `ModelFrame.groups`, for these expressions only, and with no row dropped."""
        typed = self.typed(select(as_table(newdata), self.columns(expressions)))
        return {each: used_levels(typed.factor(each)) for each in expressions}

    def offset(self, newdata: Any, offset: Any = None) -> np.ndarray | None:
        """The whole offset of new rows. `offset` stands in for the fit's argument.

        As in gss, a column called "offset" gives it where the fit's own sources are not at hand.
        """
        table, needed = as_table(newdata), self.columns(self.formula.offsets)
        spare = offset is None and "offset" in table and "offset" not in self.sources
        named = (*needed, *filter(None, [self.offset_column]))
        if spare and (self.offset_array or not all(name in table for name in named)):
            return finished(row_numbers("offset", table, "offset"), OFFSET, table.index)
        own = self.typed(select(table, needed)).offset(self.offset_argument(table, offset))
        if spare and own is not None and _differs(table["offset"], own):
            warn(
                f"The column 'offset' is not used, since the offset follows from "
                f"{listing(named)}. To set your own, leave 'offset' out of "
                + argument("include")
                + " and add it to the prediction on the link scale."
            )
        return finished(own, OFFSET, table.index)

    def weights_argument(self, table: pd.DataFrame, weights: Any) -> np.ndarray | None:
        if weights is None and self.weights_array:
            raise DataError(
                "The weights were fitted as an array, so those of new rows are unknown. "
                "Pass weights= here too, or fit with the name of a column."
            )
        return row_numbers(self.weights_column if weights is None else weights, table, "weights")

    def offset_argument(self, table: pd.DataFrame, offset: Any) -> np.ndarray | None:
        if offset is None and self.offset_array:
            raise DataError(
                "The offset was fitted as an array, so that of new rows is unknown. "
                "Fit with the name of a column, as offset='name' or offset(name) in the formula, "
                "or give predict a column called 'offset'."
            )
        return row_numbers(self.offset_column if offset is None else offset, table, "offset")

    def _given(self, table: pd.DataFrame, expressions: Collection[str]) -> list[str]:
        named = (each for each in expressions if each in table and each not in self.sources)
        return [each for each in named if not set(self.columns([each])) <= set(table)]

    def typed(self, raw: pd.DataFrame) -> TypedColumns:
        functions = {name: (self.context or {}).get(name) for name in self.functions}
        return TypedColumns(self.formula, raw, functions, self.state, self.types)


def _differs(column: pd.Series, own: np.ndarray) -> bool:
    is_number = type_of(column) == "number"
    return is_number and not np.allclose(as_numbers(column, "offset"), own, equal_nan=True)
