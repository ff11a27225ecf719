"""The slope of the mean along one raw column, by differences over two very short steps.

Differencing the features serves every kernel, transform and link alike. The steps go to one side,
forward unless that would leave the data or cross a jump.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ssanova.basis.columns import is_factor
from ssanova.core import Array, DataError, argument, listing, with_columns
from ssanova.design.design import Design
from ssanova.formula.table import select
from ssanova.inference.calculated import along_calculated, calculated, columns_of, in_raw_columns
from ssanova.inference.linear import spans

# A finite difference's step, as a share of the column's range.
_STEP = 1e-5
# Its most as a share of the value, which can be small, as a dose under a logarithm is.
_OF_VALUE = 1e-3
# Its least as a share of the range, so that rounding does not swamp the difference.
_SHORTEST = 1e-10
_DAY = pd.Timedelta(days=1)

#: From raw rows to a value for each, (N,), and its gradient in the coefficients, (N, ·).
Linearised = Callable[[pd.DataFrame], tuple[Array, Array]]


def slopes(
    design: Design, covariates: pd.DataFrame, table: pd.DataFrame, name: Any, at: Linearised
) -> tuple[Array, Array]:
    """The derivatives of both results of ``at`` in a column. Dates and durations count in days."""
    if str(name) in calculated(design.spec, covariates):
        covariates, table = (along_calculated(design.spec, each) for each in (covariates, table))
    else:
        table = in_raw_columns(design.spec, covariates, table)
    _check_column(design, covariates, name)
    seen, column = (_numeric(design, each, name) for each in (covariates, table))
    table, step = table.reset_index(drop=True), _step(seen, column)
    unit = 1.0 if seen.dtype.kind == "f" else _DAY
    reads = [x for x in design.spec.formula.predictors if name in design.spec.columns([x])]
    reads = [x for x in reads if set(design.spec.columns([x])) <= set(table)]

    def one_sided(rows: slice, sign: int) -> tuple[Array, Array]:
        """The slopes of value and gradient side by side, and whether the steps were smooth."""
        here = column[rows]
        moved = [here, *(here + sign * j * step[rows] * unit for j in (1, 2))]
        tables = [with_columns(table[rows], {name: each}) for each in moved]
        defined = np.all([design.spec.defined(each, reads) for each in tables], axis=0)
        kept = (with_columns(tables[0], {name: each.where(defined, here)}) for each in moved)
        f0, f1, f2 = (np.column_stack(at(each)) for each in kept)
        length = ((moved[1] - here) / unit).to_numpy(float)[:, None]
        change, bend = (np.abs(each).max(axis=1) for each in (f2 - f0, f2 - 2 * f1 + f0))
        return (4 * f1 - 3 * f0 - f2) / (2 * length), defined & (bend <= change / 10)

    parts = []
    for rows in spans(max(len(table), 1), 8 * design.basis.width):
        (ahead, smooth), (behind, sound) = one_sided(rows, 1), one_sided(rows, -1)
        back = sound & (~smooth | (column[rows] >= seen.max()).to_numpy())
        parts.append(np.where(back[:, None], behind, ahead))
    both = np.vstack(parts)
    return both[:, 0], both[:, 1:]


def _check_column(design: Design, covariates: pd.DataFrame, name: Any) -> None:
    spec = design.spec
    numbers = [x for x in spec.formula.predictors if spec.types[x] != "factor"]
    columns = [
        x
        for x in columns_of(spec, numbers, covariates)
        if x in numbers or not is_factor(covariates[x].infer_objects())
    ]
    if not isinstance(name, str) or name not in columns:
        raise DataError(
            argument("derivative", name) + " must name a numeric column that the mean reads. "
            f"They are: {listing(columns) or 'none'}."
        )


def _numeric(design: Design, table: pd.DataFrame, name: str) -> pd.Series:
    """The column as floats, dates or durations, though it may be text such as 2h."""
    spec, raw = design.spec, select(table, [name]).reset_index(drop=True)
    column = (spec.values(raw, [name]) if name in spec.formula.predictors else spec.typed(raw).raw)[
        name
    ]
    return column if column.dtype.kind in "mM" else column.astype(float)


def _step(seen: pd.Series, column: pd.Series) -> pd.Series:
    extent = seen.max() - seen.min()
    if seen.dtype.kind != "f":
        return pd.Series(_STEP * (extent / _DAY), column.index)
    size = np.maximum(column.abs(), seen[seen != 0].abs().min())
    return (_OF_VALUE * size).clip(_SHORTEST * extent, _STEP * extent)
