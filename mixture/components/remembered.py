"""Costly results that many passes of EM share, while the parameters behind them rest."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")


def remembered(kept: dict[bytes, T], given: list[Any], work: Callable[[], T], most: int = 4) -> T:
    """The result for these parameters, worked out unless it is among the last few that were used.

    More than one is kept because chains on several threads each have parameters of their own.
    """
    key = b"".join(np.asarray(each, float).tobytes() for each in given)
    found = kept.pop(key, None)
    kept[key] = found = work() if found is None else found
    for old in list(kept)[:-most]:
        kept.pop(old, None)
    return found
