"""A file named on the command line, with the flags that say how to read it."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from ssanova.core import DataError, about, as_path
from ssanova.tables import as_ids, find_layout, is_numeral, read_table, read_text


@dataclass(frozen=True)
class TableFile:
    """``text`` may name columns of another file too."""

    path: str
    text: Collection[str] = ()
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    @cached_property
    def header(self) -> list[str]:
        with about(self.path):
            if as_path(self.path).is_fifo() or as_path(self.path).is_char_device():
                raise DataError("A pipe or device cannot be read twice. Save its table as a file.")
            return find_layout(read_text(self.path, self.encoding, self.sheet).content).names

    def read(self, ids: Collection[str] = ()) -> pd.DataFrame:
        """The table, with those of the columns ``ids`` that it has kept as they are written."""
        text = [name for name in self.header if name and (name in ids or name in self.text)]
        table = read_table(
            self.path, text=text, decimal=self.decimal, encoding=self.encoding, sheet=self.sheet
        )
        for position, name in enumerate(table.columns):
            if name in text and name not in self.text:
                table.isetitem(position, as_ids(table.iloc[:, position].astype(object)))
        return table

    def for_from_wide(self, *ids: str) -> str | pd.DataFrame:
        """The path, so that `from_wide` sees each cell as it is written, unless a flag applies."""
        if not (self.decimal or self.encoding or self.sheet or set(self.text) & set(self.header)):
            return self.path
        first = self.header[0]
        table = self.read(ids if is_numeral(first) else (first, *ids))
        # read_table names an unnamed column, which from_wide must see as it was.
        return table.rename(columns=lambda name: name if name in self.header else "")
