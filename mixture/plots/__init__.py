"""Figures of a mixture. This package is imported only when a plot is made."""

from mixture.plots.clusters import MOST_MEMBERS, chosen_sizes, cluster_gallery
from mixture.plots.heatmap import plot_heatmap
from mixture.plots.members import Members
from mixture.plots.outcomes import plot_outcome
from mixture.plots.overlay import draw_overlay
from mixture.plots.residuals import plot_residuals
from mixture.plots.responses import draw_galleries, galleries
from mixture.plots.samples import plot_samples, sample_table
from mixture.plots.selection import plot_selection
from mixture.plots.subjects import plot_subjects
from ssanova.plots import Canvas
