"""A panel for each cluster: its mean curves and their bands, over its data."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from mixture.analysis.means import coefficients, features, own_means, with_errors
from mixture.fit.clustering import Clustering
from mixture.plots.members import Members, group_means
from ssanova.core import DataError, listing, whole
from ssanova.inference import (
    band,
    normal_multiplier,
    on_observed_scale,
    on_response_scale,
    supported,
)
from ssanova.plots import Gallery, Panel, Response, View, lines, moved, some

# Members drawn as lines in a panel. More would hide each other.
MOST_MEMBERS = 100
# Design points over which the features are averaged, to bound the work.
_MOST_POINTS = 2000
# The share of extreme values that may fall outside the axis.
_TRIM = 0.01
# A cluster's own band (2, T), from its label and the features (T, p).
Ends = Callable[[int, np.ndarray], np.ndarray]


def cluster_gallery(
    members: Members,
    clusters: Any = None,
    x: str | None = None,
    align: bool | None = None,
    most: int = MOST_MEMBERS,
    ends: Ends | None = None,
) -> Gallery:
    """By default every cluster, and then any noise, with ``most`` of the members of each."""
    clustering, most = members.clustering, whole("members", most, 0)
    sizes = chosen_sizes(clustering, clusters)
    view = View.of(clustering.design, clustering.covariates, x)
    by_level = _differ_in_level(members)
    scale = _Scale(
        members, not by_level and _levels_hide_shapes(members) if align is None else align
    )
    # Lines through 0s and 1s are zigzags that show nothing. The dots are their shares.
    is_binary = bool(np.isin(members.y, (0, 1)).all())
    most = 0 if is_binary else most
    curves, classes = _curves(scale, view, ends), clustering.classes
    drawn = _members(scale, view, sizes, most)
    averages, binned = _averages(scale, view)
    # Aligned panels are about shape, so their axis keeps closer to the means.
    panels, trim = [], 3 * _TRIM if scale.aligned else _TRIM
    for k, size in sizes.items():
        name = f"Cluster {k}: {classes[k]}" if k in classes else f"Cluster {k}" if k else "Noise"
        title = f"{name} (n = {size:,})"
        own, dots = (table[table["cluster"].to_numpy() == k] for table in (drawn, averages))
        mean = curves[k - 1] if k else curves[0][:0]
        panels.append(Panel(title, mean, own, trim, dots, None if binned else dots))
    notes = list(members.notes)
    if clustering.design.family.is_censored:
        as_seen = scale.is_observed(view)
        notes.append(f"Curves are means {'within the limits' if as_seen else 'before censoring'}.")
    if not view.ruler.levels:
        notes.append(f"Dots are the cluster's means {_where(members, view, binned)}.")
    if most and drawn["subject"].nunique() < sum(sizes.values()):
        notes.append(f"Up to {most} members of a cluster are drawn, chosen at random.")
    if len(view.colours) > 1 and (drawn["probability"] < 0.75).any():
        notes.append("Doubtful members are greyer.")
    sharey = True if is_binary or (by_level and not scale.aligned) else None
    return Gallery(view, scale.response, panels, [*notes, *scale.notes], sharey)


def chosen_sizes(clustering: Clustering, clusters: Any) -> dict[int, int]:
    """The number of members of each cluster that is to be drawn, in the order asked for."""
    sizes = dict(zip(clustering.numbers.tolist(), clustering.members.tolist(), strict=True))
    if clusters is None:
        return {k: size for k, size in sizes.items() if k or size}
    chosen = list(clusters) if isinstance(clusters, Iterable) else [clusters]
    if not chosen or any(not isinstance(k, Integral) or k not in sizes for k in chosen):
        raise DataError(f"clusters must list some of {listing(sorted(sizes))}, not {clusters!r}.")
    return {int(k): sizes[k] for k in chosen}


@dataclass(frozen=True)
class _Scale:
    """The vertical axis. Aligned counts are fold changes, so that weak genes show their shape."""

    members: Members
    aligned: bool

    @property
    def is_fold(self) -> bool:
        return self.aligned and self.members.clustering.design.family.link == "log"

    def is_observed(self, view: View) -> bool:
        """Whether curves are means of scores as recorded, which takes all that those rest on."""
        design = self.members.clustering.design
        formula = design.spec.formula
        needed = design.spec.columns([*formula.left_side[1:], *formula.expressions])
        return design.family.is_score and not self.aligned and set(needed) <= set(view.grid)

    @property
    def response(self) -> Response:
        if self.is_fold:
            return Response("log₂ fold change")
        if self.members.clustering.design.family.link == "log":
            return self.members.response.logarithmic(pd.Series(self.members.y))
        return self.members.response

    @property
    def notes(self) -> list[str]:
        if self.is_fold:
            return ["Changes are from each member's own average."]
        return [
            "Each member is moved to its cluster's level, and bands are for the shape alone."
        ] * bool(self.aligned)

    @cached_property
    def centre(self) -> np.ndarray:
        """The features' average over the design, from which changes are taken: (p,)."""
        members = self.members
        points = some(len(members.points), _MOST_POINTS)
        x = features(members.clustering.design, members.points.iloc[points])
        return np.average(x, axis=0, weights=np.bincount(members.point)[points])

    def rows(self) -> np.ndarray:
        """Every member's values: (N,)."""
        return self.members.centred(self.members.log_counts) if self.is_fold else self.moved()

    def moved(self) -> np.ndarray:
        """The response (N,), with each member at the level of its cluster's curve if aligned."""
        members = self.members
        shift = -(members.level * (members.cluster > 0))[members.subject] if self.aligned else 0
        return moved(members.y, shift, members.clustering.design.family)


