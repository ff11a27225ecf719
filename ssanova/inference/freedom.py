"""The degrees of freedom that a term's variance rests on.

Forty subjects in two groups give 38 for comparing the groups, however often each is measured. This
is the containment rule of split-plot designs: a term is judged against a random effect if it could
be written with that effect's columns, and otherwise against the residual.
"""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from ssanova.basis import Basis
from ssanova.core import Array
from ssanova.design.grouping import factorize
from ssanova.formula import Formula, ModelFrame, RandomTerm
from ssanova.inference.linear import distinct_rows

# A random term's number of levels, and the predictors that are constant within each.
Stratum: TypeAlias = tuple[int, frozenset[str]]


def strata(frame: ModelFrame) -> list[Stratum]:
    found = []
    for random in frame.formula.random:
        codes, levels = factorize(frame.groups, random.group)
        constant = (name for name in frame.formula.predictors if _is_constant(frame, name, codes))
        found.append((len(levels), frozenset(constant)))
    return found


def containment(
    formula: Formula, strata: Sequence[Stratum], edf: Mapping[str, float], residual: float
) -> dict[str, float]:
    """Each term's degrees of freedom: ``residual``, or fewer if a random effect contains it."""
    reads = {"1": set[str]()} | {term.label: set(term.expressions) for term in formula.terms}
    freedom = dict.fromkeys(edf, residual)
    for random, (levels, constant) in zip(formula.random, strata, strict=True):
        if levels == 1:  # random= was a matrix, whose columns name no subjects
            continue
        between = [label for label in edf if reads[label] <= constant]
        left = max(levels - sum(edf[label] for label in between), 1)
        for label in edf:
            if _contains(random, reads[label] - constant):
                freedom[label] = min(freedom[label], left)
    return freedom


def least_freedom(basis: Basis, freedom: Mapping[str, float], x: Array) -> float:
    """The least ``freedom`` among the terms whose columns are used by x, (·, p) or narrower."""
    blocks = np.unique(basis.block_of[np.flatnonzero((np.abs(x) > 0).any(0))])
    return min((freedom[basis.blocks[j].term] for j in blocks), default=np.inf)


def _is_constant(frame: ModelFrame, expression: str, codes: np.ndarray) -> bool:
    """Whether an expression has one value within each level."""
    value = distinct_rows(frame.values[[expression]])[1]
    last = np.zeros(int(codes.max()) + 1, value.dtype)
    last[codes] = value
    return bool((last[codes] == value).all())


def _contains(random: RandomTerm, varying: set[str]) -> bool:
    return not varying or any(varying <= set(term.expressions) for term in random.terms)
