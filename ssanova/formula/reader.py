"""Text to tree. Python never sees the text, so a formula can hold nothing but R's syntax."""

import math
import re
from collections import deque
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

from ssanova.formula.limits import MOST_DEPTH, MOST_TOKENS, check_depth, too_deep, too_long
from ssanova.formula.precedence import INFIX, PREFIX, Symbol, arrange
from ssanova.formula.syntax import NAME, Call, Literal, Name, Node, Place

_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?)
    |(?P<name>{NAME})
    |(?P<quoted>`[^`]+`)
    |(?P<string>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    |(?P<symbol>%[^%\s]*%|\*\*|\|\||&&|[=!<>]=|\S)""",
    re.VERBOSE,
)
_CLOSERS = {"(": ")", "[": "]"}
_HINTS = {
    "$": "Name the column alone, without its table.",
    "%": "The remainder is written %%.",
    "=": "Equality is written ==, and the response stands before a ~.",
    **dict.fromkeys("`'\"", "The quotation is never closed."),
}
_BACKTICKS = "A column name with spaces or signs in it goes in backticks: `time point`."


class _Token(NamedTuple):
    kind: str
    text: str
    place: Place


@lru_cache(maxsize=512)
def read(text: str) -> Node:
    """The tree of a formula or an expression."""
    tokens = deque(
        _Token(str(match.lastgroup), match.group(), Place(text, *match.span()))
        for match in islice(_TOKEN.finditer(text), MOST_TOKENS + 1)
    )
    _check_size(tokens)
    tokens.append(_Token("end", "", Place(text, len(text), len(text))))
    tree = _expression(tokens)
    if tokens[0].kind != "end":
        raise _unexpected(tokens[0])
    check_depth(tree, sums_are_flat=True)
    return tree


def _check_size(tokens: deque[_Token]) -> None:
    if len(tokens) > MOST_TOKENS:
        raise too_long(tokens[-1].place)
    depth = 0
    for token in tokens:
        depth += (token.text in _CLOSERS) - (token.text in _CLOSERS.values())
        if depth > MOST_DEPTH:
            raise too_deep(token.place)


def _expression(tokens: deque[_Token]) -> Node:
    items: list[Node | Symbol] = []
    while True:
        while tokens[0].text in PREFIX:
            items.append(_symbol(tokens.popleft()))
        items.append(_operand(tokens))
        if _symbol(tokens[0]).text not in INFIX:
            return arrange(items)
        items.append(_symbol(tokens.popleft()))


def _symbol(token: _Token) -> Symbol:
    return Symbol("^" if token.text == "**" else token.text, token.place)


def _operand(tokens: deque[_Token]) -> Node:
    token = tokens.popleft()
    if token.text in _CLOSERS:
        return _call(token, token, tokens)
    if token.kind == "name" and tokens[0].text == "(":
        return _call(token, tokens.popleft(), tokens)
    if token.kind in ("name", "quoted"):
        return Name(token.text.strip("`"), token.place)
    if token.kind == "string":
        return Literal(re.sub(r"\\([\\'\"])", r"\1", token.text[1:-1]), token.place)
    if token.kind == "number":
        return _number(token)
    if token.text == ".":
        return Call(".", place=token.place)
    if token.kind == "end" or token.text in INFIX | {")", "]", ","}:
        raise token.place.error("A term or a value is missing here.")
    raise _unexpected(token)


def _number(token: _Token) -> Literal:
    digits = token.text.removesuffix("L")
    if math.isinf(float(digits)):
        raise token.place.error("This number is too large. Infinity is written Inf.")
    is_whole = digits.isdigit() and float(digits) < 2**63  # numpy holds no larger integer
    return Literal(int(digits.lstrip("0") or 0) if is_whole else float(digits), token.place)


def _call(head: _Token, opener: _Token, tokens: deque[_Token]) -> Call:
    arguments: list[Node] = []
    keywords: dict[str, Node] = {}
    while tokens[0].text != _CLOSERS[opener.text]:
        if tokens[0].kind == "end":
            raise opener.place.error(f"This {opener.text} is never closed.")
        if head.kind == "name" and tokens[0].kind == "name" and tokens[1].text == "=":
            key, _ = tokens.popleft(), tokens.popleft()
            if key.text in keywords:
                raise key.place.error(f"The argument {key.text} is given twice.")
            keywords[key.text] = _expression(tokens)
        else:
            arguments.append(_expression(tokens))
        if tokens[0].text == ",":
            tokens.popleft()
        elif tokens[0].text not in (_CLOSERS[opener.text], ""):
            raise _unexpected(tokens[0])
    place = head.place.through(tokens.popleft().place)
    return Call(head.text, tuple(arguments), tuple(keywords.items()), place)


def _unexpected(token: _Token) -> ValueError:
    if token.kind != "symbol":
        return token.place.error(f"An operator is missing before {token.text}. {_BACKTICKS}")
    if token.text in ")]":
        return token.place.error(f"This {token.text} closes nothing.")
    hint = _HINTS.get(token.text, _BACKTICKS)
    return token.place.error(f"A formula cannot have {token.text} here. {hint}")
