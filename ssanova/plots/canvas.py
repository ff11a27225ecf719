"""Figures, colours and text."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ssanova.core import DataError, positive

# Okabe and Ito's colours, less the yellow, which is lost on white.
PALETTE = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"
# Near black, for what must be read first.
INK = "#222222"
# For what lies in the background.
GREY = "#777777"
# The colour map for values on both sides of zero.
DIVERGING = "RdBu_r"
# The colour map for ordered values.
SEQUENTIAL = "viridis"
# Entries in a legend. More could not be told apart.
_LONGEST_LEGEND = 24


class NotebookFigure(Figure):
    """A figure of pyplot's that a notebook shows once, even as the value of a cell."""

    def _repr_mimebundle_(self, **options: Any) -> None:
        """The inline backend shows every open figure when a cell ends, so this one closes."""
        from matplotlib import pyplot

        if "inline" in mpl.get_backend():
            pyplot.close(self)


@dataclass(frozen=True)
class Canvas:
    """Where to draw: on the user's ``ax``, or else on a new figure, which pyplot may manage.

    ``size``, in inches, overrules that which a plot would choose.
    """

    ax: Axes | None = None
    managed: bool = True
    size: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.ax, Axes | None):
            raise DataError(f"ax must be one matplotlib Axes, not a {type(self.ax).__name__}.")
        if self.size is None:
            return
        if self.ax is not None:
            raise DataError("size= is that of a new figure, and ax= has its own. Leave one out.")
        if isinstance(self.size, str) or np.shape(self.size) != (2,):
            raise DataError(
                f"size is a width and a height in inches, as (7, 5), not {self.size!r}."
            )
        for inches in self.size:
            positive("size", inches)

    def figure(self, width: float, height: float) -> Figure:
        size = (width, height) if self.size is None else (self.size[0], self.size[1])
        if not self.managed:
            return Figure(size, layout="constrained")
        from matplotlib import pyplot

        return pyplot.figure(figsize=size, layout="constrained", FigureClass=NotebookFigure)

    def panels(self, count: int, width: float = 6.0, height: float = 4.0) -> list[Axes]:
        """A nearly square array of axes, of which one alone would have this size in inches."""
        if self.ax is not None and count > 1:
            raise DataError(f"This plot has {count} panels, and ax= holds one. Leave ax out.")
        if self.ax is not None:
            return [self.ax]
        columns = columns_for(count)
        rows, shrink = -(-count // columns), 1 if count == 1 else 0.65
        figure = self.figure(shrink * width * columns, shrink * height * rows + 0.2)
        grid = figure.add_gridspec(rows, columns)
        return [add_axes(figure, grid[j]) for j in range(count)]


def columns_for(panels: int) -> int:
    return panels if panels <= 3 else int(np.ceil(np.sqrt(panels)))


def add_axes(figure: Figure, place: Any) -> Axes:
    ax = figure.add_subplot(place)
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize="small")
    return ax


def figure_of(ax: Axes) -> Figure:
    """The whole figure, even if the axes lie in a subfigure."""
    figure: Any = ax.figure
    return figure.figure


def colours(count: int) -> list[Any]:
    if count <= len(PALETTE):
        return list(PALETTE[:count])
    return [mpl.colors.to_hex(c) for c in mpl.colormaps[SEQUENTIAL](np.linspace(0, 0.9, count))]


def plain(text: Any) -> str:
    """Keep matplotlib from reading what lies between dollar signs as mathematics."""
    return str(text).replace("$", r"\$") if mpl.rcParams["text.parse_math"] else str(text)


def add_legend(owner: Axes | Figure, title: str, colour_of: Mapping[str, Any]) -> None:
    """Name the colours: inside some axes, or at the top of a figure."""
    if not 1 < len(colour_of) <= _LONGEST_LEGEND:
        return
    place: dict[str, Any] = {"ncols": 1 if len(colour_of) < 3 else max(2, len(colour_of) // 6)}
    if isinstance(owner, Figure):
        fits = int(11 * owner.get_figwidth() / (max(map(len, colour_of)) + 7))
        place = {"loc": "outside upper center", "ncols": int(np.clip(fits, 1, len(colour_of)))}
    handles = [Line2D([], [], color=colour, linewidth=2) for colour in colour_of.values()]
    # A label that begins with an underscore would be dropped, so the names are put in afterwards.
    look: dict[str, Any] = {"edgecolor": "none", "fontsize": "small", "title_fontsize": "small"}
    legend = owner.legend(handles, ["-"] * len(handles), title=plain(title), **look, **place)
    for text, name in zip(legend.get_texts(), colour_of, strict=True):
        text.set_text(plain(name))


def add_title(ax: Axes, text: str) -> None:
    """Put a line above any title that the panel has been given here."""
    lines = filter(None, [plain(text), ax.get_title(loc="left")])
    ax.set_title("\n".join(lines), loc="left", fontsize="medium")


def add_caption(axes: Sequence[Axes], notes: Sequence[str]) -> None:
    """Small print below the panels."""
    if not notes:
        return
    figure = figure_of(axes[0])
    style: dict[str, Any] = {"fontsize": "x-small", "color": "#555555"}
    width = figure.get_figwidth() * (axes[0].get_position().width if len(axes) == 1 else 0.9)
    text = plain(textwrap.fill(" ".join(notes), max(int(19 * width), 20)))
    if len(axes) > 1:
        figure.supxlabel(text, **style)
    else:
        below: dict[str, Any] = {"xycoords": axes[0].xaxis.label, "textcoords": "offset points"}
        axes[0].annotate(text, (0.5, 0), (0, -5), ha="center", va="top", **below, **style)


def some(count: int, most: int) -> np.ndarray:
    """At most ``most`` of ``count`` positions, in order, and always the same ones."""
    if count <= most:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, most, replace=False))
