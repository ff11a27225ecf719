"""A matrix where a long table is needed: say so, and show the way."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ssanova.core import DataError, FormulaError, message_of
from ssanova.design import open_table
from ssanova.formula import Formula, parse

_LEAST_SAMPLES = 4


def open_long(
    formula: str, data: Any, subject: str | None, context: Mapping[str, Any] | None
) -> tuple[Any, Formula]:
    """The table, and the formula read against its columns."""
    if not isinstance(subject, str | None):
        raise DataError(f"subject must be the name of a column, not {subject!r}.")
    is_array = isinstance(data, np.ndarray) and not data.dtype.names
    if is_array or hasattr(type(data), "var_names"):
        raise DataError(
            "A formula needs a table with a row for each observation, and these data are "
            f"{'an array' if is_array else 'an AnnData'}. "
            + _way(formula, "data, times" if is_array else "data")
            + " Or cluster an array as it is, with mixture.CurveClustering." * is_array
        )
    table = open_table(data)
    # The subject is no part of a formula's ".".
    columns = [name for name in table.columns if name != subject or name in str(formula)]
    try:
        return table, parse(formula, columns, context=context)
    except FormulaError as error:
        if not _is_wide(table, str(formula)):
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
