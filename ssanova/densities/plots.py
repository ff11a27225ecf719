"""Figures of a density and of a hazard. This module imports matplotlib."""

from collections.abc import Callable, Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ssanova.core import DataError, listing, one_of
from ssanova.densities.fitting import row_counts
from ssanova.densities.lifetimes import Lifetimes, split_expressions
from ssanova.densities.support import Support
from ssanova.formula import ModelFrame, as_table, select
from ssanova.plots.canvas import PALETTE, Canvas, add_caption, add_legend, colours, figure_of, plain
from ssanova.plots.marks import Band, Curve, darker, draw
from ssanova.plots.ruler import Ruler, labels
from ssanova.plots.surfaces import Surface
from ssanova.plots.view import FEW, at_medians

# Points along a curve, and along each side of a surface.
_CURVE_POINTS = 400
_SURFACE_POINTS = 60
_MOST_BINS = 80
# More curves with bands cannot be told apart.
_MOST_CURVES = 12
# A hazard's panel ends at this multiple of the highest curve, however far the bands go.
_HEADROOM = 2.0
_BARS = "0.85"


def plot_density(
    pdf: Callable[..., Any], support: Support, frame: ModelFrame, x: Any, ax: Any
) -> Figure:
    """A panel for each variable, and for each pair that interacts and is not all discrete."""
    shown = _panels(support, frame) if x is None else [_chosen(support, frame, x)]
    axes = Canvas(ax).panels(len(shown), 6, 4.4)
    for panel, names in zip(axes, shown, strict=True):
        continuous = [name for name in names if name in support.edges]
        factor = next((name for name in names if name in support.levels), "")
        if len(continuous) == 2:
            _draw_surface(panel, pdf, support, frame, continuous)
        elif continuous:
            _draw_curves(panel, pdf, support, frame, continuous[0], factor)
        else:
            _draw_levels(panel, pdf, support, frame, factor)
    if support.quad is not None or support.bias is not None:
        add_caption(axes, ["The data show what was sampled, and the fit the whole population."])
    return figure_of(axes[0])


def _panels(support: Support, frame: ModelFrame) -> list[tuple[str, ...]]:
    names, terms = list(frame.values), [set(term.expressions) for term in frame.formula.terms]
    pairs = [
        pair
        for pair in combinations(names, 2)
        if set(pair) & set(support.edges) and any(set(pair) <= term for term in terms)
    ]
    return [*((name,) for name in names), *pairs]


def _chosen(support: Support, frame: ModelFrame, x: Any) -> tuple[str, ...]:
    names = tuple(x) if isinstance(x, list | tuple) else (x,)
    known = all(isinstance(name, str) and name in frame.values for name in names)
    is_pair = known and len(set(names)) == len(names) == 2 and set(names) & set(support.edges)
    if not (is_pair or (known and len(names) == 1)):
        raise DataError(
            f"x must be one of the variables ({listing(frame.values)}), or two of which one or "
            f"both are continuous, not {x!r}."
        )
    return names


def _draw_curves(
    ax: Axes, pdf: Callable[..., Any], support: Support, frame: ModelFrame, name: str, factor: str
) -> None:
    """The density over the histogram, or that of each level of a factor over its own."""
    x, counts = frame.values[name].to_numpy(), row_counts(frame)
    grid, bins = support.rule(name, 1, _CURVE_POINTS).cells, _bins(x, counts, support, name)
    if factor:
        levels = support.levels[factor]
        series = labels(levels.to_frame(factor), [factor])
        colour_of = dict(zip(series, colours(len(levels)), strict=True))
        for level, colour in zip(levels, colour_of.values(), strict=True):
            own = (frame.values[factor] == level).to_numpy()
            heights = np.histogram(x[own], bins, weights=counts[own], density=True)[0]
            ax.stairs(heights, bins, color=colour, alpha=0.5 / len(levels), fill=True)
            Curve(grid, pdf({name: grid}, given={factor: level}), darker(colour)).draw(ax)
        add_legend(ax, factor, colour_of)
    else:
        heights = np.histogram(x, bins, weights=counts, density=True)[0]
        ax.stairs(heights, bins, color=_BARS, fill=True)
        Curve(grid, pdf({name: grid}), darker(PALETTE[0])).draw(ax)
    Ruler(name).mark(ax.xaxis)
    ax.set_ylabel(plain(f"density given {factor}") if factor else "density")


def _bins(x: np.ndarray, counts: np.ndarray, support: Support, name: str) -> np.ndarray:
    """As many as Rice's rule has. Edges lie between values, so that rounding makes no comb."""
    values = np.unique(x)
    count = min(int(2 * counts.sum() ** (1 / 3)) + 1, _MOST_BINS)
    gap = np.median(np.diff(values))
    width = gap * np.ceil(np.ptp(values) / count / gap)
    edges = np.arange(values[0] - gap / 2, values[-1] + width, width)
    return np.unique(edges.clip(*support.intervals[name]))


def _draw_levels(
    ax: Axes, pdf: Callable[..., Any], support: Support, frame: ModelFrame, name: str
) -> None:
    levels = support.levels[name].to_frame(name)
    ruler, counts = Ruler.factor(levels, name), row_counts(frame)
    shares = np.bincount(ruler.read(frame.values).astype(int), counts) / counts.sum()
    ax.bar(ruler.read(levels), shares, color=_BARS)
    Curve(ruler.read(levels), pdf(levels), darker(PALETTE[0]), "o").draw(ax)
    ruler.mark(ax.xaxis)
    ax.set_ylabel("probability")


def _draw_surface(
    ax: Axes, pdf: Callable[..., Any], support: Support, frame: ModelFrame, names: list[str]
) -> None:
    sides = [np.linspace(*support.intervals[name], _SURFACE_POINTS) for name in names]
    grid = pd.MultiIndex.from_product(sides, names=names).to_frame(index=False)
    Surface(grid, pdf(grid), names, [], "density", False, frame.values).draw([ax])


