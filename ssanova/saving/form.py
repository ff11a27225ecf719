"""How one type of value is taken apart for saving, and put together again."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from ssanova.core import DataError


@dataclass(frozen=True)
class Form:
    """``split`` gives a value's parts by name, which are encoded in turn. ``join`` takes them."""

    types: tuple[type, ...]
    split: Callable[[Any], dict[str, Any]]
    join: Callable[..., Any]
    fields: Mapping[str, str] = field(default_factory=dict)  # of a record: {saved name: attribute}


def record(
    cls: type,
    names: str,
    renamed: Mapping[str, str] | None = None,
    added: Mapping[str, Any] | None = None,
) -> Form:
    """The form of one of our own classes, which is made by keyword from its saved attributes.

    ``names`` lists the attributes that are saved under their own names, and ``renamed`` gives the
    attribute behind each other saved name. ``added`` has the attributes that older files lack, each
    with the value that then stands for it.
    """
    added = added or {}
    saved = {name: name for name in (*names.split(), *added)} | dict(renamed or {})

    def split(value: Any) -> dict[str, Any]:
        read = value.get if isinstance(value, dict) else partial(getattr, value)
        return {name: read(attribute) for name, attribute in saved.items()}

    def join(**parts: Any) -> Any:
        parts = {**added, **parts}
        if wrong := set(parts) ^ set(saved):
            raise ValueError(f"{cls.__name__} does not match in {', '.join(sorted(wrong))}")
        return cls(**{saved[name]: part for name, part in parts.items()})

    return Form((cls,), split, join, saved)


def unsavable(what: str) -> DataError:
    return DataError(
        f"The model cannot be saved, since it holds {what}. Convert that column or index to "
        "text, numbers or dates, and fit again."
    )
