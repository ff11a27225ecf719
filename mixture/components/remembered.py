"""Costly results that many passes of EM share, while the parameters behind them rest."""

from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


def remembered(kept: dict[bytes, T], key: bytes, work: Callable[[], T], most: int = 4) -> T:
    """The result for this key, worked out unless it is among the last few that were used.

    More than one is kept because chains on several threads each have parameters of their own.
    """
    found = kept.pop(key, None)
    kept[key] = found = work() if found is None else found
    for old in list(kept)[:-most]:
        kept.pop(old, None)
    return found
