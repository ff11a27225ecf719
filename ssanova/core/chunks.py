"""Chunks of subjects, and the map over them that every pass is made of."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, replace
from functools import reduce
from operator import add
from typing import Any, ClassVar, Concatenate, Generic, TypeVar

import pandas as pd

T = TypeVar("T")
U = TypeVar("U")


class Additive:
    """A dataclass of sums over one chunk, which add up field by field. None stays None."""

    def __add__(self: Any, other: Any) -> Any:
        pairs = ((getattr(self, each.name), getattr(other, each.name)) for each in fields(self))
        return type(self)(*(None if mine is None else mine + theirs for mine, theirs in pairs))


@dataclass(frozen=True)
class Chunks(Generic[T]):
    """Chunks held in memory, and worked on by ``n_jobs`` threads.

    Results always come back, and are added, in the order of the chunks, so that the answer does
    not depend on who ran the map.
    """

    items: list[T]
    n_jobs: int = 1
    local: ClassVar[bool] = True

    def __len__(self) -> int:
        return len(self.items)

    def collect(self, function: Callable[Concatenate[T, ...], U], *args: Any) -> list[U]:
        """``function(chunk, *args)`` for each chunk."""
        return in_parallel(lambda item: function(item, *args), self.items, self.n_jobs)

    def map(self, function: Callable[Concatenate[T, ...], U], *args: Any) -> "Chunks[U]":
        """The same, but the results stay where the chunks are, as new chunks."""
        return Chunks(self.collect(function, *args), self.n_jobs)

    def sum(self, function: Callable[Concatenate[T, ...], U], *args: Any) -> U:
        return reduce(add, self.collect(function, *args))

    def fetch(self) -> list[T]:
        """The chunks themselves, here."""
        return self.items

    def zip(self, other: "Chunks[U]") -> "Chunks[tuple[T, U]]":
        return Chunks(list(zip(self.items, other.items, strict=True)), self.n_jobs)

    def join(self, function: Callable[Concatenate[list[T], ...], U], *args: Any) -> "Chunks[U]":
        """One chunk, ``function(all the chunks, *args)``, made where they are."""
        return Chunks([function(self.items, *args)], self.n_jobs)

    def first(self) -> "Handle[T]":
        return Handle(replace(self, items=self.items[:1]))

    def table(self, function: Callable[Concatenate[T, ...], Any], *args: Any) -> Any:
        """The pandas tables that ``function`` makes of the chunks, one below another."""
        parts = self.collect(function, *args)
        return parts[0] if len(parts) == 1 else pd.concat(parts)


@dataclass(frozen=True)
class Handle(Generic[T]):
    """One object that stays where it was made: in this process, or on a Dask worker."""

    _place: Chunks[T]

    def call(self, function: Callable[Concatenate[T, ...], U], *args: Any) -> U:
        """``function(the object, *args)``, run there and brought here."""
        return self._place.collect(function, *args)[0]

    def derive(self, function: Callable[Concatenate[T, ...], U], *args: Any) -> "Handle[U]":
        """The same, but the result stays there too."""
        return Handle(self._place.map(function, *args))

    @property
    def chunks(self) -> Chunks[T]:
        """The object as a lone chunk."""
        return self._place

    def fetch(self) -> T:
        return self._place.fetch()[0]


def in_parallel(function: Callable[[Any], Any], items: Iterable[Any], n_jobs: int) -> list[Any]:
    """``function`` of each item, on threads: numpy releases the lock, and nothing is copied."""
    items = list(items)
    if n_jobs == 1 or len(items) < 2:
        return [function(item) for item in items]
    from joblib import Parallel, delayed

    # Given by name, since the caller's joblib.parallel_config would overrule a mere preference.
    threads = Parallel(n_jobs, backend="threading", verbose=0)
    return threads(delayed(function)(item) for item in items)
