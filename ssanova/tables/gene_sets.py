"""Reading gene sets in the GMT format."""

from ssanova.core import DataError, FilePath, about, quote
from ssanova.tables.layout import split
from ssanova.tables.source import read_text


def read_gmt(path: FilePath) -> dict[str, list[str]]:
    """Read a line for each set: its name, a description, and then its members.

    A spreadsheet may have saved the file with other separators, quotes or padding. Lines with no
    members are titles if they come first, and empty sets after that.
    """
    sets: dict[str, list[str]] = {}
    with about(path):
        text = read_text(path).content.decode()
        separator = "\t" if "\t" in text else max(";,", key=text.count)
        for line, content in enumerate(text.split("\n"), 1):
            name, members = _read_set(content, separator)
            if not members and not (name and sets):
                continue
            if not name or name in sets:
                fault = f"repeats the set {quote(name)}" if name else "has a set with no name"
                raise DataError(f"Line {line} {fault}. Give each set one line and its own name.")
            sets[name] = members
        if not sets:
            raise DataError(
                "There are no gene sets. Each line of a GMT file needs a name, a description and "
                "the members, with tabs between them."
            )
    return sets


def _read_set(line: str, separator: str) -> tuple[str, list[str]]:
    # Quotes that do not pair are part of a description, and must not swallow the members.
    fields = line.split(separator) if line.count('"') % 2 else next(split([line], separator), [])
    name, *rest = [field.strip() for field in fields] or [""]
    return name, list(dict.fromkeys(filter(None, rest[1:])))
