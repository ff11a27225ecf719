"""The format's version, and the steps that bring an older file up to it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass
class Document:
    """A file's content. Each record is ``{"name": ..., "fields": ...}``; the last is the model."""

    records: list[dict[str, Any]]
    arrays: list[np.ndarray]


# The first step takes a document from format 1 to format 2, in place, and so on. To change what is
# saved, append a step, which raises the version, and add fixtures of the new format.
MIGRATIONS: list[Callable[[Document], None]] = []


def current_version() -> int:
    return 1 + len(MIGRATIONS)


def migrate(document: Document, version: int) -> None:
    for step in MIGRATIONS[version - 1 :]:
        step(document)
