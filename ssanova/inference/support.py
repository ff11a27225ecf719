"""Where a curve rests on data of its own, rather than on the prior or on other levels' curves."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ssanova.basis.breaks import Branch
from ssanova.basis.columns import Axis, Levels, is_factor
from ssanova.basis.splines import Spline
from ssanova.core import Array, with_columns
from ssanova.design.design import Design
from ssanova.inference.linear import distinct_rows

# As a share of a variable's range: how far outside still counts as the end of the data.
_EDGE = 0.01
# As a share of that range: how far from an observation still counts as near to it.
_NEAR = 0.08
# A point in a gap is also near if it is within this many of the steps beside that gap.
_STEPS = 1.5
# In the design's median steps: the most that such a step counts for.
_LONGEST_STEP = 4.0


def supported(design: Design, covariates: pd.DataFrame, rows: pd.DataFrame) -> Array:
    """Whether ``covariates`` have data on both sides of each row, and near, at its own levels.

    Both tables hold the raw predictors. Distances are those of the calculated variables.
    """
    predictors = design.spec.formula.predictors
    if not predictors:
        return np.ones(len(rows), bool)
    seen, new = (design.spec.values(each, predictors) for each in (covariates, rows))
    numbers = [name for name in predictors if not is_factor(seen[name])]
    seen, new = (_as_numbers(design, each, seen) for each in (seen, new))
    seen = _sharing_trunks(design, distinct_rows(seen)[0])
    periods = {
        m.domain.axis.name: m.domain.high - m.domain.low
        for m in design.basis.marginals
        if isinstance(m, Spline) and m.domain.periodic
    }
    found = ~new[numbers].isna().any(axis=1).to_numpy()
    for axes, factors in _comparisons(design, numbers):
        for own, asked in _cells(seen, new, factors):
            x, at = seen[axes].to_numpy(), np.nan_to_num(new[axes].to_numpy()[asked])
            if not len(own):
                found[asked] = False
            elif len(axes) == 1:
                found[asked] &= on_a_line(x[:, 0], own, at[:, 0], periods.get(axes[0]))
            elif axes and not periods.keys() & axes:
                found[asked] &= _in_space(x, own, at)
    return found


def _as_numbers(design: Design, values: pd.DataFrame, seen: pd.DataFrame) -> pd.DataFrame:
    """Levels become their places among the model's, and −1 if empty."""
    levels = {}
    for marginal in design.basis.marginals:
        own = getattr(marginal.fork if isinstance(marginal, Branch) else marginal, "levels", None)
        levels.update({own.name: own} if isinstance(own, Levels) else {})
    return pd.DataFrame(
        {
            name: np.nan_to_num(levels[name].read(values), nan=-1)
            if name in levels
            else Axis.of(seen, name, name).read(values)
            for name in seen
        }
    )


def _sharing_trunks(design: Design, seen: pd.DataFrame) -> pd.DataFrame:
    """Rows before a fork count for every arm, and all rows for the common curve."""
    for marginal in design.basis.marginals:
        if isinstance(marginal, Branch):
            fork, name = marginal.fork, marginal.fork.levels.name
            trunk = seen[seen[fork.axis.name] <= fork.at]
            arms = (with_columns(trunk, {name: float(k)}) for k in range(len(fork.levels)))
            seen = pd.concat([seen, with_columns(seen, {name: -1.0}), *arms]).drop_duplicates()
    return seen


def _comparisons(design: Design, numbers: list[str]) -> Iterator[tuple[list[str], list[str]]]:
    """Numbers that must be near the data together, and the factors whose levels must match.

    Those are each term's, and each number within the levels of any one factor.
    """
    formula = design.spec.formula
    groups = [term.expressions for term in formula.terms]
    groups += [(x, g) for x in numbers for g in formula.predictors if g not in numbers]
    groups += [(x, *(g for g in each if g not in numbers)) for each in groups for x in each]
    for group in {frozenset(each) for each in groups}:
        yield sorted(group.intersection(numbers)), sorted(group.difference(numbers))


def _cells(
    seen: pd.DataFrame, new: pd.DataFrame, factors: list[str]
) -> Iterator[tuple[Array, Array]]:
    """For each combination of levels in ``new``, its rows in ``seen`` and in ``new``."""
    place = distinct_rows(pd.concat([seen[factors], new[factors]]))[1]
    own, asked = place[: len(seen)], place[len(seen) :]
    for cell in np.unique(asked):
        yield np.flatnonzero(own == cell), np.flatnonzero(asked == cell)


def on_a_line(x: Array, own: Array, at: Array, period: float | None) -> Array:
    """Whether each of ``at`` lies between values of x[own], and not deep in a gap."""
    if period:
        x, at = x % period, at % period
    points, extent = np.unique(x[own]), period or np.ptp(x)
    if period:
        points = np.concatenate([points - period, points, points + period])
    distance = np.abs(at[:, None] - _neighbours(points, at)).min(axis=1)
    steps = np.pad(np.diff(points), 2)
    after = np.searchsorted(points, at)
    beside = np.maximum(steps[after], steps[after + 2])
    longest = _LONGEST_STEP * np.median(np.diff(np.unique(x))) if extent else 0.0
    # Between only two points there is no step beside the gap, so the design's median serves.
    beside = np.minimum(beside, longest) if len(points) > 2 else longest / _LONGEST_STEP
    inside = (points[0] <= at) & (at <= points[-1])
    near = np.where(inside, np.maximum(_NEAR * extent, _STEPS * beside), _EDGE * extent)
    return distance <= near


def _neighbours(points: Array, at: Array) -> Array:
    """The sorted points on either side of each of ``at``: (·, 2)."""
    after = np.searchsorted(points, at)
    return points[np.column_stack([after - 1, after]).clip(0, len(points) - 1)]


def _in_space(x: Array, own: Array, at: Array) -> Array:
    """Whether each row of ``at`` is near one of x[own], or as near as those are to each other."""
    from scipy.spatial import KDTree

    steps = np.array([np.ptp(each) / max(len(np.unique(each)) - 1, 1) for each in x.T])
    unit = np.maximum(_STEPS * _NEAR * np.ptp(x, axis=0), steps) + 1e-300
    tree = KDTree(x[own] / unit)
    some = tree.data[:: max(len(own) // 1000, 1)]
    usual = np.median(tree.query(some, k=2)[0][:, 1]) if len(own) > 1 else 0.0
    return tree.query(at / unit)[0] <= max(1, _STEPS * usual)
