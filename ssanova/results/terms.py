"""Each term's degrees of freedom, and a test that it is zero.

With V the posterior covariance of a term's coefficients β and Λ their penalty, the statistic
β'V⁻¹β / σ² is what the penalised fit loses without the term. If the term is zero, that is a sum of
χ²₁ variables, weighted by the eigenvalues of I − VΛ. Its first two moments give an F distribution.
For an unpenalised term this is Wald's test.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ssanova.estimate import Estimate
from ssanova.fitting.linalg import Array
from ssanova.results.bands import f_tail


def term_columns(estimate: Estimate) -> dict[str, Array]:
    """The positions of each term's columns, in the formula's order."""
    formula, basis = estimate.design.recipe.formula, estimate.design.basis
    labels = ["1"] * formula.intercept + [term.label for term in formula.terms]
    return {label: np.flatnonzero(basis.term_columns([label])) for label in labels}


def column_penalty(estimate: Estimate) -> Array:
    """The diagonal of Λ: (p,)."""
    design = estimate.design
    return design.parameters.prior(design.grouping).penalty(estimate.tuning[None])[0]


def term_edf(estimate: Estimate) -> dict[str, float]:
    return {
        label: float(estimate.column_edf[columns].sum())
        for label, columns in term_columns(estimate).items()
    }


def term_table(estimate: Estimate, freedom: Mapping[str, float]) -> pd.DataFrame:
    edf, penalty, rows = term_edf(estimate), column_penalty(estimate), {}
    for label, columns in term_columns(estimate).items():
        statistic, df = _test(estimate, columns, penalty[columns])
        pvalue = f_tail(statistic, df, freedom[label])
        rows[label] = edf[label], statistic, df, freedom[label], pvalue
    names = ["edf", "F", "df_num", "df_denom", "pvalue"]
    return pd.DataFrame.from_dict(rows, "index", float, names).rename_axis("term")


def _test(estimate: Estimate, columns: Array, penalty: Array) -> tuple[float, float]:
    """F and the degrees of freedom of its numerator. A term that is held at zero has none."""
    covariance = estimate.covariance[np.ix_(columns, columns)] / estimate.scale
    deviation = np.sqrt(np.diag(covariance))
    correlation = covariance / deviation / deviation[:, None]
    z = estimate.coefficients[columns] / deviation
    weights = np.eye(len(columns)) - covariance * np.sqrt(np.outer(penalty, penalty))
    total = np.trace(weights)
    if total < 1e-13:
        return np.nan, np.nan
    statistic = z @ np.linalg.lstsq(correlation, z)[0] / estimate.scale
    return float(statistic / total), float(total**2 / np.sum(weights**2))
