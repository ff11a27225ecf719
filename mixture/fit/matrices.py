"""A matrix where a long table is needed: say so, and show the way."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from ssanova.core import DataError, FormulaError, message_of
from ssanova.tables import to_pandas

_LEAST_SAMPLES = 4


@contextmanager
def matrix_advice(formula: Any, data: Any) -> Iterator[None]:
    """Around the reading of a formula's names. An array has none, and a wide table lacks them."""
    is_array = isinstance(data, np.ndarray | list) and not getattr(
        getattr(data, "dtype", 0), "names", 0
    )
    if is_array or hasattr(data, "var_names"):
        sheet = ", times" if is_array else ""
        raise DataError(
            "A formula needs a table with a row for each observation, and these data are "
            f"{'an array' if is_array else 'an AnnData'}. " + _way(formula, f"data{sheet}")
        )
    try:
        yield
    except FormulaError as error:
        table = to_pandas(data)
        if table is None or not _is_wide(table, str(formula)):
            raise
        raise FormulaError(
            "The table seems to have a column for each sample, but a formula needs a row for each "
            f"observation. {_way(formula, 'data, samples')} Leave out the sample sheet if the "
            "headers are times.\n" + message_of(error)
        ) from None


def _is_wide(table: pd.DataFrame, formula: str) -> bool:
    """Mostly numbers, under names of which the formula uses none."""
    numbers = table.select_dtypes("number").columns
    if len(numbers) < max(_LEAST_SAMPLES, table.shape[1] / 2):
        return False
    before_bars = re.sub(r"\|[^)]*", "", formula)
    return "~" in formula and not set(map(str, numbers)) & set(
        re.findall(r"[^\W\d][\w.]*", before_bars)
    )


def _way(formula: Any, arguments: str) -> str:
    subject = re.search(r"\|\s*(\w+)", str(formula))
    value = re.match(r"\s*(?:\w+\()?(\w+)", str(formula))
    return (
        f"Convert it with ssanova.from_wide({arguments}, "
        f"subject={subject[1] if subject else 'gene'!r}, value={value[1] if value else 'y'!r})."
    )
