"""Very many distinct times, moved to a fine grid, so that the sums stay small.

Where each subject has its own times, every row is a design point with features of its own. A spline
has at most a few hundred knots, and cannot tell apart times that lie far closer than those.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ssanova.core import Array
from ssanova.design.data import ModelData
from ssanova.formula.frame import ModelFrame

# Evenly spaced nodes in the grid to which a covariate is rounded.
_NODES = 2048
# The factor by which the grid must cut the number of points, to be worth its error.
_SAVING = 8
# Nodes that the middle half of the rows must span, or the grid is too coarse for them.
_SPANNED = 256
_SMOOTH = "auto", "cubic"


def with_fine_grid(data: ModelData) -> ModelData:
    """Unchanged, unless the one number in the model is a plain spline's, with that many values."""
    formula = data.spec.formula
    numbers = [name for name in formula.expressions if data.spec.types[name] != "factor"]
    if len(numbers) != 1 or data.spec.types[numbers[0]] != "number" or formula.covariates:
        return data
    (name,) = numbers
    if any(name in each.expressions and each.kind not in _SMOOTH for each in formula.variables):
        return data
    lows, highs, counts = zip(*data.frames.collect(_survey, name), strict=True)
    if max(counts) < _SAVING * _NODES:
        return data
    nodes = np.linspace(min(lows), max(highs), _NODES)
    shares = np.cumsum(data.frames.sum(_occupied, name, nodes)) / data.nobs
    if np.ptp(np.searchsorted(shares, [0.25, 0.75])) < _SPANNED:
        return data
    return replace(data, frames=data.frames.map(_rounded, name, nodes))


def _survey(frame: ModelFrame, name: str) -> tuple[float, float, int]:
    """The range; and the distinct values, counted only as far as they matter."""
    values = frame.values[name].to_numpy()
    some = values[:: len(values) // (16 * _SAVING * _NODES) + 1]
    return values.min(), values.max(), len(pd.unique(some))


def _nearest(frame: ModelFrame, name: str, nodes: Array) -> Array:
    return np.rint((frame.values[name].to_numpy() - nodes[0]) / (nodes[1] - nodes[0])).astype(int)


def _occupied(frame: ModelFrame, name: str, nodes: Array) -> Array:
    return np.bincount(_nearest(frame, name, nodes), minlength=len(nodes))


def _rounded(frame: ModelFrame, name: str, nodes: Array) -> ModelFrame:
    values = frame.values.copy(deep=False)
    values[name] = nodes[_nearest(frame, name, nodes)]
    return replace(frame, values=values)
