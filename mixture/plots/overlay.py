"""All the clusters' curves on common axes, in a panel for each condition."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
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


def draw_overlay(galleries: list[Gallery], canvas: Canvas) -> Figure:
    """The panels of each response's gallery become colours, and its colours become panels."""
    galleries = [each.settled(sharey=True) for each in galleries]
    places = [(each, name) for each in galleries for name in _conditions(each)]
    axes = canvas.panels(len(places))
    colours = [_draw(ax, *place) for ax, place in zip(axes, places, strict=True)]
    add_legend(canvas.ax or figure_of(axes[0]), "", colours[0])
    notes = dict.fromkeys(note for each in galleries for note in each.notes)
    has_dots = len(colours[0]) <= _MOST_WITH_DOTS
    add_caption(axes, [x for x in notes if has_dots or not x.startswith("Dots")])
    return figure_of(axes[0])


def _conditions(gallery: Gallery) -> list[str]:
    return [name for name in gallery.view.colours if name] or [""]


def _draw(ax: Axes, gallery: Gallery, name: str) -> dict[str, Any]:
    """One condition. It returns the clusters' colours."""
    panels = [panel for panel in gallery.panels if len(panel.curves)]
    titles = pd.DataFrame({_CLUSTER: [panel.title for panel in panels]})
    view = View(gallery.view.grid[:1].merge(titles, how="cross"), gallery.view.ruler, [_CLUSTER])
    curves = pd.concat([_of(x.curves, name).assign(series=x.title) for x in panels])
    marks = list(mean_marks(view, curves))
    if len(panels) <= _MOST_WITH_DOTS and not view.ruler.levels:
        dots = pd.concat([_of(x.averages, name).assign(series=x.title) for x in panels])
        marks += average_marks(view, dots)
    for mark in marks:
        mark.draw(ax)
    gallery.response.mark(ax, np.array(panels[0].limits))
    view.ruler.mark(ax.xaxis)
    if len(_conditions(gallery)) > 1:
        add_title(ax, f"{gallery.view.legend[0]}: {name}")
    return view.colours


def _of(table: Any, series: str) -> pd.DataFrame:
    """One condition's rows, with those of the trunk from which it branches."""
    trunk = table["trunk"] & table["series"].map(series.startswith).astype(bool)
    return table[(table["series"] == series) | trunk].sort_values("x", kind="stable")
