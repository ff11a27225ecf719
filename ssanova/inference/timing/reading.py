"""What is read from many curves at once. Each is a column of an array (m, draws)."""

import numpy as np

from ssanova.core import Array


def moves(centre: Array, errors: Array, tail: float) -> bool:
    """Whether a curve (m,) is shown not to be flat, by its largest t ratio about its average.

    The smoothing was chosen on the same data, and flatters their noise. That nearly doubles the
    chance of a large ratio, so the tail is halved.
    """
    centre, errors = centre - centre.mean(), errors - errors.mean(axis=0)
    se = errors.std(axis=1)
    uncertain = se > 1e-9 * se.max()
    if not uncertain.any():
        return False
    ratios = np.abs(np.column_stack([centre, errors]))[uncertain] / se[uncertain, None]
    largest = ratios.max(axis=0)
    return bool(largest[0] > np.quantile(largest[1:], 1 - tail / 2))


def highest(times: Array, curves: Array) -> Array:
    """Where each curve is highest: the top of a parabola through three points, or an end."""
    best, each = curves.argmax(axis=0), np.arange(curves.shape[1])
    if len(times) < 3:
        return times[best]
    middle = best.clip(1, len(times) - 2)
    before, after = times[middle] - times[middle - 1], times[middle + 1] - times[middle]
    with np.errstate(invalid="ignore", divide="ignore"):
        rise = (curves[middle, each] - curves[middle - 1, each]) / before
        fall = (curves[middle, each] - curves[middle + 1, each]) / after
        step = (rise * after - fall * before) / (2 * (rise + fall))
    return times[best] + np.where((best == middle) & np.isfinite(step), step, 0)


def interval(values: Array, tail: float) -> Array:
    """The equal-tailed one: (2,)."""
    return np.quantile(values, [tail / 2, 1 - tail / 2], method="inverted_cdf")


def nearest_turn(values: Array, estimate: float, period: float | None) -> Array:
    """The values, each moved by whole periods to lie within half a period of the estimate."""
    return values - period * np.round((values - estimate) / period) if period else values
