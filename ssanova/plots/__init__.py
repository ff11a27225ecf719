"""Figures of one population, and the parts that a mixture's figures share with them.

This package imports matplotlib, so it is itself imported only when a plot is made.
"""

from ssanova.plots.canvas import Canvas
from ssanova.plots.difference import plot_difference
from ssanova.plots.fit import plot_fit
from ssanova.plots.residuals import plot_residuals
from ssanova.plots.terms import plot_terms

__all__ = ["Canvas", "plot_difference", "plot_fit", "plot_residuals", "plot_terms"]
