"""An unpenalised slope."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssanova.basis.columns import Axis
from ssanova.basis.knots import is_constant
from ssanova.basis.marginal import Marginal, Sample, single_value
from ssanova.formula.terms import Variable


@dataclass(frozen=True, eq=False)
class Slope(Marginal):
    """A number at unit scale, `centred` only where the rest of the model takes up the shift."""

    axis: Axis
    mean: float
    deviation: float
    centred: bool = False

    def read(self, values: pd.DataFrame, extrapolate: bool) -> np.ndarray:
        return (self.axis.read(values) - self._origin) / self._scale

    @property
    def names(self) -> tuple[str, ...]:
        return (self.label,)

    def unpenalised(self, x: np.ndarray) -> np.ndarray:
        return x[None]

    def in_units(self, column: int) -> dict[str, float]:
        shift = {"": -self.mean / self._scale} if self.centred else {}
        return {self.label: 1 / self._scale, **shift}

    @property
    def _origin(self) -> float:
        return self.mean if self.centred else 0.0

    @property
    def _scale(self) -> float:
        return float(np.hypot(self.deviation, self.mean - self._origin))


def slope(variable: Variable, sample: Sample) -> Slope:
    axis = Axis.of(sample.values, variable.expressions[0], variable.label)
    x = axis.read(sample.values)
    if is_constant(x):
        raise single_value(axis.name, axis.show(x[0]))
    shares = sample.counts / sample.counts.sum()
    mean = x[0] + shares @ (x - x[0])
    return Slope(variable.label, axis, float(mean), float(np.sqrt(shares @ (x - mean) ** 2)))
