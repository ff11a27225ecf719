"""The criterion against the number of clusters."""

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mixture.fit.clustering import Clustering
from ssanova.core import listing
from ssanova.plots import PALETTE, Canvas, add_caption, add_title, figure_of

_NAMES = {"bic_trace": "BIC, by the trace"}
_NEAR = 3


def plot_selection(clustering: Clustering, canvas: Canvas) -> Figure:
    criterion, chosen = clustering.options.criterion, clustering.asked
    table = clustering.selection.rename(columns={criterion: "value"}).dropna(subset="value")
    (ax,) = canvas.panels(1, 5.6, 3.8)
    _draw(ax, table, chosen)
    name = _NAMES.get(criterion, criterion.upper())
    ax.set(xlabel="number of clusters, K", ylabel=f"{name} (lower is better)")
    kept = f", which left {clustering.mixture.K} clusters" * (chosen != clustering.mixture.K)
    verdict = "Chosen" if len(clustering.selection) > 1 else "The only value tried"
    add_title(ax, f"{verdict}: K = {chosen}{kept}")
    _magnify(ax, table, chosen)
    notes = ["Hollow: did not converge."] * (not table["converged"].all())
    if clustering.failures:
        notes.append(f"The fit failed at K = {listing(sorted(clustering.failures))}.")
    add_caption([ax], notes)
    return figure_of(ax)


def _draw(ax: Axes, table: pd.DataFrame, chosen: int) -> None:
    ax.plot(table.index, table["value"], color=PALETTE[0], linewidth=1.2)
    fill = np.where(table["converged"], PALETTE[0], "white")
    ax.scatter(table.index, table["value"], 18, fill, edgecolors=PALETTE[0], zorder=3)
    ax.scatter(chosen, table["value"][chosen], 130, "none", edgecolors=PALETTE[1], linewidths=1.6)
    ax.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True, min_n_ticks=1))
    ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.10g}"))
    ax.margins(0.05, 0.08)


def _magnify(ax: Axes, table: pd.DataFrame, chosen: int) -> None:
    """An inset of the values near the best, if a steep fall leaves them flat and leaves it room."""
    values, place = table["value"], table.index.get_loc(chosen)
    near = table.iloc[max(place - _NEAR, 0) : place + _NEAR + 1]
    near = near[near["value"] - values.min() < 0.1 * np.ptp(values)]
    beneath = values[values.index >= values.index.min() + 0.35 * np.ptp(values.index)]
    if len(near) >= 3 and beneath.max() - values.min() < 0.4 * np.ptp(values):
        inset = ax.inset_axes((0.56, 0.54, 0.42, 0.42))
        _draw(inset, near, chosen)
        inset.margins(0.1, 0.18)
        inset.tick_params(labelsize="x-small")
