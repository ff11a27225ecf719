"""Reading a table from a file."""

from collections.abc import Collection

import pandas as pd
from pandas.api.types import is_list_like

from ssanova.core import DataError, FilePath, quoted, warn
from ssanova.tables.given import Given


def read_table(
    path: FilePath,
    *,
    text: str | Collection[str] = (),
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a table as people save it: CSV, TSV or xlsx, packed with gzip or not.

    The encoding, separator, decimal mark and header are found from the content, and titles and
    empty rows are skipped. Ids stay as they are written. The options are needed only when a
    warning or an error asks for one. With the extra ``formats``, Parquet, h5ad and R's files are
    read too.

    Parameters
    ----------
    path : str or path-like
        The file.
    text : str or list of str, optional
        Columns to keep as text, whatever they look like.
    decimal : {".", ","}, optional
        The decimal mark.
    encoding : str, optional
        The encoding of a text file, such as ``"cp1250"``.
    sheet : str, optional
        The name of a workbook's sheet. By default, the first with content. Also the name of an
        object in an R file, or of a layer in an h5ad file.

    Returns
    -------
    pandas.DataFrame
        The table. A first column without a name, such as R's row names, is called ``id``.

    Raises
    ------
    DataError
        If the file is ambiguous or damaged, or has text among numbers. The message gives the
        row as a spreadsheet numbers it.

    See Also
    --------
    from_wide : Turn a matrix of subjects by samples into long form.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from ssanova import read_table
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "heights.csv")
    ...     _ = path.write_text("Spring survey\\n\\nid;height\\n007;81,3\\nNA;#N/A\\n")
    ...     read_table(path)
        id  height
    0  007    81.3
    1   NA     NaN
    """
    if decimal not in (None, ".", ","):
        raise DataError(f'decimal must be "." or ",", not {decimal!r}.')
    text = list(text) if is_list_like(text) else [str(text)]
    given = Given.from_file(path, decimal, encoding, sheet, text).keeping(text)
    names = given.table.columns
    if unknown := [name for name in text if name not in names]:
        raise DataError(
            f"{path}: There is no column {quoted(unknown)}. Choose from {quoted(names)}."
        )
    return as_named_table(given)


def as_named_table(given: Given) -> pd.DataFrame:
    table = given.typed()
    names = table.columns
    if names.has_duplicates:
        warn(
            f"More than one column is named {quoted(names[names.duplicated()].unique())}. "
            "All are kept. Unless they are replicates in a matrix, rename them."
        )
    table.columns = [name or ("row" if "id" in names else "id") for name in names]
    return table
