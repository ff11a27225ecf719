"""The library's messages name Python's arguments. Here they are made to name flags."""

import re
import shlex
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from ssanova.errors import DataError, FormulaError

_READING = re.compile(
    r'(?:give read_table (?:its )?|(?<=or )|(?<=Leave out ))(\w+)=("[.,]"|\'.*\')?'
)
_TEXT = re.compile(r"read_table text=\[(['\"])(.*)\1\]")
_PHRASES = {
    r"\b(standardize|noise)=True": r"--\1",
    r"\b(family|method|subject)='(\w+)'": r"--\1 \2",
    r"\b(weights|subset|offset)=(?=[ .]|$)( takes a column's name) or an array": r"--\1\2",
    r"\b(weights|subset|offset)=(?=[ .]|$)": r"--\1",
    r"(?:use )?K=None": "leave out -K",
    r"\bmax_iter\b(?: =)?": "--max-iter",
    r"^n_jobs must": "--jobs must",
    r"^(K|alpha|chains|threshold|seed) must": lambda m: (
        f"{'-' if m[1] == 'K' else '--'}{m[1]} must"
    ),
    r"pass missing='drop'": "use --missing drop",
    r"\bstability\(\)": "--stability",
    r"\bsee membership\b": "see membership.csv under --out",
    r"another subject= or value=": "another name in the formula",
    r"Give a sample sheet,": "Give a sample sheet with --samples,",
    r"give a sample sheet\.": "give a sample sheet with --samples.",
    r"pandas\.to_numeric": "as.numeric() in the formula",
    r"Convert it with pandas\.to_datetime": "Write them as 2020-03-01",
    r"pass context=\{.*\}": "call mfda from Python",
    r"or pass \S+ in context=": "or call mfda from Python",
}


def as_flags(message: str, has_samples: bool = False) -> str:
    def reading(match: re.Match[str]) -> str:
        option, value = match[1], f" {match[2]}" if match[2] else ""
        if option not in ("decimal", "encoding", "sheet"):
            return match[0]
        other = f" (for the sample sheet, --samples-{option}{value})" if has_samples else ""
        return f"{'give ' * match[0].startswith('give')}--{option}{value}{other}"

    message = _TEXT.sub(lambda match: f"--text {shlex.quote(match[2])}", message)
    message = _READING.sub(reading, message)
    phrase: Any
    for pattern, phrase in _PHRASES.items():
        message = re.sub(pattern, phrase, message)
    return message


@contextmanager
def reworded(reword: Callable[[str], str]) -> Iterator[None]:
    """Pass the block's warnings and errors through ``reword``."""
    show = warnings.showwarning

    def show_reworded(message: Warning | str, *place: Any, **more: Any) -> None:
        show(reword(str(message)), *place, **more)

    with warnings.catch_warnings():
        warnings.showwarning = show_reworded
        try:
            yield
        except (DataError, FormulaError) as error:
            raise type(error)(reword(str(error))) from None
