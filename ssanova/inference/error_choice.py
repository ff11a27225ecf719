"""``errors="auto"`` for one population, and the terms that a model's own columns suggest."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
import pandas as pd

from ssanova.core import DataError, Finding, FormulaError, argument
from ssanova.design.errors import ErrorModel
from ssanova.design.grouping import factorize
from ssanova.formula.errors import (
    ErrorTerms,
    process_term,
    smooth_variance_term,
    spelt,
    student_term,
    variance_term,
)
from ssanova.formula.frame import ModelFrame
from ssanova.formula.matrices import ALL_ROWS

T = TypeVar("T")

# How far BIC must fall for a term to be worth having.
_MARGIN = 2.0
# Levels of a factor for which a variance each is tried.
_MOST_LEVELS = 20

NOTHING_TO_CHOOSE = Finding(
    "chosen_errors",
    "No model of the errors was chosen: for one population there are such models only in the "
    "Gaussian family.",
)


def beside(errors: ErrorModel | None, term: str) -> str:
    """The ``errors=`` that adds a term to those fitted, or "" if it is among them."""
    if errors is None or errors.terms.as_in_gss:
        return term
    fitted = errors.terms.text.replace(" ", "").split("+")
    return "" if term.replace(" ", "") in fitted else f"{errors.terms.text} + {term}"


def time_and_series(frame: ModelFrame, subject: tuple[str, ...]) -> tuple[str, str] | None:
    """`series_of`, as ``ar1(t|id)`` must have them written."""
    found = series_of(frame, subject)
    return found and (spelt(frame.formula, found[0]), spelt(frame.formula, *found[1]))


def series_of(frame: ModelFrame, subject: tuple[str, ...]) -> tuple[str, tuple[str, ...]] | None:
    """The time, and the factors that make a series; or None if nothing looks like a time.

    The time is the numeric predictor with the most values within a subject. A series is a subject
    at one level of each factor that varies within subjects. A factor that is missing before a
    ``branch()`` is passed over, since naming it would cost those rows.
    """
    subject = () if subject == (ALL_ROWS,) else subject
    values = frame.values[list(frame.formula.predictors)]
    own = factorize(frame.groups, subject)[0] if subject else np.zeros(len(values), int)
    within = values.groupby(own).nunique().mean() if values.shape[1] else pd.Series(dtype=float)
    factors = values.select_dtypes("category").columns
    numbers = within.drop(factors)
    if numbers.empty or numbers.max() <= 1:
        return None
    conditions = [x for x in factors if subject and within[x] > 1 and not values[x].hasnans]
    return str(numbers.idxmax()), (*subject, *conditions)


def candidate_terms(frame: ModelFrame, subject: tuple[str, ...]) -> list[list[ErrorTerms]]:
    """The terms for BIC to try, in lists of rivals: a model takes at most one from each list."""
    formula = frame.formula
    factors = frame.values[list(formula.predictors)].select_dtypes("category")
    few = [name for name, each in factors.items() if each.nunique() <= _MOST_LEVELS]
    terms = [[variance_term(formula, (name,))] for name in few if name not in formula.optional]
    scales = [()] if subject in ((), (ALL_ROWS,)) else [(), subject]
    terms.append([student_term(formula, each) for each in scales])
    if found := series_of(frame, subject):
        terms.append([smooth_variance_term(formula, found[0])])
        terms.append([process_term(formula, kind, *found) for kind in ("ar1", "matern")])
    return terms


def choose_errors(
    fit: Callable[[ErrorTerms | None], tuple[float, T]], candidates: list[list[ErrorTerms]]
) -> tuple[T, Finding]:
    """The best of the fits, and a note. ``fit`` gives the BIC and the fit under some terms.

    Each term is tried alone. Those that help are then added, the best first, while they still do.
    """
    plain = ErrorTerms()
    tried = {plain: fit(None)}

    def bic(terms: ErrorTerms) -> float:
        if terms not in tried:
            try:
                tried[terms] = fit(terms)
            except (DataError, FormulaError):  # these data cannot have that model
                return np.inf
        return tried[terms][0]

    chosen = plain
    for term in sorted((min(rivals, key=bic) for rivals in candidates), key=bic):
        both = chosen + term
        if bic(term) < bic(plain) - _MARGIN and both.is_valid and bic(both) < bic(chosen) - _MARGIN:
            chosen = both
    note = f"Of {len(tried)} models for the errors, BIC chose "
    if chosen == plain:
        note += "independent errors of one variance."
    else:
        gain = f", {bic(plain) - bic(chosen):,.1f} below independent errors of one variance."
        note += argument("errors", chosen.text) + gain
    return tried[chosen][1], Finding("chosen_errors", note)
