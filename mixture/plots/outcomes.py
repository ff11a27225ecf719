"""A later outcome by cluster: estimates with their intervals, or survival curves."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ssanova.plots import (
    Canvas,
    add_caption,
    add_legend,
    add_title,
    colours,
    darker,
    figure_of,
    plain,
)


def plot_outcome(
    table: pd.DataFrame, name: str, kind: str, pvalue: float, canvas: Canvas
) -> Figure:
    """A cluster has the colour that it has in the overlay of the curves."""
    (ax,) = canvas.panels(1, 5.6, 4)
    clusters = table.index.unique()
    palette = dict(zip(clusters, colours(len(clusters)), strict=True))
    if kind == "survival":
        _curves(ax, table, palette)
        ax.set(xlabel=plain(name), ylabel="share without the event", ylim=(0, 1.02))
    else:
        _points(ax, table, palette)
        ax.set_ylabel("share" if "level" in table else plain(f"{kind} of {name}"))
        ax.set_xlabel(plain(name) if "level" in table else "cluster")
    if kind == "survival" or "level" in table:
        add_legend(ax, "cluster", {str(k): colour for k, colour in palette.items()})
    add_title(ax, f"{name} by cluster, " + ("p < 0.0001" if pvalue < 1e-4 else f"p = {pvalue:.2g}"))
    add_caption([ax], ["With 95% intervals, allowing for uncertain memberships."])
    return figure_of(ax)


def _curves(ax: Axes, table: pd.DataFrame, palette: dict[int, str]) -> None:
    for k, own in table.groupby("cluster"):
        ends = own["lower"], own["upper"]
        ax.fill_between(own["time"], *ends, step="post", color=palette[k], alpha=0.15, lw=0)
        ax.step(own["time"], own["estimate"], where="post", color=darker(palette[k]))


def _points(ax: Axes, table: pd.DataFrame, palette: dict[int, str]) -> None:
    """The clusters stand side by side, at each level if there are levels."""
    names = table["level"].unique() if "level" in table else list(palette)
    for j, (k, own) in enumerate(table.groupby("cluster")):
        dodge = 0.6 * ((j + 0.5) / len(palette) - 0.5)
        x = np.arange(len(own)) + (dodge if "level" in table else j)
        ax.vlines(x, own["lower"], own["upper"], color=darker(palette[k]), linewidth=1.8)
        ax.plot(x, own["estimate"], "o", color=darker(palette[k]))
    ax.set_xticks(range(len(names)), [plain(name) for name in names])
    ax.set_xlim(-0.5, len(names) - 0.5)
