"""The members as rows of colour, cluster by cluster, with a block of columns for each condition."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mixture.components.guide import as_text
from mixture.plots.clusters import chosen_sizes, cluster_gallery
from mixture.plots.margins import draw_key, key_width, label_rows
from mixture.plots.members import Members, group_means
from ssanova.core import DataError, quoted, warn
from ssanova.plots import (
    DIVERGING,
    INK,
    SEQUENTIAL,
    Canvas,
    Gallery,
    View,
    add_caption,
    darker,
    figure_of,
    plain,
    runs,
)

# Rows of the image, about as many as it has pixels.
_MOST_ROWS = 1500
# Blocks of columns that there is room to label.
_MOST_BLOCKS = 24
_MISSING = "#BBBBBB"
_CHARACTERS = 68  # of the columns' labels, that fit across the map
# Inches for a cluster, so that a small one can be seen.
_LEAST_HEIGHT = 0.13
# Inches across the map.
_WIDTH = 5.2
# Inches of height for its labels.
_LABELS = 1.2


def plot_heatmap(
    members: Members,
    canvas: Canvas,
    clusters: Any = None,
    sets: Mapping[int, Sequence[Any]] | None = None,
    highlight: Mapping[str, str] | None = None,
    gallery: Gallery | None = None,
) -> Figure:
    """``sets`` are named beside each cluster, and ``highlight`` has a label for some ids.

    The ``gallery`` of these clusters, if there is one, saves working out their curves.
    """
    if sets is not None and canvas.ax is not None:
        raise DataError("The sets stand beside the map, and ax= holds the map alone. Leave ax out.")
    members = members.on_common_scale()
    sizes = chosen_sizes(members.clustering, clusters)
    gallery = gallery or cluster_gallery(members, list(sizes), most=0)
    values, label, signed = _values(members)
    # In each cluster the most typical members come first.
    place = pd.Index(list(sizes)).get_indexer(members.cluster)
    order = np.lexsort([members.table["misfit"], place])[np.sum(place < 0) :]
    if not len(order):
        raise DataError("None of the subjects that are drawn is in these clusters. Choose others.")
    cells, columns, notes = _matrix(gallery.view, members, values, order)
    ax, key = _axes(canvas, gallery, len(sizes), bool(sets))
    inches = max(figure_of(ax).get_figheight() - _LABELS, 1) if key else 4.3
    edges = _row_edges(members.cluster[order], min(_LEAST_HEIGHT / inches, 0.5 / len(sizes)))
    starts, shown = _thinned(cells, members.cluster[order])
    across, look = np.arange(len(columns) + 1), _colouring(cells, signed)
    mesh = ax.pcolormesh(across, edges[starts], shown, rasterized=True, **look)
    notes += ["Neighbouring rows are averaged."] * (len(shown) < len(cells))
    extents = _mark_clusters(ax, members.cluster[order], edges)
    _mark_columns(ax, gallery.view, columns)
    if key:
        panels = [p for k, p in zip(sizes, gallery.panels, strict=True) if k in extents]
        draw_key(key, replace(gallery, panels=panels), extents, sizes, sets or {}, inches)
    _add_colour_bar(mesh, ax, key, label, inches)
    if highlight:
        _highlight(ax, as_text(members.table.index[order]), edges, highlight, inches)
        ax.tick_params(labelleft=key is None)
    if len(order) < sum(sizes.values()):
        notes.append(f"A sample of {len(order):,} of the {sum(sizes.values()):,} subjects.")
    add_caption(
        [ax], [*members.notes, *notes, *["Grey: not observed."] * bool(np.isnan(shown).any())]
    )
    return figure_of(ax)


def _axes(canvas: Canvas, gallery: Gallery, count: int, named: bool) -> tuple[Axes, Axes | None]:
    """Those of the map, and of its key if there is room for one."""
    if canvas.ax is not None:
        return canvas.ax, None
    beside = key_width(gallery, named)
    height = max(5.5, min(0.5 * count, 6 + 0.17 * count) + _LABELS)
    figure = canvas.figure(_WIDTH + beside + 0.6, height)
    ax, key = figure.subplots(1, 2, width_ratios=[_WIDTH, beside])
    engine: Any = figure.get_layout_engine()
    engine.set(wspace=0, w_pad=0.02)
    return ax, key


def _values(members: Members) -> tuple[np.ndarray, str, bool]:
    """What the colours show, its name, and whether zero is its middle."""
    design, y, label = members.clustering.design, members.y, members.response.label
    if design.family.name == "binomial":
        return y, label, False
    if design.family.link == "log":
        y, label = members.log_counts, f"log₂({label})"
    if members.has_levels and not members.clustering.options.standardize:
        label = f"{label}, centred for each {':'.join(design.grouping.subject)}"
        label = "log₂ fold change" if design.family.link == "log" else label
        return members.centred(y), label, True
    return y, label, bool(np.quantile(y, 0.2) < 0 < np.quantile(y, 0.8))


def _matrix(
    view: View, members: Members, values: np.ndarray, order: np.ndarray
) -> tuple[np.ndarray, pd.DataFrame, list[str]]:
    """The subjects in ``order`` by (series, x), with replicates averaged; the columns; notes."""
    placed, binned = members.columns(view)
    rank = {name: j for j, name in enumerate(view.colours)}
    placed["rank"] = [rank.get(name, len(rank)) for name in placed["series"]]
    grouped = placed.groupby(["rank", "series", "x"], as_index=False)
    column, shape = grouped.ngroup().to_numpy(), (len(members.table), grouped.ngroups)
    cells = group_means(members.subject * shape[1] + column[members.point], values, np.prod(shape))
    notes = [f"Nearby values of {view.ruler.name} are averaged."] * binned
    return cells.reshape(shape)[order], grouped.size(), notes


def _thinned(cells: np.ndarray, clusters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each drawn row starts, and its values. More rows than a page has dots are averaged."""
    step = -(-len(cells) // _MOST_ROWS)
    starts = np.concatenate([np.arange(a, b, step) for a, b in pairwise(runs(clusters))])
    sums, counts = (
        np.add.reduceat(x, starts) for x in (np.nan_to_num(cells), 1.0 * ~np.isnan(cells))
    )
    return np.append(starts, len(cells)), sums / np.where(counts, counts, np.nan)


def _colouring(cells: np.ndarray, signed: bool) -> dict[str, Any]:
    low, high = np.nanquantile(cells, [0.01, 0.99])
    if signed:
        high = max(-low, high) or 1.0
        low = -high
    colours = mpl.colormaps[DIVERGING if signed else SEQUENTIAL].with_extremes(bad=_MISSING)
    return {"cmap": colours, "vmin": low, "vmax": high}


def _add_colour_bar(mesh: Any, ax: Axes, key: Axes | None, label: str, inches: float) -> None:
    """Below the key, or else beside the map."""
    figure = figure_of(ax)
    if key is None:
        bar = figure.colorbar(mesh, ax=ax, shrink=0.5, extend="both", pad=0.02)
        bar.set_label(plain(label))
    else:
        width = min(1.6 / key.get_xlim()[1], 0.8)
        below = key.inset_axes((0.15 * width, -0.2 / inches, width, 0.09 / inches))
        bar = figure.colorbar(mesh, cax=below, orientation="horizontal", extend="both")
        bar.set_label(plain(textwrap.fill(label, 30)), fontsize="small")
    bar.ax.tick_params(labelsize="small")


def _row_edges(clusters: np.ndarray, least: float) -> np.ndarray:
    """From 0 to 1. Rows are of one height, but for those of a cluster too thin to be seen."""
    size = np.bincount(clusters)[clusters]
    edges = np.append(0, np.cumsum(np.maximum(1, least * len(clusters) / size)))
    return edges / edges[-1]


def _mark_clusters(ax: Axes, clusters: np.ndarray, edges: np.ndarray) -> dict[int, np.ndarray]:
    """Return the top and the bottom of each."""
    starts = runs(clusters)
    extents = {int(clusters[a]): edges[[a, b]] for a, b in pairwise(starts)}
    ax.set_yticks([each.mean() for each in extents.values()], [str(k or "noise") for k in extents])
    ax.hlines(edges[starts[1:-1]], 0, 1, INK, linewidth=0.8, transform=ax.get_yaxis_transform())
    ax.set(ylabel="cluster", ylim=(1, 0))
    ax.tick_params(axis="y", length=0, labelsize="small")
    ax.spines[:].set_visible(False)
    return extents


def _mark_columns(ax: Axes, view: View, columns: pd.DataFrame) -> None:
    series, x = columns["series"].to_numpy(), columns["x"].to_numpy()
    starts, texts = runs(series), [view.ruler.show(each) for each in x]
    upright, blocks = max(map(len, texts)) > 7, list(pairwise(starts))
    # The columns that each label spans. The last of a block must clear the first of the next.
    spans = [len(x) * (3 if upright else len(text) + 0.5) / _CHARACTERS for text in texts]
    ticks = [
        j
        for a, b in blocks
        for j in range(a, b, int(np.ceil(max(spans))))
        if j == a or b - j >= (spans[j] + spans[b % len(x)]) / 2
    ]
    ax.set_xticks(np.add(ticks, 0.5), [plain(texts[j]) for j in ticks], rotation=90 * upright)
    ax.tick_params(axis="x", labelsize="small")
    ax.set_xlabel(view.ruler.label)
    edge = ax.get_xaxis_transform()
    ax.vlines(starts[1:-1], 0, 1, "white", linewidth=3, transform=edge)
    turn = 90 * any(len(series[a]) > 55 * (b - a) / len(x) for a, b in blocks)
    for a, b in blocks if 1 < len(blocks) <= _MOST_BLOCKS else ():
        look: dict[str, Any] = {"color": darker(view.colours.get(series[a], INK)), "rotation": turn}
        ax.annotate(
            plain(series[a]), ((a + b) / 2, 1), (0, 4), edge, "offset points", ha="center", **look
        )


def _highlight(
    ax: Axes, ids: pd.Index, edges: np.ndarray, labels: Mapping[str, str], inches: float
) -> None:
    rows = ids.get_indexer(list(labels))
    if absent := [name for name, row in zip(labels.values(), rows, strict=True) if row < 0]:
        warn(f"These are not among the rows of the heat map, so have no label: {quoted(absent)}.")
    middles = (edges[:-1] + edges[1:]) / 2
    places = [(middles[j], name) for j, name in zip(rows, labels.values(), strict=True) if j >= 0]
    label_rows(ax, sorted(places), inches)
