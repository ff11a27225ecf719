"""Phrases that error messages share."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd


def listing(items: Sequence[Any], limit: int = 12) -> str:
    more = f" and {len(items) - limit} more" if len(items) > limit else ""
    return ", ".join(map(str, items[:limit])) + more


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
