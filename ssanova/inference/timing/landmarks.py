"""A curve's peak and trough, its largest change from the start, and when it is half way."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ssanova.core import Array
from ssanova.inference.labels import make_way
from ssanova.inference.timing.courses import Course
from ssanova.inference.timing.draws import Draws
from ssanova.inference.timing.reading import highest, interval, moves, nearest_turn

COLUMNS = ("landmark", "estimate", "lower", "upper")


def landmarks(courses: Sequence[Course], draws: Draws, tail: float) -> pd.DataFrame:
    """The curves' levels, then `COLUMNS`, with four rows for each curve."""
    rows = [row for course in courses for row in _of_one(course, draws, tail)]
    table = pd.DataFrame(rows, columns=COLUMNS)
    if not courses:
        return table
    levels = pd.concat([course.levels for course in courses], ignore_index=True)
    levels = levels.loc[levels.index.repeat(len(rows) // len(courses))].reset_index(drop=True)
    return pd.concat([make_way(levels, COLUMNS), table], axis=1)


def _of_one(course: Course, draws: Draws, tail: float) -> list[tuple[Any, ...]]:
    x, times = course.features - course.features[0], course.times
    fitted, centre, errors = x @ draws.fitted, x @ draws.centre, x @ draws.errors
    curves = np.column_stack([fitted, centre[:, None] + errors])
    change, moving = _change(curves), moves(centre, errors, tail)
    ends = [change[0], *_change_interval(centre, errors, np.sign(change[1:]), tail)]
    if not moving:
        ends.append(0.0)

    def when(name: str, values: Array, period: float | None = None) -> tuple[Any, ...]:
        """The first of the values is the fitted curve's. A flat curve's time could be any."""
        estimate, low, high = np.nan, times[0], times[-1]
        if moving:
            estimate = values[0]
            low, high = interval(nearest_turn(values[1:], estimate, period), tail)
            low, high = min(low, estimate), max(high, estimate)
        return name, *map(course.time, (estimate, low, high))

    return [
        when("peak_time", _peak_time(course, curves), course.period),
        when("trough_time", _peak_time(course, -curves), course.period),
        ("change", change[0], min(ends), max(ends)),
        when("half_time", _half_time(times, curves)),
    ]


def _peak_time(course: Course, curves: Array) -> Array:
    times = course.times
    if not course.period:
        return highest(times, curves)
    # The start of a period has a neighbour before it, and its end is its start.
    around = np.append(times[-2] - course.period, times)
    curves = np.vstack([curves[-2], curves])
    curves[[0, -1]] -= 1e-12 * np.ptp(curves, axis=0)
    return times[0] + (highest(around, curves) - times[0]) % course.period


def _change(curves: Array) -> Array:
    """The value furthest from zero, for curves that start there."""
    rise, fall = curves.max(axis=0), curves.min(axis=0)
    return np.where(rise >= -fall, rise, fall)


def _half_time(times: Array, curves: Array) -> Array:
    """Of the fitted curve, and then of the draws.

    A draw's own extreme lies too far out on a plateau, which would make half way too late. So its
    change is read at the time of another draw's extreme.
    """
    each, extreme = np.arange(curves.shape[1]), np.abs(curves).argmax(axis=0)
    change = curves[np.append(extreme[0], np.roll(extreme[1:], 1)), each]
    share = curves / np.where(change == 0, 1, change)
    after = (share >= 0.5).argmax(axis=0).clip(min=1)
    low, high = share[after - 1, each], share[after, each]
    part = (0.5 - low) / np.maximum(high - low, 1e-12)
    return times[after - 1] + part.clip(0, 1) * (times[after] - times[after - 1])


def _change_interval(centre: Array, errors: Array, signs: Array, tail: float) -> list[float]:
    """The ends for a rise and for a fall, as far as the draws' ``signs`` leave either open."""
    return [
        sign * end
        for sign in (1, -1)
        if np.mean(signs == sign) > tail / 2
        for end in _bounds_on_maximum(sign * centre, errors, tail)
    ]


def _bounds_on_maximum(centre: Array, errors: Array, tail: float) -> tuple[float, float]:
    """After Chernozhukov, Lee and Rosen (2013). The draws' own maxima are too high on a plateau.

    The maximum is below the top of the pointwise band. It is above the top of a lower band that
    holds at once at all the times at which the maximum may lie.
    """
    se = np.maximum(errors.std(axis=1), 1e-300)
    ratios = errors / se[:, None]
    tops = np.bincount((centre[:, None] + errors).argmax(axis=0), minlength=len(centre))
    first, last = interval(np.repeat(np.arange(len(centre)), tops), tail)
    at_once = np.quantile(ratios[first : last + 1].max(axis=0), 1 - tail / 2)
    pointwise = np.quantile(ratios[first : last + 1], 1 - tail / 2)
    return (centre - at_once * se).max(), (centre + pointwise * se)[first : last + 1].max()
