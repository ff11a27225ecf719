"""One condition's curve minus another's, with the stretches in which they differ."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ssanova.core import DataError
from ssanova.plots.canvas import Canvas, add_caption, add_title, figure_of
from ssanova.plots.ruler import show
from ssanova.plots.surfaces import Surface
from ssanova.plots.terms import Effect
from ssanova.plots.view import FEW, View, at_medians


def plot_difference(
    table: pd.DataFrame,
    numeric: Sequence[str],
    response: str,
    compared: tuple[str, Any, Any, float],
    band_name: str,
    canvas: Canvas,
) -> Figure:
    """``compared`` is the factor, its two levels and the p-value."""
    table = table[table.iloc[:, -4].notna()]
    if table.empty:
        raise DataError("The difference has no complete row to draw. Give newdata with some.")
    grid, band = table.iloc[:, :-4], table.iloc[:, -4:]
    axes = [x for j, x in enumerate(numeric) if not j or grid[x].nunique() > FEW]
    first = next(iter(axes), None)
    held, notes = at_medians(grid, axes[2:])
    rows = (held[axes[2:]] == grid[axes[2:]]).all(axis=1).to_numpy()
    grid, band = grid[rows].drop(columns=axes[2:]), band[rows]
    grid = grid[[x for x in grid if x in axes or grid[x].nunique(dropna=False) > 1]]
    label = f"difference in {response}"
    if len(axes) > 1:
        conditions = [name for name in grid if name not in axes]
        surface = Surface(grid, band["fit"].to_numpy(), axes[:2], conditions, label, signed=True)
        panels, mark = canvas.panels(len(surface.cells), 6, 4.4), "Hatched"
        surface.draw(panels, hatched=_excludes_zero(band))
    else:
        view, panels, mark = View.over(grid, first, list(grid)), canvas.panels(1), "Bar"
        Effect(view, band, label).draw(panels)
        _mark_stretches(panels[0], view, view.curves(band))
    add_title(panels[0], _title(*compared))
    add_caption(panels, [*notes, _note(band_name, mark if first else "", band)])
    return figure_of(panels[0])


def _mark_stretches(ax: Axes, view: View, curves: pd.DataFrame) -> None:
    """A bar along the foot of the panel for each series, where its band excludes zero."""
    if view.ruler.levels:
        return
    ax.margins(y=0.06 + 0.025 * min(len(view.colours), FEW))
    for j, (name, rows) in enumerate(curves.groupby("series", sort=False)):
        foot, edge = 0.012 + 0.022 * j, ax.get_xaxis_transform()
        for side in (rows["lower"] > 0, rows["upper"] < 0):
            colour = view.colours[name]
            ax.fill_between(rows["x"], foot, foot + 0.012, side, color=colour, transform=edge)


def _excludes_zero(band: pd.DataFrame) -> np.ndarray:
    return ((band["lower"] > 0) | (band["upper"] < 0)).to_numpy()


def _title(factor: str, a: Any, b: Any, pvalue: float) -> str:
    shown = "p < 0.0001" if pvalue < 1e-4 else f"p = {pvalue:.2g}"
    return f"{factor}: {show(a)} minus {show(b)}, {shown}"


def _note(name: str, mark: str, band: pd.DataFrame) -> str:
    if not _excludes_zero(band).any():
        return f"The {name} holds zero everywhere."
    return f"{mark}: the {name} excludes zero." if mark else f"Lines: the {name}."
