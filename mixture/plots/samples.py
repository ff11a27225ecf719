"""Which samples look wrong: how far each lies from the clusters' curves, beside the others.

A subject that departs from its cluster does so in many samples, while a bad sample's noise is its
own. So a residual counts only as far as the subject's other residuals do not predict it.

Sharp responses vary in every replicate, so a sample is doubted only if it stands out
both from the usual sample and from its *peers*: its replicates, or else its neighbours in time.
"""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mixture.plots.members import Members, group_means
from ssanova.plots import GREY, INK, Canvas, View, add_caption, add_legend, figure_of, plain

# Subjects that a sample needs to be judged.
_FEWEST_SUBJECTS = 20
# Samples that make a comparison.
_FEWEST_SAMPLES = 5
# A sample is noisy if its residuals are this many times the others',
_NOISY = 1.6
# and if that ratio is this many standard errors above 1.
_NOISY_STANDARD_ERRORS = 4.0
# A sample is off if its nearest replicate is this many times further than is usual,
_OFF = 4.0
# this many times further than its peers' are,
_OFF_PEERS = 2.0
# and further than this share of the members' scatter.
_MATERIAL = 0.75
# It resembles another design point if that is so many times nearer.
_NEARER = 2.0
# Suspect samples that there is room to label.
_MOST_NAMED = 8


def sample_table(members: Members, view: View) -> pd.DataFrame:
    """A row for each sample, or none if the subjects share too few.

    Beside ``x`` and ``series`` are its ``name``; the ``place`` of its design point; whether it is
    ``single``, rather than unnamed replicates; its ``spread``, its mean unshared residual as a
    multiple of the usual sample's; whether it is ``noisy``; whether its clusters' means are ``off``
    those of its replicates; and the place that it ``resembles`` more than its own, if any.
    """
    rows = np.flatnonzero(members.cluster[members.subject] > 0)
    counts = np.bincount(members.sample[rows], minlength=members.sample.max() + 1)
    rows = rows[counts[members.sample[rows]] >= _FEWEST_SUBJECTS]
    codes, first, sample = np.unique(members.sample[rows], return_index=True, return_inverse=True)
    if len(first) < _FEWEST_SAMPLES or 2 * len(rows) < len(members.y):
        return pd.DataFrame()
    point = members.point[rows[first]]
    table = view.place(members.points.iloc[point]).assign(point=point, sample=codes)
    table["place"] = [
        ", ".join(filter(None, [series, f"{view.ruler.name} {view.ruler.show(x)}"]))
        for series, x in zip(table["series"], table["x"], strict=True)
    ]
    named = members.names
    table["name"] = table["place"] if named is None else named.iloc[rows[first]].astype(str).array
    n, S = len(members.table), len(table)
    cells = group_means(members.subject[rows] * S + sample, members.residuals[rows], n * S)
    residuals = cells.reshape(n, S)
    table["single"] = np.isfinite(residuals).sum(axis=0) == np.bincount(sample)
    spread = np.nanmean(np.abs(_unshared(residuals)), axis=0)
    table["spread"] = spread / (np.median(spread) or 1)
    ratio = table["spread"] / np.maximum(_of_peers(table, table["spread"].to_numpy()), 1)
    # The mean of m absolute normal values has a relative error of 0.76 / √m.
    table["noisy"] = ratio > np.maximum(
        _NOISY, 1 + _NOISY_STANDARD_ERRORS * 0.76 / np.sqrt(np.bincount(sample))
    )
    return table.assign(**_departures(members, rows, sample, table))


