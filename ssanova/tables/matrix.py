"""A matrix of subjects by samples, once it is known which row and which column is what."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self, TypeAlias

import numpy as np
import pandas as pd

from ssanova.core import DataError, argument, one_of, quote, quoted, warn
from ssanova.tables.conventions import foreign_rows

REPEATS = "sum", "mean", "rename"
_Values: TypeAlias = np.ndarray | pd.api.extensions.ExtensionArray


@dataclass(frozen=True)
class Matrix:
    """``carried`` are the columns of the annotation that belong in the long table.

    A cohort may have several ``measures`` at each occasion. ``values`` is then the first of them.
    """

    ids: pd.Series  # (n,), indexed by the rows of the file
    values: np.ndarray  # (n, S)
    design: pd.DataFrame  # a row for each sample
    annotation: pd.DataFrame  # a row for each subject
    headers: tuple[str, ...] = ()  # (S,) as the matrix has them
    carried: tuple[str, ...] = ()
    unit: str = ""  # of the times, where they were read from text
    time_in_rows: bool = False
    set_aside: Mapping[str, pd.Index] = field(default_factory=dict)
    measures: Mapping[str, np.ndarray] = field(default_factory=dict)
    unreported: tuple[str, ...] = ()  # annotation of which the user is yet to be told

    def without_foreign_rows(self) -> Self:
        found = foreign_rows(self.ids, self.annotation)
        if not found:
            return self
        set_aside = {reason: pd.Index(self.ids[rows]) for reason, rows in found.items()}
        for reason, ids in set_aside.items():
            count = f"{len(ids):,} rows were" if len(ids) > 1 else "1 row was"
            warn(f"{count} set aside as {reason}: {quoted(ids, 5)}.")
        return replace(self.rows(~np.any(list(found.values()), axis=0)), set_aside=set_aside)

    def with_unique_ids(self, repeats: str | None) -> Self:
        ids = self.ids
        if ids.hasnans:
            raise DataError(
                f"Row {ids.index[ids.isna()][0]} has no id. Give it one, or delete it. If the id "
                "is NA and pandas read it as missing, pass the file's path instead."
            )
        repeats = repeats and one_of("repeats", repeats, REPEATS)
        if ids.is_unique:
            return self
        if repeats is None:
            raise refusal_of_repeats(ids[ids.duplicated()])
        if repeats == "rename":
            return replace(self, ids=renamed(ids, ids.groupby(ids.to_numpy()).cumcount()))

        def combined(values: np.ndarray) -> np.ndarray:
            groups = pd.DataFrame(values).groupby(ids.to_numpy(), sort=False)
            return (groups.sum(min_count=1) if repeats == "sum" else groups.mean()).to_numpy()

        return replace(
            self.rows(~ids.duplicated().to_numpy()),
            values=combined(self.values),
            measures={name: combined(each) for name, each in self.measures.items()},
        )

    def long(self, subject: str, value: str) -> pd.DataFrame:
        measures = self.measures or {value: self.values}
        names = pd.Index([subject, *self.design.columns, *self.carried, *measures])
        if names.has_duplicates:
            raise DataError(
                f"The long table would have two columns named "
                f"{quote(names[names.duplicated()][0])}. Choose another "
                + argument("value", text="subject= or value=")
                + ", or rename the column in the sample sheet."
            )
        subjects, samples = self.values.shape
        columns = {
            subject: _compact(self.ids).repeat(samples),
            **{name: _tiled(_compact(column), subjects) for name, column in self.design.items()},
            **{name: _compact(self.annotation[name]).repeat(samples) for name in self.carried},
            **{name: each.ravel() for name, each in measures.items()},
        }
        return pd.DataFrame(columns, copy=False)

    def rows(self, kept: np.ndarray) -> Self:
        return replace(
            self,
            ids=self.ids[kept],
            values=self.values[kept],
            annotation=self.annotation[kept],
            measures={name: each[kept] for name, each in self.measures.items()},
        )


def refusal_of_repeats(ids: pd.Series) -> DataError:
    return DataError(
        f"These ids are repeated: {quoted(ids.unique())}. Give each subject one row, or give "
        + argument("repeats", "sum")
        + " for counts, "
        + argument("repeats", "mean")
        + " for logarithms, or "
        + argument("repeats", "rename")
        + " to keep them apart."
    )


def renamed(ids: pd.Series, copy: pd.Series) -> pd.Series:
    """The ids as text, with ``.1`` after the first copy of one, and so on, as R writes them."""
    text, mark, is_copy = ids.astype(str), ".", copy.to_numpy() > 0
    while (new := text + mark + copy.astype(str).to_numpy())[is_copy].isin(text).any():
        mark += "."
    return text.mask(is_copy, new)


def _tiled(values: _Values, times: int) -> _Values:
    if isinstance(values, np.ndarray):
        return np.tile(values, times)
    if isinstance(values, pd.Categorical):
        codes = np.tile(values.codes, times)
        return pd.Categorical.from_codes(codes, dtype=values.dtype, validate=False)
    return values.take(np.tile(np.arange(len(values)), times))


def _compact(column: pd.Series) -> _Values:
    """A column's values, with text as categories so that repeating them is cheap."""
    column = column.infer_objects()
    if column.dtype == object or isinstance(column.dtype, pd.StringDtype):
        return pd.Categorical(column)
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array
