"""Checking a response against its family."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ssanova.core import Array, DataError, FormulaError, argument, rows
from ssanova.families.family import CENSORED, Family
from ssanova.formula import Formula, ModelFrame

# How far from a whole number floating-point arithmetic may leave a count.
_ARITHMETIC = 1e-6
# The same, for a count that is a rounded proportion times its trials.
_ROUNDING = 0.05


def family_for(formula: Formula, family: Family) -> Family:
    """The family that was asked for, or the one that ``censored()`` makes of it."""
    if not formula.censoring or family.is_censored:
        return family
    if not family.is_gaussian:
        raise FormulaError(
            f"censored() is for Gaussian measurements, but the family is {family}. Leave the "
            "family out; a censored lifetime is written cbind(time, status)."
        )
    return CENSORED


def read_response(frame: ModelFrame, family: Family) -> ModelFrame:
    """The frame, with its response checked and in the form that the family takes.

    Successes become proportions, and the trials multiply the weights. Rows with no trials have no
    proportion, and are dropped as missing. A factor is read by ``model_frame(binary=True)``.
    """
    support = family.distribution.support
    columns = len(frame.formula.response)
    if support == "lifetime" and columns == 1:
        raise FormulaError(
            f"The family {family.name} takes cbind(time, status), with a third column for times "
            f"of entry. If no time is censored, write cbind({_name(frame)}, 1)."
        )
    if columns > 2 + (support == "lifetime"):
        raise FormulaError(
            f"The response has {columns} columns, too many for the family {family.name}. Only a "
            "lifetime has three, its time, status and entry, as with "
            + argument("family", "weibull")
            + "."
        )
    if columns == 2 and support not in ("proportion", "lifetime", "sized_count"):
        raise FormulaError(
            "cbind() gives the successes and failures of "
            + argument("family", "binomial")
            + f", but the family is {family.name}. Give one column as the response, or name a "
            "family of lifetimes."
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


def _sized_counts(frame: ModelFrame) -> ModelFrame:
    (counts, sizes), names = frame.response.T, frame.formula.response
    remedy = "For the negative binomial, cbind() takes the counts and their known sizes."
    _check_counts(frame, counts, names[0], remedy)
    _refuse(frame, sizes <= 0, f"The size, {names[1]}, is not positive", sizes, remedy)
    return replace(frame, response=np.column_stack([counts.round(), sizes]))


def _lifetimes(frame: ModelFrame) -> ModelFrame:
    """Always three columns: a row that was watched from the start entered at 0."""
    names = frame.formula.response
    response = np.pad(frame.response, [(0, 0), (0, 3 - len(names))])
    time, status, entry = response.T
    remedy = "Its logarithm is modelled: add a small amount to the times, or leave those rows out."
    _refuse(frame, time <= 0, f"The time, {names[0]}, is not positive", time, remedy)
    remedy = "Give 1 for an event and 0 for a censored time, as in cbind(time, status == 2)."
    odd = ~np.isin(status, (0, 1))
    _refuse(frame, odd, f"The status, {names[1]}, is neither 0 nor 1", status, remedy)
    problem = f"The time of entry (left truncation), {names[-1]}, is"
    remedy = "The order is cbind(time, status, entry), and entry is 0 for a row watched throughout."
    _refuse(frame, entry < 0, f"{problem} negative", entry, remedy)
    _refuse(frame, entry >= time, f"{problem} not before {names[0]}", entry, remedy)
    return replace(frame, response=response)


def _censored(frame: ModelFrame) -> ModelFrame:
    """A weight is a precision, as for Gaussian data, so it joins the row's own density."""
    root = np.ones(len(frame.response)) if frame.weights is None else np.sqrt(frame.weights)
    return replace(frame, response=np.column_stack([frame.response, root]), weights=None)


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
    "sized_count": _sized_counts,
    "lifetime": _lifetimes,
    "censored": _censored,
    "ordered": lambda frame: frame,
}
