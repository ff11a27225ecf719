"""One factor of a term, such as ``g`` or ``s(t, kind='linear')``, to a `Variable`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ssanova.formula.advice import refuse_foreign
from ssanova.formula.functions import read_time
from ssanova.formula.scope import Scope
from ssanova.formula.syntax import Call, Literal, Name, Node, Place, operands
from ssanova.formula.terms import Variable

SMOOTH_KINDS = (
    "cubic",
    "linear",
    "periodic",
    "linear_periodic",
    "adaptive",
    "thin_plate",
    "sphere",
    "custom",
)
_FUNCTIONS = {"kernel", "null_space"}
FACTOR_KINDS = {
    **dict.fromkeys(["factor", "as.factor", "C"], "nominal"),
    **dict.fromkeys(["ordered", "as.ordered"], "ordinal"),
}


def variable(node: Node, scope: Scope) -> Variable:
    if isinstance(node, Literal) and not isinstance(node.value, str):
        raise node.place.error("The only numbers that are terms are 0 and 1. Arithmetic needs I().")
    if isinstance(node, Call):
        if found := _treatment(node, scope):
            return found
        if node.function in _BUILDERS:
            refuse_foreign(node)
            return _BUILDERS[node.function](node, scope)
        if node.function in FACTOR_KINDS and len(node.arguments) == 1 and not node.keywords:
            expression = scope.expression(node.arguments[0])
            return Variable(str(node), FACTOR_KINDS[node.function], (expression,))
        if node.function not in scope.context:
            refuse_foreign(node)
    expressions = tuple(map(scope.expression, scope.matrix(node)))
    return Variable(str(node), "auto" if len(expressions) == 1 else "thin_plate", expressions)


def _smooth(call: Call, scope: Scope) -> Variable:
    usage = "s(x, kind='cubic', domain=(a, b)) or s(x, y, order=2)"
    spread = replace(
        call,
        arguments=tuple(part for each in call.arguments for part in scope.matrix(each)),
        keywords=tuple(
            (key, Literal(scope.function(each)) if key in _FUNCTIONS else each)
            for key, each in call.keywords
        ),
    )
    count, allowed = max(1, len(spread.arguments)), {"kind", "domain", "order", *_FUNCTIONS}
    expressions, options = _arguments(spread, scope, count, allowed, usage)
    kind = options.pop("kind", "cubic" if count == 1 else "thin_plate")
    check_smooth(kind, count, options, call.place)
    return Variable(str(call), kind, expressions, tuple(sorted(options.items())))


def check_smooth(kind: Any, dimension: int, options: dict[str, Any], place: Place) -> None:
    """Refuse a kind of smooth that does not exist, or options that do not suit it."""
    if kind not in SMOOTH_KINDS:
        raise place.error(f"There is no kind {kind!r}. The kinds are: {', '.join(SMOOTH_KINDS)}.")
    if kind == "custom" or _FUNCTIONS & set(options):
        if kind != "custom" or not {"kernel"} <= set(options) <= _FUNCTIONS:
            raise place.error(
                "A kernel of your own is written s(x, kind='custom', kernel=f, null_space=g), "
                "with the functions in context=. The null space may be left out."
            )
    elif kind == "sphere":
        order = options.get("order", 2)
        if dimension != 2 or "domain" in options or type(order) is not int or not 2 <= order <= 4:
            raise place.error(
                "A sphere takes a latitude and a longitude in degrees, and at most an order of 2, "
                "3 or 4, as in s(lat, lon, kind='sphere', order=3)."
            )
    elif kind == "thin_plate":
        order = options.get("order", dimension)
        if "domain" in options:
            raise place.error("A thin-plate smooth has no domain. Leave it out.")
        if "order" in options and (type(order) is not int or 2 * order <= dimension):
            raise place.error(f"The order must be a whole number from {dimension // 2 + 1}.")
    elif dimension > 1:
        raise place.error(f"A {kind} smooth takes one variable. Cross several with s(x) * s(y).")
    elif "order" in options:
        raise place.error("Only a thin plate or a sphere has an order. Leave it out.")
    elif "domain" in options:
        ends = _points(options["domain"], "The domain", place)
        if len(ends) != 2 or ends[0] >= ends[1]:
            raise place.error(f"The domain must be (lower, upper), not {options['domain']!r}.")
    elif "periodic" in kind:
        raise place.error("A periodic smooth needs one period as its domain, such as (0, 24).")


def _treatment(call: Call, scope: Scope) -> Variable | None:
    """A factor with a reference level, in our spelling, R's or patsy's; None for any other call."""
    match call:
        case (
            Call("fixed", (factor,), (("reference", level),))
            | Call("relevel", (factor,), (("ref", level),))
            | Call("relevel", (factor, level), ())
            | Call("C", (factor, Call("Treatment", (level,), ())), ())
            | Call("C", (factor, Call("Treatment", (), (("reference", level),))), ())
        ) if call.function not in scope.context:
            options: tuple[tuple[str, Any], ...] = (("reference", scope.option(level)),)
        case Call("C", (factor, Name("Treatment") | Call("Treatment", (), ())), ()):
            options = ()
        case _:
            return None
    factor = next(iter(operands(factor, *FACTOR_KINDS)), factor)
    label = str(Call("fixed", (factor,)) if call.function == "fixed" else call)
    return Variable(label, "treatment", (scope.expression(factor),), options)


def _fixed(call: Call, scope: Scope) -> Variable:
    match call.arguments:
        case (Call("+" | "*" | ":", (_, _)) as inner,) if not any(
            isinstance(each, Literal) for each in inner.arguments
        ):
            raise call.place.error(
                f"fixed() takes one variable. Wrap each in its own fixed(), "
                f"or write fixed(I({inner})) for the arithmetic."
            )
    expressions, _ = _arguments(call, scope, 1, set(), "fixed(x), or fixed(g, reference='a')")
    return Variable(str(call), "fixed", expressions)


def _branch(call: Call, scope: Scope) -> Variable:
    usage = "branch(t, g, at=40) or branch(t, g, at=40, join='slope')"
    expressions, options = _arguments(call, scope, 2, {"at", "join"}, usage)
    if "at" not in options or isinstance(options["at"], tuple):
        raise call.place.error(f"branch() needs the one point at which curves part: {usage}.")
    _points(options["at"], "at", call.place)
    if options.get("join", "value") not in ("value", "slope"):
        raise call.place.error(f"join must be 'value' or 'slope', not {options['join']!r}.")
    return Variable(str(call), "branch", expressions, tuple(sorted(options.items())))


def _jump(call: Call, scope: Scope) -> Variable:
    usage = "jump(t, at=10) or jump(t, at=(10, 20), kink=True)"
    expressions, options = _arguments(call, scope, 1, {"at", "kink"}, usage)
    points = _points(options.get("at", ()), "at", call.place)
    if not points or len(set(points)) < len(points):
        raise call.place.error(f"jump() needs the distinct points of its steps: {usage}.")
    if not isinstance(options.get("kink", False), bool):
        raise call.place.error(f"kink must be True or False, not {options['kink']!r}.")
    return Variable(str(call), "jump", expressions, tuple(sorted(options.items())))


def _arguments(
    call: Call, scope: Scope, count: int, allowed: set[str], usage: str
) -> tuple[tuple[str, ...], dict[str, Any]]:
    for key, _ in call.keywords:
        if key not in allowed:
            raise call.place.error(f"{call.function}() has no argument {key}. Write {usage}.")
    if len(call.arguments) != count or any(
        isinstance(each, Literal) and not isinstance(each.value, str) for each in call.arguments
    ):
        raise call.place.error(f"{call.function}() is written {usage}.")
    expressions = tuple(map(scope.expression, call.arguments))
    if len(set(expressions)) < count:
        raise call.place.error(f"{call} names a variable twice.")
    return expressions, {key: scope.option(value) for key, value in call.keywords}


def _points(value: Any, name: str, place: Place) -> list[float]:
    """Points on an axis, as numbers that keep their order."""
    values = value if isinstance(value, tuple) else (value,)
    try:
        if all(isinstance(each, str) and not each.isdigit() for each in values):
            return [_instant(each) for each in values]
        if all(type(each) in (int, float) and np.isfinite(each) for each in values):
            return list(values)
    except ValueError:
        pass
    raise place.error(f"{name} takes finite numbers, or dates such as '2024-03-01', not {value!r}.")


def _instant(text: str) -> float:
    if pd.isna(time := read_time(text)):
        raise ValueError(text)
    return time.timestamp() if isinstance(time, pd.Timestamp) else time.total_seconds()


_BUILDERS: dict[str, Callable[[Call, Scope], Variable]] = {
    "s": _smooth,
    "fixed": _fixed,
    "branch": _branch,
    "jump": _jump,
}
