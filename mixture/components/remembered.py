"""Costly results that many passes of EM share, while the parameters behind them rest."""

from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

# Chains on several threads each have parameters of their own.
_MOST = 4


def remembered(kept: dict[bytes, T], key: bytes, work: Callable[[], T]) -> T:
    """The result for this key, worked out unless it is among the last few that were used."""
    found = kept.pop(key, None)
    kept[key] = found = work() if found is None else found
    for old in list(kept)[:-_MOST]:
        kept.pop(old, None)
    return found
