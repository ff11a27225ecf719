"""From arrays to estimates: one penalised solver, batched over populations.

    Rows -> Statistics -> Sums -> Products -> Solution

Each step is smaller than the last. `Statistics` are made once; `Sums` depend on the subjects'
weights; `Products` on the variance ratios too, and add up over chunks of subjects; a `Solution`
on the smoothing parameters too. Docstrings give shapes in these letters:

======  ==========================================================
N       rows
n       subjects
T       design points: distinct combinations of the covariates
G       patterns: distinct rows of the subjects-by-points counts
p       columns of X, the features of the mean
q       columns of Z_i, one subject's random effects
d       tuning parameters: every θ/Nλ, and those of D = B/σ²
K       populations in the batch
m       cells: pairs of a population and a pattern with weight
======  ==========================================================
"""

from ssanova.fitting.covariance import Covariance, SplineCovariances
from ssanova.fitting.errors.components import Components, Hats, SeriesSums, knot_scales
from ssanova.fitting.errors.student import (
    DF_BOUNDS,
    df_slopes,
    expected_precision,
    log_excess,
    log_kernel,
)
from ssanova.fitting.errors.whitening import Layout, PatternGrams, Whitening
from ssanova.fitting.smoothing.criteria import CL, CRITERIA, REML, Criterion
from ssanova.fitting.smoothing.tuning import Coordinates, Problem, rebalance, refine_blocks
from ssanova.fitting.solver.absorbed import (
    Absorbed,
    AbsorbedSolution,
    LevelProducts,
    eliminate_beside_levels,
)
from ssanova.fitting.solver.prior import Prior, Shears
from ssanova.fitting.solver.products import (
    Need,
    Products,
    conditional_covariance,
    eliminate,
    predict_effects,
    random_part,
    shear,
)
from ssanova.fitting.solver.rows import Rows
from ssanova.fitting.solver.solve import EXACT, Solution
from ssanova.fitting.solver.statistics import Statistics, Sums, border, tabulate
