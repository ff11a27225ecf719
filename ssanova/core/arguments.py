"""Checks of the plain arguments that both fitters take."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

from ssanova.core.errors import DataError
from ssanova.core.notes import argument

_METHODS = {"gcv": "gcv", "reml": "reml", "cl": "cl", "v": "gcv", "m": "reml", "u": "cl"}


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value.lower() not in choices:
        raise DataError(
            f"{name}={value!r} is not known. Use one of {', '.join(map(repr, choices))}."
        )
    return value.lower()


def method_name(value: Any) -> str:
    return _METHODS[one_of("method", value, _METHODS)]


def positive(name: str, value: Any) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or not 0 < float(value) < float("inf")
    ):
        raise DataError(_named(name) + f" must be a positive number, not {value!r}.")
    return float(value)


def whole(name: str, value: Any, least: int = 1) -> int:
    integral = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not integral or value < least:
        raise DataError(
            _named(name) + f" must be a whole number of at least {least}, not {value!r}."
        )
    return int(value)


def jobs(n_jobs: Any, default: int = 1) -> int:
    """As in joblib, -1 is every core, -2 all but one, and so on."""
    if n_jobs is None:
        return default
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise DataError(
            _named("n_jobs")
            + f" must be a number of threads, or -1 for every core, not {n_jobs!r}."
        )
    return int(n_jobs)


def _named(name: str) -> str:
    return argument(name, text=name)
