"""A progress bar that appears only once a fit has turned out to be long."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_PATIENCE_SECONDS = 2


class Progress:
    """Counts passes of EM, whose number nobody knows beforehand, and names the K in hand."""

    def __init__(self, bar: Any = None) -> None:
        self._bar = bar

    def __reduce__(self) -> tuple[Any, ...]:
        """On a worker there is no bar."""
        return Progress, ()

    def tick(self) -> None:
        if self._bar is not None:
            self._bar.update()

    def announce(self, K: int) -> None:
        if self._bar is not None:
            self._bar.set_description_str(f"Clustering, K = {K}", refresh=False)


@contextmanager
def progress_bar(
    wanted: bool | None, total: int | None = None, name: tuple[str, str] = ("Sampling", " sweeps")
) -> Iterator[Progress]:
    """None means: after a while, and only in a terminal or a notebook.

    Work with a known ``total`` has a ``name``, and a unit.
    """
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (watched if wanted is None else wanted):
        yield Progress()
        return
    from tqdm import tqdm

    delay = 0 if wanted else _PATIENCE_SECONDS
    work, unit = name if total else ("Clustering", " passes")
    with tqdm(desc=work, total=total, unit=unit, delay=delay, leave=False) as bar:
        yield Progress(bar)
