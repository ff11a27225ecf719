"""What the names in a formula refer to.

A name before a bracket is a function and any other is a value, so a column never hides a function.
Among values a column comes first, then `context`, then R's constants.
"""

from collections.abc import Iterable, Mapping
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from ssanova.core import FormulaError, argument, nearest
from ssanova.formula.evaluator import Evaluator
from ssanova.formula.functions import CONSTANTS, FUNCTIONS
from ssanova.formula.limits import check_depth
from ssanova.formula.matrices import parts_of
from ssanova.formula.syntax import Call, Name, Node, names_in, unbracketed, walk
from ssanova.formula.transforms import TRANSFORMS

_WHOLE_TERMS = {"s", "fixed", "branch", "jump", "offset", "cbind", "~", "."}
_RESPONSES = {"censored", "mvbind"}


class Scope:
    """Checks expressions against the table and the context, and records what they use."""

    def __init__(self, columns: Iterable[Any], context: Mapping[str, Any] | None) -> None:
        if context is not None and not isinstance(context, Mapping):
            raise FormulaError("context must be a dict of names, such as context={'f': f}.")
        self.available = dict.fromkeys(columns)
        self.context = context or {}
        self.constants: dict[str, Any] = {}
        self.functions: dict[str, Any] = {}
        self.trees: dict[str, Node] = {}

    def expression(self, node: Node, constant: bool = False) -> str:
        """The checked text of a node that gives a column. A column's own is its plain name."""
        node = unbracketed(node)
        self._check(node, self.available)
        if not constant and not any(name in self.available for name in names_in(node)):
            raise node.place.error(
                f"{node} is not a column of the table, and uses none. "
                "Write a column's name without quotes, or in backticks."
            )
        text = node.name if isinstance(node, Name) else str(node)
        if self.trees.setdefault(text, node) != node:
            raise node.place.error(f"{text} is both a column and a calculation. Rename the column.")
        return text

    def matrix(self, node: Node) -> list[Node]:
        """The columns of the matrix that a node names, or else the node alone."""
        parts = parts_of(node.name, self.available) if isinstance(node, Name) else []
        return [Name(part, node.place) for part in parts] or [node]

    def function(self, node: Node) -> str:
        """The name of a function of the user's that an option refers to."""
        name = str(getattr(node, "value", node))
        if not callable(self.context.get(name)):
            raise node.place.error(
                f"{name} must be a function of your own: "
                + argument("context", text=f"pass context={{{name!r}: ...}}")
                + "."
            )
        self.functions[name] = self.context[name]
        return name

    def option(self, node: Node) -> Any:
        """The value of an argument such as ``at=10`` or ``domain=c(0, 2 * pi)``."""
        scope = Scope((), self.context)
        scope._check(node, None)
        return plain(Evaluator({}, pd.Index([]), scope.constants, scope.functions).value(node))

    def _check(self, tree: Node, columns: Mapping[Any, None] | None) -> None:
        check_depth(tree)
        for node in walk(tree):
            if isinstance(node, Call):
                self._check_function(node)
            elif isinstance(node, Name) and node.name not in (columns or ()):
                self._check_constant(node, columns)

    def _check_constant(self, node: Name, columns: Mapping[Any, None] | None) -> None:
        if node.name in self.context and not callable(self.context[node.name]):
            self.constants[node.name] = plain(self.context[node.name])
        elif node.name in CONSTANTS:
            return
        elif columns is None:
            raise node.place.error(
                f"A plain value is needed here. Write one, put text in quotes ('{node.name}'), "
                "or " + argument("context", text=f"pass {node.name} in context=") + "."
            )
        else:
            raise node.place.error(
                f"The table has no column {node.name!r}. {nearest(node.name, columns)}"
            )

    def _check_function(self, node: Call) -> None:
        name = node.function
        if name in _WHOLE_TERMS:
            raise node.place.error(f"{node} cannot stand inside a function or on this side of ~.")
        if callable(self.context.get(name)):
            self.functions[name] = self.context[name]
        elif name not in FUNCTIONS and name not in TRANSFORMS:
            known = sorted(each for each in {*FUNCTIONS, *TRANSFORMS} if each[0].isalpha())
            short = name.rpartition(".")[2]
            hint = nearest(name, known, "functions")
            if name in _RESPONSES:
                raise node.place.error(f"{name}() must be the whole of the left side of the ~.")
            hint = f"Write {short}(), without a module." if short in known else hint
            raise node.place.error(
                f"There is no function {name}(). {hint} "
                "To use one of your own, "
                + argument("context", text=f"pass context={{{name!r}: ...}}")
                + "."
            )


def plain(value: Any) -> Any:
    """A value as Python's numbers, strings and tuples. A date becomes its ISO text."""
    if isinstance(value, date | np.datetime64):
        return pd.Timestamp(value).isoformat()
    if isinstance(value, timedelta | np.timedelta64):
        return str(pd.Timedelta(value))
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, tuple | list | range | np.ndarray | pd.Series | pd.Index):
        return tuple(map(plain, value))
    raise FormulaError(
        f"A formula can use numbers, text, dates and lists of them, not a {type(value).__name__}."
    )
