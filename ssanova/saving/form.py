"""How one type of value is taken apart, and put together again."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ssanova.errors import DataError


@dataclass(frozen=True)
class Form:
    """``split`` gives a value's parts by name, which are encoded in turn. ``join`` takes them."""

    types: tuple[type, ...]
    split: Callable[[Any], dict[str, Any]]
    join: Callable[..., Any]


def unsavable(what: str) -> DataError:
    return DataError(
        f"The model cannot be saved, since it holds {what}. Convert that column or index to "
        "text, numbers or dates, and fit again."
    )
