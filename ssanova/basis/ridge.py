"""Columns taken as they are, with one variance for all their coefficients: a user's own Z."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssanova.basis.columns import Axis
from ssanova.basis.marginal import Marginal, Sample
from ssanova.formula.terms import Variable


@dataclass(frozen=True, eq=False)
class Ridge(Marginal):
    axes: tuple[Axis, ...]

    def read(self, values: pd.DataFrame, extrapolate: bool) -> np.ndarray:
        return np.column_stack([axis.read(values) for axis in self.axes])

    @property
    def eigenvalues(self) -> np.ndarray:
        return np.ones(len(self.axes))

    def penalised(self, x: np.ndarray, count: int) -> np.ndarray:
        return x.T[:count]


def ridge(variable: Variable, sample: Sample) -> Marginal:
    axes = (Axis.of(sample.values, name, variable.label) for name in variable.expressions)
    return Ridge(variable.label, tuple(axes))
