"""Stopping quietly and tidily, whenever the run is told to.

This module imports nothing heavy, so that it is in charge before the libraries load.
"""

import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

from mixture.cli.console import tell

Command = Callable[[Sequence[str] | None], int]
_NAMES = "SIGINT", "SIGTERM", "SIGHUP"  # Ctrl-C; kill or a scheduler; a terminal that closes
_BY_SIGNAL = 128  # A shell's exit status is this plus the signal's number.


class _Stopped(KeyboardInterrupt):
    """It unwinds the run as Ctrl-C does, so that temporary files are removed."""

    def __init__(self, number: int) -> None:
        self.number = number


def run_until_stopped(load: Callable[[], Command], argv: Sequence[str] | None) -> int:
    """A signal waits while the libraries load, since they would report it as a failed import."""
    waiting: list[int] = []
    try:
        with _handled(lambda number, _: waiting.append(number)):
            command = load()
        with _handled(_stop):
            return _stop(waiting[0]) if waiting else command(argv)
    except KeyboardInterrupt as stop:
        tell("interrupted")
        return _BY_SIGNAL + getattr(stop, "number", signal.SIGINT)


def _stop(number: int, _: Any = None) -> NoReturn:
    raise _Stopped(number)


@contextmanager
def _handled(handler: Callable[[int, Any], Any]) -> Iterator[None]:
    """A signal that is ignored, as under nohup, or that the caller handles, is left alone."""
    is_main = threading.current_thread() is threading.main_thread()
    numbers = [getattr(signal, name) for name in _NAMES if is_main and hasattr(signal, name)]
    usual = signal.SIG_DFL, signal.default_int_handler
    before = {x: signal.signal(x, handler) for x in numbers if signal.getsignal(x) in usual}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)
