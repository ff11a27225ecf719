"""Check a response against its family, and bring it to one column and a weight."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ssanova.core import Array, DataError, FormulaError, argument, rows
from ssanova.families.family import Family
from ssanova.formula import ModelFrame

# How far from whole a count may be after arithmetic, and after a proportion was rounded.
_ARITHMETIC, _ROUNDING = 1e-6, 0.05


def read_response(frame: ModelFrame, family: Family) -> ModelFrame:
    """The frame with a response of shape (N,) that the family allows.

    Successes become proportions, and the trials multiply the weights. Rows with no trials have no
    proportion, and are dropped as missing. A factor is read by ``model_frame(binary=True)``.
    """
    support = family.distribution.support
    if frame.response.ndim == 2 and support != "proportion":
        remedy = " and the size as nu=" if family.distribution.has_size else ""
        raise FormulaError(
            "cbind() gives the successes and failures of "
            + argument("family", "binomial")
            + f", but the family is "
            f"{family.name}. Give one column as the response{remedy}."
        )
    return READERS[support](frame)


def _counts(frame: ModelFrame) -> ModelFrame:
    remedy = (
        "Give the raw counts. For rates or normalised counts, put the log of the exposure or "
        "library size in an offset."
    )
    _check_counts(frame, frame.response, _name(frame), remedy)
    return replace(frame, response=frame.response.round())


def _positives(frame: ModelFrame) -> ModelFrame:
    remedy = "This family is for values above zero: leave those rows out, or use another family."
    _refuse(frame, frame.response <= 0, f"{_name(frame)} is not positive", frame.response, remedy)
    return frame


def _proportions(frame: ModelFrame) -> ModelFrame:
    if frame.response.ndim == 2:
        return _successes_and_failures(frame)
    y, name = frame.response, _name(frame)
    remedy = (
        "Give 0 and 1, cbind(successes, failures), or proportions with the numbers of trials as "
        + argument("weights")
        + "."
    )
    _refuse(frame, y < 0, f"{name} is negative", y, remedy)
    _refuse(frame, y > 1, f"{name} is above 1, which is more successes than trials,", y, remedy)
    successes = y if frame.weights is None else y * frame.weights
    tolerance = _ARITHMETIC if frame.weights is None else _ROUNDING
    fractional = (y < 1) & (np.abs(successes - successes.round()) > tolerance)
    _refuse(frame, fractional, f"{name} gives a fractional number of successes", successes, remedy)
    return frame


def _successes_and_failures(frame: ModelFrame) -> ModelFrame:
    (successes, failures), names = frame.response.T, frame.formula.response
    remedy = "cbind() takes the whole numbers of successes and of failures."
    _check_counts(frame, successes, names[0], remedy)
    problem = f"There are more successes than trials: {names[1]} is negative"
    _refuse(frame, failures < 0, problem, failures, remedy)
    _check_counts(frame, failures, names[1], remedy)
    trials = (successes + failures).round()
    weights = trials if frame.weights is None else trials * frame.weights
    frame = replace(frame, response=successes.round() / np.maximum(trials, 1), weights=weights)
    if trials.all():
        return frame
    return replace(frame.keep(trials > 0), dropped=frame.dropped + int((trials == 0).sum()))


def _check_counts(frame: ModelFrame, counts: Array, name: str, remedy: str) -> None:
    _refuse(frame, counts < 0, f"{name} is a count, but is negative", counts, remedy)
    fractional = np.abs(counts - counts.round()) > _ARITHMETIC
    _refuse(frame, fractional, f"{name} is a count, but is fractional", counts, remedy)


def _refuse(frame: ModelFrame, bad: Array, problem: str, values: Array, remedy: str) -> None:
    if bad.any():
        raise DataError(f"{problem} in {rows(bad, frame.values.index, values)}. " + remedy)


def _name(frame: ModelFrame) -> str:
    return frame.formula.response[0]


READERS: dict[str, Callable[[ModelFrame], ModelFrame]] = {
    "real": lambda frame: frame,
    "count": _counts,
    "positive": _positives,
    "proportion": _proportions,
}
