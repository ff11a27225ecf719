"""R's serialization, as ``saveRDS`` and ``save`` write it. "R Internals" describes it in §1.8.

A file is one stream with no index, so whatever lies beside a table has to be stepped over exactly:
a fitted model with its functions, their byte code and their environments. Vectors, lists and
environments are kept. Of all else only the kind is, and nothing is ever evaluated.

The package rdata cannot step over a ``glm``, and it expands ``5:1`` to 5, 4, 3.
"""

import re
import struct
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np

#: How a workspace or a single object begins: in XDR, as text, or in the machine's byte order.
MAGIC = rb"RD[XAB][23]\r?\n|X\n\0\0\0[\2\3]|A\r?\n[23]\r?\n\d{6}\r?\n|B\n[\2\3]\0\0\0"

# R's codes for the types of item.
_SYMBOL = 1
_ENVIRONMENT = 4
_STRING = 9
_BYTE_CODE = 21
_POINTER = 22
_WEAK = 23
_RAW = 24
_S4 = 25
_COMPACT = 238
_REFERENCE = 255
_PRIMITIVES = 7, 8
_PAIRS = {2: "pairlist", 3: "function", 5: "promise", 6: "call", 17: "pairlist"}
_VECTORS = {10: "logical", 13: "integer", 14: "double", 15: "complex", 16: "character"}
_LISTS = 19, 20
_NAMED_ENVIRONMENTS = 247, 248, 249
_CONSTANTS = 241, 242, 250, 251, 252, 253, 254
_CODE_PAIRS = (2, 6)
_CODE_PAIRS_WITH_ATTRIBUTES = (239, 240)
_CODE_REPEAT = 243
_CODE_ORIGINAL = 244

# The bits of an item's flags.
_HAS_ATTRIBUTES = 1 << 9
_HAS_TAG = 1 << 10
_LATIN1 = 1 << 14
_UTF8 = 1 << 15

NA_INTEGER = -(2**31)


@dataclass(eq=False)
class RValue:
    """``data`` is an array or a range of numbers, or a list of strings or of values.

    A pairlist or an environment has its values there, and their names in the attribute ``names``.
    """

    kind: str
    data: Any = ()
    attributes: dict[str, "RValue"] = field(default_factory=dict)

    def __getitem__(self, attribute: str) -> "RValue":
        return self.attributes.get(attribute, NULL)

    @property
    def strings(self) -> list[str]:
        return self.data if self.kind == "character" else []

    @property
    def classes(self) -> list[str]:
        return self["class"].strings

    @property
    def members(self) -> dict[str, "RValue"]:
        """What a list or an environment holds, by name, or else by position from 1."""
        if self.kind not in ("list", "pairlist", "environment"):
            return {}
        names = self["names"].strings or [""] * len(self.data)
        named = enumerate(zip(names, self.data, strict=True), 1)
        return {name or str(place): value for place, (name, value) in named}


NULL = RValue("NULL")


def unserialized(content: bytes) -> RValue:
    """The object in an unpacked file. That of a workspace is a pairlist.

    A damaged file raises ``ValueError``, or whichever built-in error it runs into.
    """
    start = content.index(b"\n") + 1 if content.startswith(b"RD") else 0
    form, start = content[start : start + 1], content.index(b"\n", start) + 1
    if form == b"A":
        return _Reader(_Ascii(content[start:])).item()
    return _Reader(_Binary(content, start, ">" if form == b"X" else "<")).item()


class _Stream(ABC):
    @abstractmethod
    def integer(self) -> int: ...

    @abstractmethod
    def numbers(self, count: int, dtype: str) -> np.ndarray: ...

    @abstractmethod
    def string(self, length: int) -> bytes: ...


