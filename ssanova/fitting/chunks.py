"""Chunks of subjects, and the map over them that every pass is made of."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any, ClassVar, Self

import pandas as pd


@dataclass(frozen=True)
class Chunks:
    """Chunks held in memory, and worked on by ``n_jobs`` threads.

    Results always come back, and are added, in the order of the chunks, so that the answer does
    not depend on who ran the map.
    """

    items: list[Any]
    n_jobs: int = 1
    local: ClassVar[bool] = True

    def __len__(self) -> int:
        return len(self.items)

    def collect(self, function: Callable[..., Any], *args: Any) -> list[Any]:
        """``function(chunk, *args)`` for each chunk."""
        return spread(lambda item: function(item, *args), self.items, self.n_jobs)

    def map(self, function: Callable[..., Any], *args: Any) -> Self:
        """The same, but the results stay where the chunks are, as new chunks."""
        return replace(self, items=self.collect(function, *args))

    def sum(self, function: Callable[..., Any], *args: Any) -> Any:
        return reduce(add, self.collect(function, *args))

    def fetch(self) -> list[Any]:
        """The chunks themselves, here."""
        return self.items

    def zip(self, other: "Chunks") -> Self:
        return replace(self, items=list(zip(self.items, other.items, strict=True)))

    def join(self, function: Callable[..., Any], *args: Any) -> Self:
        """One chunk, ``function(all the chunks, *args)``, made where they are."""
        return replace(self, items=[function(self.items, *args)])

    def table(self, function: Callable[..., Any], *args: Any) -> Any:
        """The pandas tables that ``function`` makes of the chunks, one below another."""
        parts = self.collect(function, *args)
        return parts[0] if len(parts) == 1 else pd.concat(parts)


def spread(function: Callable[[Any], Any], items: Iterable[Any], n_jobs: int) -> list[Any]:
    """``function`` of each item, on threads: numpy releases the lock, and nothing is copied."""
    items = list(items)
    if n_jobs == 1 or len(items) < 2:
        return [function(item) for item in items]
    from joblib import Parallel, delayed

    return Parallel(n_jobs, prefer="threads")(delayed(function)(item) for item in items)
