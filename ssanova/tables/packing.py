"""A file's bytes, unpacked if need be, and refused as soon as they pass a limit."""

import bz2
import gzip
import lzma
import os
import re
import zlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ssanova.core import DataError
from ssanova.tables.limits import check_limit, check_unpacked

_CHUNK = 2**18


def read_bytes(path: Path) -> tuple[bytes, bool]:
    """A text file's content, and whether it was streamed: unpacked, or taken from a pipe."""
    with _opened(path) as (file, size, unpack):
        if unpack or not path.is_file():
            return b"".join(_few_cells(_short_lines((unpack or _chunks)(file)), size)), True
        deque(_short_lines(_chunks(file)), maxlen=0)  # Reading twice is quicker than joining.
        return path.read_bytes(), False


def read_binary(path: Path) -> bytes:
    """The content of a file that has no lines, and whose cells its reader must count."""
    chunks, unpacked = [], 0
    with _opened(path) as (file, size, unpack):
        for chunk in (unpack or _chunks)(file):
            unpacked += len(chunk)
            check_unpacked(size, unpacked)
            chunks.append(chunk)
    return b"".join(chunks)


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Any, int, Callable[[Any], Iterator[bytes]] | None]]:
    """The file, its size, and the way to unpack it."""
    try:
        with path.open("rb") as file:
            size, start = os.fstat(file.fileno()).st_size, file.peek(10)
            check_limit("bytes unpacked", size)
            yield file, size, next((f for x, f in _UNPACKERS.items() if re.match(x, start)), None)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        if reason := getattr(error, "strerror", None):
            raise DataError(f"{reason}. Check the path.") from None
        raise DataError("The packed file is damaged or cut short. Copy it again.") from None


def count(content: bytes, character: bytes, start: int = 0) -> int:
    """``content.count(character, start)``, several times as fast."""
    codes = np.frombuffer(content, np.uint8)
    chunks = (codes[i : i + _CHUNK] for i in range(start, len(codes), _CHUNK))
    return sum(int(np.count_nonzero(chunk == character[0])) for chunk in chunks)


def _chunks(file: Any) -> Iterator[bytes]:
    return iter(partial(file.read, _CHUNK), b"")


def _streams(decompressor: Callable[[], Any], file: Any) -> Iterator[bytes]:
    """Every stream of a file, with or without zeros between them.

    ``bz2.open`` and ``lzma.open`` end without a word at such padding, or at a damaged stream.
    """
    stream = None
    for data in _chunks(file):
        while data := data if stream else data.lstrip(b"\0"):
            stream = stream or decompressor()
            yield stream.decompress(data, _CHUNK)
            while not (stream.eof or stream.needs_input):
                yield stream.decompress(b"", _CHUNK)
            data, stream = (stream.unused_data, None) if stream.eof else (b"", stream)
    if stream:
        raise EOFError


_UNPACKERS: dict[bytes, Callable[[Any], Iterator[bytes]]] = {
    rb"\x1f\x8b": lambda file: _chunks(gzip.open(file)),  # noqa: SIM115
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": partial(_streams, bz2.BZ2Decompressor),
    rb"\xfd7zXZ": partial(_streams, lzma.LZMADecompressor),
}


def _short_lines(chunks: Iterable[bytes]) -> Iterator[bytes]:
    line = 0
    for chunk in chunks:
        end = chunk.rfind(b"\n") if b"\n" in chunk else chunk.rfind(b"\r")
        line = line + len(chunk) if end < 0 else len(chunk) - end - 1
        check_limit("bytes in a line", line)
        yield chunk


def _few_cells(chunks: Iterable[bytes], packed: int) -> Iterator[bytes]:
    """Refuse too many cells, counted as the line ends plus the commonest separator."""
    size, separators, ends = 0, np.zeros(5, np.int64), np.zeros(2, np.int64)
    for chunk in chunks:
        size += len(chunk)
        separators += [count(chunk, mark) for mark in (b"\t", b",", b";", b"|", b" ")]
        ends += [count(chunk, mark) for mark in (b"\n", b"\r")]
        check_unpacked(packed, size, int(separators.max() + ends.max()))
        yield chunk
