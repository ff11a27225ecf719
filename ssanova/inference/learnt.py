"""The curves behind ``errors="fpc(t)"``, on a grid."""

import numpy as np
import pandas as pd

from ssanova.core import Array
from ssanova.design.chunking import DataChunk
from ssanova.design.curve_knots import CurveKnots
from ssanova.design.errors import ErrorModel
from ssanova.design.grouping import distinct
from ssanova.fitting.errors.components import Hats
from ssanova.fitting.solver.rows import Rows

# Points of the grid in each condition.
_POINTS = 100


def learnt_curves(
    model: ErrorModel, chunk: DataChunk, rows: Rows, residuals: Array
) -> tuple[pd.Index, Array, Array, pd.Index, Array]:
    """The arguments of `FPCA.of`, from each row's departure (N,) from its mean, in units of y."""
    curves, layout = model.curves, model.layout(chunk)
    assert curves is not None and layout.traits is not None
    series, example = distinct([layout.traits[0]], sort=True)
    sums = curves.sums(layout.traits[1], series, model.standardised(layout, rows, residuals[None]))
    components = curves.components or sums.learn()
    grid = _grid(curves.knots)
    columns = Hats.at(curves.knots.position(grid), curves.scales).times(components.axes)
    names = [chunk.ids[chunk.subject[example]]]
    if len(example) > len(chunk.ids):
        further = [name for name in model.terms.series if name not in chunk.ids.names]
        names += [pd.Index(chunk.factors[name][example], name=name) for name in further]
    covariance = np.diag(components.variances)
    subjects, order = _index(names).sort_values(return_indexer=True)
    return _index(grid), columns, covariance, subjects, sums.scores(components)[order]


def _grid(knots: CurveKnots) -> pd.DataFrame:
    parts = []
    for _, own in knots.table.groupby(knots.stretches):
        times = np.linspace(own[knots.time].min(), own[knots.time].max(), _POINTS)
        parts.append(own.iloc[np.zeros(_POINTS, int)].assign(**{knots.time: times}))
    return pd.concat(parts, ignore_index=True)


def _index(columns: pd.DataFrame | list[pd.Index]) -> pd.Index:
    if isinstance(columns, pd.DataFrame):
        columns = [pd.Index(each) for _, each in columns.items()]
    return columns[0] if len(columns) == 1 else pd.MultiIndex.from_arrays(columns)
