"""The marks within a panel, each made from a placed table.

A mark is plain data that can draw itself on matplotlib's axes. `svg.py` writes the same marks as
text, which is many times faster.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb

from ssanova.plots.canvas import GREY
from ssanova.plots.view import View

# Beyond this many marks, a vector file holds them as one picture.
_MOST_VECTORS = 5000
# Orange, for a member of low posterior probability, where no condition colours it.
_DOUBTFUL = "#E69F00"
# Blue, for a member of high posterior probability.
_SURE = "#56B4E9"
# The strength of a dashed line, where 1 is that of a solid one.
_FAINT = 0.35


@dataclass(frozen=True)
class Curve:
    """A mean. ``style`` is matplotlib's: a kind of line, or "o" or "x" for points."""

    x: np.ndarray
    y: np.ndarray
    colour: Any
    style: str = "-"
    width: float = 1.6
    alpha: float = 1.0

    def draw(self, ax: Axes) -> None:
        look: dict[str, Any] = {"color": self.colour, "linewidth": self.width, "alpha": self.alpha}
        if self.style == "o":
            look |= {"markeredgecolor": "white", "markersize": 8}
        ax.plot(self.x, self.y, self.style, zorder=3 + (self.style == "o"), **look)


@dataclass(frozen=True)
class Band:
    x: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    colour: Any
    alpha: float

    def draw(self, ax: Axes) -> None:
        look: dict[str, Any] = {"color": self.colour, "alpha": self.alpha, "linewidth": 0}
        ax.fill_between(self.x, self.lower, self.upper, zorder=2, **look)


@dataclass(frozen=True)
class Threads:
    """Many lines, each (·, 2), with ``colours`` (lines, 3)."""

    lines: list[np.ndarray]
    colours: np.ndarray
    width: float
    alpha: float = 1.0
    layer: int = 1

    def draw(self, ax: Axes) -> None:
        many = sum(map(len, self.lines)) > _MOST_VECTORS
        look: dict[str, Any] = {"colors": self.colours, "alpha": self.alpha, "rasterized": many}
        ax.add_collection(
            LineCollection(self.lines, linewidths=self.width, zorder=self.layer, **look)
        )


@dataclass(frozen=True)
class Dots:
    """``area`` is in square points. Dots with a ``rim`` lie above the curves."""

    x: np.ndarray
    y: np.ndarray
    colour: Any
    area: float
    alpha: float = 1.0
    rim: float = 0.0

    @classmethod
    def among(cls, crowd: int, x: np.ndarray, y: np.ndarray, colour: Any) -> "Dots":
        """Smaller and fainter, the more of them the panel holds."""
        area, alpha = np.clip(np.array([160, 8]) / np.sqrt(max(crowd, 1)), [4, 0.15], [14, 0.75])
        return cls(x, y, colour, area, alpha)

    def draw(self, ax: Axes) -> None:
        look: dict[str, Any] = {"color": self.colour, "alpha": self.alpha, "linewidths": self.rim}
        look |= {"edgecolors": "white", "zorder": 3.5} if self.rim else {}
        ax.scatter(self.x, self.y, self.area, rasterized=len(self.x) >= _MOST_VECTORS, **look)


@dataclass(frozen=True)
class Rug:
    """A tick along the foot of the panel, wherever there are data."""

    x: np.ndarray
    height = 0.025  # of the panel's

    def draw(self, ax: Axes) -> None:
        ax.vlines(self.x, 0, self.height, GREY, linewidth=0.6, transform=ax.get_xaxis_transform())


Mark: TypeAlias = Curve | Band | Threads | Dots | Rug


def draw(ax: Axes, marks: Iterable[Mark]) -> None:
    for mark in marks:
        mark.draw(ax)


def draw_zero(ax: Axes) -> None:
    ax.axhline(0, color=GREY, linewidth=0.7, zorder=0)


def mean_marks(
    view: View, curves: pd.DataFrame, height: Callable[[np.ndarray], np.ndarray] | None = None
) -> Iterator[Mark]:
    """Curves with bands, or at the levels of a factor, points with intervals.

    A series for which a column ``vague`` is true has no band, and is dotted. Where a column
    ``supported`` is false, it is faint and dashed. ``height`` places values within the panel,
    from 0 to 1.
    """
    x, fit, lower, upper = (curves[name].to_numpy(float) for name in ("x", "fit", "lower", "upper"))
    vague, supported = (
        np.asarray(curves.get(name, np.full(len(x), usual)), bool)
        for name, usual in (("vague", False), ("supported", True))
    )
    series = list(_by_series(curves))
    for name, rows in series:
        colour, at = view.colours[name], x[rows] + _dodge(view, name)
        dark, points = darker(colour), view.ruler.levels or len(rows) == 1
        if vague[rows].any():
            yield Curve(at, fit[rows], dark, "x" if points else ":", 1.2)
        elif points:
            ends = np.stack([np.c_[at, lower[rows]], np.c_[at, upper[rows]]], axis=1)
            yield Threads(list(ends), np.tile(dark, (len(at), 1)), 1.8, layer=3)
            yield Curve(at, fit[rows], dark, "o")
        else:
            alpha = min(_opacity(height, lower[rows], upper[rows]), max(0.7 / len(series), 0.1))
            for sure, part in _stretches(rows, supported[rows]):
                strength, style = (1.0, "-") if sure else (_FAINT, "--")
                yield Band(x[part], lower[part], upper[part], colour, alpha * strength)
                yield Curve(x[part], fit[part], dark, style, 1.6 if sure else 1.1, strength)


