"""A file named on the command line, with the flags that say how to read it."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from ssanova.core import DataError, as_path
from ssanova.tables import Given, as_ids, as_named_table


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
        return list(map(str, self.opened().table.columns))

    def opened(self, ids: Collection[str] = ()) -> Given:
        """With those of the columns ``ids`` that it has kept as they are written."""
        first = self._first
        parsed = (x.dtype != object for name, x in first.table.items() if name in ids)
        return self._open([*self.text, *ids]) if first.is_text and any(parsed) else first

    def read(self, ids: Collection[str] = ()) -> pd.DataFrame:
        given = self.opened(ids)
        ids = [name for name in ids if name and name not in self.text and given.is_text]
        table = as_named_table(given.keeping([*self.text, *ids]))
        for position, name in enumerate(given.table.columns):
            if name in ids:
                table.isetitem(position, as_ids(table.iloc[:, position].astype(object)))
        return table

    @cached_property
    def _first(self) -> Given:
        if as_path(self.path).is_fifo() or as_path(self.path).is_char_device():
            raise DataError(
                f"{self.path}: A pipe or device cannot be read twice. Save its table as a file."
            )
        return self._open(self.text)

    def _open(self, verbatim: Collection[str]) -> Given:
        given = Given.from_file(self.path, self.decimal, self.encoding, self.sheet, verbatim)
        return given.keeping(self.text)
