"""The two errors that bad input raises, and the way to warn."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class FormulaError(ValueError):
    """A formula cannot be read, or asks for a model that cannot be built."""


class DataError(ValueError):
    """A table, file or argument cannot be used as it is."""


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Begin the message of any ``DataError`` with the file or table that it concerns."""
    try:
        yield
    except DataError as error:
        raise DataError(f"{subject}: {error}") from None


def warn(message: str, kind: str | None = None) -> None:
    """Warn, pointing at the user's own line of code. ``kind`` names a class of statsmodels'."""
    category = UserWarning
    if kind is not None:
        from statsmodels.tools import sm_exceptions

        category = getattr(sm_exceptions, kind)
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in {"ssanova", "mixture"}:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
