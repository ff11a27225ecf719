"""All the clusters' curves on common axes, in a panel for each condition."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ssanova.plots import (
    Canvas,
    Gallery,
    View,
    add_caption,
    add_legend,
    add_title,
    average_marks,
    figure_of,
    mean_marks,
)

# Clusters. With more, the dots of their means only hide the curves.
_MOST_WITH_DOTS = 8
# A column that no formula has.
_CLUSTER = "`cluster`"


def draw_overlay(gallery: Gallery, canvas: Canvas) -> Figure:
    """The gallery's panels become colours, and its colours become panels."""
    gallery = gallery.settled(sharey=True)
    panels = [panel for panel in gallery.panels if len(panel.curves)]
    titles = pd.DataFrame({_CLUSTER: [panel.title for panel in panels]})
    grid = gallery.view.grid[:1].merge(titles, how="cross")
    view = View(grid, gallery.view.ruler, [_CLUSTER])
    series = [name for name in gallery.view.colours if name] or [""]
    axes, has_dots = canvas.panels(len(series)), len(panels) <= _MOST_WITH_DOTS
    for ax, name in zip(axes, series, strict=True):
        curves = pd.concat([_of(x.curves, name).assign(series=x.title) for x in panels])
        marks = list(mean_marks(view, curves))
        if has_dots and not view.ruler.levels:
            dots = pd.concat([_of(x.averages, name).assign(series=x.title) for x in panels])
            marks += average_marks(view, dots)
        for mark in marks:
            mark.draw(ax)
        gallery.response.mark(ax, np.array(panels[0].limits))
        view.ruler.mark(ax.xaxis)
        if len(series) > 1:
            add_title(ax, f"{gallery.view.legend[0]}: {name}")
    add_legend(canvas.ax or figure_of(axes[0]), "", view.colours)
    add_caption(axes, [x for x in gallery.notes if has_dots or not x.startswith("Dots")])
    return figure_of(axes[0])


def _of(table: Any, series: str) -> pd.DataFrame:
    """One condition's rows, with those of the trunk from which it branches."""
    trunk = table["trunk"] & table["series"].map(series.startswith).astype(bool)
    return table[(table["series"] == series) | trunk].sort_values("x", kind="stable")
