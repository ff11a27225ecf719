"""Which rows a model keeps. Nothing is copied while all of them are kept."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ssanova import wording
from ssanova.errors import DataError
from ssanova.formula.columns import used_levels
from ssanova.formula.terms import RandomTerm

OFFSET = "The offset"
WEIGHT = "The weight"


@dataclass(frozen=True, eq=False)
class Observations:
    """Everything that has a value for each row, so that the same rows leave all of it."""

    raw: pd.DataFrame
    response: dict[str, np.ndarray]
    values: dict[str, Any]
    groups: dict[str, pd.Categorical]
    weights: np.ndarray | None
    offset: np.ndarray | None

    def complete(self, optional: Collection[str], missing: str, *, empty: bool) -> np.ndarray:
        """The mask of the rows that lack nothing but `optional` values."""
        if missing not in ("drop", "raise"):
            raise DataError(f"missing must be 'drop' or 'raise', not {missing!r}.")
        lost = np.zeros(len(self.raw), dtype=bool)
        counts = {}
        for name, column in self._required(optional):
            if not (gaps := np.asarray(pd.isna(column))).any():
                continue
            if missing == "raise":
                raise DataError(
                    f"{name} is missing in {wording.rows(gaps, self.raw.index)}. "
                    "Fill those in, or pass missing='drop' to leave the rows out."
                )
            counts[name] = np.count_nonzero(gaps)
            lost |= gaps
        if not empty and lost.all():
            causes = "; ".join(f"{name} is missing in {count}" for name, count in counts.items())
            raise DataError(f"None of the {len(lost)} rows is complete. {causes}.")
        return ~lost

    def _required(self, optional: Collection[str]) -> list[tuple[str, Any]]:
        values = [(name, each) for name, each in self.values.items() if name not in optional]
        arguments = [(WEIGHT, self.weights), (OFFSET, self.offset)]
        given = [(name, each) for name, each in arguments if each is not None]
        return [*self.response.items(), *values, *self.groups.items(), *given]

    def keep(self, mask: np.ndarray) -> "Observations":
        raw = take(self.raw, mask)

        def kept(name: str, column: Any) -> Any:
            return finished(take(column, mask), name, raw.index)

        return Observations(
            raw,
            {name: kept(name, each) for name, each in self.response.items()},
            {name: kept(name, each) for name, each in self.values.items()},
            {name: kept(name, each) for name, each in self.groups.items()},
            kept(WEIGHT, self.weights),
            kept(OFFSET, self.offset),
        )

    def check_nesting(self, terms: Iterable[RandomTerm]) -> None:
        """gss's ``~trt|id`` looks like a random slope, but needs one trt for each id."""
        for term in (each for each in terms if each.nested and len(each.group) == 1):
            (variable,), (group,) = term.terms[0].variables, term.group
            outer, inner = self.values[variable.expressions[0]].codes, self.groups[group]
            by_level = np.empty(len(inner.categories), dtype=outer.dtype)
            by_level[inner.codes] = outer
            if (mixed := by_level[inner.codes] != outer).any():
                raise DataError(
                    f"random= gives each {group} the variance of its {variable.label}, but "
                    f"{variable.label} varies within {group} {inner[int(mixed.argmax())]}. For a "
                    f"random slope, write (1 + {variable.label}|{group}) in the formula."
                )


def take(rows: Any, mask: np.ndarray) -> Any:
    return rows if rows is None or mask.all() else rows[mask]


def finished(column: Any, name: str, index: pd.Index) -> Any:
    """A column without unused levels, or the error for its infinite values."""
    if isinstance(column, pd.Categorical):
        return used_levels(column)
    if isinstance(column, np.ndarray) and (infinite := np.isinf(column)).any():
        raise DataError(
            f"{name} is infinite in {wording.rows(infinite, index)}. Correct the values, change "
            "the transform (log(x + 1) is finite at 0), or leave those rows out."
        )
    return column


def weighted(chosen: np.ndarray, weights: np.ndarray | None, index: pd.Index) -> np.ndarray:
    """The chosen rows, less those of zero weight."""
    if weights is None:
        return chosen
    if (negative := chosen & (weights < 0)).any():
        raise DataError(
            f"{WEIGHT} is negative in {wording.rows(negative, index, weights)}. "
            "Give positive weights, or 0 to leave a row out."
        )
    return chosen & (weights != 0)


def nothing_chosen(table: pd.DataFrame) -> DataError:
    if not len(table):
        return DataError("The table has no rows.")
    return DataError("No row is left to fit: subset and zero weights leave out all of them.")