def plot_samples(table: pd.DataFrame, view: View, canvas: Canvas) -> Figure:
    (ax,) = canvas.panels(1, 7, 3.2)
    colours = [view.colours.get(name, GREY) for name in table["series"]]
    ax.axhline(1, color=GREY, linewidth=0.7, zorder=0)
    ax.scatter(table["x"], table["spread"], 22 if len(table) < 150 else 8, colours, alpha=0.8)
    doubted = table[table["noisy"] | table["off"]].nlargest(_MOST_NAMED, "spread")
    ax.scatter(doubted["x"], doubted["spread"], 110, "none", edgecolors=INK, linewidths=0.8)
    for name, x, spread in doubted[["name", "x", "spread"]].itertuples(index=False):
        side = -1 if x > table["x"].min() + 0.7 * np.ptp(table["x"]) else 1
        look: dict[str, Any] = {"ha": "left" if side > 0 else "right", "va": "center"}
        look["bbox"] = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5}
        ax.annotate(
            plain(name), (x, spread), (8 * side, 0), "data", "offset points", size=8, **look
        )
    view.ruler.mark(ax.xaxis)
    ax.set(ylabel="noise, relative to\nthe usual sample's")
    ax.set_ylim(0, max(2, 1.1 * table["spread"].max()))
    add_legend(figure_of(ax), *view.legend)
    add_caption([ax], ["A dot for each sample.", *["Ringed: looks wrong."] * bool(len(doubted))])
    return figure_of(ax)


def _unshared(residuals: np.ndarray) -> np.ndarray:
    """What is left of each column (n, S) after a ridge regression on the others, and on a level.

    For the precision P of the columns, that is R P / diag(P). A gap counts as a residual of zero.
    """
    filled, (n, S) = np.nan_to_num(residuals), residuals.shape
    covariance = filled.T @ filled / n
    usual = np.median(np.diag(covariance)) or 1.0
    precision = np.linalg.inv(covariance + usual * (100 + (0.1 + S / n) * np.eye(S)))
    return np.where(np.isnan(residuals), np.nan, filled @ precision / np.diag(precision))


def _of_peers(table: pd.DataFrame, values: np.ndarray) -> np.ndarray:
    """The lower quartile of each sample's replicates, or else the lesser of its neighbours."""
    point, peers = table["point"].to_numpy(), np.full(len(table), np.nan)
    for j in np.flatnonzero(table["point"].duplicated(keep=False)):
        peers[j] = np.quantile(values[(point == point[j]) & (np.arange(len(point)) != j)], 0.25)
    along = table.assign(value=values).sort_values("x").groupby("series")["value"]
    neighbours = np.fmin(along.shift(1), along.shift(-1)).sort_index().fillna(0)
    return np.where(np.isnan(peers), neighbours, peers)


def _departures(
    members: Members, rows: np.ndarray, sample: np.ndarray, table: pd.DataFrame
) -> dict[str, Any]:
    """Compare the samples by their means in the clusters. One with no replicate is never off."""
    from scipy.spatial.distance import cdist

    point = table["point"].to_numpy()
    replicated = table["point"].duplicated(keep=False).to_numpy()
    if not replicated.any():
        return {"off": False, "resembles": ""}
    K, cluster = members.clustering.mixture.K, members.cluster[members.subject[rows]] - 1
    means = group_means(sample * K + cluster, members.levelled[rows], len(table) * K)
    linear = members.clustering.design.family.linear(means).reshape(-1, K)
    finite = pd.DataFrame(linear).where(np.isfinite(linear))
    profiles = finite.fillna(finite.mean()).fillna(0).to_numpy()
    distance = cdist(profiles, profiles, w=np.bincount(cluster, minlength=K) / len(cluster))
    np.fill_diagonal(distance, np.nan)
    by_point = pd.DataFrame(distance).groupby(table["place"]).median().T
    own = np.where((point == point[:, None]) & ~np.isnan(distance), distance, np.inf).min(axis=1)
    off = replicated & (own > max(_OFF * np.median(own[replicated]), _MATERIAL * members.scatter))
    # Of two replicates that disagree, either may be at fault.
    off &= (np.bincount(point)[point] == 2) | (
        own > _OFF_PEERS * _of_peers(table, np.where(replicated, own, 0))
    )
    nearer = off & (_NEARER * by_point.min(axis=1) < own)
    return {"off": off, "resembles": np.where(nearer, by_point.idxmin(axis=1), "")}
