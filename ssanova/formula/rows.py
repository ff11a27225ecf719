"""Which rows a model keeps. Nothing is copied while all of them are kept."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ssanova.core import DataError, argument, rows
from ssanova.formula.columns import used_levels

OFFSET = "The offset"
WEIGHT = "The weight"
_FAR = 3.5  # a logarithm, to any usual base


def take(rows: Any, mask: np.ndarray) -> Any:
    return rows if rows is None or mask.all() else rows[mask]


def finished(column: Any, name: str, index: pd.Index) -> Any:
    """A column without unused levels, or the error for its infinite values."""
    if isinstance(column, pd.Categorical):
        return used_levels(column)
    if isinstance(column, np.ndarray) and (infinite := np.isinf(column)).any():
        remedy = (
            "Correct the values, change the transform (log(x + 1) is finite at 0), or leave those "
            "rows out."
        )
        if name.startswith("log") and column[np.isfinite(column)].min(initial=np.inf) > _FAR:
            remedy = "Zeros so far below all other values mean 'not detected'. Make them missing."
        raise DataError(f"{name} is infinite in {rows(infinite, index)}. {remedy}")
    return column


def weighted(chosen: np.ndarray, weights: np.ndarray | None, index: pd.Index) -> np.ndarray:
    """The chosen rows, less those of zero weight."""
    if weights is None:
        return chosen
    if (negative := chosen & (weights < 0)).any():
        raise DataError(
            f"{WEIGHT} is negative in {rows(negative, index, weights)}. "
            "Give positive weights, or 0 to leave a row out."
        )
    return chosen & (weights != 0)


def nothing_chosen(table: pd.DataFrame) -> DataError:
    if not len(table):
        return DataError("The table has no rows.")
    return DataError("No row is left to fit: subset and zero weights leave out all of them.")


def complete(
    required: Iterable[tuple[str, Any]], index: pd.Index, missing: str, empty: bool
) -> np.ndarray:
    """Which rows have a value in each named column. `empty` allows there to be none."""
    if missing not in ("drop", "raise"):
        raise DataError(f"missing must be 'drop' or 'raise', not {missing!r}.")
    lost, counts = np.zeros(len(index), dtype=bool), {}
    for name, column in required:
        if column is None or not (gaps := np.asarray(pd.isna(column))).any():
            continue
        if missing == "raise":
            raise DataError(
                f"{name} is missing in {rows(gaps, index)}. Fill those in, or pass "
                + argument("missing", "drop")
                + " to leave the rows out."
            )
        counts[name] = np.count_nonzero(gaps)
        lost |= gaps
    if not empty and lost.all():
        causes = "; ".join(f"{name} is missing in {count}" for name, count in counts.items())
        raise DataError(f"None of the {len(lost)} rows is complete. {causes}.")
    return ~lost