def member_marks(view: View, members: pd.DataFrame, coloured: bool) -> Iterator[Mark]:
    """A faint line for each ``subject`` in each series, or a dot where it has one row.

    With a column ``probability``, doubtful members have another colour, and lie beneath the rest.
    """
    series, subject = (pd.factorize(members[name])[0] for name in ("series", "subject"))
    starts = ~pd.Index(series * len(members) + subject).duplicated()
    alone = starts & np.append(starts[1:], True)[: len(starts)]
    xy = np.column_stack([members[name].to_numpy(float) for name in "xy"])
    colours = np.empty((len(members), 3))
    probability = np.asarray(members.get("probability", np.ones(len(members))))
    for name, rows in _by_series(members):
        own = view.colours.get(name, GREY) if coloured else GREY
        ends = (_DOUBTFUL, _SURE) if "probability" in members and not coloured else ("0.6", own)
        colours[rows] = by_probability(probability[rows], *ends)
        xy[rows, 0] += _dodge(view, name)
        if len(dots := rows[alone[rows]]):
            jitter = np.random.default_rng(0).uniform(-0.2, 0.2, len(dots)) / len(view.colours)
            x = xy[dots, 0] + jitter * bool(view.ruler.levels)
            yield Dots.among(len(members), x, xy[dots, 1], own)
    if not alone.all():
        lines = np.split(xy[~alone], np.flatnonzero(starts[~alone])[1:])
        firsts = np.flatnonzero(starts & ~alone)
        order = np.argsort(probability[firsts].round(1), kind="stable")
        crowd = max((~alone).sum(), 10 * len(lines))
        alpha = float(np.clip(6.5 / np.sqrt(crowd), 0.07, 0.5))
        alpha *= 1.8 if "probability" in members and not coloured else 1
        yield Threads([lines[j] for j in order], colours[firsts[order]], 0.5, alpha)


def average_marks(view: View, averages: pd.DataFrame) -> Iterator[Mark]:
    """A dot for each row, in the colour of its series."""
    x, y = averages["x"].to_numpy(float), averages["y"].to_numpy(float)
    area = float(np.clip(50 / np.sqrt(max(len(x), 1)), 4, 14))
    for name, rows in _by_series(averages):
        colour = darker(view.colours.get(name, GREY))
        yield Dots(x[rows] + _dodge(view, name), y[rows], colour, area, rim=area / 35)


def by_probability(probability: Any, doubtful: Any = _DOUBTFUL, sure: Any = _SURE) -> np.ndarray:
    """Colours (·, 3), from that for a probability of a half or less to that for certainty."""
    share = np.clip(2 * np.asarray(probability) - 1, 0, 1)[:, None]
    return share * to_rgb(sure) + (1 - share) * to_rgb(doubtful)


def darker(colour: Any) -> tuple[float, ...]:
    return tuple(0.82 * each for each in to_rgb(colour))


def runs(values: np.ndarray) -> np.ndarray:
    """Where each run of equal values starts, and where the last one ends."""
    return np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1], [True]]))


def _by_series(table: pd.DataFrame) -> Iterator[tuple[str, np.ndarray]]:
    codes, names = pd.factorize(table["series"])
    return ((name, np.flatnonzero(codes == j)) for j, name in enumerate(names))


def _stretches(rows: np.ndarray, supported: np.ndarray) -> Iterator[tuple[bool, np.ndarray]]:
    """Runs of rows that are supported or not. The latter reach out to touch their neighbours."""
    for start, end in pairwise(runs(supported)):
        sure = bool(supported[start])
        yield sure, rows[start:end] if sure else rows[max(start - 1, 0) : end + 1]


def _opacity(height: Callable[..., Any] | None, lower: np.ndarray, upper: np.ndarray) -> float:
    """The more of a panel's height a band takes, the fainter it is, so as not to hide the rest."""
    if height is None:
        return 0.2
    share = np.max(height(upper) - height(lower))
    return float(np.interp(share, [0.08, 0.25, 0.6], [0.38, 0.22, 0.1]))


def _dodge(view: View, name: str) -> float:
    """At the levels of a factor, the series stand side by side."""
    names = list(view.colours)
    if not view.ruler.levels or name not in names:
        return 0.0
    return 0.7 * ((names.index(name) + 0.5) / len(names) - 0.5)
