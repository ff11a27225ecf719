"""Four looks at the residuals of one population."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ssanova.core import Array
from ssanova.estimate.records import Estimate
from ssanova.formula.frame import ModelFrame
from ssanova.inference.grid import numeric_axes
from ssanova.inference.labels import link_label
from ssanova.inference.predictive import error_variance
from ssanova.plots.canvas import GREY, PALETTE, Canvas, add_caption, figure_of, plain, some
from ssanova.plots.marks import Dots, draw_zero
from ssanova.plots.response import covariates_of
from ssanova.plots.ruler import Ruler

# Residuals drawn. More would hide each other.
_MOST_DOTS = 5000
# The largest residuals, of which so many are drawn whatever is left out.
_EXTREMES = 50
# Bins along the axis, in which the residuals are summarised.
_MOST_BINS = 20


def plot_residuals(estimate: Estimate, frame: ModelFrame, linear: Array, canvas: Canvas) -> Figure:
    """``linear`` is the fitted linear predictor, (N,)."""
    design = estimate.design
    residuals = design.family.deviance_residuals(frame.response, linear, frame.weights)
    residuals = residuals / np.sqrt(error_variance(estimate, frame.raw) if estimate.scale else 1)
    name = f"standardised {'' if design.family.name == 'gaussian' else 'deviance '}residual"
    covariates, fitted = covariates_of(frame), plain(f"fitted {link_label(design)}")
    along = next(iter(numeric_axes(design, covariates)), None)
    if along is None:
        along, covariates = "row", pd.DataFrame({"row": np.arange(len(residuals))})
    ruler, shown = Ruler.numeric(covariates[along]), _shown(residuals)
    by_fit, by_x, by_scale, normal = axes = canvas.panels(4, 5.6, 4.2)
    _draw_trend(by_fit, linear, residuals, shown)
    by_fit.set(xlabel=fitted, ylabel=name)
    _draw_trend(by_x, ruler.read(covariates), residuals, shown)
    ruler.mark(by_x.xaxis)
    by_x.set(ylabel=name)
    _draw_trend(by_scale, linear, np.sqrt(np.abs(residuals)), shown)
    by_scale.set(xlabel=fitted, ylabel="√|residual|")
    _draw_quantiles(normal, residuals)
    normal.set(xlabel="normal quantile", ylabel=name)
    count = f"{len(shown):,} of the {len(residuals):,} rows are drawn, the most extreme among them."
    add_caption(axes, ["Lines join the means of bins.", *[count] * (len(shown) < len(residuals))])
    return figure_of(by_fit)


def _shown(residuals: np.ndarray) -> np.ndarray:
    extremes = np.argsort(np.abs(residuals))[-_EXTREMES:]
    return np.union1d(some(len(residuals), _MOST_DOTS), extremes)


def _draw_trend(ax: Axes, x: np.ndarray, y: np.ndarray, shown: np.ndarray) -> None:
    """Some of the dots, and the means of all of them in bins of equal count."""
    draw_zero(ax)
    Dots.among(len(shown), x[shown], y[shown], PALETTE[0]).draw(ax)
    count = int(np.clip(np.sqrt(len(x)) / 1.4, 2, _MOST_BINS))
    bins = np.searchsorted(np.quantile(x, np.arange(1, count) / count), x)
    means = pd.DataFrame({"x": x, "y": y}).groupby(bins).mean()
    ax.plot(means["x"], means["y"], color=PALETTE[1], linewidth=1.5)


def _draw_quantiles(ax: Axes, residuals: np.ndarray) -> None:
    from scipy.special import ndtri

    count = len(residuals)
    # Even steps in the middle, and every rank in the tails.
    steps = np.linspace(0, count - 1, 1000).round().astype(int)
    tail = np.arange(min(count, 300))
    ranks = np.unique(np.concatenate([steps, tail, count - 1 - tail]))
    ax.axline((0, 0), slope=1, color=GREY, linewidth=0.7, zorder=0)
    Dots.among(150, ndtri((ranks + 0.5) / count), np.sort(residuals)[ranks], PALETTE[0]).draw(ax)