def plot_hazard(
    curves: Mapping[str, Callable[..., Any]], frame: ModelFrame, newdata: Any, kind: Any, ax: Any
) -> Figure:
    """``curves`` has the function that gives each kind of band."""
    kinds = list(curves) if ax is None else ["hazard"]
    kinds = kinds if kind is None else [one_of("kind", kind, tuple(curves))]
    subjects, notes = _typical(frame) if newdata is None else (_given(frame, newdata), ())
    time, lives = frame.formula.response[0], Lifetimes.of(frame)
    varied = [name for name in subjects if subjects[name].nunique() > 1]
    colour_of = dict(zip(labels(subjects, varied), colours(len(subjects)), strict=True))
    # A spline in log(time) has no value at 0.
    times = np.linspace(*lives.follow_up, _CURVE_POINTS)[1:]
    axes = Canvas(ax).panels(len(kinds), 6.5, 5)
    for panel, name in zip(axes, kinds, strict=True):
        highest = 0.0
        for row, colour in enumerate(colour_of.values()):
            table = subjects.iloc[np.full(len(times), row)].assign(**{time: times})
            band = curves[name](table, se=True)
            fit, lower, upper = band[["fit", "lower", "upper"]].to_numpy().T
            alpha = min(0.2, 0.5 / len(subjects))
            draw(panel, [Band(times, lower, upper, colour, alpha), Curve(times, fit, colour)])
            highest = max(highest, fit.max())
        panel.set_ylim(0, min(panel.get_ylim()[1], _HEADROOM * highest))
        panel.set_ylabel(name)
        Ruler(time).mark(panel.xaxis)
    if "survival" in kinds and newdata is None and _is_by_groups(frame):
        for row, colour in enumerate(colour_of.values()):
            own = (frame.raw[list(subjects)] == subjects.iloc[row]).all(axis=1).to_numpy()
            _draw_kaplan_meier(axes[-1], lives, row_counts(frame) * own, colour)
        notes = (*notes, "Steps: Kaplan and Meier's estimate.")
    add_legend(axes[-1], ", ".join(varied), colour_of)
    add_caption(axes, [*notes, "Bands: pointwise 95%."])
    return figure_of(axes[0])


def _covariates(frame: ModelFrame) -> pd.DataFrame:
    """The raw columns that a prediction needs besides the time."""
    spec, time = frame.spec, frame.formula.response[0]
    names = spec.columns([*split_expressions(spec)[1], *frame.formula.offsets])
    table = frame.raw[[name for name in names if name != time]]
    if spec.offset_column:
        return table.assign(**{spec.offset_column: frame.raw[spec.offset_column]})
    return table.assign(offset=frame.offset) if spec.offset_array else table


def _numeric(table: pd.DataFrame) -> list[str]:
    return [x for x in table if table[x].dtype.kind in "fiumM" and table[x].nunique() > FEW]


def _is_by_groups(frame: ModelFrame) -> bool:
    """Whether each default curve has rows of its own, with which to compare it."""
    table = _covariates(frame)
    return frame.offset is None and not _numeric(table) and len(_groups(table)) <= _MOST_CURVES


def _groups(table: pd.DataFrame) -> pd.DataFrame:
    return table.drop_duplicates().sort_values(list(table)) if table.shape[1] else table[:1]


def _typical(frame: ModelFrame) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """A row for each curve, and a note of what is held fixed."""
    table = _covariates(frame)
    numeric = _numeric(table)
    factors = [name for name in table if name not in numeric]
    if numeric and not factors:
        ranks = (np.array([0.1, 0.5, 0.9]) * len(table)).astype(int)
        table, notes = at_medians(table, numeric[1:])
        return _groups(table.sort_values(numeric[0]).iloc[ranks]), notes
    while len(factors) > 1 and len(_groups(table[factors])) > _MOST_CURVES:
        factors.pop()
    table, notes = at_medians(table, [name for name in table if name not in factors])
    groups = _groups(table)
    if len(groups) > _MOST_CURVES:
        notes = (*notes, f"The first {_MOST_CURVES} of {len(groups)} levels.")
    return groups[:_MOST_CURVES], notes


def _given(frame: ModelFrame, newdata: Any) -> pd.DataFrame:
    table = as_table(newdata).drop(columns=frame.formula.response[0], errors="ignore")
    needed = [name for name in _covariates(frame) if name in table or "offset" not in table]
    table = select(table, needed) if frame.offset is None else table
    table = table.drop_duplicates() if table.shape[1] else table[:1]
    if not 0 < len(table) <= _MOST_CURVES or table.isna().any(axis=None):
        raise DataError(
            f"newdata must have from 1 to {_MOST_CURVES} distinct rows of the covariates, one for "
            "each curve, with no missing value."
        )
    return table


def _draw_kaplan_meier(ax: Axes, lives: Lifetimes, counts: np.ndarray, colour: Any) -> None:
    """``counts`` is 0 for the rows of other curves."""
    counts = counts * (lives.start < lives.time)
    own = counts > 0
    if not own.any():
        return
    times, place = np.unique(lives.time[own], return_inverse=True)
    deaths, leaving = (np.bincount(place, x[own]) for x in (counts * lives.status, counts))
    first_seen = np.searchsorted(times, lives.start[own], "right")
    entering = np.bincount(first_seen, counts[own], len(times))
    at_risk = np.cumsum(entering - leaving) + leaving
    steps = np.append(1, np.cumprod(1 - deaths / at_risk))
    ax.step(np.append(lives.start[own].min(), times), steps, where="post", color=colour, lw=0.7)
