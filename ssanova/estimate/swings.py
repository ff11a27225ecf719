"""Curves that swing, in a wide gap, far beyond the data on either side of it.

A cubic spline carries its slope across a gap, so a steep change between close times can throw it
a long way. The data cannot object, since there are none there.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ssanova.basis.adaptive import Stretch
from ssanova.basis.columns import is_factor
from ssanova.basis.splines import Spline
from ssanova.core import Array, Finding, listing
from ssanova.estimate.records import Estimate

# A gap is looked into if it spans this share of the range.
_WIDE = 0.04
# Only so many of the widest are.
_MOST_GAPS = 30
_WITHIN = np.linspace(0, 1, 11)
# A swing counts if it is this share of the fit's range at the data.
_FAR = 0.5
# It must also be this many standard errors of the fit at the gap's ends.
_SIGNIFICANT = 3.0
_MOST_ROWS = 2000


def swing_warnings(estimates: Sequence[Estimate], covariates: pd.DataFrame) -> Iterator[Finding]:
    """For one population, or for the clusters of a mixture. ``covariates`` cover the data."""
    design = estimates[0].design
    splines = [m for m in design.basis.marginals if isinstance(m, Spline) and m.has_slope]
    values = design.spec.values(covariates, design.spec.formula.predictors) if splines else None
    for spline in splines:
        axis = spline.domain.axis
        swings, ends = _swings(estimates, values, spline)
        if not swings.any():
            continue
        worst = ends[swings.max(axis=0).argmax()]
        low, high = map(axis.show, worst.round(3 - int(np.log10(np.ptp(worst)))))
        clusters = (np.flatnonzero(swings.any(axis=1)) + 1).tolist()
        whose = f" of cluster{'s' * (len(clusters) > 1)} {listing(clusters)}"
        remedy = f"s({axis.name}, kind='adaptive'), or " * (not isinstance(spline, Stretch))
        yield Finding(
            "swing_in_gap",
            f"The curve{whose * (len(estimates) > 1)} swings far beyond its data where there are "
            f"none, as between {axis.name} = {low} and {high}. Write {remedy}a scale on which the "
            f"values are more even, such as s(log({axis.name} + 1)).",
            "warning",
        )


def _swings(
    estimates: Sequence[Estimate], values: pd.DataFrame, spline: Spline
) -> tuple[Array, Array]:
    """Each mean's swing in each gap, or 0 if it is slight, (K, g); and the gaps' ends (g, 2)."""
    name, x = spline.domain.axis.name, spline.domain.axis.read(values)
    left, right = _gaps(values, x)
    ends = np.column_stack([x[left], x[right]])
    if not len(left):
        return np.zeros((len(estimates), 0)), ends
    # Everything else stays as it is at the gap's start.
    inside = values.iloc[left.repeat(len(_WITHIN))].reset_index(drop=True)
    last = values[name].iloc[right.repeat(len(_WITHIN))].reset_index(drop=True)
    inside[name] += (last - inside[name]) * np.tile(_WITHIN, len(left))
    some = slice(None, None, len(x) // _MOST_ROWS + 1)
    basis = estimates[0].design.basis
    across, seen = (basis.features(each, extrapolate=True) for each in (inside, values[some]))
    across = across.reshape(len(left), len(_WITHIN), basis.width)
    # Another level may have data in the gap, and lend its curve.
    lent = (ends[:, :1] < x[some]) & (x[some] < ends[:, 1:])
    swings = []
    for estimate in estimates:
        beta = estimate.coefficients[: basis.width]
        path, fitted, rims = across @ beta, seen @ beta, across[:, [0, -1]]
        known = np.hstack([path[:, [0, -1]], np.where(lent, fitted, path[:, :1])])
        swing = np.maximum(path.max(1) - known.max(1), known.min(1) - path.min(1))
        variance = np.vecdot(rims @ estimate.covariance[: basis.width, : basis.width], rims).max(1)
        least = np.maximum(_FAR * np.ptp(fitted), _SIGNIFICANT * np.sqrt(np.abs(variance)))
        swings.append(swing * (swing > least + 1e-9 * np.abs(fitted).max()))
    return np.array(swings), ends


def _gaps(values: pd.DataFrame, x: Array) -> tuple[Array, Array]:
    """The rows at the start and the end of each wide gap in x, within the levels of the factors."""
    codes = [column.cat.codes.to_numpy() for _, column in values.items() if is_factor(column)]
    order = np.lexsort([x, *codes]) if codes else np.argsort(x)
    widths = np.diff(x[order])
    for each in codes:
        widths[np.diff(each[order]) != 0] = 0
    wide = np.flatnonzero(widths > _WIDE * np.ptp(x))
    wide = wide[np.argsort(-widths[wide], kind="stable")[:_MOST_GAPS]]
    return order[wide], order[wide + 1]