class _Binary(_Stream):
    def __init__(self, content: bytes, position: int, order: str) -> None:
        self._content, self._position, self._order = content, position, order
        self._unpack = struct.Struct(order + "i").unpack_from

    def integer(self) -> int:
        self._position += 4
        return self._unpack(self._content, self._position - 4)[0]

    def numbers(self, count: int, dtype: str) -> np.ndarray:
        values = np.frombuffer(self._content, self._order + dtype, count, self._position)
        self._position += values.nbytes
        return values.astype(dtype)

    def string(self, length: int) -> bytes:
        self._position += length
        if length < 0 or self._position > len(self._content):
            raise ValueError("it ends too soon")
        return self._content[self._position - length : self._position]


class _Ascii(_Stream):
    """A line for each number or string."""

    def __init__(self, content: bytes) -> None:
        self._next = iter(content.splitlines()).__next__

    def integer(self) -> int:
        line = self._next()
        return NA_INTEGER if line == b"NA" else int(line)

    def numbers(self, count: int, dtype: str) -> np.ndarray:
        read = {"i4": self.integer, "f8": self._double, "u1": lambda: int(self._next(), 16)}[dtype]
        return np.array([read() for _ in range(count)], dtype)

    def string(self, length: int) -> bytes:
        return re.sub(rb"\\([0-7]{1,3}|.)", _unescaped, self._next())

    def _double(self) -> float:
        text = self._next().decode()
        return np.nan if text == "NA" else float.fromhex(text) if "x" in text else float(text)


def _unescaped(escape: re.Match[bytes]) -> bytes:
    if escape[1].isdigit():
        return bytes([int(escape[1], 8)])
    return escape[1].translate(bytes.maketrans(b"abfnrtv", b"\a\b\f\n\r\t\v"))


