"""The format's version, and what each kind of model holds in it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ssanova.saving.form import Form

# Raise it in any release that saves more than the last did, so that the last asks to be upgraded.
FORMAT = 3


@dataclass
class Document:
    """A file's content. Each record is ``{"name": ..., "fields": ...}``; the last is the model."""

    records: list[dict[str, Any]]
    arrays: list[np.ndarray]


@dataclass(frozen=True)
class Kind:
    """A kind of saved model: its name in the file, and the records that it may hold.

    A change that a default cannot bridge has a migration, which edits in place a document of the
    format that it is listed under, and leaves one of the next.
    """

    name: str
    records: Mapping[str, Form]
    migrations: Mapping[int, Callable[[Document], None]] = field(default_factory=dict)

    def migrate(self, document: Document, version: int) -> None:
        for older in sorted(self.migrations):
            if older >= version:
                self.migrations[older](document)
