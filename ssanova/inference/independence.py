"""Notice residuals that are not independent, as when repeated measures have no random effect."""

import numpy as np
import pandas as pd

from ssanova.core.linalg import Array
from ssanova.estimate.records import Fit
from ssanova.formula.frame import ModelFrame
from ssanova.inference.linear import distinct_rows, fitted_linear

# A correlation is reported if it is large enough to matter, and this many standard errors from 0.
_MATTERS, _CLEAR = 0.2, 4.0


def serial_correlation(before: Array, after: Array, matters: float) -> float:
    """Between neighbouring residuals; 0 if it is below ``matters``, or could be chance."""
    correlation = before @ after / max(np.sqrt(before @ before * (after @ after)), 1e-300)
    return float(correlation) * (correlation > max(matters, _CLEAR / np.sqrt(max(len(before), 1))))


def correlation_note(fit: Fit, frame: ModelFrame) -> str | None:
    """The model may not know who the subjects are, so neighbours are found by the rows' order.

    Tables are mostly sorted by subject or by time. Either way, the k-th row at one design point and
    the k-th at another are the same subject's.
    """
    if fit.warnings:
        return None
    family, point = fit.estimate.design.family, distinct_rows(frame.values)[1]
    residuals = family.deviance_residuals(frame.response, fitted_linear(fit, frame), frame.weights)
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
    return (
        f"The bands and tests assume independent errors, but neighbouring residuals are correlated "
        f"({correlation:.2f}), so the bands may be too narrow. {remedy}"
    )