class _Reader:
    def __init__(self, stream: _Stream) -> None:
        self._stream, self._integer = stream, stream.integer
        self._seen: list[RValue] = []  # what later items may refer to
        version, _, _ = self._integer(), self._integer(), self._integer()
        native = stream.string(self._integer()).decode() if version > 2 else ""
        # R on Windows once wrote text in the machine's code page, and marked none of it.
        is_legacy = re.fullmatch(r"CP\d+|ISO.?8859.\d+", native)
        self._encoding = native if is_legacy else "utf-8"

    def item(self, flags: int | None = None) -> RValue:
        flags = self._integer() if flags is None else flags
        code = flags & 255
        if code in _CONSTANTS:
            return NULL
        if code == _REFERENCE:
            return self._seen[(flags >> 8 or self._integer()) - 1]
        if code in _PAIRS:
            return self._pairs(flags)
        if code == _SYMBOL:
            return self._remembered(RValue("symbol", [self._string(self._integer())]))
        if code == _ENVIRONMENT:
            return self._environment()
        if code in _NAMED_ENVIRONMENTS:
            self._integer()
            return self._remembered(RValue("namespace", self._vector("character")))
        if code == _COMPACT:
            kind, state, attributes = self.item(), self.item(), self.item()
            return RValue(*_expanded(kind.data[0].data[0], state), attributes.members)
        value = self._plain(flags)
        if flags & _HAS_ATTRIBUTES:
            value.attributes = self.item().members
        return value

    def _plain(self, flags: int) -> RValue:
        """An item whose attributes, if it has any, follow it."""
        code = flags & 255
        if code in _VECTORS:
            return RValue(_VECTORS[code], self._vector(_VECTORS[code]))
        if code in _LISTS:
            return RValue("list", [self.item() for _ in range(self._length())])
        if code == _S4:
            return RValue("S4")
        if code == _STRING:
            return RValue("character", [self._string(flags)])
        if code == _RAW:
            return RValue("raw", self._stream.numbers(self._length(), "u1"))
        if code in _PRIMITIVES:
            self._stream.string(self._integer())
            return RValue("function")
        if code == _BYTE_CODE:
            self._integer()
            self._skip_code()
            return RValue("function")
        if code in (_POINTER, _WEAK):
            pointer = self._remembered(RValue("pointer"))
            if code == _POINTER:
                self.item(), self.item()
            return pointer
        raise ValueError(f"it has an item of the unknown type {code}")

    def _remembered(self, value: RValue) -> RValue:
        self._seen.append(value)
        return value

    def _length(self) -> int:
        length = self._integer()
        length = (self._integer() << 32) + self._integer() % 2**32 if length == -1 else length
        if length < 0:
            raise ValueError("it has a vector of negative length")
        return length

    def _vector(self, kind: str) -> Any:
        count = self._length()
        if kind == "character":
            return [self._string(self._integer()) for _ in range(count)]
        if kind == "complex":
            return self._stream.numbers(2 * count, "f8").view(complex)
        return self._stream.numbers(count, "f8" if kind == "double" else "i4")

    def _string(self, flags: int) -> str | None:
        if (length := self._integer()) == -1:
            return None
        content = self._stream.string(length)
        encoding = "cp1252" if flags & _LATIN1 else "utf-8" if flags & _UTF8 else self._encoding
        try:
            return content.decode(encoding)
        except UnicodeDecodeError:
            return content.decode("latin-1")

    def _pairs(self, flags: int) -> RValue:
        """A linked list, read in a loop, since it may be longer than Python's stack is deep."""
        kind, values, names = _PAIRS[flags & 255], [], []
        while flags & 255 in _PAIRS:
            if flags & _HAS_ATTRIBUTES:
                self.item()
            tag = self.item() if flags & _HAS_TAG else NULL
            names.append(tag.data[0] if tag.kind == "symbol" else "")
            values.append(self.item())
            flags = self._integer()
        if (tail := self.item(flags)) is not NULL:
            values, names = [*values, tail], [*names, ""]
        return RValue(kind, values, {"names": RValue("character", names)})

    def _environment(self) -> RValue:
        self._integer()
        environment = self._remembered(RValue("environment"))
        _, frame, hashed, _ = self.item(), self.item(), self.item(), self.item()
        members = {k: x for chain in (frame, *hashed.data) for k, x in chain.members.items()}
        environment.data = list(members.values())
        environment.attributes = {"names": RValue("character", list(members))}
        return environment

    def _skip_code(self) -> None:
        self.item()
        for _ in range(self._integer()):
            if (code := self._integer()) == _BYTE_CODE:
                self._skip_code()
            else:
                self._skip_constant(code)

    def _skip_constant(self, code: int) -> None:
        """Calls within byte code are written in a form of their own, which shares their parts."""
        while code in (*_CODE_PAIRS, *_CODE_PAIRS_WITH_ATTRIBUTES, _CODE_ORIGINAL):
            if code == _CODE_ORIGINAL:
                _, code = self._integer(), self._integer()
            if code in _CODE_PAIRS_WITH_ATTRIBUTES:
                self.item()
            self.item()
            self._skip_constant(self._integer())
            code = self._integer()
        if code == _CODE_REPEAT:
            self._integer()
        else:
            self.item()


def _expanded(form: str, state: RValue) -> tuple[str, Any]:
    """The kind and the data of a vector that R holds in short form, as it does ``1:n``."""
    if form in ("compact_intseq", "compact_realseq"):
        count, first, step = map(int, state.data)
        kind = "integer" if form == "compact_intseq" else "double"
        return kind, range(first, first + count * step, step)
    if form.startswith("wrap_"):
        return state.data[0].kind, state.data[0].data
    if form == "deferred_string":
        numbers, penalty = state.data
        if isinstance(numbers.data, range) and len(numbers.data) > _LONGEST_DEFERRED:
            return form, ()
        return "character", [_as_character(x, numbers.kind, penalty.data[0]) for x in numbers.data]
    return form, ()


_LONGEST_DEFERRED = 2_000_000  # strings, which a few bytes of a file can ask for


def _as_character(number: float, kind: str, penalty: int) -> str | None:
    """As R writes a number: with 15 digits, in the shorter notation."""
    if kind == "integer":
        return None if number == NA_INTEGER else str(number)
    if not np.isfinite(number):
        return None if np.isnan(number) else "Inf" if number > 0 else "-Inf"
    rounded = float(f"{number:.15g}")
    fixed = np.format_float_positional(rounded, trim="-")
    scientific = np.format_float_scientific(rounded, trim="-")
    return fixed if len(fixed) <= len(scientific) + int(penalty) else scientific
