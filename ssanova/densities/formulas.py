"""Formulas with no response, or with ``Surv()`` for one, by way of the usual parser."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from ssanova.core import FormulaError, quoted
from ssanova.formula import Formula, ModelFrame, Node, operands, parse, read

# The kinds of variable that are splines on an interval.
_WITH_DOMAIN = ("auto", "cubic", "linear", "adaptive")
# gss's names for the arguments of Surv(), and survival's, by their places.
_SURV = {"time": 0, "futime": 0, "status": 1, "event": 1, "start": 2}
_SURV_USAGE = (
    "The left side must be Surv(time, status), or Surv(time, status, start) for left truncation."
)


def density_formula(text: str, table: pd.DataFrame, context: Any, type: Any) -> Formula:
    """Its response is the constant 1: each row is one point."""
    if len(operands(_tree(text, "~ x * y"), "~")) != 1:
        raise FormulaError(f"A density's formula has nothing before its ~, as in '~ x': {text}")
    name = "density"
    while name in table or name in (context or ()):
        name += "_"
    parsed = parse(f"{name} {text}", [*table.columns, name], context=context, type=type)
    columns = tuple(column for column in parsed.columns if column != name)
    formula = replace(parsed, text=text, response=("1",), columns=columns)
    if formula.random or formula.offsets or not formula.terms:
        raise FormulaError(
            f"A density has variables alone, and no offset or random effect: {text}. "
            "To weigh the chance of being sampled, use bias=."
        )
    for variable in formula.variables:
        if len(variable.expressions) > 1:
            raise FormulaError(f"{variable.label} joins variables. In a density, write x * y.")
    if made := [each for each in formula.expressions if each not in columns]:
        raise FormulaError(
            f"The variables of a density must be columns, unlike {quoted(made)}. "
            "Add such a column to the table, and fit its density."
        )
    return _checked(formula)


def hazard_formula(
    text: str, table: pd.DataFrame, context: Any, type: Any, partial: str | None
) -> Formula:
    """Its response is the time, the status and the start."""
    sides = operands(_tree(text, "Surv(time, status) ~ time * x"), "~")
    if len(sides) != 2 or not operands(sides[0], "Surv"):
        raise FormulaError(f"{_SURV_USAGE} Got: {text}")
    response = _surv_arguments(sides[0])
    # The parser takes Surv for a function of the user's, and so checks what is inside it.
    parsed = parse(
        text, table.columns, context={**(context or {}), "Surv": _tree}, type=type, partial=partial
    )
    functions = tuple(name for name in parsed.functions if name != "Surv")
    if response[0] not in table:
        raise FormulaError(f"The time in Surv() must be a column. Add {response[0]} as one.")
    if parsed.random:
        raise FormulaError(
            f"A hazard has no random effect such as {parsed.random[0].label}. Add the factor as a "
            "term: its levels are shrunk toward their mean."
        )
    return _checked(replace(parsed, response=response, functions=functions))


def stated_domains(formula: Formula) -> dict[str, Any]:
    """Those in the formula and in ``type=``, by expression."""
    options = ((each.expressions[0], dict(each.options)) for each in formula.variables)
    return {name: own["domain"] for name, own in options if "domain" in own}


def with_domains(frame: ModelFrame, domains: Mapping[str, tuple[float, float]]) -> ModelFrame:
    """Give each spline that has no domain of its own that of its column."""
    bounded = {
        each: replace(each, options=(("domain", domains[each.expressions[0]]),))
        for each in frame.formula.variables
        if each.kind in _WITH_DOMAIN and not each.options and each.expressions[0] in domains
    }
    return replace(frame, spec=replace(frame.spec, formula=frame.formula.substitute(bounded)))


def _tree(text: Any, example: str) -> Node:
    if not isinstance(text, str):
        raise FormulaError(f"The formula comes first, as text such as {example!r}.")
    return read(text)


def _surv_arguments(call: Any) -> tuple[str, ...]:
    """As in R, the arguments that have no name fill the places that are left."""
    places = {_SURV.get(name): node for name, node in call.keywords}
    left = [place for place in range(3) if place not in places]
    if None in places or len(places) < len(call.keywords) or len(call.arguments) > len(left):
        raise call.place.error(_SURV_USAGE)
    places.update(zip(left, call.arguments, strict=False))
    texts = {place: getattr(node, "name", str(node)) for place, node in places.items()}
    return texts[0], texts.get(1, "1"), texts.get(2, "0")


def _checked(formula: Formula) -> Formula:
    if not formula.intercept:
        raise FormulaError(
            f"The constant cannot be left out of {formula.text}. Remove the 0 or -1."
        )
    if formula.common:
        raise FormulaError(f"common() is for mixtures. Take it out of {formula.text}.")
    return formula
