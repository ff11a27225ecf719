"""The members as rows of colour, cluster by cluster, with a block of columns for each condition."""

from itertools import pairwise
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mixture.plots.members import Members
from ssanova.plots import DIVERGING, INK, SEQUENTIAL, Canvas, View, add_caption, figure_of, plain

_MOST_COLUMNS, _BINS, _MOST_BLOCKS = 200, 20, 24
_MISSING = "#BBBBBB"
# The least height of a cluster, in inches, so that its number can be read.
_LEAST_HEIGHT = 0.13


def plot_heatmap(members: Members, canvas: Canvas) -> Figure:
    clustering = members.clustering
    view = View.of(clustering.design, clustering.covariates)
    values, label, signed = _values(members)
    matrix, notes = _matrix(view, members, values)
    # The noise goes last, and in each cluster the most typical members first.
    order = np.lexsort([members.misfit, members.cluster, members.cluster == 0])
    clusters, height = members.cluster[order], max(5.5, 0.24 * clustering.mixture.K)
    edges = _row_edges(clusters, _LEAST_HEIGHT / (height - 1.2))
    (ax,) = canvas.panels(1, 7.5, height)
    columns, cells = np.arange(matrix.shape[1] + 1), matrix.to_numpy()[order]
    mesh = ax.pcolormesh(columns, edges, cells, rasterized=True, **_colouring(cells, signed))
    bar = figure_of(ax).colorbar(mesh, ax=ax, shrink=0.5, extend="both", pad=0.02)
    bar.set_label(plain(label))
    bar.ax.tick_params(labelsize="small")
    _mark_clusters(ax, clusters, edges)
    _mark_columns(ax, view, matrix.columns)
    if len(order) < clustering.members.sum():
        notes.append(f"A sample of {len(order):,} of the {clustering.members.sum():,.0f} subjects.")
    add_caption([ax], [*notes, *["Grey: not observed."] * bool(np.isnan(cells).any())])
    return figure_of(ax)


def _values(members: Members) -> tuple[np.ndarray, str, bool]:
    """What the colours show, its name, and whether zero is its middle."""
    design, y, label = members.clustering.design, members.y, members.response.label
    if design.family.name == "binomial":
        return y, label, False
    if design.family.link == "log":
        half = 0.5 if members.offset is None else 0.5 * np.exp(-members.offset)
        y, label = np.log2(y + half), f"log₂({label})"
    if members.has_levels and not members.clustering.options.standardize:
        label = f"{label}, centred for each {':'.join(design.grouping.subject)}"
        return y - members.subject_means(y)[members.subject], label, True
    return y, label, bool(np.quantile(y, 0.2) < 0 < np.quantile(y, 0.8))


def _matrix(view: View, members: Members, values: np.ndarray) -> tuple[pd.DataFrame, list[str]]:
    """Subjects by (series, x), with replicates averaged. Scattered times are put in bins."""
    placed, notes = view.place(members.covariates).assign(subject=members.subject, y=values), []
    by_series = placed.groupby("series")["x"]
    columns, rows_each = by_series.nunique(), len(placed) / len(members.cluster)
    sparse = columns.max() > _BINS and columns.sum() > 3 * rows_each
    if not view.ruler.levels and (sparse or columns.max() > _MOST_COLUMNS):
        count = np.clip(rows_each / len(columns), 8, _BINS if sparse else _MOST_COLUMNS)
        bins = np.ceil(by_series.rank(pct=True) * int(count))
        placed["x"] = placed.groupby(["series", bins])["x"].transform("median")
        notes.append(f"Nearby values of {view.ruler.name} are averaged.")
    matrix = placed.groupby(["subject", "series", "x"])["y"].mean().unstack(["series", "x"])
    rank = {name: j for j, name in enumerate(view.colours)}
    return matrix[sorted(matrix, key=lambda c: (rank.get(c[0], len(rank)), *c))], notes


def _colouring(cells: np.ndarray, signed: bool) -> dict[str, Any]:
    low, high = np.nanquantile(cells, [0.01, 0.99])
    if signed:
        high = max(-low, high) or 1.0
        low = -high
    colours = mpl.colormaps[DIVERGING if signed else SEQUENTIAL].with_extremes(bad=_MISSING)
    return {"cmap": colours, "vmin": low, "vmax": high}


def _row_edges(clusters: np.ndarray, least: float) -> np.ndarray:
    """Rows are of one height, but for those of a cluster that would be too thin to see."""
    size = np.bincount(clusters)[clusters]
    return np.append(0, np.cumsum(np.maximum(1, least * len(clusters) / size)))


def _runs(values: np.ndarray) -> np.ndarray:
    """Where each run of equal values starts, and where the last one ends."""
    return np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1], [True]]))


def _mark_clusters(ax: Axes, clusters: np.ndarray, edges: np.ndarray) -> None:
    runs = _runs(clusters)
    names = [str(k or "noise") for k in clusters[runs[:-1]]]
    ax.set_yticks((edges[runs[:-1]] + edges[runs[1:]]) / 2, names)
    ax.hlines(edges[runs[1:-1]], 0, 1, INK, linewidth=0.6, transform=ax.get_yaxis_transform())
    ax.set(ylabel="cluster", ylim=(edges[-1], 0))
    ax.tick_params(axis="y", length=0)
    ax.spines[:].set_visible(False)


def _mark_columns(ax: Axes, view: View, columns: pd.Index) -> None:
    series, x = (columns.get_level_values(level).to_numpy() for level in (0, 1))
    runs, texts = _runs(series), [view.ruler.show(each) for each in x]
    longest, blocks = max(map(len, texts)), list(pairwise(runs))
    upright = longest > 7
    step = int(np.ceil(len(x) * (3 if upright else longest + 2) / 80))
    ticks = [j for a, b in blocks for j in range(a, b, step) if b - j >= step or j == a]
    ax.set_xticks(np.add(ticks, 0.5), [plain(texts[j]) for j in ticks], rotation=90 * upright)
    ax.set_xlabel(view.ruler.label)
    edge = ax.get_xaxis_transform()
    ax.vlines(runs[1:-1], 0, 1, "white", linewidth=3, transform=edge)
    turn = 90 * any(len(series[a]) > 70 * (b - a) / len(x) for a, b in blocks)
    for a, b in blocks if 1 < len(blocks) <= _MOST_BLOCKS else ():
        name = plain(series[a])
        ax.text((a + b) / 2, 1.01, name, transform=edge, ha="center", va="bottom", rotation=turn)
