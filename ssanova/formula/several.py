"""Several responses, ``mvbind(a, b) ~ ...``, as one long response and a factor that names them.

The table is stacked, with each row once for each response. Every term of the mean then interacts
with the factor ``response``, and every random effect becomes one for each response.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ssanova.core import DataError, FormulaError, with_columns
from ssanova.formula.terms import RESPONSE, Formula, RandomTerm, Term, Variable
from ssanova.formula.typed import TypedColumns

#: The key, in a spec's state, of the responses' standard deviations.
DEVIATIONS = "deviations of the responses"

# The responses' levels are unrelated, so the mean does not shrink them towards each other.
_IN_MEAN = Variable(RESPONSE, "fixed", (RESPONSE,))
_IN_EFFECTS = Variable(RESPONSE, "auto", (RESPONSE,))


def for_each_response(formula: Formula) -> Formula:
    """The terms of the stacked table. One that names ``response`` itself is left as it is."""
    terms = [Term((_IN_MEAN,))] if formula.intercept else []
    for term in (each.substitute({_IN_EFFECTS: _IN_MEAN}) for each in formula.terms):
        own = RESPONSE not in term.expressions
        terms += [term, *[replace(term, variables=(*term.variables, _IN_MEAN))] * own]
    if formula.offsets:
        raise FormulaError("The responses of mvbind() cannot share an offset. Subtract it there.")
    distinct = {frozenset(term.variables): term for term in terms}
    ordered = sorted(distinct.values(), key=lambda term: (len(term.variables), term == terms[0]))
    return replace(formula, terms=tuple(ordered), random=tuple(map(_effects, formula.random)))


def _effects(random: RandomTerm) -> RandomTerm:
    if RESPONSE in (*random.group, *(x for term in random.terms for x in term.expressions)):
        return random
    terms = [Term(())] * random.intercept + list(random.terms)
    own = tuple(Term((_IN_EFFECTS, *term.variables)) for term in terms)
    return replace(random, intercept=False, terms=own)


def stacked_table(table: pd.DataFrame, formula: Formula) -> pd.DataFrame:
    """The rows again for each response, under their own labels."""
    count = len(formula.several)
    names = pd.Categorical.from_codes(np.arange(count).repeat(len(table)), formula.several)
    return with_columns(table.iloc[np.tile(np.arange(len(table)), count)], {RESPONSE: names})


def stacked_values(typed: TypedColumns) -> np.ndarray:
    """Each stacked row's own response."""
    which, values = _which(typed.raw, typed.formula), np.empty(len(typed.raw))
    for j, each in enumerate(typed.formula.several):
        values[which == j] = typed.numbers(each, "mvbind() takes numbers.")[which == j]
    return values


def precisions(typed: TypedColumns, values: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """The weights that bring the ``usable`` rows, which have these values, to a common scale."""
    which, names = _which(typed.raw, typed.formula)[usable], typed.formula.several
    if DEVIATIONS not in typed.state:
        deviations = (_deviation(values[which == j], name) for j, name in enumerate(names))
        typed.state[DEVIATIONS] = tuple(deviations)
    return precisions_of(typed.state, typed.formula, typed.raw)[usable]


def precisions_of(state: dict[str, Any], formula: Formula, table: pd.DataFrame) -> np.ndarray:
    """The same weights, once they have been learnt, for rows that name their response."""
    return np.array(state[DEVIATIONS])[_which(table, formula)] ** -2.0


def in_each_response(table: pd.DataFrame, formula: Formula) -> pd.DataFrame:
    """New rows, stacked unless they say which response they are for."""
    return stacked_table(table, formula) if formula.several and RESPONSE not in table else table


def _which(table: pd.DataFrame, formula: Formula) -> np.ndarray:
    return pd.Index(formula.several).get_indexer(table[RESPONSE])


def _deviation(values: np.ndarray, name: str) -> float:
    if len(values) < 2 or not np.ptp(values):
        found = "is constant" if len(values) else "has no usable value"
        raise DataError(f"The response {name} {found}. Take it out of mvbind().")
    return float(values.std())
