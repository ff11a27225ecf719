"""A Dask DataFrame as a `ModelData`: the same maps as in memory, run by the active client.

Every chunk is the result of a task, never scattered data, so the scheduler can make it again when
a worker is lost.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from itertools import compress
from typing import Any, ClassVar

import pandas as pd

from ssanova.core import Chunks, DataError, single_threaded
from ssanova.design.chunking import CHUNK_ROWS
from ssanova.design.data import ModelData
from ssanova.design.grouping import Census, Group, Grouping, factorize, gather
from ssanova.design.options import ChooseGrouping, FrameOptions
from ssanova.design.partitions import (
    DIGEST_ROWS,
    common_types,
    conformed,
    digest,
    distinct_levels,
    learnt_spec,
    level_hashes,
    own_levels,
    profile,
    stacked,
    with_subject_hash,
)
from ssanova.formula import FrameSpec, ModelFrame

try:
    import dask
    import dask.dataframe as dd
    from distributed import Client, get_client
except ImportError as error:
    raise DataError(
        "A Dask DataFrame needs the extra: pip install 'ssanova[dask]'. "
        "Or call .compute() to fit the table in memory."
    ) from error

# A task costs the scheduler a millisecond or so, so a worker's chunk is larger than a thread's.
_PARTITION_ROWS = 4 * CHUNK_ROWS
_KEY = "`subject`"  # No formula can name a column that has backticks in its name.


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
    partitions, spec = _learn(partitions, options)
    options = replace(options, spec=spec)
    frames, rows = _usable(partitions, options)
    grouping = choose(_census(frames))
    del frames
    if grouping.subject:
        count = max(-(-rows // _PARTITION_ROWS), len(client.nthreads()))
        partitions = _by_subject(partitions, spec, grouping.subject, count)
    sizes, dropped, absent = zip(*partitions.collect(_survey, options, grouping), strict=True)
    return ModelData(
        frames=RemoteChunks(list(compress(partitions.items, sizes))).map(options.frame),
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


def _learn(partitions: RemoteChunks, options: FrameOptions) -> tuple[RemoteChunks, FrameSpec]:
    """The partitions with rows, in common types, and the spec of the whole table."""
    sizes, profiles = zip(*partitions.collect(profile), strict=True)
    if not any(sizes):
        raise DataError("The table has no rows.")
    partitions = RemoteChunks(list(compress(partitions.items, sizes)))
    partitions = partitions.map(conformed, common_types(profiles), options.subset)
    if options.spec is not None:
        return partitions, options.spec
    digests = partitions.map(digest, options, -(-sum(sizes) // DIGEST_ROWS))
    return partitions, digests.join(learnt_spec, options).first().fetch()


def _usable(partitions: RemoteChunks, options: FrameOptions) -> tuple[RemoteChunks, int]:
    """The frames that have rows, and how many rows those are."""
    frames = partitions.map(_frame, options)
    sizes = frames.collect(_size)
    if not any(sizes):
        raise DataError(
            "No row is left to fit: each has a missing value or no trials, or is outside the "
            "subset."
        )
    return RemoteChunks(list(compress(frames.items, sizes))), sum(sizes)


def _census(frames: RemoteChunks) -> Census:
    def levels(group: Group) -> pd.Index:
        known = frames.first().call(own_levels, group)
        table = stacked(frames.collect(distinct_levels, group), known)
        return factorize({name: table[name].array for name in group}, group)[1]

    def count(group: Group) -> int:
        return len(frames.table(level_hashes, group).drop_duplicates())

    return Census(levels, cache(count))


def _by_subject(
    partitions: RemoteChunks, spec: FrameSpec, subject: Group, count: int
) -> RemoteChunks:
    with dask.config.set({"dataframe.convert-string": False}):  # It would make text of dates.
        table = partitions.table(with_subject_hash, spec, subject, _KEY)
        # Unlike the default, a shuffle by tasks can be redone in part, and keeps the rows' order.
        table = table.shuffle(_KEY, npartitions=count, shuffle_method="tasks")
        return RemoteChunks(partitions._client.compute(table.to_delayed()))


def _frame(partition: pd.DataFrame, options: FrameOptions) -> ModelFrame | None:
    return options.frame(partition) if len(partition) else None


def _size(frame: ModelFrame | None) -> int:
    return 0 if frame is None else len(frame.response)


def _survey(
    partition: pd.DataFrame, options: FrameOptions, grouping: Grouping
) -> tuple[int, int, pd.Index]:
    if (frame := _frame(partition, options)) is None:
        return 0, 0, pd.Index([])
    return _size(frame), frame.dropped, options.absent(partition, frame, grouping)


def _pair(first: Any, second: Any) -> tuple[Any, Any]:
    return first, second


def _no_rows(table: Any) -> Any:
    return table.iloc[:0]
