"""How people write numbers, and the lack of one."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ssanova.core import DataError, argument, quote, warn

MISSING = frozenset(
    spelling
    for mark in ["", ".", "NA", "NaN", "N/A", "#N/A", "<NA>", "NULL"]
    for spelling in (mark, mark.lower(), mark.title())
)

# Digits and punctuation: a number, or an attempt at one such as <0.1, 1,2,3 or 12%.
_NUMERAL = re.compile(r"[<>≤≥~=\s]*[-+−]?[.,]?\d[\d.,\s']*([eE][-+]?\d+)?[%*]?|[-+]?(?i:inf)")

# 1,234 and 1.234 are each a thousand and more in one country, and a decimal in another.
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{thousands} ']\d{{3}})+)"
    digits = rf"({whole}([{decimal}]\d*)?|[{decimal}]\d+)"
    return re.compile(rf"[-+]?({digits}(e[-+]?\d+)?|inf|infinity)", re.IGNORECASE | re.ASCII)


_THOUSANDS = {".": ",", ",": "."}
_GRAMMARS = {decimal: _grammar(decimal, other) for decimal, other in _THOUSANDS.items()}


def is_numeral(cell: str) -> bool:
    """Whether a cell was meant as a number, well written or not."""
    return _NUMERAL.fullmatch(cell) is not None


def is_word(cell: str) -> bool:
    """Whether a cell is neither meant as a number nor missing."""
    return cell not in MISSING and not is_numeral(cell)


def decimal_mark(cells: Iterable[str], separator: str) -> str:
    """Tell the decimal mark from the cells that only one mark explains."""
    marked = {cell for cell in cells if "," in cell or "." in cell}
    if separator != ";" and not any("," in cell for cell in marked):
        return "."
    point, comma = ({c for c in marked if _GRAMMARS[mark].fullmatch(_plain(c))} for mark in ".,")
    if len(point) != len(comma):
        return "." if len(point) > len(comma) else ","
    commas = sorted(cell for cell in comma if "," in cell)
    if separator == ";" and point and not commas:
        warn(
            f"Numbers such as {quote(min(point))} were read with a decimal point. "
            "If the point marks thousands, give "
            + argument("decimal", ",", 'read_table decimal=","')
            + "."
        )
        return "."
    if commas and separator not in ",;":
        raise DataError(
            f"The comma in {quote(commas[0])} could mark decimals or thousands. Save the file "
            "with decimal points and no commas, or give "
            + argument("decimal", ",", 'read_table decimal=","')
            + " or "
            + argument("decimal", ".", 'decimal="."')
            + "."
        )
    return "," if separator == ";" else "."


def as_numbers(column: pd.Series, decimal: str = ".", remedy: str = "") -> np.ndarray:
    """Read a column as floats, or refuse it at its first cell that is not a number."""
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(dtype=float, na_value=np.nan)
    codes, distinct = pd.factorize(column)
    cells = [_plain(str(cell)) for cell in distinct]
    numbers = [_parse(cell, decimal) for cell in cells]
    if None in numbers:
        wrong = np.array([number is None for number in numbers] + [False])[codes]
        others = f", and {wrong.sum() - 1:,} more like it" if wrong.sum() > 1 else ""
        raise DataError(
            f"The column {quote(column.name)} has {quote(column[wrong].iloc[0])} among its "
            f"numbers, in row {column.index[wrong][0]}{others}. Write a number there, or NA "
            "if it is missing, or delete the row." + remedy
        )
    grouped = next((c for c in cells if _THOUSANDS[decimal] in c and _EITHER.fullmatch(c)), None)
    if grouped:
        warn(
            f"In the column {quote(column.name)}, {quote(grouped)} was read as "
            f"{_parse(grouped, decimal):.0f}. If that is wrong, give "
            + argument("decimal", text="read_table decimal=")
            + "."
        )
    return np.array([*numbers, np.nan], dtype=float)[codes]


def _plain(cell: str) -> str:
    """Undo typography: wide digits, no-break spaces and the true minus sign, but not 10² or ½."""
    if cell.isascii():
        return cell.strip()
    plain = (unicodedata.normalize("NFKC", c) if c.isdecimal() or c.isspace() else c for c in cell)
    return "".join(plain).translate(str.maketrans("−－．，’", "--.,'")).strip()


def _parse(cell: str, decimal: str) -> float | None:
    if cell in MISSING:
        return np.nan
    if not _GRAMMARS[decimal].fullmatch(cell):
        return None
    digits = cell.replace(_THOUSANDS[decimal], "").replace(" ", "").replace("'", "")
    return float(digits.replace(",", "."))
