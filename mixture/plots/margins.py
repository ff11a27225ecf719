"""What stands beside a heat map: each cluster's curve and gene sets, and some rows' names."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from ssanova.plots import INK, Curve, Gallery, Threads, mean_marks, plain

# Inches across the wedge that leads from a cluster's rows.
_WEDGE = 0.35
# Inches for its name.
_NAME = 0.62
# Inches for one facet of its curve.
_CURVE = 0.55
# Inches for the names of its sets.
_SETS = 2.7
# Inches of height for a line of text.
_LINE = 0.115
# Inches of height for a curve, however much room there is.
_TALLEST = 0.9
# Sets named beside a cluster.
_MOST_SETS = 3
# Characters of a set's name that fit.
_LONGEST = 48
_SHADES = "#DEDEDE", "#F4F4F4"


def key_width(gallery: Gallery, named: bool) -> float:
    return _WEDGE + _NAME + _CURVE * (len(gallery.facets()) + 1) + 0.1 + _SETS * named


def draw_key(
    ax: Axes,
    gallery: Gallery,
    extents: Mapping[int, np.ndarray],
    sizes: Mapping[int, int],
    sets: Mapping[int, Sequence[Any]],
    inches: float,
) -> None:
    """A slot for each cluster, with a wedge from the ``extents`` of its rows."""
    width, start = key_width(gallery, bool(sets)), key_width(gallery, False)
    # A large cluster has a taller slot, which keeps the slots near their rows.
    slots = np.maximum([np.ptp(each) for each in extents.values()], 1.1 / len(extents))
    edges = np.append(0, np.cumsum(slots / slots.sum()))
    middles, slot = (edges[:-1] + edges[1:]) / 2, slots.min() / slots.sum()
    ax.set(xlim=(0, width), ylim=(1, 0))
    ax.set_axis_off()
    shapes, room = [], int(np.clip(slot * inches / _LINE, 1, _MOST_SETS))
    for j, (k, (top, bottom)) in enumerate(extents.items()):
        upper, lower = edges[j : j + 2]
        across = 0, _WEDGE, width, width, _WEDGE, 0
        shapes.append(np.c_[across, [top, upper, upper, lower, lower, bottom]])
        name = f"{k or 'noise'}" + ("\nn = {:,}" if room > 1 else " ({:,})").format(sizes[k])
        _write(ax, _WEDGE + 0.02, middles[j], name)
        if named := [_cut(str(each)) for each in sets.get(k, ())[:room]]:
            _write(ax, start, middles[j], "\n".join(named))
    ax.add_collection(PolyCollection(shapes, facecolors=_SHADES, edgecolors="none", zorder=0))
    for mark in _sketches(gallery, middles, min(slot, _TALLEST / inches)):
        mark.draw(ax)


def label_rows(ax: Axes, rows: Sequence[tuple[float, str]], inches: float) -> None:
    """Names to the left of the map, moved apart, each with a line to its row. Rows are in order."""
    from scipy.optimize import isotonic_regression

    ax.set_ylabel("")
    steps = np.arange(len(rows)) * min(_LINE / inches, 1 / max(len(rows), 1))
    wanted = np.array([place for place, _ in rows])
    apart = np.clip(isotonic_regression(wanted - steps).x, 0, 1 - steps.max(initial=0)) + steps
    line = {"arrowstyle": "-", "linewidth": 0.5, "color": INK, "relpos": (1, 0.5), "shrinkB": 0}
    look: dict[str, Any] = {"ha": "right", "va": "center", "size": 7.5, "arrowprops": line}
    edge = ax.get_yaxis_transform()
    for (place, name), moved in zip(rows, apart, strict=True):
        ax.annotate(plain(name), (0, place), (-0.06, moved), edge, edge, **look)


def _sketches(gallery: Gallery, middles: np.ndarray, slot: float) -> list[Threads]:
    """Each cluster's curves. A large change is fitted to its slot; a slight one stays slight."""
    facets, stretch = gallery.facets(), gallery.response.stretch
    heights = [stretch(panel.curves["fit"].to_numpy()) for panel in gallery.panels]
    usual = np.median([np.ptp(each) for each in heights if len(each)] or 1) or 1
    each_width = _CURVE * (len(facets) + 1) / len(facets)
    lines: dict[float, list[tuple[np.ndarray, Any]]] = {}
    for j, (panel, y) in enumerate(zip(gallery.panels, heights, strict=True)):
        for part, stems in enumerate(facets if len(y) else []):
            ends = gallery.view.spans.loc[stems].to_numpy()
            across = _WEDGE + _NAME + each_width * (part + np.array([0.04, 0.96]))
            for mark in mean_marks(gallery.view, gallery.within(panel.curves, stems)):
                if isinstance(mark, Curve):
                    up = (stretch(mark.y) - (y.min() + y.max()) / 2) / max(np.ptp(y), usual)
                    x = np.interp(mark.x, [ends.min(), ends.max()], across)
                    line = np.c_[x, middles[j] - 0.8 * slot * up]
                    lines.setdefault(mark.alpha, []).append((line, mark.colour))
    return [
        Threads([line for line, _ in own], np.array([colour for _, colour in own]), 1.1, alpha)
        for alpha, own in lines.items()
    ]


def _write(ax: Axes, x: float, y: float, text: str) -> None:
    ax.text(x, y, plain(text), size=7.5, va="center", color=INK, clip_on=True, in_layout=False)


def _cut(text: str) -> str:
    return text if len(text) <= _LONGEST else text[: _LONGEST - 1] + "…"
