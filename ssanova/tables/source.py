"""From a path to UTF-8 text with plain line ends, however the file is packed and encoded."""

import codecs
import re
from dataclasses import dataclass
from pathlib import Path

from ssanova.core import DataError, FilePath, argument, as_path, quote, warn
from ssanova.tables.limits import within_memory
from ssanova.tables.packing import read_bytes
from ssanova.tables.quotes import with_standard_quotes
from ssanova.tables.workbook import Rows, as_text, read_sheet

# UTF-32's mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp932", "cp949", "cp950", "gb18030"]
_ENCODING_REMEDY = (
    "Save the file as UTF-8, or give " + argument("encoding", text="read_table its encoding=") + "."
)


@dataclass(frozen=True)
class Text:
    """UTF-8 text with plain line ends, and the path of a file that pandas would read alike."""

    content: bytes
    path: Path | None = None
    sheet: Rows | None = None  # the cells of the workbook that it was written from


@within_memory()
def read_text(path: FilePath, encoding: str | None = None, sheet: str | None = None) -> Text:
    """Read a text file, packed or not, or one sheet of a workbook as tab-separated text."""
    path = as_path(path)
    raw, streamed = read_bytes(path)
    if raw.startswith(b"PK\x03\x04"):
        rows = read_sheet(raw, sheet)
        return Text(as_text(rows), sheet=rows)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError("This workbook is xls, or has a password. Save it as plain xlsx or CSV.")
    if sheet is not None:
        raise DataError(
            "This is not a workbook, so it has no sheets. Leave out "
            + argument("sheet", sheet)
            + "."
        )
    decoded = _as_utf8(raw, encoding)
    text = decoded.removeprefix(codecs.BOM_UTF8)
    text = text.replace(b"\r\n", b"\n") if b"\r" in text else text
    is_plain = not streamed and decoded == raw and b"\r" not in text
    text = text if is_plain else text.replace(b"\r", b"\n")
    if (position := text.find(b"\0")) >= 0:
        line = text.count(b"\n", 0, position) + 1
        raise DataError(f"Line {line} holds a NUL byte, which is not text. Save it as CSV or xlsx.")
    quoted = with_standard_quotes(text)
    return Text(quoted, path.absolute() if is_plain and quoted is text else None)


def _as_utf8(content: bytes, encoding: str | None) -> bytes:
    encoding = encoding or _marked_encoding(content)
    if encoding is None and content.isascii():
        return content
    try:
        return content.decode(encoding or "utf-8").encode()
    except (LookupError, TypeError):
        raise DataError(f"There is no encoding {encoding!r}. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
    if b"\0" in content and encoding is None:
        raise DataError("This is neither text nor an xlsx workbook. Save the table as CSV or xlsx.")
    if encoding or _is_mostly_utf8(content):
        raise DataError(f"Line {line} is not valid {encoding or 'UTF-8'}. " + _ENCODING_REMEDY)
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
        raise DataError(f"Line {line} is in an unknown encoding. " + _ENCODING_REMEDY) from None
    example = text.split("\n", line)[line - 1]
    warn(
        f"The file is not UTF-8, and was read in the encoding {encoding}: line {line} is "
        f"{quote(example)}. Is that wrong? " + _ENCODING_REMEDY
    )
    return text.encode()


def _guess_code_page(sample: bytes) -> str:
    # A few accents among plain letters are too little for a detector, and are nearly always this.
    if not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample[:100_000], cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
