"""Results to a `Document`, and back.

JSON's own values stand for themselves, and any other is an object with a ``type``. Records and
arrays are written once and referred to by position, so the clusters of a mixture share one design.
"""

import math
from collections.abc import Callable, Mapping
from enum import Enum
from functools import cache
from typing import Any

import numpy as np

from ssanova.fitting.chunks import Chunks
from ssanova.saving.form import Form, unsavable
from ssanova.saving.records import fields_of, rebuild
from ssanova.saving.scalars import SCALARS
from ssanova.saving.tables import TABLES
from ssanova.saving.versions import Document

FORMS = {
    **SCALARS,
    **TABLES,
    "chunks": Form((Chunks,), lambda x: {"items": x.fetch()}, lambda items: Chunks(items)),
}
_TAGS = {cls: tag for tag, form in FORMS.items() for cls in form.types}


def encode(model: Any, records: Mapping[str, type]) -> Document:
    encoder = _Encoder({cls: name for name, cls in records.items()})
    encoder.value(model)
    return encoder.document


def decode(document: Document, records: Mapping[str, type], finish: Callable[[Any], Any]) -> Any:
    """The last record. Each refers only to earlier ones, and is passed through ``finish``."""
    built: list[Any] = []
    referred = {"record": built, "array": document.arrays}

    def value(node: Any) -> Any:
        if isinstance(node, list):
            return [value(each) for each in node]
        if not isinstance(node, dict):
            return node
        if node["type"] in referred:
            return referred[node["type"]][node["at"]]
        parts = {name: value(part) for name, part in node.items() if name != "type"}
        return FORMS[node["type"]].join(**parts)

    for record in document.records:
        fields = {name: value(node) for name, node in record["fields"].items()}
        built.append(finish(rebuild(records[record["name"]], fields)))
    return built[-1]


class _Encoder:
    def __init__(self, names: Mapping[type, str]) -> None:
        self.document, self._names = Document([], []), names
        # The value is kept beside its reference, so that no other can take over its id.
        self._written: dict[int, tuple[Any, dict[str, Any]]] = {}

    def value(self, value: Any) -> Any:
        cls: type = type(value)
        if value is None or cls in (str, int, bool) or (cls is float and math.isfinite(value)):
            return value
        if cls is list:
            return [self.value(each) for each in value]
        if cls in self._names or (isinstance(value, np.ndarray) and value.dtype != object):
            if id(value) not in self._written:
                self._written[id(value)] = value, self._append(value)
            return self._written[id(value)][1]
        tag = _tag(cls)
        return {"type": tag, **self._parts(FORMS[tag].split(value))}

    def _parts(self, parts: dict[str, Any]) -> dict[str, Any]:
        return {name: self.value(part) for name, part in parts.items()}

    def _append(self, value: Any) -> dict[str, Any]:
        records, arrays = self.document.records, self.document.arrays
        if isinstance(value, np.ndarray):
            arrays.append(value)
            return {"type": "array", "at": len(arrays) - 1}
        records.append({"name": self._names[type(value)], "fields": self._parts(fields_of(value))})
        return {"type": "record", "at": len(records) - 1}


@cache
def _tag(cls: type) -> str:
    """The form of the nearest base class. numpy's float64 is a float too, but numpy's first."""
    bases = (np.generic,) if issubclass(cls, np.generic) else cls.__mro__
    tag = next((_TAGS[base] for base in bases if base in _TAGS), None)
    if tag is None or issubclass(cls, Enum):
        raise unsavable(f"a value of the type {cls.__name__}")
    return tag
