"""gss's arguments ``type``, ``random`` and ``partial``, as terms of our own."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ssanova.core import FormulaError, nearest
from ssanova.formula.algebra import Expansion
from ssanova.formula.bars import grouping_factors
from ssanova.formula.reader import read
from ssanova.formula.scope import Scope, plain
from ssanova.formula.syntax import Literal, Node, Place, operands, unbracketed
from ssanova.formula.terms import Formula, RandomTerm, Term, Variable
from ssanova.formula.variables import SMOOTH_KINDS, check_smooth, variable

_KINDS = {
    "per": "periodic",
    "cubic.per": "periodic",
    "linear.per": "linear_periodic",
    "tp": "thin_plate",
    **{kind: kind for kind in (*SMOOTH_KINDS, "nominal", "ordinal")},
}


def partial_terms(text: str | None, scope: Scope) -> list[Term]:
    """``"~x + g"`` is ``fixed(x) + fixed(g)``."""

    def fixed(node: Node) -> list[Variable]:
        return [
            Variable(f"fixed({x})", "fixed", (scope.expression(x),)) for x in scope.matrix(node)
        ]

    if text is None:
        return []
    return list(map(Term, Expansion(_one_sided(text, "partial", "~x"), fixed).terms))


def random_terms(texts: str | Sequence[str] | None, scope: Scope) -> list[RandomTerm]:
    """``"~1|a + trt|b"`` is an intercept for a, and one for b with a variance for each trt."""
    if texts is None:
        return []
    terms = []
    for text in texts if isinstance(texts, list | tuple) else [texts]:
        tree = _one_sided(text, "random", "~1|id")
        pieces = _flatten(tree)
        if pieces[1::2] != (["|", "+"] * len(pieces))[: len(pieces) // 4 * 2 + 1]:
            raise tree.place.error(
                "random= takes '~1|id', '~trt|id' or a sum of them. "
                "Slopes go in the formula itself, as in (1 + t|id)."
            )
        for left, right in zip(pieces[::4], pieces[2::4], strict=True):
            terms += [_random_term(left, group, scope) for group in grouping_factors(right, scope)]
    return terms


def _flatten(node: Node) -> list[Any]:
    """Operands with the + and | between them. R reads ``1|a + 1|b`` as ``1 | (a + 1) | b``."""
    node = unbracketed(node)
    for symbol in "|+":
        if len(sides := operands(node, symbol)) == 2:
            return [*_flatten(sides[0]), symbol, *_flatten(sides[1])]
    return [node]


def _random_term(left: Node, group: tuple[str, ...], scope: Scope) -> RandomTerm:
    label = f"({left}|{':'.join(str(scope.trees[each]) for each in group)})"
    if left == Literal(1):
        return RandomTerm(label, group, intercept=True, terms=(), correlated=True)
    factor = replace(variable(left, scope), kind="nominal")
    return RandomTerm(
        label, group, intercept=False, terms=(Term((factor,)),), correlated=False, nested=True
    )


def _one_sided(text: Any, argument: str, example: str) -> Node:
    if not isinstance(text, str):
        raise FormulaError(f"{argument}= takes a formula as text, such as {example!r}.")
    tree = read(text)
    sides = operands(tree, "~") or (tree,)
    if len(sides) > 1:
        raise sides[0].place.error(f"{argument}= has nothing before its ~, as in {example!r}.")
    return sides[0]


def with_types(formula: Formula, types: Any, scope: Scope) -> Formula:
    """Give the kinds of `types` to variables of the mean that are bare, or in a plain ``s()``."""
    if types is None:
        return formula
    in_mean = {each for term in formula.terms for each in term.variables}
    typed: dict[Variable, Variable] = {}
    if isinstance(types, Mapping):
        for name, form in types.items():
            typed |= {each: _typed(each, form, scope) for each in _named(name, in_mean, scope)}
    else:
        typed = {each: _typed(each, types, scope) for each in in_mean if each.kind == "auto"}
    bare = [old.label for old, new in typed.items() if old.kind == "auto" and not new.is_factor]
    terms = tuple(term.substitute(typed) for term in formula.terms)
    return replace(formula, terms=terms, typed=tuple(sorted(bare)))


def _named(name: Any, variables: set[Variable], scope: Scope) -> list[Variable]:
    text = name if name in scope.available or not isinstance(name, str) else _tidy(name)
    named = [each for each in variables if each.expressions == (text,) or each.label == text]
    if not named:
        known = sorted({each.expressions[0] for each in variables})
        raise FormulaError(
            f"type= names {name!r}, which is no variable of the formula. "
            + nearest(str(name), known, "variables")
        )
    free = [
        each
        for each in named
        if each.is_factor or (each.kind in ("auto", "cubic", "thin_plate") and not each.options)
    ]
    if not free:
        raise FormulaError(f"{named[0].label} already says what {name} is. Take it out of type=.")
    return free


def _tidy(name: str) -> str:
    try:
        return str(read(name))
    except FormulaError:
        return name


def _typed(old: Variable, form: Any, scope: Scope) -> Variable:
    name, *details = form if isinstance(form, list | tuple) and form else [form]
    if not isinstance(name, str) or name not in _KINDS or len(details) > 1:
        raise FormulaError(
            f"type= cannot make {old.label} {form!r}. Give one of cubic, linear, per, cubic.per, "
            "linear.per, tp, sphere, custom, nominal and ordinal, alone or as in ('per', (0, 24)) "
            "and ('tp', 3)."
        )
    kind = _KINDS[name]
    if kind not in SMOOTH_KINDS:
        if details or len(old.expressions) > 1:
            raise FormulaError(f"type= takes {name!r} alone, and for a single variable.")
        return replace(old, kind=kind)
    if old.is_factor:
        return old
    try:
        options = _options(kind, *details)
        check_smooth(kind, len(old.expressions), options, Place())
    except FormulaError as error:
        raise FormulaError(f"In type= for {old.label}: {error}") from None
    for name in options.values() if kind == "custom" else ():
        scope.function(Literal(name))
    return replace(old, kind=kind, options=tuple(options.items()))


def _options(kind: str, detail: Any = None) -> dict[str, Any]:
    if isinstance(detail, Mapping) and kind == "custom":
        return dict(detail)
    if isinstance(detail, Mapping):
        if kind != "thin_plate" or set(detail) != {"order"}:
            raise FormulaError("Of gss's named settings, only a thin plate's order is offered.")
        detail = detail["order"]
    name = "order" if kind in ("thin_plate", "sphere") else "domain"
    return {} if detail is None else {name: plain(detail)}
