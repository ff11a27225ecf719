"""Whether a fit owes its shape between the data to a prior that nobody holds.

With a free θ for each block, as in gss, a level's curve can mirror the others' or bulge where it
has no data: see `ssanova.basis.floors`. Raising the θ to their floors shows whether it does. If
the curves then move about as much at the data as anywhere, the data decide, and the free θ stay.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ssanova.basis.adaptive import Stretch
from ssanova.basis.columns import is_factor
from ssanova.core import Array
from ssanova.design.design import Design
from ssanova.fitting.smoothing.tuning import Problem
from ssanova.fitting.solver.products import Need

# Random points at which the fit is examined away from the data.
_PROBES = 400
# The floors matter if, somewhere, they add this many times the squared error that they add at the
# data,
_AWAY = 2.5
# and if what they add there is also this share of the variance.
_MATERIAL = 0.05


def always_floored(design: Design) -> bool:
    """gss has no adaptive spline, so there is no free choice to agree with."""
    adaptive = any(isinstance(each, Stretch) for each in design.basis.marginals)
    return adaptive and bool(design.parameters.floors.any())


def needs_floors(
    design: Design, covariates: Callable[[], pd.DataFrame], problem: Problem, tuning: Array
) -> bool:
    """Whether the free tuning parameters (1, d) should give way to some that keep the floors.

    ``covariates`` gives rows of the raw predictors that cover the data, should they be needed.
    """
    raised = design.parameters.raised(tuning)
    if (raised == tuning).all():
        return False
    fit, p = problem.solve(np.vstack([tuning, raised]), Need.FIT), design.basis.width
    freedom = max(fit.rows[0] - fit.column_edf[0].sum(), 1)
    shift = (fit.coefficients[1] - fit.coefficients[0])[:p]
    covariance = fit.quadratic[0] / freedom * fit.covariance[:, :p, :p]

    def added(values: pd.DataFrame) -> tuple[Array, Array]:
        x = design.basis.features(values, extrapolate=True)
        before, after = np.vecdot(x @ covariance, x)
        return (x @ shift) ** 2 + after - before, before

    seen = design.spec.values(covariates(), design.spec.formula.predictors)
    error, variance = added(everywhere(design, seen))
    return bool((error > np.maximum(_AWAY * added(seen)[0].max(), _MATERIAL * variance)).any())


def everywhere(design: Design, seen: pd.DataFrame) -> pd.DataFrame:
    """Rows that put every level all over the range of each number, whether it was seen there."""
    formula = design.spec.formula
    # Only some levels of a branch go on past its fork.
    arms = {v.expressions[1] for t in formula.terms for v in t.variables if v.kind == "branch"}
    rng, rows = np.random.default_rng(0), {}
    for name, column in seen.items():
        share = rng.random(_PROBES)
        if name in arms:
            rows[name] = column.array.take(np.full(_PROBES, -1), allow_fill=True)
        elif is_factor(column) or column.nunique() <= 2:
            levels = column.drop_duplicates().sort_values().array
            rows[name] = levels[(share * len(levels)).astype(int)]
        else:
            rows[name] = column.min() + (column.max() - column.min()) * pd.Series(share)
    return pd.DataFrame(rows)
