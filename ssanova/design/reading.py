"""Read the user's table through a formula, into a `ModelData`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ssanova.core import Chunks, DataError, FormulaError
from ssanova.design.data import ModelData
from ssanova.design.grouping import Census
from ssanova.design.options import ChooseGrouping, FrameOptions
from ssanova.formula import RESPONSE, as_table, names_in, row_mask
from ssanova.formula import read as read_formula
from ssanova.formula.several import stacked_table
from ssanova.formula.table import row_numbers


def open_table(data: Any) -> Any:
    """A pandas DataFrame, or the Dask DataFrame that it already is."""
    return data if _is_dask(data) else as_table(data)


def read(table: Any, options: FrameOptions, choose: ChooseGrouping) -> ModelData:
    if options.formula.several:
        table, options = _stacked(table, options)
    if _is_dask(table):
        from ssanova.design.distributed import read_partitions

        return read_partitions(table, options, choose)
    frame = options.frame(table)
    grouping = choose(Census.of(frame.groups, frame.values))
    absent = options.absent(table, frame, grouping)
    return ModelData(Chunks([frame]), frame.spec, options.family, grouping, frame.dropped, absent)


def _stacked(table: Any, options: FrameOptions) -> tuple[pd.DataFrame, FrameOptions]:
    """The table of ``mvbind()`` with a row for each value, and the arguments to match."""
    formula = options.formula
    if _is_dask(table):
        raise DataError("mvbind() works in memory. Call compute() on the Dask table first.")
    if not options.family.is_gaussian or options.offset is not None:
        raise FormulaError(
            "mvbind() is for Gaussian responses without an offset. Transform each response within "
            "it, as in mvbind(log(a), b - baseline)."
        )
    if RESPONSE in table and RESPONSE in names_in(read_formula(formula.text)):
        raise FormulaError(f"With mvbind(), {RESPONSE} names the responses. Rename that column.")
    weights, copies = options.weights, len(formula.several)
    if weights is not None and not isinstance(weights, str):
        weights = np.tile(np.asarray(row_numbers(weights, table, "weights")), copies)
    subset = np.tile(row_mask(options.subset, table), copies)
    return stacked_table(table, formula), replace(options, weights=weights, subset=subset)


def _is_dask(data: Any) -> bool:
    return type(data).__module__.partition(".")[0] in {"dask", "dask_expr"}
