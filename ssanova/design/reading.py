"""Read the user's table through a formula, into a `ModelData`."""

from typing import Any

from ssanova.core import Chunks
from ssanova.design.data import ModelData
from ssanova.design.grouping import Census
from ssanova.design.options import ChooseGrouping, FrameOptions
from ssanova.formula import as_table


def open_table(data: Any) -> Any:
    """A pandas DataFrame, or the Dask DataFrame that it already is."""
    return data if _is_dask(data) else as_table(data)


def read(table: Any, options: FrameOptions, choose: ChooseGrouping) -> ModelData:
    if _is_dask(table):
        from ssanova.design.distributed import read_partitions

        return read_partitions(table, options, choose)
    frame = options.frame(table)
    grouping = choose(Census.of(frame.groups, frame.values))
    absent = options.absent(table, frame, grouping)
    return ModelData(Chunks([frame]), frame.spec, options.family, grouping, frame.dropped, absent)


def _is_dask(data: Any) -> bool:
    return type(data).__module__.partition(".")[0] in {"dask", "dask_expr"}
