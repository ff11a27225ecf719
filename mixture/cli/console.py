"""Results go to standard output, and all else to standard error. Either may have been closed."""

import os
import sys
import textwrap
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO


class Stages:
    """A line as each stage begins, with the time so far. Unlike a bar, it suits a log as well."""

    def __init__(self) -> None:
        self._start, self.is_shown = time.monotonic(), False

    def begin(self, stage: str) -> None:
        if self.is_shown:
            tell(f"[{time.monotonic() - self._start:3.0f} s] {stage}")


def show(text: str) -> None:
    """Print a result. A reader that has left, such as ``head``, does not stop the run."""
    with suppress(BrokenPipeError):
        _write(sys.stdout, text)


def show_proposal(understood: list[str], command: str) -> None:
    items = [textwrap.fill(x, 78, initial_indent="- ", subsequent_indent="  ") for x in understood]
    show("\n".join(["What was understood", *items, "", "The same as a command", command, ""]))


def tell(message: str) -> None:
    with suppress(OSError):
        _write(sys.stderr, f"mfda: {message}")


@contextmanager
def plain_warnings() -> Iterator[list[str]]:
    """Show each warning once, as a line without a place in the source, and list them."""
    seen: list[str] = []

    def once(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in seen:
            seen.append(str(message))
            tell(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("ignore", FutureWarning)  # These are for programmers.
        warnings.showwarning = once
        yield seen


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except OSError:
        # Python flushes the stream again as it exits, and would complain.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        raise
