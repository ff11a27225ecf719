"""gss's ``cov=``, as terms of the errors."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ssanova.core import Array, DataError, nearest, whole
from ssanova.formula.errors import ErrorTerms
from ssanova.formula.frame import ModelFrame

_FORMS = '("arma", (p, q)), ("long", id) or ("known", matrix)'
# An ARMA model's two orders together. Each lag is a parameter to search for.
_MOST_LAGS = 24


def cov_terms(cov: Any, table: Any) -> tuple[ErrorTerms, Any]:
    """The terms, and the table, which gains a column if the ids were given as an array."""
    if not isinstance(cov, tuple | list) or len(cov) != 2 or not isinstance(cov[0], str):
        raise DataError(f"cov must be one of {_FORMS}.")
    kind, given = cov
    if not isinstance(table, pd.DataFrame):
        raise DataError("cov counts on the order of the rows, which Dask lacks. Use errors=.")
    if kind == "arma":
        orders = tuple(whole("each order in cov", each, 0) for each in np.ravel(given).tolist())
        if len(orders) != 2 or not 0 < sum(orders) <= _MOST_LAGS:
            raise DataError(
                f"An ARMA model has two orders, adding up to 1 to {_MOST_LAGS}, not {given}."
            )
        return ErrorTerms(f"arma{orders}", process=kind, given=orders), table
    if kind == "known":
        return ErrorTerms("known", process=kind, given=_checked(given, len(table))), table
    if kind != "long":
        raise DataError(f"cov has no kind {kind!r}. It is one of {_FORMS}.")
    if not isinstance(given, str):
        if np.shape(given) != (len(table),):
            raise DataError(f"The ids in cov must be a column's name, or {len(table):,} values.")
        table, given = table.assign(cov_id=np.asarray(given)), "cov_id"
    if given not in table:
        raise DataError(f"The table has no column {given!r}. {nearest(given, table.columns)}")
    return ErrorTerms(f"long({given})", process=kind, series=(given,)), table


def for_kept_rows(terms: ErrorTerms, frame: ModelFrame) -> ErrorTerms:
    """A known covariance loses the rows that the table has lost."""
    if frame.formula.random:
        raise DataError(
            "A known covariance is that of all the noise. Add the random effects to it."
        )
    return replace(terms, given=terms.given[np.ix_(frame.kept, frame.kept)])


def _checked(given: Any, rows: int) -> Array:
    try:
        matrix = np.array(given, float)
    except (TypeError, ValueError):
        raise DataError("The known covariance must be a matrix of numbers.") from None
    if matrix.shape != (rows, rows):
        raise DataError(f"The known covariance must be {rows} by {rows}, not {matrix.shape}.")
    uneven = ~np.isclose(matrix, matrix.T, atol=1e-10 * np.abs(matrix).max())
    if uneven.any():
        j, k = np.argwhere(uneven)[0]
        raise DataError(
            f"The known covariance must be finite and symmetric, but is not in row {j}, column {k}."
        )
    from scipy.linalg import lapack

    if failed := lapack.dpotrf(matrix)[1]:
        raise DataError(f"The known covariance is not positive definite, from row {failed - 1} on.")
    return matrix
