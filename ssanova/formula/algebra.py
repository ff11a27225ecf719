"""R's algebra of terms: from a tree to the products of variables that it stands for.

formulaic supplies ``+ - * : /``. Its ``%in%`` adds a main effect that R's does not, and its ``^``
lists every product before it drops the repeats, so those two are built here from the others.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import cache, reduce
from math import comb
from operator import mul
from typing import Any, Generic, TypeVar

from ssanova.formula.syntax import Call, Literal, Node, operands, unbracketed

# Terms in an expanded formula, so that a huge product is refused quickly.
MAX_TERMS = 1000
_MAX_PRODUCTS = 50 * MAX_TERMS  # before repeats are dropped

Atom = TypeVar("Atom", bound=Hashable)


class Expansion(Generic[Atom]):
    """The terms of one side of a formula, in R's order: by degree, then as they arise.

    `atoms` says what a node that is not an operator stands for; only the dot stands for several.
    With a ``marker``, ``marked`` says of each term whether it arose inside a call of that name.
    """

    def __init__(
        self, tree: Node, atoms: Callable[[Node], Sequence[Atom]], marker: str | None = None
    ) -> None:
        self.intercept = True
        self._atoms, self._marker = atoms, marker
        self._marks: dict[Any, Node] = {}
        self._numbers: dict[Atom, int] = {}
        found = sorted(self._expand(tree, adding=True), key=lambda term: term.degree)
        seen = list(self._numbers)
        self.terms = [
            tuple(seen[number] for number in sorted(int(factor.expr) for factor in term.factors))
            for term in found
        ]
        self.marked = [term in self._marks for term in found]
        for node in (node for term, node in self._marks.items() if term not in found):
            raise node.place.error(f"{marker}() goes around whole terms, as in {marker}(a:b).")

    def _expand(self, node: Node, adding: bool) -> Any:
        match node:
            case Literal(0 | 1 as value):
                self.intercept = bool(value) == adding
                return _terms([])
            case Call("(" | "+", (inner,)):
                return self._expand(inner, adding)
            case Call("-", (inner,)):
                self._expand(inner, not adding)
                return _terms([])
            case Call("+" | "-", (_, _)):
                return self._sum(node, adding)
            case Call("*" | ":" | "/" | "%in%" as symbol, (left, right)):
                return _apply(symbol, self._factor(left, adding), self._factor(right, adding), node)
            case Call("^", (base, exponent)):
                return _power(self._factor(base, adding), _degree(exponent), node)
            case Call(function) if function == self._marker:
                return self._mark(node, adding)
            case Call("offset") if not adding:
                raise node.place.error("To subtract an offset, add offset(-x).")
        numbers = self._numbers
        return _terms([numbers.setdefault(atom, len(numbers)) for atom in self._atoms(node)])

    def _sum(self, node: Node, adding: bool) -> Any:
        """In a loop, since a sum is as deep as it has terms."""
        steps = []
        while isinstance(node, Call) and len(operands(node, "+", "-")) == 2:
            steps.append(node)
            node = node.arguments[0]
        terms = self._expand(node, adding)
        for step in reversed(steps):
            right = self._expand(step.arguments[1], adding == (step.function == "+"))
            if step.function == "+":
                self._refuse_repeats(terms, right)
            terms = _apply(step.function, terms, right, step)
        return terms

    def _mark(self, call: Call, adding: bool) -> Any:
        one = len(call.arguments) == 1 and not call.keywords
        if not (terms := one and self._expand(call.arguments[0], adding)):
            raise call.place.error(f"{self._marker}() holds terms, as in {self._marker}(a + s(x)).")
        self._marks |= dict.fromkeys(terms, call)
        return terms

    def _refuse_repeats(self, first: Any, second: Any) -> None:
        for term, node in self._marks.items():
            if term in first and term in second:
                raise node.place.error(
                    f"A term of {node} is in the model twice. Keep one of the two; an interaction "
                    "by itself is written a:b."
                )

    def _factor(self, node: Node, adding: bool) -> Any:
        terms = self._expand(node, adding)
        if not terms:
            raise node.place.error(
                f"{node} holds no variable to form an interaction with. Arithmetic goes inside I()."
            )
        return terms


def _terms(numbers: list[int]) -> Any:
    from formulaic.parser.types import Factor, OrderedSet, Term

    return OrderedSet(Term([Factor(str(number))]) for number in numbers)


@cache
def _operators() -> dict[str, Any]:
    from formulaic.parser import DefaultOperatorResolver

    return {each.symbol: each for each in DefaultOperatorResolver().operators if each.arity == 2}


def _apply(symbol: str, left: Any, right: Any, node: Node) -> Any:
    if symbol == "%in%":
        symbol, right = ":", [reduce(mul, right)]
    if symbol in "*:" and len(left) * len(right) > _MAX_PRODUCTS:
        raise _too_many(node)
    terms = _operators()[symbol].to_terms(left, right)
    if len(terms) > MAX_TERMS:
        raise _too_many(node)
    return terms


def _power(base: Any, degree: int, node: Node) -> Any:
    degree = min(degree, len(base))
    mains = sum(term.degree == 1 for term in base)
    if any(comb(mains, k) > MAX_TERMS for k in range(1, degree + 1)):
        raise _too_many(node)
    terms = base
    for _ in range(degree - 1):
        before, terms = terms, _apply(":", base, terms, node)
        if list(terms) == list(before):
            break
    return terms


def _degree(node: Node) -> int:
    match unbracketed(node):
        case Literal(int(degree)) if degree >= 1:
            return degree
    raise node.place.error(
        "In a formula ^ crosses terms, and takes a whole number from 1. "
        "A power of a column goes inside I(), as in I(x^0.5)."
    )


def _too_many(node: Node) -> ValueError:
    return node.place.error(
        f"This expands to more terms than the limit of {MAX_TERMS}. "
        "Cross fewer variables, or name the interactions that you want."
    )
