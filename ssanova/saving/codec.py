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

from ssanova.core import Chunks, Finding, Handle, Note
from ssanova.saving.form import Form, unsavable
from ssanova.saving.scalars import SCALARS
from ssanova.saving.tables import TABLES
from ssanova.saving.versions import Document

FORMS = {
    **SCALARS,
    **TABLES,
    "chunks": Form((Chunks,), lambda x: {"items": x.fetch()}, lambda items: Chunks(items)),
    "finding": Form(
        (Finding,), lambda x: {"code": x.code, "text": str(x), "level": x.level}, Finding
    ),
    "handle": Form((Handle,), lambda x: {"item": x.fetch()}, lambda item: Chunks([item]).first()),
}
_TAGS = {cls: tag for tag, form in FORMS.items() for cls in form.types}


def encode(name: str, model: Any, records: Mapping[str, Form]) -> Document:
    """``model`` is the last record, called ``name``."""
    document = Document([], [])
    names = {form.types[0]: name for name, form in records.items() if form.types != (dict,)}
    # The value is kept beside its reference, so that no other can take over its id.
    written: dict[int, tuple[Any, dict[str, Any]]] = {}

    def node(value: Any) -> Any:
        cls: type = type(value)
        if value is None or cls in (str, int, bool) or (cls is float and math.isfinite(value)):
            return value
        if cls is Note:
            return str(value)
        if cls is list:
            return [node(each) for each in value]
        if cls in names or (isinstance(value, np.ndarray) and value.dtype != object):
            if id(value) not in written:
                written[id(value)] = value, append(names.get(cls), value)
            return written[id(value)][1]
        tag = _tag(cls)
        return {"type": tag, **parts(FORMS[tag], value)}

    def parts(form: Form, value: Any) -> dict[str, Any]:
        return {name: node(part) for name, part in form.split(value).items()}

    def append(name: str | None, value: Any) -> dict[str, Any]:
        if name is None:
            document.arrays.append(value)
            return {"type": "array", "at": len(document.arrays) - 1}
        document.records.append({"name": name, "fields": parts(records[name], value)})
        return {"type": "record", "at": len(document.records) - 1}

    append(name, model)
    return document


def decode(document: Document, records: Mapping[str, Form], finish: Callable[[Any], Any]) -> Any:
    """The last record. Each that it leads to is built once, and passed through ``finish``."""

    @cache
    def built(at: int) -> Any:
        saved = document.records[at]
        return finish(records[saved["name"]].join(**parts(saved["fields"])))

    def parts(nodes: dict[str, Any]) -> dict[str, Any]:
        return {name: value(node) for name, node in nodes.items()}

    def value(node: Any) -> Any:
        if isinstance(node, list):
            return [value(each) for each in node]
        if not isinstance(node, dict):
            return node
        if node["type"] == "record":
            return built(node["at"])
        if node["type"] == "array":
            return document.arrays[node["at"]]
        return FORMS[node["type"]].join(**parts({k: x for k, x in node.items() if k != "type"}))

    return built(len(document.records) - 1)


@cache
def _tag(cls: type) -> str:
    """The form of the nearest base class. numpy's float64 is a float too, but numpy's first."""
    bases = (np.generic,) if issubclass(cls, np.generic) else cls.__mro__
    tag = next((_TAGS[base] for base in bases if base in _TAGS), None)
    if tag is None or issubclass(cls, Enum):
        raise unsavable(f"a value of the type {cls.__name__}")
    return tag
