"""The tables of a summary. Those of a mixture are built from the same functions."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd


def make_summary(tables: Iterable[Any], notes: Sequence[str] = ()) -> Any:
    """A statsmodels `Summary` of the tables that are not None, with numbered notes below."""
    from ssanova.inference.rendering import Summary

    return Summary([table for table in tables if table is not None], notes)


def facts_table(title: str, facts: Mapping[str, Any]) -> Any:
    """Names and values, in two columns of each."""
    from ssanova.inference.rendering import SummaryTable

    cells = [[f"{name}:", number(value)] for name, value in facts.items()]
    half = -(-len(cells) // 2)
    right = [*cells[half:], ["", ""]]
    rows = [left + other for left, other in zip(cells[:half], right, strict=False)]
    return SummaryTable(title, None, rows, "lrlr")


def frame_table(title: str, frame: pd.DataFrame) -> Any:
    """A frame with its index, or None if it is empty."""
    from ssanova.inference.rendering import SummaryTable

    if frame.empty:
        return None
    levels = frame.index.nlevels
    rows = [
        [*map(str, label if levels > 1 else [label]), *map(number, row)]
        for label, row in zip(frame.index, frame.itertuples(index=False), strict=True)
    ]
    header = [*(str(name or "") for name in frame.index.names), *map(str, frame.columns)]
    return SummaryTable(title, header, rows, "l" * levels + "r" * frame.shape[1])


def number(value: Any) -> str:
    """Four significant digits, whole numbers in full, and nothing for NaN."""
    if isinstance(value, str | bool | np.bool_):
        return str(value)
    if isinstance(value, int | np.integer) or 1000 <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return "" if np.isnan(value) else f"{value:.4g}"


def show_pvalue(pvalue: float) -> str:
    return "<0.0001" if pvalue < 1e-4 else "" if np.isnan(pvalue) else f"{pvalue:.4f}"


def terms_table(terms: pd.DataFrame) -> Any:
    shown = terms.drop(index="1", errors="ignore").round({"edf": 2, "df_num": 1, "df_denom": 1})
    shown = shown.assign(pvalue=shown["pvalue"].map(show_pvalue))
    names = {"df_num": "df", "df_denom": "error df", "pvalue": "P>F"}
    return frame_table("Terms", shown.rename(columns=names))
