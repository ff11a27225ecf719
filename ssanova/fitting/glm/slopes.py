"""The derivatives of a score in all the tuning parameters at once, with no further mode.

A score depends on a parameter directly, through the penalty, and also through the mode's linear
predictor η, which moves the deviance and the working weights. Given the score's slope a in η, the
second part is a'dη. At the mode, dη is that of the working problem's own fit. And if Q(z) is that
problem's minimum for the response z, then Q(z + εa/w) has the derivative dQ(z) − 2ε a'dη. So one
more solve, of a nudged response, serves for every parameter (compare Wood 2011).
"""

from dataclasses import replace

import numpy as np

from ssanova.core import Array, Chunks
from ssanova.families.family import Family
from ssanova.fitting.glm.irls import Mode
from ssanova.fitting.glm.working import Step, Working, reweighted
from ssanova.fitting.solver.products import Need
from ssanova.fitting.solver.solve import Solution

# The length of the nudge to the working response, in standard errors.
_NUDGE = 1e-5
# The step in η, in its own unit, over which a curvature is differenced.
_STEP = 1e-5


def solved_with_slopes(working: Chunks[Working], like: Solution) -> Solution:
    products = working.sum(Working.products, like.prior, like.tuning, Need.LIKELIHOOD)
    return Solution(products, like.prior, like.tuning)


def through_predictor(mode: Mode, solution: Solution, slopes: Chunks[Array]) -> Array:
    """a'dη for each tuning parameter, (d,), from each chunk's a (N,) and the mode's solution."""
    pairs = mode.working.zip(slopes)
    size = _NUDGE * np.sqrt(mode.rough_scale / max(pairs.sum(_squared_length), 1e-200))
    nudged = solved_with_slopes(pairs.map(_nudged, size), solution)
    return (solution.penalised_slopes - nudged.penalised_slopes)[0] / (2 * size)


def weight_slopes(step: Step, family: Family) -> Array:
    """The derivative of each row's working weight in its η: (N,)."""
    rows, length = step.origin.rows, _STEP * step.origin.unit
    below, above = (family.derivatives(rows.y, step.eta + each)[1] for each in (-length, length))
    return rows.full_weight * (above - below) / (2 * length)


def predictor_variances(step: Step, covariance: Array) -> Array:
    """Var(η) / φ for each row, given Cov β / φ: (N,). See `Step.total_variance`."""
    rows, statistics = step.origin.rows, step.origin.statistics
    variances = np.vecdot(rows.x @ covariance, rows.x)[rows.point]
    if not rows.z.shape[1]:
        return variances
    z, pattern = rows.z[rows.point], statistics.pattern[rows.subject]
    gain = step.conditional @ statistics.zx
    moved = gain @ covariance
    within, x = step.conditional + moved @ gain.mT, rows.x[rows.point]
    for j, column in enumerate(z.T):
        variances += column * (
            np.vecdot(within[pattern, j], z) - 2 * np.vecdot(moved[pattern, j], x)
        )
    return variances


def _squared_length(pair: tuple[Working, Array]) -> float:
    return float((pair[1] ** 2 / np.maximum(pair[0].weight, 1e-100)).sum())


def _nudged(pair: tuple[Working, Array], size: float) -> Working:
    working, rows = pair[0], pair[0].rows
    response = working.eta - rows.full_offset + working.residual
    response += size * pair[1] / np.maximum(working.weight, 1e-100)
    statistics, sums = reweighted(rows, working.weight, response)
    return replace(working, statistics=statistics, sums=sums)
