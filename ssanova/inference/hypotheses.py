"""Linear hypotheses about the unpenalised coefficients, as statsmodels states and reports them."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ssanova.core import Array, DataError, FormulaError


def constraint(hypothesis: Any, names: pd.Index) -> tuple[Array, Array]:
    """(R, q) of the hypothesis R β = q."""
    from patsy import DesignInfo, PatsyError

    try:
        parsed = DesignInfo(list(names)).linear_constraint(hypothesis)
    except (PatsyError, ValueError) as error:
        raise FormulaError(
            f"The hypothesis {hypothesis!r} cannot be read: {getattr(error, 'message', error)}. "
            f"The coefficients are: {', '.join(names)}."
        ) from None
    return parsed.coefs, parsed.constants[:, 0]


def two_sided(t: Any, freedom: Array) -> Array:
    from scipy import stats

    return 2 * stats.t.sf(np.abs(t), freedom)


def t_multiplier(alpha: Any, freedom: Array) -> Array:
    from scipy import stats

    if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
        raise DataError(f"alpha must lie between 0 and 1, as 0.05 does, not {alpha!r}.")
    return stats.t.isf(float(alpha) / 2, freedom)


def t_test(matrix: Array, target: Array, params: Array, covariance: Array, freedom: float) -> Any:
    from statsmodels.stats.contrast import ContrastResults

    effect, sd = matrix @ params, np.sqrt(np.vecdot(matrix @ covariance, matrix))
    t = (effect - target) / sd
    if np.isinf(freedom):
        return ContrastResults(effect=effect, statistic=t, sd=sd, distribution="norm")
    return ContrastResults(effect=effect, t=t, sd=sd, df_denom=freedom)


def wald_test(
    matrix: Array, target: Array, params: Array, covariance: Array, freedom: float
) -> Any:
    from statsmodels.stats.contrast import ContrastResults

    # Standardised, so that coefficients in very different units do not look collinear.
    sd = np.sqrt(np.vecdot(matrix @ covariance, matrix))
    z, scaled = (matrix @ params - target) / sd, matrix / sd[:, None]
    solution, _, rank, _ = np.linalg.lstsq(scaled @ covariance @ scaled.T, z, rcond=1e-13)
    chi2, rank = float(z @ solution), int(rank)
    if np.isinf(freedom):
        return ContrastResults(
            chi2=chi2, statistic=chi2, df_denom=rank, distribution="chi2", distargs=(rank,)
        )
    return ContrastResults(F=chi2 / rank, df_num=rank, df_denom=freedom)
