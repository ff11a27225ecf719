"""Text to `Formula`."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ssanova.core import FormulaError
from ssanova.formula import bars, gss
from ssanova.formula.algebra import MAX_TERMS, Expansion
from ssanova.formula.limits import too_deep
from ssanova.formula.matrices import parts_of
from ssanova.formula.reader import read
from ssanova.formula.responses import response_fields
from ssanova.formula.scope import Scope
from ssanova.formula.several import for_each_response
from ssanova.formula.syntax import Call, Name, Node, Place, names_in, operands
from ssanova.formula.terms import RESPONSE, Formula, RandomTerm, Term, Variable
from ssanova.formula.variables import variable


@dataclass(frozen=True)
class _Offset:
    label: str
    expression: str


_Atom = Variable | RandomTerm | _Offset
_ARITHMETIC = {"&", "&&", "!", "==", "!=", "<", "<=", ">", ">=", "%%", "%/%"}


def parse(
    text: str,
    columns: Iterable[Any],
    *,
    context: Mapping[str, Any] | None = None,
    type: Any = None,
    random: str | Sequence[str] | None = None,
    partial: str | None = None,
) -> Formula:
    """Read a model formula.

    Parameters
    ----------
    text : str
        The formula, in R's notation.
    columns : iterable of str
        The names of the table's columns.
    context : mapping, optional
        The user's functions and constants, by name.
    type, random, partial : optional
        gss's arguments of the same names.

    Examples
    --------
    >>> print(parse("y ~ s(t) * g + (1|a/b)", ["y", "t", "g", "a", "b"]))
    y ~ 1 + s(t) + g + s(t):g + (1|a) + (1|a:b)
    """
    if not isinstance(text, str):
        raise FormulaError(
            f"The formula comes first, as text such as 'y ~ s(t)'. Got a {text.__class__.__name__}."
        )
    scope = Scope(columns, context)
    try:
        formula = _model(text, scope)
        formula = replace(
            formula,
            terms=formula.terms + tuple(gss.partial_terms(partial, scope)),
            random=formula.random + tuple(gss.random_terms(random, scope)),
        )
    except RecursionError:
        raise too_deep(Place()) from None
    _check(formula)
    formula = gss.with_types(formula, type, scope)
    if formula.several:
        scope.expression(Name(RESPONSE))
        formula = for_each_response(formula)
    return _with_names(_with_short_labels(_with_separate_factors(formula, scope)), scope)


def _model(text: str, scope: Scope) -> Formula:
    left, right = _sides(read(text))
    response = response_fields(left, scope)
    marker = None if "common" in scope.context else "common"
    expansion = Expansion(right, _Atoms(scope, set(names_in(left))), marker)
    pairs = zip(expansion.terms, expansion.marked, strict=True)
    alone = {term[0]: common for term, common in pairs if len(term) == 1}
    random = tuple(replace(x, common=alone[x]) for x in alone if isinstance(x, RandomTerm))
    return Formula(
        text=text,
        **response,
        intercept=expansion.intercept,
        terms=tuple(filter(None, map(_term, expansion.terms, expansion.marked))),
        random=random,
        offsets=tuple(atom.expression for atom in alone if isinstance(atom, _Offset)),
        has_bars=bool(random),
    )


def _sides(tree: Node) -> tuple[Node, Node]:
    sides = operands(tree, "~")
    if len(sides) != 2 or operands(sides[0], "~"):
        raise tree.place.error("A formula is a response, one ~ and the terms, as in y ~ s(t).")
    if operands(sides[1], "|", "||"):
        raise sides[1].place.error("A random effect goes in parentheses, as in y ~ s(t) + (1|id).")
    return sides[0], sides[1]


class _Atoms:
    """What each operand on the right of ~ stands for."""

    def __init__(self, scope: Scope, response: set[str]) -> None:
        self._scope = scope
        self._response = response
        self._spellings: dict[Variable, Variable] = {}

    def __call__(self, node: Node) -> Sequence[_Atom]:
        match node:
            case Call("."):
                return [self._variable(Name(name)) for name in self._others(node)]
            case Call("|" | "||"):
                return bars.random_terms(node, self._scope)
            case Call("offset", (inner,), ()):
                return [_Offset(str(node), self._scope.expression(inner))]
            case Call("offset"):
                raise node.place.error("offset() takes one expression, as in offset(log(n)).")
            case Call(function) if function in _ARITHMETIC:
                raise node.place.error(f"{function} is no operator on terms. Put it inside I().")
        return [self._variable(node)]

    def _variable(self, node: Node) -> Variable:
        """Two spellings, such as ``factor(g)`` and ``C(g)``, are one variable."""
        found = variable(node, self._scope)
        return self._spellings.setdefault(replace(found, label=""), found)

    def _others(self, dot: Node) -> list[str]:
        available = self._scope.available
        parts = {part for name in available for part in parts_of(name, available)}
        names = [name for name in available if name not in self._response and name not in parts]
        if len(names) > MAX_TERMS:
            raise dot.place.error(f"The dot stands for more terms than the limit of {MAX_TERMS}.")
        for name in names:
            if not isinstance(name, str):
                raise dot.place.error(f"The dot takes in the column {name!r}. Name it with text.")
        return names


def _term(atoms: tuple[_Atom, ...], common: bool) -> Term | None:
    for atom in atoms:
        if len(atoms) > 1 and not isinstance(atom, Variable):
            raise FormulaError(f"{atom.label} cannot be part of an interaction. Add it with +.")
        if common and isinstance(atom, _Offset):
            raise FormulaError(f"An offset has nothing to fit. Take {atom.label} out of common().")
    variables = tuple(atom for atom in atoms if isinstance(atom, Variable))
    return Term(variables, common) if variables else None


def _check(formula: Formula) -> None:
    if not formula.intercept and not formula.terms:
        raise FormulaError(f"{formula.text} leaves nothing to fit. A constant mean is written ~ 1.")
    for expression in set(formula.several or formula.response) & set(formula.predictors):
        raise FormulaError(f"{expression} is the response. Take it off the right side of the ~.")
    labels = Counter([term.label for term in formula.terms] + [bar.label for bar in formula.random])
    for label in (label for label, count in labels.items() if count > 1):
        raise FormulaError(f"{label} is in the model twice. Keep one of the two.")


def _with_separate_factors(formula: Formula, scope: Scope) -> Formula:
    """In ``s(t) + factor(t)``, give the factor a column of its own."""
    plain = {each for v in formula.variables for each in v.expressions if each != v.factor}
    return formula.substitute(
        {
            v: replace(v, expressions=(*v.expressions[:-1], scope.expression(factor)))
            for v in formula.variables
            if v.factor in plain and (factor := Call("factor", (scope.trees[v.expressions[-1]],)))
        }
    )


def _with_short_labels(formula: Formula) -> Formula:
    """Label a smooth without its options, unless they are what tells it from another."""
    smooths = [v for v in formula.variables if v.label.startswith("s(")]
    counts = Counter(v.expressions for v in smooths)
    return formula.substitute(
        {
            v: replace(v, label=str(Call("s", operands(read(v.label), "s"))))
            for v in smooths
            if counts[v.expressions] == 1
        }
    )


def _with_names(formula: Formula, scope: Scope) -> Formula:
    used = (*formula.left_side, *formula.expressions, *formula.groups, *formula.offsets)
    names = (name for expression in used for name in names_in(scope.trees[expression]))
    return replace(
        formula,
        columns=tuple(name for name in dict.fromkeys(names) if name in scope.available),
        constants=tuple(scope.constants.items()),
        functions=tuple(scope.functions),
    )
