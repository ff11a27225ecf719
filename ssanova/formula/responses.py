"""The left side of a formula: one column, ``cbind()``, ``censored()`` or ``mvbind()``."""

from typing import Any

import numpy as np

from ssanova.core import DataError, rows
from ssanova.formula.scope import Scope
from ssanova.formula.syntax import Call, Node, names_in
from ssanova.formula.terms import RESPONSE, Censoring
from ssanova.formula.typed import TypedColumns

_CENSORED = "censored(y, lower=0, upper=30)"
# Each is a copy of the table, and adds a row and a column to the covariance of the random effects.
_MOST_RESPONSES = 50
# A value is at its limit if they differ by no more than this share, as after a logarithm.
_ROUNDING = 1e-12


def response_fields(node: Node, scope: Scope) -> dict[str, Any]:
    """The fields of a `Formula` that its left side gives."""
    match node:
        case Call("cbind", (first, *others), ()) if len(others) in (1, 2):
            constants = (scope.expression(each, constant=True) for each in others)
            return {"response": (scope.expression(first), *constants)}
        case Call("cbind"):
            raise node.place.error(
                "cbind() takes two columns, as in cbind(successes, failures), "
                "or three in cbind(time, status, entry)."
            )
        case Call("Surv") if "Surv" not in scope.context:
            raise node.place.error(
                "A lifetime is written cbind(time, status), or cbind(time, status, entry) for "
                "Surv(entry, time, status)."
            )
        case Call("censored") if not callable(scope.context.get("censored")):
            return _censored(node, scope)
        case Call("mvbind") if not callable(scope.context.get("mvbind")):
            return {"response": (str(node),), "several": _several(node, scope)}
    return {"response": tuple(map(scope.expression, scope.matrix(node)))}


def _several(node: Call, scope: Scope) -> tuple[str, ...]:
    """From here on the scope has the column ``response``, which the stacked table will have."""
    if any(getattr(each, "function", None) in ("censored", "cbind") for each in node.arguments):
        raise node.place.error("mvbind() takes Gaussian responses, without censored() or cbind().")
    several = tuple(map(scope.expression, node.arguments))
    if (
        node.keywords
        or not 2 <= len(several) <= _MOST_RESPONSES
        or len(set(several)) < len(several)
    ):
        raise node.place.error(
            f"mvbind() takes 2 to {_MOST_RESPONSES} different responses, as in mvbind(a, b)."
        )
    if RESPONSE in names_in(node):
        raise node.place.error(
            f"With mvbind(), {RESPONSE} names the responses. Rename that column."
        )
    scope.available[RESPONSE] = None
    return several


def _censored(node: Call, scope: Scope) -> dict[str, Any]:
    given = dict(zip(("y", "lower", "upper"), node.arguments, strict=False))
    if not 1 <= len(node.arguments) <= 3:
        raise node.place.error(f"censored() takes a response and its limits, as in {_CENSORED}.")
    for name, value in node.keywords:
        if name not in ("lower", "upper", "missing") or name in given:
            raise value.place.error(
                f"censored() takes lower=, upper= and missing=, once each, and not {name}= here."
            )
        given[name] = value
    lower, upper = (
        scope.expression(given[name], constant=True) if name in given else None
        for name in ("lower", "upper")
    )
    missing = "missing" in given and scope.option(given["missing"])
    if not isinstance(missing, bool):
        raise given["missing"].place.error("missing= is True or False.")
    if missing and lower is None:
        raise node.place.error(
            "missing=True takes an empty cell to be below the lower limit. Give that as lower=."
        )
    if lower is None and upper is None:
        raise node.place.error(f"censored() needs a limit or two, as in {_CENSORED}.")
    return {
        "response": (scope.expression(given["y"]),),
        "censoring": Censoring(lower, upper, missing),
    }


def limits_of(typed: TypedColumns) -> tuple[np.ndarray, np.ndarray]:
    """Each row's lower and upper limit: infinite if it has none, and NaN if that is unknown."""
    censoring, count = typed.formula.censoring, len(typed.raw)
    assert censoring is not None
    remedy = "A limit of censored() is a number, or a column of numbers."
    lower, upper = (
        np.full(count, absent) if each is None else typed.numbers(each, remedy)
        for each, absent in ((censoring.lower, -np.inf), (censoring.upper, np.inf))
    )
    if (crossed := lower >= upper).any():
        raise DataError(
            f"The lower limit of censored() is not below the upper in "
            f"{rows(crossed, typed.raw.index, lower)}. Correct the limits."
        )
    return lower, upper


def within_limits(
    typed: TypedColumns, value: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """The response of ``censored()``, with any undetected values at their lower limit."""
    (name,), censoring = typed.formula.response, typed.formula.censoring
    assert censoring is not None
    if censoring.missing:  # the logarithm of zero is undetected too
        value = np.where((np.isnan(value) | np.isneginf(value)) & np.isfinite(lower), lower, value)
    for limit in (lower, upper):
        value = np.where(np.isclose(value, limit, _ROUNDING, 0), limit, value)
    for beyond, side, text in (
        (value < lower, "below its lower", censoring.lower),
        (value > upper, "above its upper", censoring.upper),
    ):
        if beyond.any():
            raise DataError(
                f"{name} is {side} limit, {text}, in {rows(beyond, typed.raw.index, value)}. "
                "Correct the limit or the values. A censored value is written as the limit itself."
            )
    return value
