"""Predictions with their uncertainty, in statsmodels' shape."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from ssanova.core import Array, DataError
from ssanova.families.family import Family
from ssanova.inference.bands import band, on_response_scale


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """The mean at some rows, on the scale of the response.

    Attributes
    ----------
    predicted_mean, se_mean : ndarray
    """

    _family: Family
    _linear: Array
    _se: Array
    row_labels: pd.Index
    _observations: Callable[[float], Array]  # alpha to a new observation's interval, (N, 2)
    _multiplier: Callable[[float], float]  # a level to the standard errors of its interval

    @property
    def predicted_mean(self) -> Array:
        return self._family.mean(self._linear)

    @property
    def se_mean(self) -> Array:
        return self._se * np.abs(self._family.mean_slope(self._linear))

    def conf_int(self, alpha: float = 0.05) -> Array:
        """The lower and upper ends of each row's interval, in two columns."""
        return self._mean_frame(alpha).to_numpy()[:, 2:4]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """``mean, mean_se, mean_ci_lower, mean_ci_upper, obs_ci_lower, obs_ci_upper``.

        The last two hold a new observation: of a new subject, unless ``random=True`` was given.
        It has the weight in the fit's column of weights, if the rows have that, or else 1.
        """
        table = self._mean_frame(alpha)
        lower, upper = self._observations(alpha).T
        return table.assign(obs_ci_lower=lower, obs_ci_upper=upper)

    def _mean_frame(self, alpha: float) -> pd.DataFrame:
        names = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
        if not isinstance(alpha, Real) or not 0 < alpha < 1:
            raise DataError(f"alpha must lie between 0 and 1, as 0.05 does, not {alpha!r}.")
        table = band(self._linear, self._se, self._multiplier(1 - alpha), self.row_labels)
        return on_response_scale(table, self._family).set_axis(names, axis=1)
