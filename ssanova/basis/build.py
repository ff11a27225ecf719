"""Learning a basis from a formula and the data."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ssanova.basis.basis import Basis
from ssanova.basis.blocks import make_blocks
from ssanova.basis.collinearity import drop_redundant
from ssanova.basis.kinds import MARGINALS
from ssanova.basis.marginal import Sample
from ssanova.basis.margins import centre_slopes, products_of
from ssanova.basis.parameters import name_parameters
from ssanova.basis.random import random_basis
from ssanova.basis.size import check_blocks, check_factors, check_variables
from ssanova.core import DataError
from ssanova.formula.terms import Formula

_WIDTH = 1024


def build_basis(
    formula: Formula,
    values: pd.DataFrame,
    *,
    counts: np.ndarray | None = None,
    knot_rows: pd.DataFrame | None = None,
    nbasis: int | None = None,
    context: Mapping[str, Any] | None = None,
) -> Basis:
    """The basis of a formula, with each block at its full width or about 1,024 columns.

    `values` has a column for each expression. It may hold only the distinct rows, with `counts`,
    (n,), their multiplicities. Each variable's knots are its distinct values in `knot_rows`, or
    else in `values`, thinned to at most `nbasis`.
    """
    sample = replace(_sample(values, counts, knot_rows, nbasis), context=context or {})
    variables = dict.fromkeys(variable for term in formula.terms for variable in term.variables)
    check_variables(variables, values)
    learnt = {variable: MARGINALS[variable.kind](variable, sample) for variable in variables}
    check_factors(formula.terms, learnt)
    products = centre_slopes(products_of(formula.terms, formula.intercept, learnt))
    check_blocks(products)
    marginals, blocks = make_blocks(products, _WIDTH)
    blocks = drop_redundant(marginals, blocks, sample)
    names, to_params = name_parameters(marginals, [b for b in blocks if not b.penalised])
    random = tuple(random_basis(term, sample) for term in formula.random)
    return Basis(blocks, random, names, to_params, marginals, _some_points(formula, sample))


def _some_points(formula: Formula, sample: Sample) -> pd.DataFrame | None:
    """The distinct knots, unless they are all the points, which is as good as having no knots."""
    if sample.knot_rows is None:
        return None
    knots, points = (
        rows[list(formula.predictors)].drop_duplicates()
        for rows in (sample.knot_rows, sample.values)
    )
    return knots.reset_index(drop=True) if formula.predictors and len(knots) < len(points) else None


def _sample(
    values: pd.DataFrame,
    counts: np.ndarray | None,
    knot_rows: pd.DataFrame | None,
    nbasis: int | None,
) -> Sample:
    if not len(values):
        raise DataError("There are no rows to fit. Check the subset and the missing values.")
    if knot_rows is not None and not len(knot_rows):
        raise DataError("id_basis picks no usable row. Give some rows, or leave it out.")
    if nbasis is not None and not (isinstance(nbasis, int | np.integer) and nbasis >= 2):
        raise DataError(f"nbasis is {nbasis!r}. Give a whole number, 2 or more, or leave it out.")
    counts = np.ones(len(values)) if counts is None else np.asarray(counts, dtype=float)
    return Sample(values, counts, knot_rows, nbasis)
