"""R's precedence of operators, applied by formulaic's shunting yard."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from ssanova.formula.syntax import Call, Node, Place

# From loosest to tightest. "sign" marks a prefix, and "exponent" the sign in 10^-3.
_LEVELS = (
    ("~", "sign~"),
    ("|", "||"),
    ("&", "&&"),
    ("sign!",),
    ("==", "!=", "<", "<=", ">", ">="),
    ("+", "-"),
    ("*", "/"),
    ("%in%", "%%", "%/%"),
    (":",),
    ("sign+", "sign-"),
    ("^", "exponent+", "exponent-"),
)
_LEVEL = {key: level for level, keys in enumerate(_LEVELS) for key in keys}
INFIX = frozenset(key for key in _LEVEL if not key[0].isalpha())
PREFIX = frozenset("~!+-")


@dataclass(frozen=True)
class Symbol:
    """An operator that has yet to find its operands."""

    text: str
    place: Place


def arrange(items: Sequence[Node | Symbol]) -> Node:
    """The tree of a run of operands and operators that holds no brackets."""
    from formulaic.parser.algos import tokens_to_ast
    from formulaic.parser.types import Token

    operands = {str(i): item for i, item in enumerate(items) if not isinstance(item, Symbol)}
    tokens = [Token(key, kind="name" if key in operands else "operator") for key in _keys(items)]
    # A long sum is a deep tree, so it is rebuilt from the leaves up, without recursion.
    branches: list[Any] = [tokens_to_ast(tokens, _resolver())]
    for branch in branches:
        branches += () if isinstance(branch, Token) else branch.args
    nodes: dict[int, Node] = {}
    for branch in reversed(branches):
        if isinstance(branch, Token):
            nodes[id(branch)] = operands[branch.token]
            continue
        symbol = branch.operator.symbol.removeprefix("sign").removeprefix("exponent")
        arguments = tuple(nodes[id(each)] for each in branch.args)
        place = arguments[0].place.through(arguments[-1].place)
        nodes[id(branch)] = Call(symbol, arguments, place=place)
    return nodes[id(branches[0])]


def _keys(items: Sequence[Node | Symbol]) -> list[str]:
    """Each operand's position, and each operator's name in the table of levels."""
    keys: list[str] = []
    for position, item in enumerate(items):
        if not isinstance(item, Symbol):
            keys.append(str(position))
        elif keys and keys[-1].isdigit():
            keys.append(item.text)
        else:
            keys.append(_prefix_key(item, keys[-1] if keys else "~"))
    return keys


def _prefix_key(symbol: Symbol, previous: str) -> str:
    in_exponent = _LEVEL[previous] == _LEVEL["^"]
    key = ("exponent" if in_exponent else "sign") + symbol.text
    if _LEVEL.get(key, -1) < _LEVEL[previous]:
        raise symbol.place.error(f"Put parentheses around this {symbol.text} and what follows it.")
    return key


@cache
def _resolver() -> Any:
    from formulaic.parser.types import Operator, OperatorResolver

    class Resolver(OperatorResolver):
        @property
        def operators(self) -> list[Operator]:
            return [
                Operator(
                    key,
                    arity=2 if key in INFIX else 1,
                    fixity="infix" if key in INFIX else "prefix",
                    precedence=level,
                    associativity="left" if key in INFIX - {"^"} else "right",
                )
                for key, level in _LEVEL.items()
            ]

    return Resolver()
