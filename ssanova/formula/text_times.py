"""Times that a table holds as text, such as 30min, 2h and 12h, read as a matrix's headers are."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ssanova.core import DataError, listing, quoted
from ssanova.formula.columns import as_factor, per_row, type_of
from ssanova.formula.syntax import Call, Name, Node
from ssanova.tables import is_time_label, names_time, read_times

# Only a number makes sense inside these.
_NUMERIC = {"+", "-", "*", "/", "^", "I", "log", "log2", "log10", "log1p", "sqrt", "asinh", "scale"}


def names_as_numbers(node: Node) -> set[str]:
    """The names that must be numbers, if the expression is to be one."""
    if isinstance(node, Call) and node.function in _NUMERIC:
        return {name for each in node.arguments for name in names_as_numbers(each)}
    return {node.name} if isinstance(node, Name) else set()


def yardstick(column: pd.Series, name: str) -> str | None:
    """A record of the fit's unit, such as ``"720.0 12h"``, or None if the labels are no times.

    It is the time furthest from zero and its label, and on further lines the first and last label
    of each other form. New labels are read beside those, so that 30min or 5:00 means the same
    whatever comes with it. Bare numbers count as a factor's levels, or under a name of a time.
    """
    labels = _labels(column, name)
    found = read_times(labels) if len(labels) else None
    if found is None or found.values.dtype.kind == "M" or not found.values.any():
        return None
    if _are_numbers(labels) and not (names_time(name) or type_of(column) == "categorical"):
        return None
    times = pd.Series(found.values, labels)
    furthest = times.abs().idxmax()
    forms = times.groupby(times.index.str.replace(r"[\d.]+", "0", regex=True))
    others = sorted({*forms.idxmin(), *forms.idxmax()} - {furthest}) if forms.ngroups > 1 else []
    return "\n".join([f"{float(times[furthest])!r} {furthest}", *others])


def labelled_times(column: pd.Series, name: str, yardstick: str) -> pd.Series:
    """Labels as numbers in the yardstick's unit. Numbers are taken to be in it already."""
    labels, (value, examples) = _labels(column, name), yardstick.split(" ", 1)
    if not len(labels):
        return column
    example, *others = examples.split("\n")
    together = pd.Series([*labels, *others, example])
    found = read_times(pd.to_numeric(together) if _are_numbers(together) else together)
    if found is None:
        raise DataError(
            f"{name} held times such as {example!r} in the fit, but now has "
            f"{listing(labels.tolist(), 6, repr)}. Write them alike, or give numbers."
        )
    times = dict(zip(labels, found.values * (float(value) / found.values[-1]), strict=False))
    factor = as_factor(column, name)
    by_level = np.array([times.get(str(level), np.nan) for level in factor.categories])
    return pd.Series(per_row(by_level, factor, np.nan), column.index, name=column.name)


def in_natural_order(column: pd.Series, name: str, is_new: bool) -> pd.Series:
    """Levels that are merely sorted as words go in order of time, or of the numbers in them.

    A doubtful order is refused, unless the column ``is_new`` to a fit that has settled it.
    """
    if not len(_labels(column, name)):
        return column
    factor = as_factor(column, name)
    levels = factor.categories.tolist()
    if not all(isinstance(each, str) for each in levels) or levels != sorted(levels):
        return column
    found = read_times(pd.Series(levels))
    if found is None and not is_new and not factor.ordered:
        _refuse_mixed(levels, name)
    keys: Any = map(_natural, levels) if found is None else found.values
    order = [level for _, level in sorted(zip(keys, levels, strict=True))]
    if order == levels:
        return column
    return pd.Series(factor.reorder_categories(order), column.index, name=column.name)


def _refuse_mixed(levels: list[str], name: str) -> None:
    """Among Screening, Week 4 and Month 3, neither the words nor the numbers give the order."""
    forms = {tuple(_natural(level)[::2]) for level in levels}
    if len(forms) > 1 and sum(map(is_time_label, levels)) > 1:
        raise DataError(
            f"{name} has {quoted(levels, 6)}, which are times only in part, so their order is in "
            f"doubt. List them in order, as in ordered({name}, levels=c(...))."
        )


def _are_numbers(labels: pd.Series) -> bool:
    return bool(pd.to_numeric(labels, errors="coerce").notna().all())


def _labels(column: pd.Series, name: str) -> pd.Series:
    """The distinct values as text, if they are all text or all numbers."""
    if type_of(column) not in ("text", "categorical"):
        return pd.Series([], dtype=object)
    levels = as_factor(column, name).remove_unused_categories().categories
    is_plain = levels.dtype.kind in "iuf" or all(isinstance(x, str) for x in levels)
    return pd.Series(list(map(str, levels)) if is_plain else [], dtype=object)


def _natural(label: str) -> list[Any]:
    parts = re.split(r"(\d+(?:\.\d+)?)", label)
    return [float(part) if place % 2 else part for place, part in enumerate(parts)]
