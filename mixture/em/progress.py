"""A progress bar that appears only once a fit has turned out to be long."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# A fit that ends sooner shows no progress, unless that was asked for.
_PATIENCE_SECONDS = 2


class Progress:
    """Counts ticks, such as sweeps, or the steps of a fit: the search, and the finish, at each K.

    Nobody knows beforehand how many passes of EM a step will take, so those are shown beside it.
    """

    def __init__(self, bar: Any = None, counts_ticks: bool = False) -> None:
        self._bar, self._counts_ticks = bar, counts_ticks
        self._begun = self._passes = 0

    def __reduce__(self) -> tuple[Any, ...]:
        """On a worker there is no bar."""
        return Progress, ()

    def plan(self, steps: int) -> None:
        """So many more steps are to come. A search that finds its K early will take fewer."""
        if self._bar is not None:
            self._bar.total = self._begun + steps

    def announce(self, K: int, step: str = "searching") -> None:
        if self._bar is not None:
            self._begun += 1
            self._bar.total = max(self._bar.total, self._begun)
            self._bar.set_description_str(f"Clustering, {step} at K = {K}", refresh=False)
            self._bar.update(self._begun - 1 - self._bar.n)

    def tick(self) -> None:
        if self._bar is None:
            return
        if not self._counts_ticks:
            self._passes += 1
            self._bar.set_postfix_str(f"{self._passes} passes", refresh=False)
        self._bar.update(int(self._counts_ticks))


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
    work, unit = name if total else ("Clustering", " steps")
    options: dict[str, Any] = {"delay": delay, "leave": False, "miniters": 0}
    with tqdm(desc=work, total=total or 1, unit=unit, **options) as bar:
        yield Progress(bar, counts_ticks=bool(total))
