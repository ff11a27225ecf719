"""Subjects' ids as text, and the symbols that stand for them."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from mixture.components.guide import as_text


def symbol_of(symbols: pd.Series | Mapping[Any, Any] | None) -> dict[str, str]:
    """For each id, as text, that has a symbol."""
    given = {} if symbols is None else {k: v for k, v in symbols.items() if not pd.isna(v)}
    pairs = zip(as_text(given), as_text(given.values()), strict=True)
    return {id: symbol for id, symbol in pairs if symbol not in ("", id)}


def labels_for(chosen: Any, symbols: Mapping[str, str]) -> dict[str, str]:
    """A label for each id that is chosen, by itself or by its symbol. A dict gives its own."""
    if isinstance(chosen, Mapping):
        return dict(zip(as_text(chosen), as_text(chosen.values()), strict=True))
    labels: dict[str, str] = {}
    for name in as_text(chosen if pd.api.types.is_list_like(chosen) else [chosen]):
        ids = [id for id, symbol in symbols.items() if symbol.casefold() == name.casefold()]
        labels |= {id: symbols.get(id, id) for id in ids or [name]}
    return labels
