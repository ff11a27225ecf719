"""gss's arguments that R evaluates: a kernel in ``type``, a Z matrix in ``random``, an offset.

Each is moved to where a formula can name it: functions to the context, Z to the table, and an
expression to the formula itself.
"""

from collections.abc import Callable, Container, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ssanova.core import DataError, FormulaError
from ssanova.formula.matrices import ALL_ROWS, as_cells, part_name
from ssanova.formula.reader import read
from ssanova.formula.syntax import Call
from ssanova.formula.terms import Formula, RandomTerm, Term, Variable

_Z = "random"
_CUSTOM = (
    "The type 'custom' is written ('custom', {'kernel': f, 'null_space': g}), or with gss's "
    "nphi, mkphi, mkrk and env."
)
_SIGMA = (
    "The sigma of random= must be diagonal, with each entry 10 to the power of minus one of its "
    "parameters. For a covariance known up to a factor, give z times its Cholesky root."
)


def with_functions_named(
    types: Any, context: Mapping[str, Any] | None
) -> tuple[Any, Mapping[str, Any] | None]:
    """The types, with the functions of each custom one in the context, as ``kernel_x`` for x."""
    if not isinstance(types, Mapping) or not isinstance(context, Mapping | None):
        return types, context
    types = dict(types)
    for variable, form in types.items():
        if isinstance(form, list | tuple) and len(form) == 2 and form[0] == "custom":
            functions = _custom_functions(form[1])
            types[variable] = "custom", {role: f"{role}_{variable}" for role in functions}
            named = {f"{role}_{variable}": each for role, each in functions.items()}
            context = {**(context or {}), **named}
    return types, context


def with_offset(formula: Any, offset: Any, columns: Container[Any]) -> tuple[Any, Any]:
    """An offset that is an expression, such as ``"log(n)"``, joins the formula."""
    if isinstance(formula, str) and isinstance(offset, str) and offset not in columns:
        with suppress(FormulaError):
            if isinstance(read(offset), Call):
                return f"{formula} + offset({offset})", None
    return formula, offset


def is_matrix(random: Any) -> bool:
    return isinstance(random, Mapping) or hasattr(random, "shape")


def with_own_effects(formula: Formula, table: Any, random: Any) -> tuple[Formula, pd.DataFrame]:
    """With Z as one more random term, and as the table's matrix column ``random``."""
    given = random if isinstance(random, Mapping) else {"z": random}
    if "z" not in given or not set(given) <= {"z", "sigma", "init"}:
        raise FormulaError("random= takes text, a matrix, or gss's dict of z, sigma and init.")
    if not isinstance(table, pd.DataFrame):
        raise DataError("With a Dask DataFrame, random= must be text, such as '~1|id'.")
    z = given["z"]
    if isinstance(z, list | tuple) and z and all(isinstance(each, str) for each in z):
        names = list(z)
    else:
        matrix = _checked(z, table, formula)
        names = [part_name(_Z, j) for j in range(matrix.shape[1])]
        table = table.assign(**{_Z: as_cells(matrix)})
    owner = _variances(given, len(names))
    terms = []
    for k in np.unique(owner):
        own = tuple(name for name, each in zip(names, owner, strict=True) if each == k)
        terms.append(Term((Variable(f"z{k + 1}" if owner.any() else "z", "ridge", own),)))
    term = RandomTerm("(z)", (ALL_ROWS,), intercept=False, terms=tuple(terms), correlated=False)
    columns = tuple(dict.fromkeys((*formula.columns, *names, ALL_ROWS)))
    return replace(formula, random=(*formula.random, term), columns=columns), table


def _checked(z: Any, table: pd.DataFrame, formula: Formula) -> np.ndarray:
    if _Z in formula.columns:
        raise DataError(f"The Z of random= goes in a column {_Z!r}. Rename the formula's.")
    if isinstance(z, pd.DataFrame) and not z.index.equals(table.index):
        raise DataError("The index of random='s Z differs from the table's. Align it.")
    matrix = np.asarray(z.toarray() if hasattr(z, "toarray") else z)
    if matrix.ndim != 2 or len(matrix) != len(table) or matrix.dtype.kind not in "biuf":
        raise DataError(
            f"The Z of random= must be a matrix of numbers with the table's {len(table)} rows, "
            f"but has the shape {matrix.shape} and the type {matrix.dtype}."
        )
    if not matrix.any():
        raise DataError("The Z of random= is all zeros. Leave it out.")
    return matrix


def _variances(given: Mapping[str, Any], width: int) -> np.ndarray:
    """Which parameter of gss's penalty matrix governs each column of Z, found by calling it."""
    if "sigma" not in given:
        return np.zeros(width, int)
    parameters = np.arange(1.0, np.size(given.get("init", 0)) + 1)
    sigma = np.asarray(_bound(given["sigma"], _SIGMA)(parameters), float)
    if sigma.shape == (width, width):
        matches = np.isclose(np.diag(sigma)[:, None], 10**-parameters, atol=0)
        if matches.any(axis=1).all() and np.count_nonzero(sigma) == width:
            return matches.argmax(axis=1)
    raise FormulaError(_SIGMA)


def _custom_functions(given: Any) -> dict[str, Callable[..., Any]]:
    if not isinstance(given, Mapping):
        raise FormulaError(_CUSTOM)
    if "kernel" in given and set(given) <= {"kernel", "null_space"}:
        return {role: _bound(each, _CUSTOM) for role, each in given.items() if each is not None}
    makers = ["mkrk", *["mkphi"] * bool(given.get("nphi"))]
    if not all(callable(given.get(name)) for name in makers):
        raise FormulaError(_CUSTOM)
    functions = {"kernel": _bound(given["mkrk"](given.get("env")), _CUSTOM, True)}
    if given.get("nphi"):
        each = _bound(given["mkphi"](given.get("env")), _CUSTOM)
        functions["null_space"] = partial(_side_by_side, each, given["nphi"])
    return functions


def _bound(given: Any, usage: str, *after: Any) -> Callable[..., Any]:
    """A plain function, from one or from gss's pair of ``fun`` and the ``env`` that it takes."""
    if callable(given):
        return given
    if not isinstance(given, Mapping) or not callable(given.get("fun")):
        raise FormulaError(usage)
    return partial(_call, given["fun"], (given.get("env"), *after))


def _call(function: Callable[..., Any], after: tuple[Any, ...], *arguments: Any) -> Any:
    return function(*arguments, *after)


def _side_by_side(function: Callable[..., Any], count: int, x: np.ndarray) -> np.ndarray:
    return np.column_stack([function(x, j + 1) for j in range(count)])
