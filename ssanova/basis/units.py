"""The units of several responses that share one basis.

Each row's features are multiplied by its response's standard deviation, and the row is weighted by
the inverse square of that. So the coefficients, and with them the penalties and the random effects'
variances, are on a common scale, while every mean is in its response's own units.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssanova.basis.columns import Levels


@dataclass(frozen=True, eq=False)
class Units:
    responses: Levels
    deviations: np.ndarray

    def of(self, values: pd.DataFrame) -> np.ndarray:
        """Each row's unit (n,). It is the common one for rows that name no response."""
        if self.responses.name not in values:
            return np.ones(len(values))
        codes = self.responses.read(values)
        return np.where(np.isnan(codes), np.nan, self.deviations[np.nan_to_num(codes).astype(int)])


def in_units(columns: np.ndarray, units: Units | None, values: pd.DataFrame) -> np.ndarray:
    """Features (n, ·) or a mean (n,) at these rows, from the common scale to their own."""
    return columns if units is None else (columns.T * units.of(values)).T
