"""Random effects in lme4's notation."""

from ssanova.formula.algebra import Expansion
from ssanova.formula.scope import Scope
from ssanova.formula.syntax import Call, Node, operands
from ssanova.formula.terms import RandomTerm, Term
from ssanova.formula.variables import FACTOR_KINDS, variable


def random_terms(bar: Call, scope: Scope) -> list[RandomTerm]:
    """The terms of ``effects | groups``: one for each grouping factor."""
    left, right = bar.arguments
    if operands(left, "|", "||"):
        raise bar.place.error("Give each bar its own parentheses, as in (1|a) + (1|b).")
    effects = Expansion(left, lambda node: [variable(node, scope)])
    if not effects.intercept and not effects.terms:
        raise left.place.error(f"This leaves no random effect. An intercept is (1|{right}).")
    terms = tuple(map(Term, effects.terms))
    return [
        RandomTerm(
            f"({left}{bar.function}{':'.join(str(scope.trees[each]) for each in group)})",
            group,
            effects.intercept,
            terms,
            correlated=bar.function == "|",
        )
        for group in grouping_factors(right, scope)
    ]


def grouping_factors(tree: Node, scope: Scope) -> list[tuple[str, ...]]:
    """``a/b`` is the factors ``a`` and ``a:b``."""
    if _is_sum(tree) or not (groups := Expansion(tree, lambda node: [_group(node, scope)]).terms):
        raise tree.place.error(
            "A bar is followed by a grouping factor, as in (1|a), (1|a:b) or (1|a/b). "
            "Crossed factors each have their own bar: (1|a) + (1|b)."
        )
    return groups


def _is_sum(tree: Node) -> bool:
    if operands(tree, "+", "-", "*", "^"):
        return True
    return any(map(_is_sum, operands(tree, "(", ":", "/", "%in%")))


def _group(node: Node, scope: Scope) -> str:
    match node:
        case Call(function, (inner,), ()) if function in FACTOR_KINDS:
            return scope.expression(inner)
    return scope.expression(node)
