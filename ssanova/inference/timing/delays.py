"""How far one curve runs behind another, whatever their levels and heights.

If b(t) = α + γ a(t − δ) with γ > 0, then a(t) and b(t + δ) are perfectly correlated over the times
at which both are known. So the delay is the lag with the highest correlation. A short overlap can
correlate well by chance, and a cycle does so again after every period. So the lag is sought only
around the one that matches most of the two curves' movement.
"""

from collections.abc import Sequence

import numpy as np

from ssanova.core import Array
from ssanova.inference.timing.courses import Course
from ssanova.inference.timing.draws import Draws
from ssanova.inference.timing.reading import highest, interval, moves, nearest_turn

# The lags that are tried on each side of zero. They are closest together there.
_LAGS = 40
# The times at which the curves are compared at each lag.
_POINTS = 100
# Curves are unlike unless some overlap holds this share of the covariance of equal curves.
_LEAST_MATCHED = 0.4
# A lag is in the running if it matches this share of what the best one does.
_NEAR = 0.4
# A difference of shape is taken as a random curve with 4 degrees of freedom. This is t² / 4 at 95%.
_SHAPE_ALLOWANCE = 2.0
# A shape that is this small beside a curve's largest cannot move its delay.
_NEGLIGIBLE = 1e-6

Pair = tuple[Course, Course]


def delay(pairs: Sequence[Pair], draws: Draws, tail: float) -> tuple[float, float, float]:
    """The one delay that suits all the pairs (a, b) best, and the ends of its interval.

    If the data show none, it is NaN, and the interval holds every delay that the times allow.
    """
    span = max(np.ptp(np.append(a.times, b.times)) for a, b in pairs)
    unknown = np.nan, -span, span
    pairs = [pair for pair in pairs if all(_moves(each, draws, tail) for each in pair)]
    if not pairs:
        return unknown
    coefficients = np.column_stack([draws.centre, draws.centre[:, None] + draws.errors])
    reach = min(np.ptp(each.times) for pair in pairs for each in pair) / 2
    steps = np.linspace(-1, 1, 2 * _LAGS + 1)
    lags = reach * steps * np.abs(steps)
    correlation, matched = _agreement(pairs, coefficients, lags)
    if matched[:, 0].max() < _LEAST_MATCHED:
        return unknown
    near = _around(matched > _NEAR * matched.max(axis=0), matched.argmax(axis=0))
    correlation = np.where(near, correlation, -np.inf)
    best, period = correlation.argmax(axis=0), pairs[0][0].period
    found, rivals = highest(lags, correlation), np.flatnonzero(_as_good(correlation, best[0]))
    if period:
        ends = [*interval(nearest_turn(found[1:], found[0], period), tail), *lags[rivals]]
        return found[0], min(found[0], *ends), max(found[0], *ends)
    # Where the search ends, the data set no limit.
    first, last = near.argmax(axis=0), len(lags) - 1 - near[::-1].argmax(axis=0)
    found = np.select([best == first, best == last], [-span, span], found)
    rivals = np.select([rivals == first[0], rivals == last[0]], [-span, span], lags[rivals])
    ends = [found[0], *interval(found[1:], tail), *rivals]
    if abs(found[0]) == span or (min(ends), max(ends)) == unknown[1:]:
        return unknown
    return found[0], min(ends), max(ends)


def _as_good(correlation: Array, best: int) -> Array:
    """The lags that cannot be told from the best, because no shift makes the curves agree: (lags,).

    The draws have the errors twice, so their excess misfit is what errors alone would leave. What
    is well beyond that is a difference of shape, and some of it could pass for a delay.
    """
    misfit = 1 - correlation.clip(min=0) ** 2
    own, of_errors = misfit[:, 0], misfit[best, 1:].mean() - misfit[best, 0]
    of_shape = own[best] - 2 * abs(of_errors)
    return (own < own[best] + _SHAPE_ALLOWANCE * of_shape) & (of_shape > 0)


def _moves(course: Course, draws: Draws, tail: float) -> bool:
    return moves(course.features @ draws.centre, course.features @ draws.errors, tail)


def _agreement(pairs: Sequence[Pair], coefficients: Array, lags: Array) -> tuple[Array, Array]:
    """The correlation, and the share of the movement that is matched: both (lags, draws).

    Each pair has its own height, and counts by how much it moves.
    """
    covariance, scale = np.zeros((2, len(lags), coefficients.shape[1]))
    whole = np.zeros(coefficients.shape[1])
    for a, b in pairs:
        (shapes_a, first), (shapes_b, second) = (_few_shapes(x, coefficients) for x in (a, b))
        for j, lag in enumerate(lags):
            times, weight = _overlap(a, b, lag)
            u, v = _centred(a, shapes_a, times), _centred(b, shapes_b, times + lag)
            covariance[j] += weight * _dot(first, u.T @ v @ second)
            scale[j] += weight * _length(u, first) * _length(v, second)
        u = _centred(a, shapes_a, _overlap(a, a, 0)[0])
        v = _centred(b, shapes_b, _overlap(b, b, 0)[0])
        whole += _length(u, first) * _length(v, second)
    return covariance / (scale + 1e-300), covariance / (whole + 1e-300)


def _few_shapes(course: Course, coefficients: Array) -> tuple[Array, Array]:
    """The drawn curves, less their averages, as shapes (m, r) times weights (r, draws)."""
    size = np.sqrt(np.mean(coefficients**2, axis=1))
    features = course.features - course.features.mean(axis=0)
    shapes, values, _ = np.linalg.svd(features * size, full_matrices=False)
    shapes = shapes[:, values > _NEGLIGIBLE * values[0]]
    return shapes, shapes.T @ features @ coefficients


def _overlap(a: Course, b: Course, lag: float) -> tuple[Array, float]:
    """Times t at which a(t) and b(t + lag) are known, spread as the data are; and their share."""
    if a.period:
        return a.times[0] + a.period * np.arange(_POINTS) / _POINTS, 1.0
    own, other = a.observed, b.observed - lag
    start, end = max(own[0], other[0]), min(own[-1], other[-1])
    knots = np.union1d(own, other).clip(start, max(start, end))
    rank = np.mean([np.interp(knots, x, np.linspace(0, 1, len(x))) for x in (own, other)], axis=0)
    middles = rank[0] + (rank[-1] - rank[0]) * (np.arange(_POINTS) + 0.5) / _POINTS
    return np.interp(middles, rank, knots), rank[-1] - rank[0]


def _centred(course: Course, curves: Array, times: Array) -> Array:
    """The curves (m, ·) at other times, less their averages there."""
    if course.period:
        times = course.times[0] + (times - course.times[0]) % course.period
    place = np.interp(times, course.times, np.arange(len(course.times)))
    before = np.minimum(place.astype(int), len(course.times) - 2)
    values = curves[before] + (place - before)[:, None] * (curves[before + 1] - curves[before])
    return values - values.mean(axis=0)


def _dot(u: Array, v: Array) -> Array:
    return np.einsum("ij,ij->j", u, v)


def _length(shapes: Array, weights: Array) -> Array:
    return np.sqrt(np.maximum(_dot(weights, shapes.T @ shapes @ weights), 0))


def _around(holds: Array, start: Array) -> Array:
    """In each column, the run of rows around ``start`` in which a condition holds."""
    run = np.cumsum(~holds, axis=0)
    return holds & (run == run[start, np.arange(len(start))])
