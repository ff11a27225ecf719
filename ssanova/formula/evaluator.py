"""Trees to columns. Only the tables of functions, and the user's `context`, can be called."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ssanova.core import DataError, FormulaError
from ssanova.formula.columns import as_factor
from ssanova.formula.functions import CONSTANTS, FUNCTIONS
from ssanova.formula.syntax import Call, Literal, Name, Node
from ssanova.formula.transforms import TRANSFORMS


@dataclass
class Evaluator:
    """Evaluates expressions on one set of rows, each at most once.

    `state` holds what the transforms have learnt, and gains whatever it lacks.
    """

    columns: Mapping[str, pd.Series]
    index: pd.Index
    constants: Mapping[str, Any]
    functions: Mapping[str, Callable[..., Any] | None]
    state: dict[str, Any] = field(default_factory=dict)
    _columns: dict[Node, pd.Series] = field(default_factory=dict)
    _factors: dict[Node, pd.Categorical] = field(default_factory=dict)

    def column(self, node: Node) -> pd.Series:
        if node not in self._columns:
            value = self.value(node)
            if not isinstance(value, pd.Series):
                raise FormulaError(f"{node} must have a value for each row, but is {value!r}.")
            self._columns[node] = value
        return self._columns[node]

    def factor(self, node: Node) -> pd.Categorical:
        if node not in self._factors:
            self._factors[node] = as_factor(self.column(node), str(node))
        return self._factors[node]

    def value(self, node: Node) -> Any:
        if isinstance(node, Literal):
            return node.value
        if isinstance(node, Name):
            return next(
                names[node.name]
                for names in (self.columns, self.constants, CONSTANTS)
                if node.name in names
            )
        arguments = [self.value(argument) for argument in node.arguments]
        keywords = {key.replace(".", "_"): self.value(value) for key, value in node.keywords}
        return self._shaped(self._call(node, arguments, keywords), node)

    def _call(self, node: Call, arguments: list[Any], keywords: dict[str, Any]) -> Any:
        function = self._function(node)
        try:
            with np.errstate(all="ignore"):
                return function(*arguments, **keywords)
        except (TypeError, ValueError, ArithmeticError) as error:
            reason = re.sub(r"^[\w.<>]+\(\)", f"{node.function}()", str(error)).rstrip(".")
            miscalled = reason.startswith(f"{node.function}()")
            kind = FormulaError if miscalled or not self.columns else DataError
            raise kind(f"Cannot evaluate {node}: {reason}.") from error

    def _function(self, node: Call) -> Callable[..., Any]:
        name = node.function
        if name in self.functions:
            if (function := self.functions[name]) is None:
                raise FormulaError(
                    f"{node} needs your function {name}, which a saved model does not keep. "
                    f"Pass context={{{name!r}: ...}}."
                )
            return partial(_on_copies, function)
        if name in TRANSFORMS:
            return partial(TRANSFORMS[name], partial(self._learn, node))
        return FUNCTIONS[name]

    def _learn(self, node: Call, name: str, compute: Callable[[], Any]) -> Any:
        key = f"{name} of {node}"
        if key not in self.state:
            self.state[key] = compute()
        return self.state[key]

    def _shaped(self, value: Any, node: Call) -> Any:
        """A function's result as a scalar, a tuple, or a Series on our rows."""
        if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
            return value.item()
        if isinstance(value, tuple) or pd.api.types.is_scalar(value):
            return value
        if np.shape(value) != (len(self.index),):
            raise DataError(
                f"{node} must give one value for each of the {len(self.index)} rows, "
                f"but its result has the shape {np.shape(value)}."
            )
        if isinstance(value, pd.Series):
            if not value.index.equals(self.index) and not _is_default(value.index):
                raise DataError(f"{node} changed the order of the rows. Make it keep their order.")
            value = value.array
        return pd.Series(value, index=self.index, name=str(node), copy=False)


def _on_copies(function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    """A user's function may write to its arguments, and the table must not change."""
    return function(*map(_copied, arguments), **{k: _copied(v) for k, v in keywords.items()})


def _copied(value: Any) -> Any:
    return value.copy() if isinstance(value, pd.Series) else value


def _is_default(index: pd.Index) -> bool:
    return index.equals(pd.RangeIndex(len(index)))
