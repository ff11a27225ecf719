"""Whatever was given as a table, opened: a file of any format, or an object of any library."""

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ssanova.core import DataError, FilePath, about, as_path
from ssanova.tables.annotated import from_anndata
from ssanova.tables.cells import Cells, split_cells
from ssanova.tables.columns import typed_table
from ssanova.tables.dialects import without_description
from ssanova.tables.foreign import to_pandas
from ssanova.tables.formats import read_stored
from ssanova.tables.numbers import as_numbers
from ssanova.tables.source import read_text
from ssanova.tables.stored import Stored


@dataclass(frozen=True)
class Given:
    """``is_text`` marks the cells of a text file or workbook, which have no types yet.

    Some formats bring their own sample sheet, and say which of their columns are ``annotation``.
    A sheet that ``is_in_order`` has row j for column j, whatever its cells say. ``layers`` are
    other matrices in the same file.
    """

    cells: Cells
    title: str
    is_text: bool = False
    samples: "Given | None" = None
    annotation: tuple[Any, ...] = ()
    text: Collection[str] = ()  # the columns that the user wants kept as text
    is_in_order: bool = False
    is_free: bool = False  # whether it is text that the user did not write, and cannot well mend
    layers: tuple[str, ...] = ()

    @classmethod
    def of(cls, given: Any, title: str, *verbatim: str, layer: str | None = None) -> "Given":
        if isinstance(given, Given):
            return given
        if isinstance(given, str | os.PathLike):
            return cls.from_file(given, sheet=layer, verbatim=verbatim)
        if hasattr(given, "obs") and hasattr(given, "var_names"):
            with about(title):
                return cls._from_stored(from_anndata(given, layer), title)
        if layer is not None:
            raise DataError(
                f"{title} is no AnnData and no file, so it has no layer. Leave that out."
            )
        table = to_pandas(_from_columns(given, title) if isinstance(given, Mapping) else given)
        if table is None:
            raise DataError(
                f"{title} is a {type(given).__name__}. Give a DataFrame or a path, or else a dict "
                "of columns, an AnnData, or a polars or Arrow table."
            )
        return cls._from_stored(Stored(table), title)

    @classmethod
    def from_file(
        cls,
        path: FilePath,
        decimal: str | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
        verbatim: Collection[str] = (),
    ) -> Self:
        file = as_path(path)
        with about(path):
            if stored := read_stored(file, sheet):
                return cls._from_stored(stored, str(path), "The table")
            found = without_description(read_text(file, encoding, sheet))
            cells = split_cells(found.text, decimal, verbatim)
        own = None
        if found.samples is not None:
            own = cls(Cells(found.samples), str(path), True, is_free=True)
        return cls(cells, str(path), True, own, found.annotation)

    @classmethod
    def _from_stored(cls, stored: Stored, title: str, name: str = "") -> Self:
        table, samples, subjects, is_in_order, layers = stored
        if table.index.nlevels > 1 and all(x and x not in table for x in table.index.names):
            table = table.reset_index()
        if table.empty:
            raise DataError(f"{name or title} is empty. Give it at least one row and one column.")
        if table.columns.nlevels > 1 or table.index.nlevels > 1:
            raise DataError(
                f"{name or title} has a MultiIndex. Give each row and column a single name."
            )
        own = None if samples is None else cls(Cells(samples), title, is_in_order=is_in_order)
        annotation = () if subjects is None else tuple(subjects.columns)
        if subjects is not None:
            table = pd.concat([table, subjects.set_axis(table.index)], axis=1)
        return cls(Cells(table), title, samples=own, annotation=annotation, layers=layers)

    @property
    def has_labelled_index(self) -> bool:
        index = self.cells.table.index
        return index.name is not None or not pd.api.types.is_integer_dtype(index)

    @property
    def table(self) -> pd.DataFrame:
        """With an index of labels as its first column."""
        table = self.cells.table
        if self.has_labelled_index and table.index.name not in table.columns:
            return table.rename_axis(table.index.name or "").reset_index()
        return table

    def typed(self, ids: Collection[str] = ()) -> pd.DataFrame:
        """`table`, with a type for each column. Those named in ``ids`` are taken to be such."""
        if self.is_text:
            with about(self.title):
                return typed_table(self.cells, self.text, ids, self.is_free)
        table = self.table.reset_index(drop=True)
        return table.astype({name: "string" for name in self.text if name in table.columns})

    def keeping(self, text: Collection[str]) -> Self:
        return replace(self, text=text, samples=self.samples and self.samples.keeping(text))

    def part(self, table: pd.DataFrame) -> Self:
        """Some of its rows or columns, to be typed in the same way."""
        return replace(self, cells=replace(self.cells, table=table.reset_index(drop=True)))

    def numbers(self, body: pd.DataFrame, positions: list[int]) -> np.ndarray:
        """The columns at these positions, as one array of floats."""
        values = np.empty((len(body), len(positions)))
        with about(self.title):
            for j, position in enumerate(positions):
                values[:, j] = as_numbers(body.iloc[:, position], self.cells.decimal)
        return values


def _from_columns(columns: Mapping[Any, Any], title: str) -> pd.DataFrame:
    try:
        return pd.DataFrame(columns)
    except (TypeError, ValueError):
        raise DataError(
            f"{title} is a dict, so each of its values must be a column, and all equally long, "
            "as in {'sample': ['a', 'b'], 'time': [0, 6]}."
        ) from None
