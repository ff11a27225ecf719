"""Each term's columns, degrees of freedom and test."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ssanova.core import Array
from ssanova.estimate.records import Estimate
from ssanova.inference.significance import term_test


def term_columns(estimate: Estimate) -> dict[str, Array]:
    """The positions of each term's columns, in the formula's order."""
    formula, basis = estimate.design.spec.formula, estimate.design.basis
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
    by_term = term_columns(estimate)
    variables = {term.label: set(term.variables) for term in estimate.design.spec.formula.terms}
    for label, columns in by_term.items():
        # A term that contains this one is orthogonal to it by construction, and stays as fitted.
        tested = variables.get(label, set())
        # So does the curve that a factor interacts with. Where the levels' times interleave, a
        # rough curve could stand in for any difference between them.
        is_plain = not penalty[columns].any()
        rest = (
            by_term[x]
            for x, own in variables.items()
            if not own >= tested and not (is_plain and own | tested in variables.values())
        )
        others = np.concatenate([columns[:0], *rest])
        others = others[penalty[others] > 0]
        statistic, df, pvalue = term_test(
            estimate.tested or estimate, columns, others, penalty, freedom[label]
        )
        rows[label] = edf[label], statistic, df, freedom[label], pvalue
    names = ["edf", "F", "df_num", "df_denom", "pvalue"]
    return pd.DataFrame.from_dict(rows, "index", float, names).rename_axis("term")
