"""A test that a term is zero, which does not depend on how smooth the term was fitted.

The smoothing that GCV picks flatters the noise, so a test at that smoothing rejects too often.
Instead the term's own penalty is taken back out of its posterior, which leaves a score u that is
N(0, σ²S) if the term is zero. Whitened, u has unpenalised components and then ever rougher ones.
Their squares are summed under each of a fixed ladder of smoothers, each sum is referred to the F
distribution with its first two moments, and the p-values are combined by Liu and Xie's (2020)
Cauchy rule. For an unpenalised term, or a balanced factor, this is the usual F test.

Terms overlap: a trend with a season, or an interaction with its margins if the groups are unequal.
One would then be credited with whatever the smoothing took from the other. So the other terms are
all but freed from their penalties first.
"""

import numpy as np

from ssanova.core import Array, diagonal
from ssanova.estimate.records import Estimate
from ssanova.inference.bands import f_tail

# Each rung gives a cubic spline a little over twice the degrees of freedom of the last.
_LADDER = 30.0 ** np.arange(6)
# A term is tested with the others this much less penalised than they were fitted.
_EASED = 100.0
# Information below this share of a block's is rounding error.
_NOTHING = 1e-9
# No rung counts as a higher p-value than this, unless all are higher.
_HIGHEST = 0.9


def term_test(
    estimate: Estimate, columns: Array, others: Array, penalty: Array, freedom: float
) -> tuple[float, float, float]:
    """F and its numerator's degrees of freedom at the most telling rung, and the p-value.

    ``others`` are the penalised columns of the terms to allow for. ``penalty`` is (p,).
    """
    if not len(columns):
        return np.nan, np.nan, np.nan
    both, r = np.append(columns, others), len(columns)
    score, information = unpenalised_score(estimate, both, penalty[both])
    if len(others):
        eased = information[r:, r:] + np.diag(penalty[others] / _EASED)
        explained = np.linalg.solve(eased, information[r:, :r]).T
        score = score[:r] - explained @ score[r:]
        information = information[:r, :r] - explained @ information[r:, :r]
    blocks = np.where(penalty[columns] > 0, estimate.design.basis.block_of[columns], -1)
    squares, weights = _components(score, information, blocks)
    if not len(squares):
        return np.nan, np.nan, np.nan
    total = weights.sum(1)
    statistic, df = weights @ squares / total / estimate.scale, total**2 / (weights**2).sum(1)
    pvalues = f_tail(statistic, df, freedom)
    best = np.argmin(pvalues)
    return float(statistic[best]), float(df[best]), _combined(pvalues)


def unpenalised_score(estimate: Estimate, columns: Array, penalty: Array) -> tuple[Array, Array]:
    """u = V⁻¹β and S = V⁻¹(I − VΛ), where σ²V is the covariance of the columns' β."""
    covariance = estimate.covariance[np.ix_(columns, columns)] / estimate.scale
    scales = np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    precision = np.linalg.inv(covariance / scales) / scales
    kept = -covariance * penalty
    # Under a heavy penalty 1 − VΛ is all cancellation, but the solver has it exactly.
    diagonal(kept)[:] = estimate.column_edf[columns]
    information = precision.copy()
    diagonal(information)[:] = np.vecdot(precision, kept.T)
    return precision @ estimate.coefficients[columns], information


def _components(score: Array, information: Array, blocks: Array) -> tuple[Array, Array]:
    """The squared components of the whitened score, (r,), and each rung's weights, (rungs, r)."""
    free, rest = blocks < 0, blocks >= 0
    whiten = _whitening(information[np.ix_(free, free)], 1e-14)[0]
    plain, shared = whiten @ score[free], whiten @ information[np.ix_(free, rest)]
    left = information[np.ix_(rest, rest)] - shared.T @ shared
    # The term's penalised blocks count equally, but for any that the rest leave nothing of.
    own, before = (
        np.bincount(blocks[rest], x) for x in (np.diag(left), np.diag(information)[rest])
    )
    scale = np.where(own > _NOTHING * np.abs(before), own, np.inf)[blocks[rest]] ** -0.5
    whiten, values = _whitening(left * scale * scale[:, None], _NOTHING)
    rough = whiten @ (scale * (score[rest] - plain @ shared))
    gain = np.outer(_LADDER, values)
    weights = np.hstack([np.ones((len(_LADDER), len(plain))), gain / (1 + gain)])
    return np.append(plain, rough) ** 2, weights


def _whitening(information: Array, least: float) -> tuple[Array, Array]:
    """W with W S W' = I, and the eigenvalues of its rows as shares of the largest."""
    values, vectors = np.linalg.eigh(information)
    largest = values.max(initial=0)
    used = values > least * largest
    return (vectors[:, used] / np.sqrt(values[used])).T, values[used] / (largest or 1)


def _combined(pvalues: Array) -> float:
    """Under the plain rule, one p-value near 1 would outweigh any evidence on the other rungs."""
    most = np.clip(pvalues.min(), _HIGHEST, 1 - 1e-12)
    cauchy = np.mean(1 / np.tan(np.pi * np.clip(pvalues, 1e-300, most)))
    return float(np.arctan2(1, cauchy) / np.pi)
