"""Telling a matrix's columns of measurements from its annotation."""

import re
from collections.abc import Collection

import pandas as pd

from ssanova.core import quoted, warn
from ssanova.tables.columns import as_ids
from ssanova.tables.given import Given
from ssanova.tables.matrix import Matrix
from ssanova.tables.numbers import MISSING, is_numeral, is_word


def holds_numbers(column: pd.Series, stray_words: bool = False) -> bool:
    """Whether a column has numbers, and no words unless ``stray_words`` allows them."""
    if pd.api.types.is_numeric_dtype(column):
        return column.dtype.kind != "b" and bool(column.notna().any())
    cells = {str(cell).strip() for cell in column.dropna().tolist()} - MISSING
    return (stray_words or not any(map(is_word, cells))) and any(map(is_numeral, cells))


def is_empty(column: pd.Series) -> bool:
    return bool((column.isna() | column.isin(MISSING)).all())


def may_be_time(header: object) -> bool:
    return re.search(r"\d", str(header)) is not None


def transposed(
    source: Given, body: pd.DataFrame, positions: list[int], design: pd.DataFrame
) -> Matrix:
    ids = pd.Series(body.columns[positions])
    values = source.numbers(body, positions).T
    return Matrix(
        as_ids(ids) if source.is_text else ids, values, design, pd.DataFrame(index=ids.index)
    )


def report_annotation(names: Collection[object]) -> None:
    if len(names):
        warn(f"These columns of the matrix were set aside as annotation: {quoted(names)}.")
