"""What is decided for a whole table that lies in partitions, so that it reads as in memory.

A partition alone may lack a level, hold nothing in a column, or list its categories in an order of
its own. So the columns are first given one type throughout. Then the formula is tried on a
*digest*: an even sample of the rows, which is all of a small table, and a row for every level.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from ssanova.core import DataError
from ssanova.design.grouping import Group
from ssanova.design.options import FrameOptions
from ssanova.formula import FrameSpec, ModelFrame, as_table, select
from ssanova.formula.columns import as_factor, type_of
from ssanova.formula.table import row_mask, row_numbers

# Rows, about, that are gathered from all the partitions to learn the design from.
DIGEST_ROWS = 20_000
# Levels of a column that each get a row in the digest, so that rare ones are seen.
_DIGEST_LEVELS = 1000
# The type in which a column with no value yet shows what it would hold.
_EMPTY = {"text": "string", "boolean": "boolean", "date": "M8[us]", "duration": "m8[us]"}

Profile = dict[str, tuple[Any, str | None]]  # each column's dtype, and what it holds, if anything


def profile(partition: pd.DataFrame) -> tuple[int, Profile]:
    table = select(as_table(partition), partition.columns)
    return len(table), {
        name: (column.dtype, type_of(column) if column.notna().any() else None)
        for name, column in table.items()
    }


def common_types(profiles: Sequence[Profile]) -> Profile:
    """For each column, the type that it would have in one table."""
    common: Profile = {}
    for name in profiles[0]:
        found = [each[name] for each in profiles]
        found = [pair for pair in found if pair[1]] or found
        dtypes = [dtype for dtype, _ in found]
        if all(isinstance(dtype, pd.CategoricalDtype) for dtype in dtypes):
            dtype = pd.CategoricalDtype(_merged([x.categories for x in dtypes]), dtypes[0].ordered)
        elif all(isinstance(dtype, pd.DatetimeTZDtype) for dtype in dtypes):
            dtype = pd.DatetimeTZDtype(max((x.unit for x in dtypes), key=_fineness), dtypes[0].tz)
        else:
            dtype = pd.concat([pd.Series(dtype=each) for each in dict.fromkeys(dtypes)]).dtype
        common[name] = dtype, found[0][1]
    return common


def conformed(partition: pd.DataFrame, types: Profile, subset: str | None) -> pd.DataFrame:
    """The rows of the subset, in the common types."""
    table = as_table(partition).copy(deep=False)
    for name, (dtype, holds) in types.items():
        column = table[name]
        if isinstance(dtype, pd.CategoricalDtype):  # astype sees no difference in mere order.
            table[name] = column.astype("category").cat.set_categories(
                dtype.categories, ordered=dtype.ordered
            )
        elif column.isna().all():
            table[name] = pd.Series(None, table.index, _with_gaps(dtype, holds)).array
        elif column.dtype != dtype:
            table[name] = column.astype(dtype)
    return table if subset is None else table[row_mask(subset, table)]


def digest(partition: pd.DataFrame, options: FrameOptions, step: int) -> pd.DataFrame:
    """Every ``step``-th row that has weight, and the first at each level of anything."""
    weights = row_numbers(options.weights, partition, "weights")
    table = partition if weights is None else partition[weights != 0]
    formula, chosen = options.formula, np.arange(len(table)) % step == 0
    spec = FrameSpec(formula, context=options.context)
    typed = spec.typed(table)
    for expression in (*formula.left_side, *formula.expressions) if len(table) else ():
        with suppress(DataError):  # A true fault comes up again when the rows are read.
            column = typed.column(expression)
            if type_of(column) in ("text", "categorical", "boolean"):
                codes = as_factor(column, expression).codes
                chosen[np.unique(codes, return_index=True)[1][:_DIGEST_LEVELS]] = True
            else:
                chosen[column.notna().argmax()] = True
    _refuse_learning(replace(spec, state=typed.state))
    return table[chosen]


def learnt_spec(digests: list[pd.DataFrame], options: FrameOptions) -> FrameSpec:
    table = pd.concat([each for each in digests if len(each)] or digests[:1])
    spec = options.frame(table, empty=True).spec
    _refuse_learning(spec)
    return spec


def _refuse_learning(spec: FrameSpec) -> None:
    if spec.stateful:
        raise DataError(
            "A transform such as scale() learns from the whole column, which no worker has. "
            "Compute the transformed column with Dask, and use that in the formula."
        )


def distinct_levels(frame: ModelFrame, group: Group) -> pd.DataFrame:
    """The distinct values of grouping factors or predictors, in the rows that are fitted."""
    columns = {name: frame.groups.get(name, frame.values.get(name)) for name in group}
    return pd.DataFrame(columns, frame.values.index).drop_duplicates(ignore_index=True)


def level_hashes(frame: ModelFrame, group: Group) -> pd.Series:
    return _hashes(distinct_levels(frame, group))


def with_subject_hash(
    partition: pd.DataFrame, spec: FrameSpec, subject: Group, name: str
) -> pd.DataFrame:
    """A subject may be calculated, as ``floor(id / 3)`` is, so its columns cannot be the key."""
    groups = spec.groups(partition, subject) if len(partition) else {"": np.empty(0)}
    return partition.assign(**{name: _hashes(pd.DataFrame(groups)).to_numpy()})


def stacked(parts: Sequence[pd.DataFrame], known: dict[str, pd.CategoricalDtype]) -> pd.DataFrame:
    """Tables of evaluated values, one below another, with factors still factors, in order.

    ``known`` comes from `own_levels`. Levels that it does not all list are in sorted order.
    """
    table = pd.concat(parts, ignore_index=True)
    for name in parts[0].select_dtypes("category"):
        column = table[name].astype(object).infer_objects()
        factor, own = as_factor(column, name), known[name]
        if factor.categories.isin(own.categories).all():
            factor = factor.set_categories(own.categories).remove_unused_categories()
        table[name] = factor.as_ordered() if own.ordered else factor
    return table


def own_levels(frame: ModelFrame, expressions: Sequence[str]) -> dict[str, pd.CategoricalDtype]:
    """Each factor's levels, used or not. One with an order of its own lists them all anywhere."""
    typed = frame.spec.typed(frame.raw[:1])
    return {each: typed.factor(each).dtype for each in expressions}


def _merged(lists: Sequence[pd.Index]) -> pd.Index:
    """One order of categories: the longest if it has them all, or else sorted if each was."""
    union = pd.Index(list(dict.fromkeys(chain(*lists)))) if len(lists) > 1 else lists[0]
    longest = max(lists, key=len)
    if len(longest) == len(union):
        return longest
    return union.sort_values() if all(x.is_monotonic_increasing for x in lists) else union


def _fineness(unit: str) -> int:
    return ["s", "ms", "us", "ns"].index(unit)


def _with_gaps(dtype: Any, holds: str | None) -> Any:
    if not isinstance(dtype, np.dtype) or dtype.kind in "fmM":
        return dtype
    if dtype.kind in "iu":
        return pd.array(np.empty(0, dtype)).dtype
    return _EMPTY.get(holds or "", float)


def _hashes(table: pd.DataFrame) -> pd.Series:
    return pd.util.hash_pandas_object(table, index=False).rename("hash")
