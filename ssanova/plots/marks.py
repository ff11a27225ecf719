"""The marks within a panel, each drawn from a placed table."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb

from ssanova.plots.canvas import GREY
from ssanova.plots.view import View

# Beyond this many marks, a vector file holds them as one picture.
_MOST_VECTORS = 5000


def draw_means(ax: Axes, view: View, curves: pd.DataFrame) -> None:
    """Curves with bands, or at the levels of a factor, points with intervals.

    A series for which a column ``vague`` is true has no band, and is dotted.
    """
    for name, rows in curves.groupby("series", sort=False):
        colour, x = view.colours[name], rows["x"].to_numpy() + _dodge(view, name)
        fit, lower, upper = (rows[each].to_numpy() for each in ("fit", "lower", "upper"))
        dark, points = tuple(0.82 * np.array(to_rgb(colour))), view.ruler.levels or len(rows) == 1
        if "vague" in rows and rows["vague"].any():
            ax.plot(x, fit, "x" if points else ":", color=dark, linewidth=1.2, zorder=3)
        elif points:
            ax.vlines(x, lower, upper, dark, linewidth=1.8, zorder=3)
            ax.plot(x, fit, "o", color=dark, markeredgecolor="white", markersize=8, zorder=4)
        else:
            alpha = min(_opacity(ax, lower, upper), max(0.7 / curves["series"].nunique(), 0.1))
            ax.fill_between(x, lower, upper, color=colour, alpha=alpha, linewidth=0, zorder=2)
            ax.plot(x, fit, color=dark, linewidth=1.6, zorder=3)


def draw_members(ax: Axes, view: View, members: pd.DataFrame, coloured: bool) -> None:
    """A faint line for each ``subject`` in each series, or a dot where it has one row."""
    starts = ~members.duplicated(["series", "subject"]).to_numpy()
    alone = starts & np.append(starts[1:], True)[: len(starts)]
    colours = view.colours if coloured else {}
    for name, dots in members[alone].groupby("series", sort=False):
        x = dots["x"].to_numpy() + _dodge(view, name)
        if view.ruler.levels:
            x += np.random.default_rng(0).uniform(-0.2, 0.2, len(x)) / len(view.colours)
        scatter(ax, x, dots["y"].to_numpy(), colours.get(name, GREY), len(members))
    rows, firsts = members[~alone], np.flatnonzero(starts[~alone])
    if view.ruler.levels:
        rows = rows.assign(x=rows["x"] + [_dodge(view, name) for name in rows["series"]])
    if len(rows):
        collection = LineCollection(
            np.split(rows[["x", "y"]].to_numpy(), firsts[1:]),
            colors=[colours.get(name, GREY) for name in rows["series"].iloc[firsts]],
            linewidths=0.5,
            alpha=float(np.clip(6.5 / np.sqrt(len(rows)), 0.07, 0.5)),
            rasterized=len(rows) > _MOST_VECTORS,
            zorder=1,
        )
        ax.add_collection(collection)


def scatter(ax: Axes, x: np.ndarray, y: np.ndarray, colour: str, crowd: int) -> None:
    """Dots that are smaller and fainter the more of them the panel holds."""
    size, alpha = np.clip(np.array([160, 8]) / np.sqrt(max(crowd, 1)), [4, 0.15], [14, 0.75])
    ax.scatter(x, y, size, colour, alpha=alpha, linewidths=0, rasterized=crowd >= _MOST_VECTORS)


def draw_zero(ax: Axes) -> None:
    ax.axhline(0, color=GREY, linewidth=0.7, zorder=0)


def _opacity(ax: Axes, lower: np.ndarray, upper: np.ndarray) -> float:
    """The more of a panel's height a band takes, the fainter it is, so as not to hide the rest."""
    if ax.get_autoscaley_on():
        return 0.2
    place = ax.yaxis.get_transform().transform
    share = np.max(place(upper) - place(lower)) / np.ptp(place(ax.get_ylim()))
    return float(np.interp(share, [0.08, 0.25, 0.6], [0.38, 0.22, 0.1]))


def _dodge(view: View, name: str) -> float:
    """At the levels of a factor, the series stand side by side."""
    names = list(view.colours)
    if not view.ruler.levels or name not in names:
        return 0.0
    return 0.7 * ((names.index(name) + 0.5) / len(names) - 0.5)
