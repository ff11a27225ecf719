"""From a model frame and a basis to arrays.

A `Grouping` says which factor is the subject. The frame is cut into `DataChunk`s of whole subjects,
and a `Design` turns each chunk into the solver's `Rows`.
"""

from ssanova.design.chunking import DataChunk, whole
from ssanova.design.curve_covariance import CurveCovariance, LearntSums
from ssanova.design.curve_knots import MOST_KNOTS, CurveKnots, as_number
from ssanova.design.data import ModelData, chunks_of, covariates, joined
from ssanova.design.design import Design
from ssanova.design.errors import MOST_LEVELS, ErrorModel, is_auto, learn_errors
from ssanova.design.grouping import (
    Census,
    Grouping,
    distinct,
    factorize,
    gather,
    grouping_by,
    locate,
)
from ssanova.design.memory import check_memory
from ssanova.design.options import FrameOptions, with_errors
from ssanova.design.points import with_point_effects, without_crossed
from ssanova.design.reading import open_table, read
from ssanova.design.repeats import settle_repeats, with_samples_averaged
from ssanova.design.rounding import with_fine_grid
from ssanova.design.widths import columns_in, fit_wide_enough, narrowed
