"""The largest model that is built, counted before any of it is.

Each variable of an interaction can double its blocks, so a short formula may ask for thousands.
"""

from collections.abc import Collection, Mapping, Sequence
from math import prod

import pandas as pd

from ssanova.basis.marginal import Marginal
from ssanova.basis.margins import Product
from ssanova.core import FormulaError
from ssanova.formula.terms import Term, Variable

# Blocks of columns. Their number doubles with each factor that is crossed.
MOST_BLOCKS = 2000
# Penalised blocks, each with a smoothing parameter to search for.
MOST_PENALISED = 200
_REMEDY = (
    "Cross fewer variables, as (a + b + c + d)^2 keeps only the pairs, or write fixed(x) for a "
    "variable that needs no smoothing."
)


def check_variables(variables: Collection[Variable], values: pd.DataFrame) -> None:
    """Refuse too many smooths before their kernels are made. Two values need no penalty."""
    smooths = [each.expressions[0] for each in variables if each.kind not in ("fixed", "jump")]
    if len(smooths) > MOST_PENALISED:
        count = sum(values[name].iloc[:10_000].nunique() > 2 for name in smooths)
        if count > MOST_PENALISED:
            raise _too_many_penalised(f"at least {count:,}")


def check_factors(terms: Sequence[Term], learnt: Mapping[Variable, Marginal]) -> None:
    """Any subset of a term's factors may be a block, if the formula leaves that margin out."""
    for term in terms:
        if 2 ** sum(learnt[variable].is_factor for variable in term.variables) > MOST_BLOCKS:
            raise _too_many_blocks(term.label)


def check_blocks(products: Sequence[Product]) -> None:
    blocks = penalised = 0
    for product in products:
        parts = [(bool(m.names), len(m.eigenvalues) > 0) for m in product.marginals]
        own = prod(plain + kernel for plain, kernel in parts)
        blocks += own
        penalised += own - all(plain for plain, _ in parts)
    if penalised > MOST_PENALISED:
        raise _too_many_penalised(f"{penalised:,}")
    if blocks > MOST_BLOCKS:
        raise _too_many_blocks("The model")


def _too_many_penalised(count: str) -> FormulaError:
    return FormulaError(
        f"The model has {count} penalised blocks, each with a smoothing parameter, and the limit "
        f"is {MOST_PENALISED}. {_REMEDY}"
    )


def _too_many_blocks(what: str) -> FormulaError:
    return FormulaError(
        f"{what} has more blocks of columns than the limit of {MOST_BLOCKS:,}. Cross fewer "
        "factors, or join them into one column."
    )
