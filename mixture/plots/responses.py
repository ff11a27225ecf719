"""A panel for each cluster and each response of ``mvbind()``, in the response's own units."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mixture.analysis.responses import is_of
from mixture.plots.clusters import Ends, cluster_gallery
from mixture.plots.members import Members
from ssanova.core import DataError
from ssanova.plots import Canvas, Gallery, Response, add_axes, add_caption, add_legend, draw, plain

# Clusters. Up to so many stand side by side, with a row for each response.
_ABREAST = 6
# Inches across one panel.
_WIDTH = 2.6
# Inches of height for one panel.
_HEIGHT = 1.8


def galleries(
    members: Members,
    clusters: Any,
    x: str | None,
    align: bool | None,
    most: int,
    ends: Ends | None = None,
) -> list[Gallery]:
    """The `cluster_gallery` of each response, of which there is usually one."""
    names = members.clustering.design.spec.formula.several
    parts = [_one_response(members, name) for name in names] or [members]
    # A patient's level is part of what several markers say, so by default it stays.
    align = bool(align) if names else align
    return [cluster_gallery(each, clusters, x, align, most, ends) for each in parts]


def draw_galleries(
    parts: list[Gallery],
    canvas: Canvas,
    split: bool | None = None,
    columns: int | None = None,
    sharey: bool | None = None,
) -> Figure:
    if len(parts) == 1:
        return parts[0].draw(canvas, split, columns, sharey)
    if canvas.ax is not None or split or columns is not None:
        raise DataError(
            "With mvbind() each response has its own panels. Leave out ax, split and columns."
        )
    parts = [each.settled(sharey is not False) for each in parts]
    abreast, shape = len(parts[0].panels) <= _ABREAST, (len(parts), len(parts[0].panels))
    down, across = shape if abreast else shape[::-1]
    figure = canvas.figure(across * _WIDTH + 0.6, down * _HEIGHT + 1)
    grid, axes = figure.add_gridspec(down, across), []
    for r, k in np.ndindex(shape):
        gallery, panel, (row, column) = parts[r], parts[r].panels[k], (r, k) if abreast else (k, r)
        axes.append(ax := add_axes(figure, grid[row, column]))
        (stems,) = gallery.facets(False)
        gallery.response.mark(ax, np.array(panel.limits))
        gallery.mark_x(ax, stems, _WIDTH)
        draw(ax, gallery.marks(panel, stems))
        if not (r if abreast else column):
            ax.set_title(plain(panel.title), loc="left", fontsize="medium")
        if abreast and column:
            ax.set_ylabel("")
        if row < down - 1:
            ax.set_xlabel("")
    add_legend(figure, *parts[0].legend)
    add_caption(axes, list(dict.fromkeys(note for each in parts for note in each.notes)))
    return figure


def _one_response(members: Members, name: str) -> Members:
    """The subjects who have it, with those rows alone."""
    clustering, own = members.clustering, is_of(members.points, name)
    rows = own[members.point]
    present, subject = np.unique(members.subject[rows], return_inverse=True)
    covariates = clustering.covariates[is_of(clustering.covariates, name)]
    return replace(
        members,
        clustering=replace(clustering, covariates=covariates),
        points=members.points[own].reset_index(drop=True),
        point=(np.cumsum(own) - 1)[members.point[rows]],
        subject=subject,
        y=members.y[rows],
        offset=None if members.offset is None else members.offset[rows],
        weights=None if members.weights is None else members.weights[rows],
        table=members.table.iloc[present],
        response=Response(name),
        rows=members.rows[rows],
        names=None if members.names is None else members.names[rows],
    )
