"""Notes on bands that are too narrow: for correlated residuals, or levels that were shrunk."""

import numpy as np
import pandas as pd

from ssanova.basis.factors import Nominal, Ordinal
from ssanova.core import Array, argument
from ssanova.estimate.records import Estimate, Fit
from ssanova.formula import ModelFrame, quote_name
from ssanova.inference.error_choice import beside, time_and_series
from ssanova.inference.linear import distinct_rows, quadratic
from ssanova.inference.reuse import reuse_note
from ssanova.inference.terms import column_penalty

# A correlation is reported if it is large enough to matter, and this many standard errors from 0.
_MATTERS, _CLEAR = 0.2, 4.0


def serial_correlation(before: Array, after: Array, matters: float) -> float:
    """The correlation of paired residuals, or 0 if it is below ``matters`` or could be chance."""
    correlation = before @ after / max(np.sqrt(before @ before * (after @ after)), 1e-300)
    return float(correlation) * (correlation > max(matters, _CLEAR / np.sqrt(max(len(before), 1))))


def correlation_note(fit: Fit, frame: ModelFrame, fitted: Array) -> str | None:
    """A note if neighbouring residuals are correlated. ``fitted`` is the linear predictor, (N,).

    The model may not know who the subjects are, so neighbours are found by the rows' order. Tables
    are mostly sorted by subject or by time. Either way, the k-th row at one design point and the
    k-th at another are the same subject's.
    """
    errors = fit.estimate.design.errors
    if fit.warnings or (errors is not None and errors.process is not None):
        return None
    family, point = fit.estimate.design.family, distinct_rows(frame.values)[1]
    residuals = family.deviance_residuals(frame.response, fitted, frame.weights)
    subject = fit.estimate.design.grouping.subject
    if len(subject) == len(frame.formula.random) == 1 and not frame.formula.random[0].terms:
        factors = frame.values.select_dtypes("category")
        if note := reuse_note(residuals, frame.groups[subject[0]].codes, factors, subject[0]):
            return note
    repeat = pd.Series(point).groupby(point).cumcount().to_numpy()
    orders = residuals, residuals[np.argsort(repeat, kind="stable")]
    correlation = max(serial_correlation(each[:-1], each[1:], _MATTERS) for each in orders)
    if not correlation:
        return None
    remedy = (
        "If subjects' curves differ in shape, try (1 + t|id) or (s(t)|id)."
        if frame.formula.random
        else "If subjects were measured repeatedly, add a random effect such as (1|id)."
    )
    design = fit.estimate.design
    found = time_and_series(frame, design.grouping.subject)
    if found and design.family.is_gaussian:
        term = f"ar1({found[0]}|{found[1]})" if found[1] else f"ar1({found[0]})"
        remedy += (
            " For serial correlation, try " + argument("errors", beside(design.errors, term)) + "."
        )
    return (
        f"The bands and tests assume independent errors, but neighbouring residuals are correlated "
        f"({correlation:.2f}), so the bands may be too narrow. " + remedy
    )


# The note is given if the band would be this many times as wide without the shrinkage.
_WIDER = 1.3


def shrinkage_note(estimate: Estimate, factor: str, x: Array) -> str | None:
    """Whether the band of the contrasts x (·, p) owes its narrowness to a shrunk main effect.

    Lifting the penalty P from the columns J adds C_J (P⁻¹ − C_JJ)⁻¹ C_J' to the covariance C.
    """
    design, width = estimate.design, estimate.design.basis.width
    covariance = estimate.covariance[:width, :width]
    shrunk = [
        j
        for j, block in enumerate(design.basis.blocks)
        if block.kernels == (True,)
        and isinstance(design.basis.marginals[block.sources[0]], Nominal | Ordinal)
    ]
    J = np.flatnonzero(np.isin(design.basis.block_of, shrunk) & x.any(axis=0))
    if not len(J):
        return None
    prior = estimate.scale / column_penalty(estimate)[J]
    lifted = np.linalg.pinv(np.diag(prior) - covariance[np.ix_(J, J)], hermitian=True)
    variance = quadratic(x, covariance).sum()
    if variance + quadratic(x @ covariance[:, J], lifted).sum() <= _WIDER**2 * variance:
        return None
    return (
        f"The levels of {factor!r} are shrunk toward each other, so this difference is too "
        f"small, and its band may be too narrow. To compare levels, write "
        f"fixed({quote_name(factor)}) in the formula."
    )
