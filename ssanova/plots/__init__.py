"""Figures of one population, and the parts that a mixture's figures share with them.

This package imports matplotlib, so it is itself imported only when a plot is made.
"""

from ssanova.plots.canvas import (
    DIVERGING,
    GREY,
    INK,
    PALETTE,
    SEQUENTIAL,
    Canvas,
    add_axes,
    add_caption,
    add_legend,
    add_title,
    colours,
    figure_of,
    plain,
    some,
)
from ssanova.plots.components import plot_components
from ssanova.plots.difference import plot_difference
from ssanova.plots.fit import plot_fit
from ssanova.plots.marks import Curve, Threads, average_marks, darker, draw, mean_marks, runs
from ssanova.plots.panels import Gallery, Panel, hide_inner_labels
from ssanova.plots.residuals import plot_residuals
from ssanova.plots.response import Response, covariates_of, moved, net_response
from ssanova.plots.ruler import show
from ssanova.plots.svg import drawings
from ssanova.plots.terms import plot_terms
from ssanova.plots.view import View, lines
