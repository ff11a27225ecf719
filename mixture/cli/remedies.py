"""The library's notes name Python's arguments. Here they are made to name flags."""

import shlex
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from ssanova.core import Argument, DataError, Finding, FormulaError, message_of, worded

# What stands for an argument that is not simply the flag of its own name.
_PHRASES = {
    "K": "-K",
    "array": "",
    "auto_K": "-K auto",
    "differences": "differences.csv under --out",
    "effects": "effects.csv under --out",
    "enrich": "enrichment.csv under --out",
    "free_K": "leave out -K",
    "context": "call mfda from Python",
    "membership": "membership.csv under --out",
    "n_jobs": "--jobs",
    "sample": "--draws 1000",
    "sample_effects": "sample_effects=False to mfda in Python",
    "samples": "a sample sheet with --samples",
    "scale": 'scale="observed" in Python',
    "separation": "separation, in Python",
    "to_datetime": "Write them as 2020-03-01",
    "to_numeric": "as.numeric() in the formula",
    "value": "name in the formula",
}
# The flags for reading a file, which have twins for the sample sheet.
_READING = "decimal", "encoding", "sheet"


def as_flags(message: str, has_samples: bool = False) -> str:
    def spell(named: Argument) -> str:
        if named.name not in _READING:
            return _flag(named)
        own = _flag(named)
        other = f" (for the sample sheet, --samples-{own[2:]})" if has_samples else ""
        return own + other

    return worded(message, spell)


def without_robust_errors(message: str) -> str:
    """`as_flags`, or nothing for advice to take up errors that were left out on purpose."""
    worded_as_flags = as_flags(message)
    is_advice = isinstance(message, Finding) and "--errors" in worded_as_flags
    return "" if is_advice else worded_as_flags


def _flag(named: Argument) -> str:
    if named.name in _PHRASES:
        return _PHRASES[named.name]
    if named.name in ("at", "parts"):
        return f"-K {named.value}"
    flag = "--sheet" if named.name == "layer" else "--" + named.name.replace("_", "-")
    if named.value is None or named.value is True:
        return flag
    if named.name == "decimal":  # quoted, so as not to look like the sentence's punctuation
        return f'{flag} "{named.value}"'
    return f"{flag} {shlex.quote(str(named.value))}"


@contextmanager
def reworded(reword: Callable[[str], str]) -> Iterator[None]:
    """Pass the block's warnings and errors through ``reword``."""
    show = warnings.showwarning

    def show_reworded(message: Warning | str, *place: Any, **more: Any) -> None:
        show(reword(message_of(message)), *place, **more)

    with warnings.catch_warnings():
        warnings.showwarning = show_reworded
        try:
            yield
        except (DataError, FormulaError) as error:
            raise type(error)(reword(message_of(error))) from None
