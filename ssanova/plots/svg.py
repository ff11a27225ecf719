"""A gallery's panels as SVG, for a web page.

matplotlib takes a tenth of a second for a panel, which is longer than a cluster takes to fit. So it
is asked only where the ticks go, and the marks are written out here. One unit is one point.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from html import escape
from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from ssanova.plots.canvas import GREY
from ssanova.plots.marks import Band, Curve, Dots, Mark, Rug, Threads
from ssanova.plots.panels import Gallery, Panel

# Pixels: a panel's height.
_HEIGHT = 122
# Pixels above the panels.
_TOP = 4
# Pixels below them, for the labels of x.
_BOTTOM = 16
# Pixels to their left, for the labels of y.
_LEFT = 30
# Pixels to their right, for a last label that overhangs.
_RIGHT = 10
# Pixels between neighbouring panels.
_GAP = 9
_DASHES = {":": "6 10", "--": "20 10"}
# Paths have whole coordinates, to save room, in units this much finer than a point.
_FINE = 5


@dataclass(frozen=True)
class Drawing:
    """``body`` is the content of an svg element of this size."""

    width: int
    height: int
    body: str


@dataclass(frozen=True)
class _Scale:
    """``share`` places values along an axis, from 0 to 1. ``ticks`` are places and texts."""

    share: Callable[[Any], np.ndarray]
    ticks: list[tuple[float, str]]

    @classmethod
    def of(cls, axis: Axis) -> "_Scale":
        transform = axis.get_transform().transform
        low, high = transform(axis.get_view_interval())

        def share(values: Any) -> np.ndarray:
            places = np.nan_to_num((transform(np.asarray(values, float)) - low) / (high - low))
            return np.clip(places, -20, 20)

        values = axis.get_majorticklocs()
        texts = axis.get_major_formatter().format_ticks(list(values))
        ticks = zip(share(values), texts, strict=True)
        return cls(share, [(at, text.replace(r"\$", "$")) for at, text in ticks if 0 <= at <= 1])


def drawings(gallery: Gallery) -> list[Drawing]:
    """One for each panel of a settled gallery. The titles and the legend are left to the page."""
    facets = gallery.facets()
    lengths = gallery.facet_widths(facets)
    widths = np.round(lengths / lengths.sum() * (110 + 70 * len(facets))).astype(int)
    lefts = _LEFT + np.append(0, np.cumsum(widths + _GAP))
    ax = Figure((3, 2)).add_subplot()
    across = []
    for stems, width in zip(facets, widths, strict=True):
        gallery.mark_x(ax, stems, width / 72)
        _in_full(ax.xaxis)
        across.append(_Scale.of(ax.xaxis))
        ax.clear()

    @cache
    def upward(limits: tuple[float, float]) -> _Scale:
        gallery.response.mark(ax, np.array(limits))
        _in_full(ax.yaxis)
        return _Scale.of(ax.yaxis)

    def parts(panel: Panel) -> Iterator[str]:
        y = upward(panel.limits)
        yield from _vertical_axis(y)
        for stems, x, left, width in zip(facets, across, lefts, widths, strict=False):
            yield from _horizontal_axis(x, left, width)
            yield (
                f'<svg x="{left}" y="{_TOP}" width="{width}" height="{_HEIGHT}" fill="none" '
                f'viewBox="0 0 {_FINE * width} {_FINE * _HEIGHT}" stroke-linejoin="round">'
            )
            yield from (_element(mark, x, y, width) for mark in gallery.marks(panel, stems))
            yield "</svg>"

    size = int(lefts[-1]) - _GAP + _RIGHT, _TOP + _HEIGHT + _BOTTOM
    return [Drawing(*size, "".join(parts(panel))) for panel in gallery.panels]


def _in_full(axis: Axis) -> None:
    """There is no room for an offset or a power of ten beside the ticks."""
    formatter: Any = axis.get_major_formatter()
    if hasattr(formatter, "set_useOffset"):
        axis.set_major_formatter("{x:.6g}")


def _vertical_axis(y: _Scale) -> Iterator[str]:
    places = [(_TOP + _HEIGHT * (1 - at), text) for at, text in y.ticks]
    ticks = "".join(f"M{_LEFT} {at:.1f}h-3" for at, _ in places)
    yield f'<path stroke="#555" stroke-width=".6" d="M{_LEFT} {_TOP}v{_HEIGHT}{ticks}"/>'
    for at, text in places:
        squeeze = f' textLength="{_LEFT - 5}" lengthAdjust="spacingAndGlyphs"' * (len(text) > 4)
        place = f'x="{_LEFT - 5}" y="{at + 3:.1f}" text-anchor="end"'
        yield f"<text {place}{squeeze}>{escape(text)}</text>"


def _horizontal_axis(x: _Scale, left: int, width: int) -> Iterator[str]:
    foot, longest = _TOP + _HEIGHT, max((len(text) for _, text in x.ticks), default=0)
    step = int(len(x.ticks) * (longest + 1) * 5 // width) + 1
    places = [(left + width * at, text) for at, text in x.ticks[::step]]
    ticks = "".join(f"M{at:.1f} {foot}v3" for at, _ in places)
    yield f'<path stroke="#555" stroke-width=".6" d="M{left} {foot}h{width}{ticks}"/>'
    for at, text in places:
        yield f'<text x="{at:.1f}" y="{foot + 13}" text-anchor="middle">{escape(text)}</text>'


def _element(mark: Mark, x: _Scale, y: _Scale, width: int) -> str:
    def placed(across: Any, up: Any) -> np.ndarray:
        places = np.c_[x.share(across) * width, (1 - y.share(up)) * _HEIGHT]
        return np.round(_FINE * places).astype(int)

    match mark:
        case Curve(style="o" | "x"):
            return _spots(placed(mark.x, mark.y), mark.colour, 7, 1 if mark.style == "o" else 0.3)
        case Curve():
            dashes = _DASHES.get(mark.style)
            more = f' stroke-dasharray="{dashes}"' if dashes else ""
            return _stroke(_path(placed(mark.x, mark.y)), mark.colour, mark.width, mark.alpha, more)
        case Band():
            outline = placed(np.r_[mark.x, mark.x[::-1]], np.r_[mark.lower, mark.upper[::-1]])
            look = f'fill="{to_hex(mark.colour)}" fill-opacity="{mark.alpha:.2f}"'
            return f'<path {look} d="{_path(outline)}"/>'
        case Threads():
            ends = np.cumsum([len(line) for line in mark.lines])
            lines = np.split(placed(*np.vstack(mark.lines).T), ends[:-1])
            colours = np.round(255 * mark.colours).astype(int) @ [1 << 16, 1 << 8, 1]
            paths = (
                f'<path stroke="#{colour:06x}" d="{_path(line)}"/>'
                for colour, line in zip(colours.tolist(), lines, strict=True)
            )
            look = f'stroke-width="{_FINE * mark.width:g}" stroke-opacity="{mark.alpha:.2f}"'
            return f"<g {look}>{''.join(paths)}</g>"
        case Dots():
            spots, across = placed(mark.x, mark.y), np.sqrt(mark.area)
            rims = _spots(spots, "white", across + mark.rim, 1) if mark.rim else ""
            return rims + _spots(spots, mark.colour, across - mark.rim, mark.alpha)
        case Rug():
            foot, rise = _FINE * _HEIGHT, round(_FINE * _HEIGHT * mark.height)
            ticks = (f"M{at:.0f} {foot}v-{rise}" for at in _FINE * width * x.share(mark.x))
            return _stroke("".join(ticks), GREY, 0.6, 1)


def _path(points: np.ndarray) -> str:
    """The first point, and then the steps from each to the next."""
    steps = np.concatenate([points[0], (points[1:] - points[:-1]).ravel()])
    return "m" + " ".join(map(str, steps.tolist())).replace(" -", "-")


def _spots(points: np.ndarray, colour: Any, across: float, alpha: float) -> str:
    """A line of no length, with round ends, is a disc."""
    path = "".join(f"M{x} {y}h0" for x, y in points.tolist())
    return _stroke(path, colour, across, alpha, ' stroke-linecap="round"')


def _stroke(path: str, colour: Any, width: float, alpha: float, more: str = "") -> str:
    look = f'stroke="{to_hex(colour)}" stroke-width="{_FINE * width:.1f}"'
    return f'<path {look} stroke-opacity="{alpha:.2f}"{more} d="{path}"/>'
