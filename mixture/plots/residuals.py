"""The residuals of a mixture, drawn as those of one population are."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from mixture.analysis.own_effects import SubjectFits
from mixture.fit.clustering import Clustering
from ssanova import plots
from ssanova.formula import ModelFrame


def plot_residuals(clustering: Clustering, canvas: plots.Canvas) -> Figure:
    """Of large data, those of the subjects on which the search ran."""
    frame, linear = clustering.on_sample(_fitted)
    scale = clustering.scale if clustering.design.family.is_gaussian else 1.0
    estimate = replace(clustering.estimates[0], scale=scale)
    return plots.plot_residuals(estimate, frame, linear, canvas)


def _fitted(sample: ModelFrame, clustering: Clustering) -> tuple[ModelFrame, np.ndarray]:
    """The rows are weighted for any variance of a cluster's own, and for standardising."""
    fits, design = SubjectFits(sample, clustering.component, clustering.mixture), clustering.design
    relative = fits.mixture.scales @ fits.posterior * (fits.units[1] / design.y_scale) ** 2
    weights = fits.curves.rows.full_weight / np.where(relative, relative, 1)[fits.chunk.subject]
    return replace(sample, weights=weights), design.family.linear(fits.fitted)
