"""Predictions with their uncertainty, in statsmodels' shape."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssanova.core import Array
from ssanova.families.family import Family
from ssanova.inference.bands import band, normal_multiplier, on_response_scale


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
        return self.summary_frame(alpha).to_numpy()[:, 2:4]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The columns ``mean, mean_se, mean_ci_lower, mean_ci_upper``."""
        names = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
        table = band(self._linear, self._se, normal_multiplier(1 - alpha), self.row_labels)
        return on_response_scale(table, self._family).set_axis(names, axis=1)