def _curves(scale: _Scale, view: View, ends: Ends | None) -> list[pd.DataFrame]:
    """Where members are aligned, a band is free of the uncertainty in the cluster's level."""
    clustering, tables = scale.members.clustering, list[pd.DataFrame]()
    design, multiplier = clustering.design, normal_multiplier(0.95)
    x = features(design, view.grid)
    varying = x - scale.centre if scale.aligned else x
    changes, errors = with_errors(clustering.estimates, varying)
    fits = coefficients(clustering.estimates) @ x.T
    if scale.is_fold:
        fits, errors = changes / np.log(2), errors / np.log(2)
    for j, seen in enumerate(_support(scale.members, view)):
        table = band(fits[j], errors[j], multiplier, view.grid.index)
        if ends is not None:
            table["lower"], table["upper"] = ends(j + 1, varying) + fits[j] - changes[j]
        if scale.is_observed(view):
            table = on_observed_scale(table, clustering.estimates[j], view.grid, by_place=True)
        elif not (scale.is_fold or design.family.is_gaussian):
            table = on_response_scale(table, design.family)
        tables.append(view.curves(table.assign(supported=seen)))
    return tables


def _support(members: Members, view: View) -> Iterator[np.ndarray]:
    """Where on the grid each cluster has data. Most have all the points, and share the answer."""
    cluster, known = members.cluster[members.subject], {}
    for k in range(1, members.clustering.mixture.K + 1):
        used = np.bincount(members.point[cluster == k], minlength=len(members.points)) > 0
        if (key := used.tobytes()) not in known:
            points = members.points[used] if used.any() else members.points
            known[key] = supported(members.clustering.design, points, view.grid)
        yield known[key]


def _members(scale: _Scale, view: View, clusters: Iterable[int], most: int) -> pd.DataFrame:
    """The lines of some members of each cluster."""
    members = scale.members
    own = [np.flatnonzero(members.cluster == k) for k in clusters]
    chosen = np.concatenate([each[some(len(each), most)] for each in own])
    rows = np.flatnonzero(np.isin(members.subject, chosen))
    used, point = np.unique(members.point[rows], return_inverse=True)
    subject = members.subject[rows]
    placed = view.place(members.points.iloc[used]).iloc[point]
    table = lines(placed.assign(y=scale.rows()[rows], subject=subject))
    about = members.table.iloc[table["subject"]]
    return table.assign(**{name: about[name].to_numpy() for name in ("cluster", "probability")})


def _averages(scale: _Scale, view: View) -> tuple[pd.DataFrame, bool]:
    """Each cluster's mean in each sample, or in each bin of x if that is scattered."""
    members = scale.members
    placed, binned = members.columns(view)
    cluster, point = members.cluster[members.subject], members.point
    column = placed.groupby(["series", "x"]).ngroup().to_numpy()[point]
    if members.names is not None and not binned:
        column = members.sample
    cell, _ = pd.factorize(cluster * (column.max() + 1) + column)
    example = np.empty(cell.max() + 1, int)
    example[cell] = np.arange(len(cell))
    # Where members are weighted, a curve's level is not the plain mean of theirs.
    y = group_means(cell, scale.moved() if scale.aligned else members.levelled)
    kept = cluster[example] > 0
    if scale.is_fold:
        kept &= y > 0
        centres = coefficients(members.clustering.estimates) @ scale.centre
        y = (np.log(np.where(kept, y, 1)) - centres[cluster[example] - 1]) / np.log(2)
    table = placed.iloc[point[example]].assign(y=y, cluster=cluster[example])
    table["sample"] = members.sample[example]
    if binned:
        table["x"] = group_means(cell, view.ruler.read(members.points)[point])
    return table[kept], binned


def _where(members: Members, view: View, binned: bool) -> str:
    if binned:
        return f"in bins of {view.ruler.name}"
    return f"at each {view.ruler.name}" if members.names is None else "in each sample"


def _differ_in_level(members: Members) -> bool:
    """Whether the clusters' levels lie further apart than their members' do, and their shapes."""
    clustered = members.cluster > 0
    if members.clustering.mixture.K == 1 or not clustered.any():
        return False
    cluster, rows = members.cluster[members.subject], clustered[members.subject]
    # Each curve is compared with the average of all, since members may have times of their own.
    estimates, shares = members.clustering.estimates, members.clustering.mixture.proportions
    average = np.average([each.coefficients for each in estimates], 0, shares)
    overall = [replace(estimates[0], coefficients=average)]
    apart = members.expected - own_means(overall, members.points, members.point, 0 * cluster)
    level = group_means(cluster, apart)[cluster]
    between, shapes = (np.sqrt(np.mean(x[rows] ** 2)) for x in (level, apart - level))
    return bool(between > max(shapes / 2, members.level[clustered].std()))


def _levels_hide_shapes(members: Members) -> bool:
    """Whether the members of a cluster differ more in level than each varies about its own.

    For counts the answer is yes, since abundance is seldom what a cluster is about.
    """
    if members.clustering.design.family.is_score:  # a value at a limit cannot be moved
        return False
    if not members.has_levels or members.clustering.design.family.link == "log":
        return members.has_levels
    level = pd.Series(members.subject_means(members.y))
    between = (level - level.groupby(members.cluster).transform("median")).abs().median()
    return bool(between > 1.5 * np.median(np.abs(members.y - level.to_numpy()[members.subject])))
