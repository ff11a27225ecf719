"""A panel for each cluster: its mean curves and their bands, over some of its members."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mixture.plots.members import Members
from ssanova.estimate import Estimate
from ssanova.plots import Gallery, Panel, View, lines, mean_band, moved, some

_MOST_MEMBERS, _TRIM = 100, 0.01


def cluster_gallery(
    members: Members,
    clusters: Sequence[int] | None = None,
    x: str | None = None,
    align: bool | None = None,
) -> Gallery:
    """By default every cluster, and then the noise if it has members."""
    clustering = members.clustering
    sizes = {(j + 1) % (clustering.mixture.K + 1): int(n) for j, n in enumerate(clustering.members)}
    clusters = clusters or [k for k, size in sizes.items() if k or size]
    view = View.of(clustering.design, clustering.covariates, x)
    align = _levels_hide_shapes(members) if align is None else align
    panels = [_panel(members, view, k, sizes[k], align) for k in clusters]
    response, notes = members.response, []
    if clustering.design.family.link == "log":
        response = response.logarithmic(pd.Series(members.y))
    drawn = sum(panel.members["subject"].nunique() for panel in panels)
    if drawn < sum(sizes[k] for k in clusters):
        notes.append(f"Up to {_MOST_MEMBERS} members of a cluster are drawn, chosen at random.")
    if align:
        notes.append("Each member is moved to its cluster's level.")
    return Gallery(view, response, panels, notes)


def _panel(members: Members, view: View, k: int, size: int, align: bool) -> Panel:
    own = np.flatnonzero(members.cluster == k)
    rows = np.flatnonzero(np.isin(members.subject, own[some(len(own), _MOST_MEMBERS)]))
    y, subject = members.y[rows], members.subject[rows]
    mean = members.clustering.estimates[k - 1]
    if align and k and len(rows):
        y = _aligned(members, mean, rows)
    drawn = lines(view.place(members.covariates.iloc[rows]).assign(y=y, subject=subject))
    curves = view.curves(mean_band(mean, view.grid))
    title = f"{f'Cluster {k}' if k else 'Noise'} (n = {size:,})"
    return Panel(title, curves if k else curves[:0], drawn, _TRIM)


def _aligned(members: Members, mean: Estimate, rows: np.ndarray) -> np.ndarray:
    """The members' values, moved on the link scale so that each has the mean of the cluster's."""
    family = members.clustering.design.family
    expected = mean_band(mean, members.covariates.iloc[rows])["fit"].to_numpy()
    both = pd.DataFrame({"expected": expected, "y": members.y[rows]})
    levels = family.linear(both.groupby(members.subject[rows]).transform("mean").to_numpy())
    return moved(members.y[rows], levels[:, 0] - levels[:, 1], family)


def _levels_hide_shapes(members: Members) -> bool:
    """Whether the members of a cluster differ more in level than each varies about its own."""
    y = members.y
    if members.clustering.design.family.link == "log":
        y = members.response.logarithmic(pd.Series(y)).stretch(y)
    level = pd.Series(members.subject_means(y))
    between = (level - level.groupby(members.cluster).transform("median")).abs().median()
    within = np.median(np.abs(y - level.to_numpy()[members.subject]))
    return bool(members.has_levels and between > 1.5 * within)
