"""``errors="auto"`` for one population, and the terms that a model's own columns suggest."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
import pandas as pd

from ssanova.core import DataError, FormulaError, argument
from ssanova.design.errors import ErrorModel
from ssanova.design.grouping import factorize
from ssanova.formula.frame import ModelFrame
from ssanova.formula.matrices import ALL_ROWS
from ssanova.formula.syntax import quote
from ssanova.formula.terms import Formula

T = TypeVar("T")

# How far BIC must fall for a term to be worth having.
_MARGIN = 2.0
_MOST_LEVELS = 20

NOTHING_TO_CHOOSE = (
    "No model of the errors was chosen: for one population there are such models only in the "
    "Gaussian family."
)


def spelt(formula: Formula, *expressions: str) -> str:
    """Expressions as ``errors=`` must have them written, joined by colons."""
    return ":".join(quote(each) if each in formula.columns else each for each in expressions)


def beside(errors: ErrorModel | None, term: str) -> str:
    """The ``errors=`` that adds a term to those fitted, or "" if it is among them."""
    if errors is None or errors.terms.as_in_gss:
        return term
    fitted = errors.terms.text.replace(" ", "").split("+")
    return "" if term.replace(" ", "") in fitted else f"{errors.terms.text} + {term}"


def time_and_series(frame: ModelFrame, subject: tuple[str, ...]) -> tuple[str, str] | None:
    """The t and the id that ``ar1(t|id)`` should have, or None if nothing looks like a time.

    The time is the numeric predictor with the most values within a subject. A series is a subject
    at one level of each factor that varies within subjects. A factor that is missing before a
    ``branch()`` is passed over, since naming it would cost those rows.
    """
    subject = () if subject == (ALL_ROWS,) else subject
    formula, values = frame.formula, frame.values[list(frame.formula.predictors)]
    own = factorize(frame.groups, subject)[0] if subject else np.zeros(len(values), int)
    within = values.groupby(own).nunique().mean() if values.shape[1] else pd.Series(dtype=float)
    factors = values.select_dtypes("category").columns
    numbers = within.drop(factors)
    if numbers.empty or numbers.max() <= 1:
        return None
    conditions = [x for x in factors if subject and within[x] > 1 and not values[x].hasnans]
    return spelt(formula, str(numbers.idxmax())), spelt(formula, *subject, *conditions)


def candidate_terms(frame: ModelFrame, subject: tuple[str, ...]) -> list[list[str]]:
    """The terms for BIC to try, in lists of rivals: a model takes at most one from each list."""
    formula, found = frame.formula, time_and_series(frame, subject)
    factors = frame.values[list(formula.predictors)].select_dtypes("category")
    few = [name for name, each in factors.items() if each.nunique() <= _MOST_LEVELS]
    terms = [[f"var({spelt(formula, name)})"] for name in few if name not in formula.optional]
    scales = [""] if subject in ((), (ALL_ROWS,)) else ["", spelt(formula, *subject)]
    terms.append([f"student({each})" for each in scales])
    if found:
        time, series = found
        along = f"{time}|{series}" if series else time
        terms += [[f"var(s({time}))"], [f"ar1({along})", f"matern({along})"]]
    return terms


def choose_errors(
    fit: Callable[[str | None], tuple[float, T]], candidates: list[list[str]]
) -> tuple[T, str]:
    """The best of the fits, and a note. ``fit`` gives the BIC and the fit for a text.

    Each term is tried alone. Those that help are then added, the best first, while they still do.
    """
    tried = {"": fit(None)}

    def bic(terms: list[str]) -> float:
        text = " + ".join(terms)
        if text not in tried:
            try:
                tried[text] = fit(text)
            except (DataError, FormulaError):  # these data cannot have that model
                return np.inf
        return tried[text][0]

    chosen: list[str] = []
    for term in sorted(
        (min(each, key=lambda x: bic([x])) for each in candidates), key=lambda x: bic([x])
    ):
        if bic([term]) < bic([]) - _MARGIN and bic([*chosen, term]) < bic(chosen) - _MARGIN:
            chosen.append(term)
    text = " + ".join(chosen)
    note = f"Of {len(tried)} models for the errors, BIC chose "
    if not chosen:
        return tried[""][1], note + "independent errors of one variance."
    gain = f", {bic([]) - bic(chosen):,.1f} below independent errors of one variance."
    return tried[text][1], note + argument("errors", text) + gain
