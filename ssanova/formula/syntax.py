"""The tree that a formula is read into.

As in R, one grammar serves formulas and the arithmetic inside them, and an operator or a bracket
is a call like any other. What ``+`` means is decided later, by where it stands.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from ssanova.core import FormulaError

_MARKS = "\u0300-\u036f\u0900-\u0eff"  # accents and vowel signs, which \w leaves out
NAME = rf"(?:[^\W\d]|\.(?=[^\W\d]|\.))[\w.{_MARKS}]*"
_TIGHT = {":", "^", "/"}


@dataclass(frozen=True)
class Place:
    """A stretch of a formula's text."""

    text: str = ""
    start: int = 0
    stop: int = 0

    def error(self, message: str) -> FormulaError:
        """An error that underlines this stretch."""
        if not self.text:
            return FormulaError(message)
        left = max(0, self.start - 60)
        line = re.sub(r"\s", " ", self.text[left : self.start + 90])
        marker = " " * (self.start - left) + "^" * min(90, max(1, self.stop - self.start))
        return FormulaError(message + f"\n    {line}\n    {marker}")

    def through(self, last: "Place") -> "Place":
        return Place(self.text, self.start, last.stop)


@dataclass(frozen=True)
class Name:
    name: str
    place: Place = field(default=Place(), compare=False)

    def __str__(self) -> str:
        return quote(self.name)


@dataclass(frozen=True)
class Literal:
    value: int | float | str
    place: Place = field(default=Place(), compare=False)

    def __str__(self) -> str:
        if isinstance(self.value, str):
            return "'" + re.sub(r"([\\'])", r"\\\1", self.value) + "'"
        return repr(self.value)


@dataclass(frozen=True)
class Call:
    """A function, an operator, a bracket (``(`` or ``[``) or the dot, with its arguments."""

    function: str
    arguments: tuple["Node", ...] = ()
    keywords: tuple[tuple[str, "Node"], ...] = ()
    place: Place = field(default=Place(), compare=False)

    def __str__(self) -> str:
        parts = [*map(str, self.arguments), *(f"{key}={value}" for key, value in self.keywords)]
        if self.function in ("(", "["):
            return f"({', '.join(parts)})" if self.function == "(" else f"[{', '.join(parts)}]"
        if re.fullmatch(NAME, self.function):
            return f"{self.function}({', '.join(parts)})"
        if len(parts) < 2:
            return self.function + "".join(parts)
        return (self.function if self.function in _TIGHT else f" {self.function} ").join(parts)


Node = Name | Literal | Call


def quote(name: str) -> str:
    """A column's name as a formula must spell it."""
    return name if re.fullmatch(NAME, name) else f"`{name}`"


def operands(node: Node, *functions: str) -> tuple[Node, ...]:
    """The arguments of a call to one of `functions`; nothing for any other node."""
    return node.arguments if isinstance(node, Call) and node.function in functions else ()


def unbracketed(node: Node) -> Node:
    while len(inner := operands(node, "(")) == 1:
        node = inner[0]
    return node


def children(node: Node) -> tuple[Node, ...]:
    return (*node.arguments, *(x for _, x in node.keywords)) if isinstance(node, Call) else ()


def walk(node: Node) -> Iterator[Node]:
    """The node and everything under it, from left to right."""
    pending = [node]
    while pending:
        yield (node := pending.pop())
        pending += reversed(children(node))


def names_in(node: Node) -> list[str]:
    return [part.name for part in walk(node) if isinstance(part, Name)]
