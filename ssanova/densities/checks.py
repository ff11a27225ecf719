"""What the user should know about a fitted density or hazard."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ssanova.core import Array, DataError, Finding, listing
from ssanova.densities.fitting import Quadrature, RateFit, row_counts
from ssanova.densities.integrals import Integrals
from ssanova.densities.support import Support
from ssanova.estimate import Estimate
from ssanova.formula import ModelFrame
from ssanova.inference.linear import mean_at

# Kolmogorov's distance times √N, which chance exceeds once in a thousand samples.
_CHANCE = 1.95
# A distance between distribution functions that is too small to matter, however large N is.
_SLIGHT = 0.02
# The share of a density below zero that is worth a note.
_NOTABLE = 1e-3
# The error in a log density that a quadrature may cause. For a normal density it is that of nodes
# 1.5 standard deviations apart.
_UNSEEN = 0.1


def findings(fit: RateFit, frame: ModelFrame, points: Array) -> Iterator[Finding]:
    if not fit.converged:
        yield Finding(
            "not_converged",
            "The fit did not converge, and should not be relied on. Use fewer terms or a smaller "
            "nbasis; and if the quadrature is your own, more points.",
            "warning",
        )
    counts = row_counts(frame)
    if (counts != counts.round()).any():
        yield Finding(
            "fractional_weights",
            f"The weights are taken as counts, of {counts.sum():,.6g} observations in all. Scale "
            "any other weights to add up to the sample's size, on which the smoothing depends.",
        )
    for name, column in frame.values.select_dtypes("category").items():
        totals = np.bincount(column.cat.codes, points)
        if not totals.all():
            yield Finding(
                "level_without_events",
                f"There is no event where {name} is {listing(column.cat.categories[totals == 0])}, "
                "so the data set no lower limit to the hazard there. Join it with another level.",
                "warning",
            )


def check_integral(estimate: Estimate, support: Support) -> None:
    """Refuse a fit whose integral is one on its own nodes, but not on finer ones."""
    if support.quad is not None or support.bias is not None:
        return
    if not abs(Integrals(estimate, support, pd.DataFrame(index=[0])).log_total(False)) < _UNSEEN:
        raise DataError(
            f"The density of {listing(support.edges)} has peaks too narrow for its domain. "
            "Fit the logarithms or roots of the values, or leave out those far from the rest."
        )


def check_resolution(estimate: Estimate, frame: ModelFrame, support: Support) -> None:
    """Refuse a fit that is higher at the data than at the user's nodes beside them.

    Its likelihood comes from a spike that the integral misses, and not from the density.
    """
    from scipy.spatial import KDTree

    nodes = pd.DataFrame() if support.quad is None else support.quad[0]
    if not (names := [name for name in nodes if name in support.edges]):
        return
    seen, scale = frame.values, [np.ptp(support.edges[name]) for name in names]
    nearest = KDTree(nodes[names] / scale).query(seen[names] / scale)[1]
    moved = seen.assign(**{name: nodes[name].to_numpy()[nearest] for name in names})
    at_data, at_nodes = (mean_at(estimate, x, None, True, False)[0] for x in (seen, moved))
    if not np.average(at_data - at_nodes, weights=row_counts(frame)) < _UNSEEN:
        raise DataError(
            f"The points of quad are too far apart in {listing(names)}, or do not cover the data, "
            "so the density can peak between them. Give more points, or a smaller nbasis."
        )


def negative_domains(
    frame: ModelFrame, support: Support, quadrature: Quadrature, mass: Array
) -> Iterator[Finding]:
    """A default domain goes beyond the data, though many quantities end at zero."""
    for axis, table in enumerate(quadrature.axes):
        for name in (x for x in table if x in support.edges and frame.values[x].min() >= 0):
            if margin(mass, axis)[table[name] < 0].sum() > _NOTABLE * mass.sum():
                yield Finding(
                    "negative_domain",
                    f"No value of {name} is negative, but its domain is {support.describe(name)}. "
                    "If none can be, give a domain that begins at 0: the fit will be better.",
                )


def misfit(name: str, x: Array, points: Array, nodes: Array, mass: Array) -> Iterator[Finding]:
    """Compare the points along one variable with the mass that the fit expects at its nodes.

    Neither is continuous. So a distance counts only beyond the jump at a tied value, and beyond
    the masses of the nodes on either side of it.
    """
    values, seen = _cumulative(x, points)
    nodes, expected = _cumulative(nodes, mass)
    after = np.searchsorted(nodes, values)
    least, most = expected[np.maximum(after - 1, 0)], expected[np.minimum(after + 1, len(nodes))]
    distance = np.maximum(least - seen[1:], seen[:-1] - most)
    if distance.max() > _SLIGHT + _CHANCE / np.sqrt(points.sum()):
        yield Finding(
            "misfit",
            f"The fit does not follow the data: their cumulative shares differ by "
            f"{distance.max():.2f} at {name} = {values[distance.argmax()]:.4g}. If the values "
            "span many orders of magnitude, use their logarithms or roots. If there is a heap at "
            "one value, fit the others by themselves.",
            "warning",
        )


def margin(mass: Array, axis: int) -> Array:
    return np.moveaxis(mass, axis, 0).reshape(mass.shape[axis], -1).sum(axis=1)


def density_misfits(
    frame: ModelFrame, quadrature: Quadrature, mass: Array, continuous: list[str]
) -> Iterator[Finding]:
    for axis, table in enumerate(quadrature.axes):
        for name in (name for name in table if name in continuous):
            x, nodes = frame.values[name].to_numpy(), table[name].to_numpy()
            yield from misfit(name, x, row_counts(frame), nodes, margin(mass, axis))


def _cumulative(x: Array, weights: Array) -> tuple[Array, Array]:
    """The distinct values, (k,), and the share of the weight below each and above all, (k + 1,)."""
    values, place = np.unique(x, return_inverse=True)
    return values, np.append(0, np.bincount(place, weights).cumsum()) / weights.sum()
