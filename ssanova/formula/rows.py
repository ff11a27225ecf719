"""Which rows a model keeps. Nothing is copied while all of them are kept."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ssanova.errors import DataError
from ssanova.formula.columns import used_levels
from ssanova.formula.sheet import Column
from ssanova.formula.wording import rows


def take(column: Any, keep: np.ndarray | None) -> Any:
    """The rows `keep` of an array, Series or index; None keeps all."""
    return column if keep is None or column is None else column[keep]


def needed(mask: np.ndarray) -> np.ndarray | None:
    return None if mask.all() else mask


def finished(column: Column, name: str, index: pd.Index) -> Any:
    """A column without unused levels, or the error for its infinite values."""
    if isinstance(column, pd.Categorical):
        return used_levels(column)
    if isinstance(column, np.ndarray) and (infinite := np.isinf(column)).any():
        raise DataError(
            f"{name} is infinite in {rows(infinite, index)}. Correct the values, change the "
            "transform (log(x + 1) is finite at 0), or leave those rows out."
        )
    return column


def weighted(chosen: np.ndarray, weights: np.ndarray | None, index: pd.Index) -> np.ndarray:
    """The chosen rows that have any weight."""
    if weights is None:
        return chosen
    if (negative := chosen & (weights < 0)).any():
        raise DataError(
            f"weights are negative in {rows(negative, index, weights)}. "
            "Give positive weights, or 0 to leave a row out."
        )
    return chosen & (weights != 0)


def complete(columns: Mapping[str, Column], index: pd.Index, missing: str) -> np.ndarray:
    """The mask of the rows in which no column is missing."""
    if missing not in ("drop", "raise"):
        raise DataError(f"missing must be 'drop' or 'raise', not {missing!r}.")
    lost = np.zeros(len(index), dtype=bool)
    for name, column in columns.items():
        gaps = np.asarray(pd.isna(column))
        if missing == "raise" and gaps.any():
            raise DataError(
                f"{name} is missing in {rows(gaps, index)}. "
                "Fill those in, or pass missing='drop' to leave the rows out."
            )
        lost |= gaps
    return ~lost


def nothing_left(columns: Mapping[str, Column], chosen: np.ndarray) -> DataError:
    if not len(chosen):
        return DataError("The table has no rows.")
    if not chosen.any():
        return DataError("No row is left to fit: subset and zero weights leave out all of them.")
    counts = {name: int(pd.isna(column).sum()) for name, column in columns.items()}
    gaps = ", ".join(f"{name} in {count}" for name, count in counts.items() if count)
    return DataError(f"No row is left to fit: all {chosen.sum()} have a missing value ({gaps}).")
