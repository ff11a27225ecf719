"""One population's mean, over its data."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ssanova.design.design import Design
from ssanova.design.grouping import factorize
from ssanova.estimate.records import Estimate
from ssanova.formula.frame import ModelFrame
from ssanova.formula.matrices import ALL_ROWS
from ssanova.inference.calculated import columns_of
from ssanova.inference.grid import default_grid, numeric_axes
from ssanova.inference.support import supported
from ssanova.plots.canvas import Canvas, add_caption, figure_of, some
from ssanova.plots.panels import Gallery, Panel
from ssanova.plots.response import Response, covariates_of, mean_band, net_response
from ssanova.plots.surfaces import Surface
from ssanova.plots.view import View, at_medians, lines, north_up

# Rows drawn as dots. More would hide each other.
_MOST_ROWS = 5000
# Subjects drawn as lines, for the same reason.
_MOST_SUBJECTS = 200
# Under a log link, the axis is logarithmic if the data reach this many times their median.
_SKEWED = 20


def plot_fit(
    estimate: Estimate, frame: ModelFrame, canvas: Canvas, x: str | None, split: bool | None
) -> Figure:
    design = estimate.design
    covariates, response = covariates_of(frame), Response.of(design, frame.offset is not None)
    axes = numeric_axes(design, covariates)
    lifetimes = design.family.distribution.support == "lifetime"
    together = (
        set(columns_of(design.spec, term.expressions, covariates)) for term in frame.formula.terms
    )
    if x is None and len(axes) > 1 and any(set(axes[:2]) <= columns for columns in together):
        label = "median " * lifetimes + response.label
        return _plot_surface(estimate, canvas, covariates, north_up(design, axes), label)
    view = View.of(design, covariates, x)
    data, notes = _data(design, frame, view, covariates)
    if lifetimes:
        notes.append("The curve is the median lifetime.")
        if censored := np.count_nonzero(frame.response[:, 1] == 0):
            notes.append(f"{censored:,} censored times are drawn where they were censored.")
    if design.family.is_censored:
        notes.append("The curve is the mean before censoring. Censored values are at their limits.")
    if design.family.link == "log" and data["y"].max() > _SKEWED * data["y"].median() > 0:
        response = response.logarithmic(data["y"])
    band = mean_band(estimate, view.grid).assign(supported=supported(design, covariates, view.grid))
    panel = Panel("", view.curves(band), data, times=data)
    return Gallery(view, response, [panel], notes).draw(canvas, split)


def _data(
    design: Design, frame: ModelFrame, view: View, covariates: pd.DataFrame
) -> tuple[pd.DataFrame, list[str]]:
    """A line for each subject, if each is a curve. Otherwise each row is its own subject."""
    y, group = net_response(frame, design.family), design.grouping.subject

    def placed(rows: np.ndarray, subject: np.ndarray) -> pd.DataFrame:
        return view.place(covariates.iloc[rows]).assign(y=y[rows], subject=subject)

    joined = design.family.distribution.support not in ("proportion", "lifetime", "ordered")
    if group not in ((), (ALL_ROWS,)) and not view.ruler.levels and joined:
        codes, ids = factorize(frame.groups, group)
        rows = np.flatnonzero(np.isin(codes, some(len(ids), _MOST_SUBJECTS)))
        data = placed(rows, codes[rows])
        if data.duplicated(["subject", "series", "x"]).mean() < 0.1:
            return lines(data), _shown(_MOST_SUBJECTS, len(ids), "subjects")
    rows = some(len(y), _MOST_ROWS)
    return placed(rows, rows), _shown(_MOST_ROWS, len(y), "rows")


def _shown(most: int, count: int, things: str) -> list[str]:
    return [f"{most:,} of the {count:,} {things} are drawn."] * (count > most)


def _plot_surface(
    estimate: Estimate, canvas: Canvas, covariates: pd.DataFrame, axes: list[str], label: str
) -> Figure:
    table, notes = at_medians(covariates, axes[2:])
    grid = default_grid(estimate.design, table)
    values = mean_band(estimate, grid)["fit"].to_numpy()
    conditions = [x for x in grid if x not in axes]
    surface = Surface(grid, values, axes[:2], conditions, label, signed=False, data=covariates)
    panels = canvas.panels(len(surface.cells), 6, 4.4)
    surface.draw(panels)
    add_caption(panels, notes)
    return figure_of(panels[0])
