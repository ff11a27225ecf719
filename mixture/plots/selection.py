"""What chose the number of clusters: the criterion, or the bend in the likelihood."""

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mixture.fit.clustering import Clustering
from ssanova.core import listing
from ssanova.plots import PALETTE, Canvas, add_caption, add_title, figure_of

_NAMES = {"bic_trace": "BIC, by the trace", "bic_subjects": "BIC, by the subjects"}
_NEAR = 3


def plot_selection(clustering: Clustering, canvas: Canvas) -> Figure:
    (ax,) = canvas.panels(1, 5.6, 3.8)
    draw = _plot_bend if clustering.options.auto else _plot_criterion
    notes = draw(ax, clustering)
    if clustering.choice.failures:
        notes.append(f"The fit failed at K = {listing(sorted(clustering.choice.failures))}.")
    add_caption([ax], notes)
    return figure_of(ax)


def _plot_bend(ax: Axes, clustering: Clustering) -> list[str]:
    """The gain against log K, on which a continuum is a straight line."""
    levels, chosen = clustering.levels, clustering.asked
    table = clustering.selection.join(levels.gain.rename("value"), how="inner")
    _draw(ax, table, chosen)
    for K in levels.standing_out:
        label = f"K = {K}" + (f"\nbend {levels.bend[K]:,.1f}" if K in levels.bend else "")
        place = K, levels.gain[K]
        ax.annotate(label, place, (4, -9), textcoords="offset points", va="top", size="small")
    ax.set_xscale("log", base=2)
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ax.margins(0.1, 0.1)
    ax.set(xlabel="number of clusters, K", ylabel="gain in log-likelihood, net of chance")
    verdict = "Chosen" if clustering.options.K else "The clearest structure"
    if not clustering.options.K and (chosen == 1 or levels.is_straight):
        verdict = "No clusters" if chosen == 1 else "No clear bend"
    add_title(ax, f"{verdict}: K = {chosen}")
    return ["Bend: the gain from K/2 to K, over the gain from K to 2K.", *_about_hollow(table)]


def _plot_criterion(ax: Axes, clustering: Clustering) -> list[str]:
    criterion, chosen = clustering.options.criterion, clustering.asked
    table = clustering.selection.rename(columns={criterion: "value"}).dropna(subset="value")
    _draw(ax, table, chosen)
    name = _NAMES.get(criterion, criterion.upper())
    ax.set(xlabel="number of clusters, K", ylabel=f"{name} (lower is better)")
    kept = f", which left {clustering.mixture.K} clusters" * (chosen != clustering.mixture.K)
    verdict = "Chosen" if len(clustering.selection) > 1 else "The only value tried"
    add_title(ax, f"{verdict}: K = {chosen}{kept}")
    _magnify(ax, table, chosen)
    return _about_hollow(table)


def _about_hollow(table: pd.DataFrame) -> list[str]:
    return ["Hollow: did not converge."] * (not table["converged"].all())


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
