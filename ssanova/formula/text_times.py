"""Times that a table holds as text, such as 30min, 2h and 12h, read as a matrix's headers are."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ssanova.core import DataError, listing
from ssanova.formula.columns import as_factor, per_row, type_of
from ssanova.formula.syntax import Call, Name, Node
from ssanova.tables import read_times

# Only a number makes sense inside these.
_NUMERIC = {"+", "-", "*", "/", "^", "I", "log", "log2", "log10", "log1p", "sqrt", "asinh", "scale"}


def names_as_numbers(node: Node) -> set[str]:
    """The names that must be numbers, if the expression is to be one."""
    if isinstance(node, Call) and node.function in _NUMERIC:
        return {name for each in node.arguments for name in names_as_numbers(each)}
    return {node.name} if isinstance(node, Name) else set()


def yardstick(column: pd.Series, name: str) -> str | None:
    """A record of the fit's unit, such as ``"720.0 12h"``, or None if the labels are no times.

    It is the time furthest from zero and its label. New labels are read beside that one, so that
    30min means the same whatever other labels come with it.
    """
    labels = _labels(column, name)
    found = read_times(labels) if len(labels) else None
    if found is None or pd.to_numeric(labels, errors="coerce").notna().all():
        return None
    furthest = int(np.abs(found[0]).argmax())
    return f"{float(found[0][furthest])!r} {labels[furthest]}" if found[0].any() else None


def labelled_times(column: pd.Series, name: str, yardstick: str) -> pd.Series:
    """Labels as numbers in the yardstick's unit. Numbers are taken to be in it already."""
    labels, (value, example) = _labels(column, name), yardstick.split(" ", 1)
    if not len(labels):
        return column
    found = read_times(pd.Series([*labels, example]))
    if found is None:
        raise DataError(
            f"{name} held times such as {example!r} in the fit, but now has "
            f"{listing(labels.tolist(), 6, repr)}. Write them alike, or give numbers."
        )
    times = dict(zip(labels, found[0][:-1] * (float(value) / found[0][-1]), strict=True))
    factor = as_factor(column, name)
    by_level = np.array([times.get(level, np.nan) for level in factor.categories])
    return pd.Series(per_row(by_level, factor, np.nan), column.index, name=column.name)


def in_natural_order(column: pd.Series, name: str) -> pd.Series:
    """Levels that are merely sorted as words go in order of time, or of the numbers in them."""
    if not len(_labels(column, name)):
        return column
    factor = as_factor(column, name)
    levels = factor.categories.tolist()
    if not all(isinstance(each, str) for each in levels) or levels != sorted(levels):
        return column
    found = read_times(pd.Series(levels))
    keys: Any = map(_natural, levels) if found is None else found[0]
    order = [level for _, level in sorted(zip(keys, levels, strict=True))]
    if order == levels:
        return column
    return pd.Series(factor.reorder_categories(order), column.index, name=column.name)


def _labels(column: pd.Series, name: str) -> pd.Series:
    """The distinct values, if they are all text."""
    if type_of(column) not in ("text", "categorical"):
        return pd.Series([], dtype=object)
    labels = as_factor(column, name).remove_unused_categories().categories.tolist()
    return pd.Series(labels if all(isinstance(x, str) for x in labels) else [], dtype=object)


def _natural(label: str) -> list[Any]:
    parts = re.split(r"(\d+(?:\.\d+)?)", label)
    return [float(part) if place % 2 else part for place, part in enumerate(parts)]
