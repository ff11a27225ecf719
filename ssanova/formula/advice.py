"""Other packages' terms, refused with the formula that says the same here."""

from ssanova.formula.syntax import Call, Literal

_TENSORS = {"te": " * ", "t2": " * ", "ti": ":"}
_OTHER_SPLINES = {"bs", "ns", "cr", "cc", "poly", "lo", "rcs", "pspline"}
_TUNING = {"k", "fx", "sp", "m", "df", "xt", "id", "pc", "spar"}


def refuse_foreign(call: Call) -> None:
    """Raise if `call` is a term of mgcv, gam or splines."""
    if not call.arguments:
        return
    if call.function in _TENSORS:
        smooths = _TENSORS[call.function].join(f"s({each})" for each in call.arguments)
        by = dict(call.keywords).get("by")
        instead = f"{smooths} * {by}" if by else smooths
        raise call.place.error(f"{call.function}() is mgcv's. Here, write {instead}.")
    if call.function in _OTHER_SPLINES:
        x = call.arguments[0]
        raise call.place.error(
            f"There is no {call.function}(). Write s({x}) for a spline whose smoothness is "
            f"estimated, or fixed({x}) + fixed({x}^2) for a polynomial."
        )
    foreign = [key for key, _ in call.keywords if key in {"by", "bs", *_TUNING}]
    if call.function == "s" and foreign:
        raise call.place.error(f"s() has no argument {foreign[0]}. Here, write {_smooth(call)}")


def _smooth(call: Call) -> str:
    keywords = dict(call.keywords)
    names = [str(argument) for argument in call.arguments]
    basis = keywords.get("bs")
    if basis == Literal("re"):
        slopes = f"0 + {':'.join(names[1:])}" if names[1:] else "1"
        return f"({slopes}|{names[0]})" + (
            ", with the grouping factor after the bar." if names[1:] else "."
        )
    if basis == Literal("fs"):
        # With m=1 mgcv penalises the first derivative, as a linear spline does.
        kind = ["kind='linear'"] if keywords.get("m") == Literal(1) and len(names) == 2 else []
        return f"(s({', '.join([*names[:-1], *kind])})|{names[-1]})."
    if keywords.get("m") == Literal(1) and len(names) == 1 and basis in (None, Literal("tp")):
        names.append("kind='linear'")
    if basis in (Literal("cc"), Literal("cp")):
        names.append("kind='periodic', domain=(start, end)")
    if basis == Literal("ad"):
        names.append("kind='adaptive'")
    smooth = f"s({', '.join(names)})"
    if "by" in keywords:
        by = keywords["by"]
        return f"{smooth} * {by} for a factor, or {smooth} * fixed({by}) for a number."
    return f"{smooth}. Smoothness is estimated, and the argument nbasis= caps the knots."
