"""From a path to UTF-8 text with plain line ends, however the file is packed and encoded."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from ssanova.errors import DataError
from ssanova.tables.limits import check_limit
from ssanova.tables.messages import quote, report
from ssanova.tables.workbook import sheet_as_text

FilePath = str | os.PathLike[str]

_UNPACKERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}

# UTF-32's mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp932", "cp949", "cp950", "gb18030"]
_ENCODING_REMEDY = "Save the file as UTF-8, or give read_table its encoding=."


def read_text(path: FilePath, encoding: str | None = None, sheet: str | None = None) -> bytes:
    """Read a text file, packed or not, or one sheet of a workbook as tab-separated text."""
    content = _read_bytes(path)
    if content.startswith(b"PK\x03\x04"):
        return sheet_as_text(content, sheet)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError("This workbook is xls, or has a password. Save it as plain xlsx or CSV.")
    if sheet is not None:
        raise DataError(f"This is not a workbook, so it has no sheets. Leave out sheet={sheet!r}.")
    text = _as_utf8(content, encoding).removeprefix(codecs.BOM_UTF8)
    if b"\r" in text:
        text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if (position := text.find(b"\0")) >= 0:
        line = text.count(b"\n", 0, position) + 1
        raise DataError(f"Line {line} holds a NUL byte, which is not text. Save it as CSV or xlsx.")
    return text


def _read_bytes(path: FilePath) -> bytes:
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"Give the path of a file, not a {type(path).__name__}.")
    try:
        with Path(path).expanduser().open("rb") as file:
            check_limit("bytes unpacked", os.fstat(file.fileno()).st_size)
            start = file.peek(8)
            unpack = next((f for magic, f in _UNPACKERS.items() if start.startswith(magic)), None)
            return _read_within_limits(unpack(file) if unpack else file)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        if reason := getattr(error, "strerror", None):
            raise DataError(f"{reason}. Check the path.") from None
        raise DataError("The packed file is damaged or cut short. Copy it again.") from None


def _read_within_limits(stream: IO[bytes]) -> bytes:
    content, line = io.BytesIO(), 0
    while chunk := stream.read(2**18):
        content.write(chunk)
        end = chunk.rfind(b"\n") if b"\n" in chunk else chunk.rfind(b"\r")
        line = line + len(chunk) if end < 0 else len(chunk) - end - 1
        check_limit("bytes in a line", line)
        check_limit("bytes unpacked", content.tell())
    return content.getvalue()


def _as_utf8(content: bytes, encoding: str | None) -> bytes:
    encoding = encoding or _marked_encoding(content)
    if encoding is None and content.isascii():
        return content
    try:
        return content.decode(encoding or "utf-8").encode()
    except LookupError:
        raise DataError(f"There is no encoding {encoding!r}. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
    if b"\0" in content and encoding is None:
        raise DataError("This is neither text nor an xlsx workbook. Save the table as CSV or xlsx.")
    if encoding or _is_mostly_utf8(content):
        raise DataError(f"Line {line} is not valid {encoding or 'UTF-8'}. {_ENCODING_REMEDY}")
    return _from_code_page(content, line)


def _marked_encoding(content: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of UTF-16 without one."""
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[:200:2].count(0), content[1:200:2].count(0)
    if max(even, odd) > len(content[:200]) / 4 + 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_mostly_utf8(content: bytes) -> bool:
    """Whether this is UTF-8 with stray bytes, which any code page would garble."""
    characters = re.findall(r"[^\x00-\x7f]", content.decode(errors="replace"))
    return characters.count("\ufffd") <= len(characters) / 2


def _from_code_page(content: bytes, line: int) -> bytes:
    """Decode by a guess, and show the user its effect on the first line that it changes."""
    encoding = _guess_code_page(b"\n".join(x for x in content.splitlines() if not x.isascii()))
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        raise DataError(f"Line {line} is in an unknown encoding. {_ENCODING_REMEDY}") from None
    example = text.split("\n", line)[line - 1]
    report(
        f"The file is not UTF-8, and was read in the encoding {encoding}: line {line} is "
        f"{quote(example)}. Is that wrong? {_ENCODING_REMEDY}"
    )
    return text.encode()


def _guess_code_page(sample: bytes) -> str:
    # A few accents among plain letters are too little for a detector, and are nearly always this.
    if not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample[:100_000], cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
