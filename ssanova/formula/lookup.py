"""Finding a term by a name that a user gives it."""

from collections.abc import Callable
from itertools import permutations

from ssanova.core import FormulaError
from ssanova.formula.reader import read
from ssanova.formula.syntax import Call, Name, Node, operands
from ssanova.formula.terms import Formula, Term, Variable


def find_term(formula: Formula, name: str) -> str:
    """Match by label if possible, then by function and columns, then by columns alone."""
    labels = ["1"] * formula.intercept + [term.label for term in formula.terms]
    if name in labels:
        return name
    parts = _parts(name, formula)
    for matches in (_same_label, _same_call, _same_expression, _same_column):
        found = [term.label for term in formula.terms if _is_named(term, parts, matches)]
        if len(found) == 1:
            return found[0]
        if found:
            raise FormulaError(f"{name!r} could be {' or '.join(found)}. Name one of them in full.")
    raise FormulaError(f"The model has no term {name!r}. Its terms are: {', '.join(labels)}.")


def _parts(name: str, formula: Formula) -> list[Node]:
    if name in formula.columns:
        return [Name(name)]
    try:
        return _split(read(str(name)))
    except FormulaError:
        return [Name(part.strip()) for part in str(name).split(":")]


def _split(node: Node) -> list[Node]:
    return [part for side in operands(node, ":") for part in _split(side)] or [node]


def _is_named(term: Term, parts: list[Node], matches: Callable[[Node, Variable], bool]) -> bool:
    if len(parts) != len(term.variables):
        return False
    if not all(any(matches(part, each) for each in term.variables) for part in parts):
        return False
    return any(all(map(matches, parts, order)) for order in permutations(term.variables))


def _same_label(part: Node, variable: Variable) -> bool:
    return str(part) == variable.label


def _same_call(part: Node, variable: Variable) -> bool:
    """``jump(t)`` names ``jump(t, at=10)``, and ``s(t)`` names a bare ``t``."""
    if not isinstance(part, Call):
        return _same_label(part, variable)
    label = read(variable.label)
    return part.arguments == (operands(label, part.function) or (part.function == "s" and (label,)))


def _same_expression(part: Node, variable: Variable) -> bool:
    """``t`` names ``s(t)`` or ``factor(t)`` before it names ``jump(t, at=10)``."""
    return variable.kind != "jump" and _same_column(part, variable)


def _same_column(part: Node, variable: Variable) -> bool:
    label = read(variable.label)
    wraps = isinstance(label, Call) and variable.kind != "auto" and label.arguments == (part,)
    return wraps or _same_call(part, variable)
