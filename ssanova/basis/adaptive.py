"""A cubic spline whose smoothness may change along its axis.

A cubic spline's prior says that f'' is white noise of one variance. Here that variance is

    v(u) = b(u) Σ_j θ_j w_j(u).

The baseline b is the cube of the density of the observed values, as it would be for a spline in
their ranks: where times were sampled closely, fast change was expected. The w_j are overlapping
bumps along those ranks. Each is a block of its own, so the criterion chooses where the curve may
bend, in each term and in each cluster.
"""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from ssanova.basis.marginal import Marginal, Sample
from ssanova.basis.piecewise import Piecewise
from ssanova.basis.spectrum import whiten
from ssanova.basis.splines import Spline, spline
from ssanova.formula.terms import Variable

# Each stretch of the axis costs a smoothing parameter.
_MOST_STRETCHES = 5
# Knots that a stretch needs, to estimate a smoothness of its own.
_KNOTS_FOR_A_STRETCH = 4
# A bump's standard deviation, as a share of the distance between two.
_WIDTH = 0.5
# f'' is constant on each of at least this many cells.
_CELLS = 120
# The greatest variance of a cubic spline's kernel, to which each stretch's is scaled.
_VARIANCE = 1 / 120
# A gap this many times the usual step nearby has a baseline of its own.
_GAP = 8
# Steps within this factor of the median count as even.
_EVEN = 2
# A baseline is worth trying if its steps differ by this factor.
_UNEVEN = 1.9


@dataclass(frozen=True, eq=False)
class Stretch(Spline):
    """The curvature in one stretch. The first has the slope, and the others as ``companions``."""

    place: int
    others: tuple["Stretch", ...] = ()

    @property
    def part_names(self) -> tuple[str, str]:  # type: ignore[override]
        return "linear", f"smooth {self.place}"

    @property
    def companions(self) -> tuple[Marginal, ...]:
        return self.others


def adaptive(variable: Variable, sample: Sample) -> Marginal:
    cubic = spline(variable, sample, order=2, periodic=False)
    if not isinstance(cubic, Spline) or len(cubic.pieces.knots) < 3:
        return cubic
    knots = cubic.pieces.knots
    edges, middles = _cells(knots)
    variance = _steps(knots)[middles.astype(int)] ** -3
    first, *others = (
        Stretch(cubic.label, cubic.domain, j == 0, _pieces(edges, variance * bump, knots), j + 1)
        for j, bump in enumerate(_bumps(middles / (len(knots) - 1), len(knots)))
    )
    return replace(first, others=tuple(others))


def density_scaled(cubic: Marginal, gently: bool) -> Marginal:
    """An uneven cubic spline with the baseline alone, which ``gently`` ignores slight changes."""
    if type(cubic) is not Spline or not cubic.has_slope or len(knots := cubic.pieces.knots) < 4:
        return cubic
    steps, (edges, middles) = _steps(knots, _EVEN if gently else 1), _cells(knots)
    if steps.max() < _UNEVEN * steps.min():
        return cubic
    pieces = _pieces(edges, steps[middles.astype(int)] ** -3, knots)
    return Stretch(cubic.label, cubic.domain, True, pieces, 1)


def _cells(knots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cells' edges, (c + 1,), and their middles as ranks among the knots, (c,)."""
    ranks = np.linspace(0, len(knots) - 1, ceil(_CELLS / len(knots)) * (len(knots) - 1) + 1)
    return np.interp(ranks, np.arange(len(knots)), knots), (ranks[1:] + ranks[:-1]) / 2


def _steps(knots: np.ndarray, even: float = _EVEN) -> np.ndarray:
    """The relative distances between the knots, (k − 1,), with chance evened out."""
    steps, place = np.diff(knots), np.arange(len(knots) - 1)
    window = np.exp(-(((place[:, None] - place) / max(len(knots) / 8 - 1, 0.01)) ** 2) / 2)
    usual = np.exp(window @ np.log(steps + 1e-12) / window.sum(axis=1))
    steps = np.maximum(usual, steps / _GAP) / np.median(usual)
    return steps / steps.clip(1 / even, even)


def _bumps(rank: np.ndarray, knots: int) -> np.ndarray:
    """w at ranks in [0, 1]: (stretches, cells)."""
    count = int(np.clip(ceil(knots / _KNOTS_FOR_A_STRETCH), 2, _MOST_STRETCHES))
    distance = rank * (count - 1) - np.arange(count)[:, None]
    return np.exp(-((distance / _WIDTH) ** 2) / 2)


def _pieces(edges: np.ndarray, variance: np.ndarray, knots: np.ndarray) -> Piecewise:
    """The features of a curve whose f'' has this variance, (c,), between the edges, (c + 1,).

    As for a cubic spline, each has a mean and a mean slope of zero, and is straight at the ends.
    """
    origins, widths = np.concatenate(([0.0, 0.0], edges, [1.0])), np.diff(edges)
    low, high = edges[:-1], edges[1:]

    def integral(u: np.ndarray, times: int) -> np.ndarray:
        """Of each cell's indicator, from 0 to u, so many times over: (len(u), c)."""
        a, b = (np.maximum(u[:, None] - end, 0) for end in (low, high))
        inside = np.clip(u[:, None] - low, 0, widths)
        return inside * [1, (a + b) / 2, (a * a + a * b + b * b) / 6][times - 1]

    one = np.ones(1)
    slope, mean = integral(one, 2), integral(one, 3)
    value = integral(origins, 2) - slope * (origins[:, None] - 0.5) - mean
    bend = np.eye(len(origins), len(widths), -2) / 2
    table = np.stack([value, integral(origins, 1) - slope, bend], axis=1)
    table *= np.sqrt(variance / widths)
    table *= np.sqrt(_VARIANCE / (table[:, 0] ** 2).sum(axis=1).max())
    at_knots = table[2 + np.searchsorted(edges, knots - 1e-14), 0]
    eigenvalues, transform = whiten(at_knots @ at_knots.T)
    return Piecewise(origins, table @ (at_knots.T @ transform), eigenvalues)
