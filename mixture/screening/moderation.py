"""Tests that borrow strength across subjects, in two ways.

**The noise.** As in Smyth (2004), σ² has an inverse χ² prior, here about a trend in the subject's
level. The prior adds its degrees of freedom to each subject's own.

**The signal.** If a change adds λⱼ to the variance of the j-th effect, the most powerful test sums
the squares with weights wⱼ = λⱼ / (1 + λⱼ). The shape of λ is learnt from the *other* subjects
that clearly change, and its size is that of a change which can just be found. So nobody chooses a
spline's degrees of freedom. A small share of the level goes to the plain F test, which finds the
subject whose shape is like no other's.
"""

import numpy as np

from mixture.screening.columns import Columns
from mixture.screening.effects import Effects
from ssanova.core import Array, hat_columns

# The most knots in the trend of the prior variance.
_TREND_KNOTS = 6
# Subjects needed for each further knot, so that the trend is not noise.
_SUBJECTS_PER_KNOT = 150
# Bounds on the prior's degrees of freedom, from hardly any pooling to nearly complete.
_PRIOR_FREEDOM = 0.5, 500.0
_JUST_FOUND = 16.0  # Σλ
_SMOOTH_SUBJECTS = 3.0  # The belief that changes are smooth counts as this many subjects.
_PLAIN_SHARE = 0.05


def moderated_test(
    effects: Effects, columns: Columns, level: Array, least: Array
) -> tuple[Array, Array]:
    """The weighted F and the p-value (n,). ``least`` is what σ² cannot be below."""
    from scipy.special import fdtrc
    from scipy.stats import false_discovery_control

    variance, freedom = _moderated_variance(effects, level)
    squares = effects.squares / np.maximum(variance, least)[:, None]
    count = effects.estimable.sum(axis=1)
    plain = fdtrc(count, freedom, squares.sum(axis=1) / count)
    smooth = 1 / (1 + (columns.depth / 2) ** 3)
    smooth /= smooth.sum()
    first = _weighted_test(squares, freedom, smooth * effects.estimable, plain)[1]
    shape = _shape(squares, effects.estimable, false_discovery_control(first), columns.tie)
    shape += _SMOOTH_SUBJECTS * smooth
    return _weighted_test(squares, freedom, shape * effects.estimable, plain)


def _weighted_test(
    squares: Array, freedom: Array, shape: Array, plain: Array
) -> tuple[Array, Array]:
    """Σ w z² against Σ (1 − w) z² + ν: what is not counted as signal helps to measure the noise."""
    signal = _JUST_FOUND * shape / shape.sum(axis=1, keepdims=True)
    weights = signal / (1 + signal)
    rest = (1 - weights) * (shape > 0)
    ratio = np.vecdot(weights, squares) / (np.vecdot(rest, squares) + freedom) + 1e-12
    weighted = above_zero(
        np.column_stack([weights - ratio[:, None] * rest, -ratio]),
        np.column_stack([np.ones_like(weights), freedom]),
    )
    # Wilson's (2019) harmonic mean: as the two tests mostly agree, Bonferroni's would waste level.
    tiny = np.finfo(float).tiny
    pvalues = 1 / ((1 - _PLAIN_SHARE) / (weighted + tiny) + _PLAIN_SHARE / (plain + tiny))
    return ratio * (rest.sum(axis=1) + freedom) / weights.sum(axis=1), pvalues.clip(0, 1)


def above_zero(a: Array, h: Array) -> Array:
    """P(Σ aⱼ χ²(hⱼ) > 0) for each row, by the saddlepoint (Kuonen 1999). a has both signs."""
    from scipy.special import ndtr

    low, high = 0.5 / a.min(axis=1), 0.5 / a.max(axis=1).clip(1e-15)
    for _ in range(80):
        s = (low + high) / 2
        above = np.sum(h * a / (1 - 2 * a * s[:, None]), axis=1) > 0
        low, high = np.where(above, low, s), np.where(above, s, high)
    terms = 2 * a * s[:, None]
    w = np.sign(s) * np.sqrt(np.sum(h * np.log1p(-terms), axis=1).clip(0))
    v = np.sign(s) * np.sqrt(np.sum(h * (terms / (1 - terms)) ** 2, axis=1) / 2)
    # At the mean both vanish, and the correction tends to a sixth of the skewness.
    central = np.abs(w) < 1e-4
    skewness = 8 * np.sum(h * a**3, axis=1) / (2 * np.sum(h * a**2, axis=1)) ** 1.5
    w, v = np.where(central, 1, w), np.where(central, 1, v)
    return ndtr(-np.where(central, skewness / 6, w + np.log(v / w) / w))


def _shape(squares: Array, estimable: Array, qvalue: Array, tie: Array) -> Array:
    """Each effect's share (n, r) of a change, summed over the other subjects that have one."""
    belief = (1 - 2 * qvalue).clip(0) / np.maximum(squares.sum(axis=1), 1)
    own = belief[:, None] * (squares - 1) * estimable
    same = tie == tie[:, None]
    return ((own.sum(axis=0) - own) @ (same / same.sum(axis=0))).clip(0)


def _moderated_variance(effects: Effects, level: Array) -> tuple[Array, Array]:
    """σ² (n,) and its degrees of freedom, under the prior of the greatest marginal likelihood."""
    residual, own = effects.residual, effects.freedom
    known = (own > 0) & (residual > 1e-12 * effects.squares.sum(axis=1))
    if not known.any():  # The values are free of noise.
        return np.full(len(own), 1e-12 * effects.squares.max() + 1e-300), np.maximum(own, 1.0)
    trend = _hats(level, level[known])
    prior, coefficients = _prior(residual[known], own[known], trend[known])
    # The prior cannot know more than the other subjects do.
    others = (own[known].sum() - own * known) / trend.shape[1]
    lent = prior * others / (prior + others)
    return (residual + lent * np.exp(trend @ coefficients)) / (own + lent), own + lent


def _hats(level: Array, known: Array) -> Array:
    """A basis (n, ·) of broken lines, with knots at quantiles."""
    count = min(_TREND_KNOTS, 1 + len(known) // _SUBJECTS_PER_KNOT)
    knots = np.unique(np.quantile(known, np.linspace(0.01, 0.99, count)))
    return hat_columns(level, knots)


def _prior(residual: Array, freedom: Array, trend: Array) -> tuple[float, Array]:
    """The prior's degrees of freedom, and the coefficients of the logarithm of its scale."""
    from scipy.optimize import minimize
    from scipy.special import digamma, gammaln

    unit = np.median(residual / freedom)

    def loss(parameters: Array) -> tuple[float, Array]:
        half = np.exp(parameters[0]) / 2
        both = half + freedom / 2
        ratio = residual / unit / (2 * half * np.exp(trend @ parameters[1:]))
        value = gammaln(both) - gammaln(half) + freedom / 2 * np.log(ratio) - both * np.log1p(ratio)
        by_scale = both * ratio / (1 + ratio) - freedom / 2
        by_freedom = half * (digamma(both) - digamma(half) - np.log1p(ratio)) + by_scale
        return -value.mean(), -np.append(by_freedom.sum(), by_scale @ trend) / len(ratio)

    start = np.append(np.log(5), np.zeros(trend.shape[1]))
    bounds = [tuple(np.log(_PRIOR_FREEDOM)), *[(-50, 50)] * trend.shape[1]]
    best = minimize(loss, start, jac=True, bounds=bounds, tol=1e-10).x
    return float(np.exp(best[0])), best[1:] + np.log(unit)
