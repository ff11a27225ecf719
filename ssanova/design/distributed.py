"""A Dask DataFrame as a `ModelData`: the same maps as in memory, run by the active client.

Every chunk is the result of a task, never scattered data, so the scheduler can make it again when
a worker is lost.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, ClassVar

import pandas as pd

from ssanova.core import Chunks, DataError, single_threaded
from ssanova.design.chunking import CHUNK_ROWS
from ssanova.design.data import ModelData
from ssanova.design.grouping import Census, Group, Grouping, factorize, gather
from ssanova.design.options import ChooseGrouping, FrameOptions
from ssanova.formula import FrameSpec

try:
    import dask.dataframe as dd
    from distributed import Client, get_client
except ImportError as error:
    raise DataError(
        "A Dask DataFrame needs the extra: pip install 'ssanova[dask]'. "
        "Or call .compute() to fit the table in memory."
    ) from error

# A task costs the scheduler a millisecond or so, so a worker's chunk is larger than a thread's.
_PARTITION_ROWS = 4 * CHUNK_ROWS


@dataclass(frozen=True)
class RemoteChunks(Chunks[Any]):
    """Chunks on the workers; ``items`` are their futures."""

    local: ClassVar[bool] = False

    def collect(self, function: Callable[..., Any], *args: Any) -> list[Any]:
        return self.map(function, *args).fetch()

    def map(self, function: Callable[..., Any], *args: Any) -> "RemoteChunks":
        return replace(self, items=self._client.map(_Task(function, args), self.items, pure=False))

    def fetch(self) -> list[Any]:
        return self._client.gather(self.items)

    def zip(self, other: Chunks[Any]) -> "RemoteChunks":
        return replace(self, items=self._client.map(_pair, self.items, other.items, pure=False))

    def join(self, function: Callable[..., Any], *args: Any) -> "RemoteChunks":
        task = _Task(function, args)
        return replace(self, items=[self._client.submit(task, self.items, pure=False)])

    def table(self, function: Callable[..., Any], *args: Any) -> Any:
        """A lazy Dask table, with a partition for each chunk."""
        parts = self.map(function, *args)
        meta = parts.first().call(_no_rows)
        return dd.from_delayed(parts.items, meta=meta, verify_meta=False)

    @property
    def _client(self) -> Client:
        return self.items[0].client


@dataclass(frozen=True, eq=False)
class _Task:
    """A call whose arguments Dask passes on as they are, without looking inside them."""

    function: Callable[..., Any]
    args: tuple[Any, ...]

    def __call__(self, chunk: Any) -> Any:
        with single_threaded():
            return self.function(chunk, *self.args)


def read_partitions(table: Any, options: FrameOptions, choose: ChooseGrouping) -> ModelData:
    """Bring each subject's rows into one partition, and read each partition where it lies."""
    client = _active_client()
    _check_arguments(options)
    partitions = RemoteChunks(client.compute(table[_columns(table, options)].to_delayed()))
    spec, rows = _learn(partitions, options)
    options = replace(options, spec=spec)
    table = partitions.table(_same)
    grouping = choose(_census(table, spec))
    if grouping.subject:
        count = max(-(-rows // _PARTITION_ROWS), len(client.nthreads()))
        keys = list(spec.columns(grouping.subject))
        # Unlike the default, a shuffle by tasks can be redone in part, and keeps the rows' order.
        table = table.shuffle(keys, npartitions=count, shuffle_method="tasks")
        partitions = RemoteChunks(client.compute(table.to_delayed()))
    sizes, dropped, absent = zip(*partitions.collect(_survey, options, grouping), strict=True)
    used = [future for future, size in zip(partitions.items, sizes, strict=True) if size]
    return ModelData(
        frames=RemoteChunks(used).map(options.frame),
        spec=spec,
        family=options.family,
        grouping=grouping,
        dropped=sum(dropped),
        absent=gather(absent),
    )


def _active_client() -> Client:
    try:
        return get_client()
    except ValueError:
        raise DataError(
            "A Dask DataFrame is fitted on the active client, and there is none. Start one with "
            "dask.distributed.Client(), or call .compute() to fit the table in memory."
        ) from None


def _check_arguments(options: FrameOptions) -> None:
    for name in "weights", "offset", "subset":
        if not isinstance(getattr(options, name), str | None):
            raise DataError(f"With a Dask DataFrame, {name} must be the name of a column.")


def _columns(table: Any, options: FrameOptions) -> list[str]:
    """Only those that are read, so that a Parquet file's others stay on the disk."""
    wanted = {*options.formula.columns, *options.groups}
    wanted |= {options.weights, options.offset, options.subset}
    wanted |= set(options.spec.sources if options.spec else ())
    return [name for name in table.columns if name in wanted]


def _learn(partitions: RemoteChunks, options: FrameOptions) -> tuple[FrameSpec, int]:
    """The spec, from the fullest partition, and the number of usable rows."""
    specs, sizes = zip(*partitions.collect(_try_reading, options), strict=True)
    if not any(sizes):
        raise DataError(
            "No row is left to fit: each has a missing value, or is outside the subset."
        )
    spec = specs[sizes.index(max(sizes))]
    if spec.stateful and options.spec is None:
        raise DataError(
            "A transform such as scale() learns from the whole column, which no worker has. "
            "Compute the transformed column with Dask, and use that in the formula."
        )
    return spec, sum(sizes)


def _census(table: Any, spec: FrameSpec) -> Census:
    def distinct(group: Group) -> Any:
        return table[list(spec.columns(group))].dropna().drop_duplicates()

    def levels(group: Group) -> pd.Index:
        return factorize(spec.groups(distinct(group).compute(), group), group)[1]

    return Census(levels, cache(lambda group: len(distinct(group))))


def _try_reading(partition: pd.DataFrame, options: FrameOptions) -> tuple[FrameSpec, int]:
    frame = options.frame(partition, empty=True)
    return frame.spec, len(frame.response)


def _survey(
    partition: pd.DataFrame, options: FrameOptions, grouping: Grouping
) -> tuple[int, int, pd.Index]:
    frame = options.frame(partition)
    return len(frame.response), frame.dropped, options.absent(partition, frame, grouping)


def _pair(first: Any, second: Any) -> tuple[Any, Any]:
    return first, second


def _same(partition: pd.DataFrame) -> pd.DataFrame:
    return partition


def _no_rows(table: Any) -> Any:
    return table.iloc[:0]
