"""Phrases that errors and warnings share."""

from collections.abc import Callable, Iterable
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd


def listing(items: Iterable[Any], most: int = 12, show: Callable[[Any], str] = str) -> str:
    """The first few items, and a count of the rest."""
    items = list(items)
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(show, items[:most])) + more


def quote(value: object) -> str:
    """A value as the user wrote it, cut short if it is long."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def quoted(values: Iterable[object], most: int = 10) -> str:
    return listing(values, most, quote)


def nearest(name: str, candidates: Iterable[Any], plural: str = "columns") -> str:
    """A sentence with the names most like `name`, or else with all of them."""
    names = [str(candidate) for candidate in candidates]
    close = get_close_matches(name.casefold(), {each.casefold() for each in names})
    matches = [each for folded in close for each in names if each.casefold() == folded]
    if matches:
        return f"Did you mean {' or '.join(map(repr, matches))}?"
    return f"The {plural} are: {listing(names, 30) or 'none'}."


def rows(mask: np.ndarray, index: pd.Index, values: Any = None) -> str:
    """The first rows of `mask` by their labels, each with its value if `values` is given."""
    positions = np.flatnonzero(mask)
    first = positions[:5]
    shown = [str(label) for label in index[first]]
    if values is not None:
        found = pd.Series(values, copy=False).iloc[first].tolist()
        shown = [f"{label} ({value!r})" for label, value in zip(shown, found, strict=True)]
    more = f" and {len(positions) - len(first)} more" if len(positions) > len(first) else ""
    return f"row{'s' if len(positions) > 1 else ''} {', '.join(shown)}{more}"
