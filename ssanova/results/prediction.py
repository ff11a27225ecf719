"""Predictions with their uncertainty, in statsmodels' shape."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssanova.fitting.families import Family
from ssanova.fitting.linalg import Array
from ssanova.results.bands import band, normal_multiplier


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

    @property
    def predicted_mean(self) -> Array:
        return self._family.mean(self._linear)

    @property
    def se_mean(self) -> Array:
        return self._se * np.abs(self._family.mean_slope(self._linear))

    def conf_int(self, alpha: float = 0.05) -> Array:
        """The lower and upper ends of each row's interval, in two columns."""
        return self._band(normal_multiplier(1 - alpha)).to_numpy()[:, 2:]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The columns ``mean, mean_se, mean_ci_lower, mean_ci_upper``."""
        names = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
        return self._band(normal_multiplier(1 - alpha)).set_axis(names, axis=1)

    def _band(self, multiplier: float, scale: str = "response") -> pd.DataFrame:
        """The ends are transformed from the link scale, so that they stay within the range."""
        table = band(self._linear, self._se, multiplier, self.row_labels)
        if scale == "link":
            return table
        ends = self._family.mean(table[["lower", "upper"]].to_numpy())
        return table.assign(
            fit=self.predicted_mean, se=self.se_mean, lower=ends.min(1), upper=ends.max(1)
        )
