"""Student's t as a normal whose precision u is Gamma(ν/2, ν/2).

A unit is a subject or a row. It has m values, at the squared standardised distance d.
"""

import numpy as np

from ssanova.core import Array

# Degrees of freedom to start from: the usual choice for a robust fit.
FIRST_DF = 4.0
# Degrees of freedom, from Cauchy errors to errors that are in effect normal.
DF_BOUNDS = (1.0, 1000.0)
# The step of the finite differences, in the log degrees of freedom.
_NUDGE = 0.05


def expected_precision(distance: Array, rows: Array | int, df: float) -> Array:
    """E(u | d)"""
    return (df + rows) / (df + distance)


def log_kernel(distance: Array, rows: Array | int, df: float) -> Array:
    """What stands in the log density in place of the normal's −d/2."""
    from scipy.special import gammaln

    constant = gammaln((df + rows) / 2) - gammaln(df / 2) - rows / 2 * np.log(df / 2)
    return constant - (df + rows) / 2 * np.log1p(distance / df)


def log_excess(precision: Array, rows: Array | int, df: float) -> Array:
    """The t's log density less that of the normal with this expected precision."""
    distance = np.maximum((df + rows) / precision - df, 0)
    return log_kernel(distance, rows, df) + (precision * distance - rows * np.log(precision)) / 2


def df_slopes(distance: Array, rows: Array | int, df: float, weights: Array | float = 1.0) -> Array:
    """The weighted log-likelihood's slope in log ν, and minus its curvature: (2,)."""
    below, at, above = (
        np.sum(weights * log_kernel(distance, rows, df * np.exp(_NUDGE * step)))
        for step in (-1, 0, 1)
    )
    return np.array([(above - below) / 2, (2 * at - above - below) / _NUDGE]) / _NUDGE


def information_share(rows: float, df: float) -> float:
    """The Fisher information about a mean, over what the precisions would give if known."""
    return (df + rows) / (df + rows + 2)
