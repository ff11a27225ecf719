"""Sentences for the user that know which arguments they name.

A remedy reads ``noise=True`` in Python and ``--noise`` in a shell. So a message is put together
with ``+`` from plain text and `argument`, and the result is a `Note`: a string, in Python's
wording, that the command can word again. An f-string would keep only the Python wording.

>>> note = "Some curves fit nowhere. Try " + argument("noise", True) + "."
>>> note
'Some curves fit nowhere. Try noise=True.'
>>> worded(note, lambda named: f"--{named.name}")
'Some curves fit nowhere. Try --noise.'
"""

from collections.abc import Callable, Iterable
from typing import Any, Literal, NamedTuple, Self

Level = Literal["warning", "note"]


class Argument(NamedTuple):
    name: str
    value: Any  # None where the note names no value
    text: str  # as it reads in Python


class Note(str):
    """``category`` names the class of statsmodels' with which to warn, if not `UserWarning`."""

    parts: tuple[str | Argument, ...]
    category: str | None

    def __new__(cls, *parts: str | Argument, category: str | None = None) -> Self:
        flat = tuple(each for part in parts for each in getattr(part, "parts", [part]))
        note = super().__new__(cls, "".join(x.text if isinstance(x, Argument) else x for x in flat))
        note.parts, note.category = flat, category
        return note

    def __add__(self, other: str) -> "Note":
        return Note(self, other, category=self.category)

    def __radd__(self, other: str) -> "Note":
        return Note(other, self, category=self.category)


class Finding(Note):
    """Something that the user should know about a fit.

    A warning is raised when the fit is made, and repeated in its summary. A note is for the summary
    alone. Tests and programs go by the ``code``, so that the wording is free to improve.

    >>> found = Finding("outliers", "Some curves fit nowhere. Try " + argument("noise", True) + ".")
    >>> found.code, found.level
    ('outliers', 'note')
    """

    code: str
    level: Level

    def __new__(
        cls, code: str, text: str, level: Level = "note", category: str | None = None
    ) -> Self:
        finding = super().__new__(cls, text, category=category)
        finding.code, finding.level = code, level
        return finding

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str(self)


def codes_of(messages: Iterable[Any]) -> list[str]:
    """The codes of the findings among some texts, errors or warnings."""
    texts = map(message_of, messages)
    return [text.code for text in texts if isinstance(text, Finding)]


def argument(name: str, value: Any = None, text: str | None = None) -> Note:
    """The mention of an argument. It reads ``name=value``, unless there is another ``text``."""
    usual = f"{name}={'' if value is None else repr(value)}"
    return Note(Argument(name, value, usual if text is None else text))


def worded(message: str, spell: Callable[[Argument], str]) -> str:
    """The message, with each argument that it names as ``spell`` writes it."""
    parts = message.parts if isinstance(message, Note) else [message]
    return "".join(spell(part) if isinstance(part, Argument) else part for part in parts)


def message_of(raised: BaseException | str) -> str:
    """The text of an error or a warning: the very `Note`, if it was made from one."""
    if isinstance(raised, str):
        return raised
    given: Any = getattr(raised, "args", ())
    return given[0] if len(given) == 1 and isinstance(given[0], Note) else str(raised)
