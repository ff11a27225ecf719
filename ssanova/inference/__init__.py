"""From an estimate to answers: predictions, bands, tests, grids and the tables of a summary."""

from ssanova.inference.bands import (
    LargestError,
    band,
    normal_multiplier,
    on_response_scale,
    tail_of,
)
from ssanova.inference.ceilings import ceiling_notes, piled_ends
from ssanova.inference.error_choice import series_of, spelt, time_and_series
from ssanova.inference.errors import error_estimates, errors_summary, errors_table
from ssanova.inference.grid import default_grid, numeric_axes, shared_grid
from ssanova.inference.labels import link_label, make_way, nu_facts, scale_note
from ssanova.inference.learnt import learnt_curves
from ssanova.inference.linear import distinct_rows, mean_part, quadratic, spans
from ssanova.inference.observed import on_observed_scale
from ssanova.inference.predictive import new_subject_variance
from ssanova.inference.random_curves import curves_of_group, even_grid
from ssanova.inference.residuals import serial_correlation
from ssanova.inference.reuse import reuse_note
from ssanova.inference.selection import Selection
from ssanova.inference.simulation import as_response, draw, simulated
from ssanova.inference.smoothing_error import error_of_smoothing
from ssanova.inference.summary import facts_table, frame_table, make_summary
from ssanova.inference.support import supported
from ssanova.inference.timing import Courses
from ssanova.inference.variances import variance_components
