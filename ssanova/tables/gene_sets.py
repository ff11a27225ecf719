"""Reading gene sets in the GMT format."""

from collections import Counter

from ssanova.core import DataError, FilePath, about, quote
from ssanova.tables.layout import split
from ssanova.tables.source import read_text


class GeneSets(dict[str, list[str]]):
    """The members of each set, and the ``descriptions``, which may be empty."""

    descriptions: dict[str, str]


def read_gmt(path: FilePath) -> GeneSets:
    """Read a line for each set: its name, a description, and then its members.

    A spreadsheet may have saved the file with other separators, quotes or padding. Lines with no
    members are titles if they come first, and empty sets after that. Sets of one name are told
    apart by their descriptions, as in "Signaling (R-1)".
    """
    lines: dict[tuple[str, str], list[str]] = {}
    with about(path):
        text = read_text(path).content.decode()
        separator = "\t" if "\t" in text else max(";,", key=text.count)
        for line, content in enumerate(text.split("\n"), 1):
            name, description, members = _read_set(content, separator)
            if not members and not (name and lines):
                continue
            if not name or lines.setdefault((name, description), members) != members:
                fault = f"repeats the set {quote(name)}" if name else "has a set with no name"
                raise DataError(f"Line {line} {fault}. Give each set one line and its own name.")
        if not lines:
            raise DataError(
                "There are no gene sets. Each line of a GMT file needs a name, a description and "
                "the members, with tabs between them."
            )
    sets, uses = GeneSets(), Counter(name for name, _ in lines)
    sets.descriptions = {}
    for (name, description), members in lines.items():
        key = f"{name} ({description})" if uses[name] > 1 and description else name
        sets[key], sets.descriptions[key] = members, description
    return sets


def _read_set(line: str, separator: str) -> tuple[str, str, list[str]]:
    # Quotes that do not pair are part of a description, and must not swallow the members.
    fields = line.split(separator) if line.count('"') % 2 else next(split([line], separator), [])
    name, description, *members = [*(field.strip() for field in fields), "", ""]
    return name, description, list(dict.fromkeys(filter(None, members)))
