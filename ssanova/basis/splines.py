"""Polynomial smoothing splines of order 1 (linear) and 2 (cubic), periodic or not.

On [0, 1], with k_r the scaled Bernoulli polynomials, the kernel of order m is

    R(u, v) = k_m(u) k_m(v) − (−1)^m k_2m((u − v) mod 1),

and a periodic spline has only the second term. Every function averages to zero over the domain.
"""

from dataclasses import dataclass, replace
from functools import partial
from math import factorial

import numpy as np
import pandas as pd

from ssanova.basis.columns import Axis
from ssanova.basis.knots import distinct, thin_line
from ssanova.basis.marginal import Marginal, Sample, single_value
from ssanova.basis.piecewise import Piecewise
from ssanova.core import DataError, FormulaError
from ssanova.formula.terms import Variable

# The share of the data's range by which the domain reaches past each end.
_WIDENING = 0.05


@dataclass(frozen=True)
class Domain:
    """An interval of an axis, which maps to [0, 1]."""

    axis: Axis
    low: float
    high: float
    periodic: bool = False

    def unit(self, x: np.ndarray, extrapolate: bool = False) -> np.ndarray:
        u = (x - self.low) / (self.high - self.low)
        if self.periodic:
            # The end of a period is its start, even after rounding.
            return np.maximum(u - np.floor(u + 1e-10), 0)
        outside = (u < -1e-9) | (u > 1 + 1e-9)
        if not extrapolate and outside.any():
            show = self.axis.show
            raise DataError(
                f"'{self.axis.name}' has the value {show(x[outside][0])}, outside its domain "
                f"[{show(self.low)}, {show(self.high)}]. Fit with a wider "
                f"s({self.axis.name}, domain=(a, b)), or predict with extrapolate=True."
            )
        return u


@dataclass(frozen=True, eq=False)
class Spline(Marginal):
    domain: Domain
    has_slope: bool
    pieces: Piecewise

    def read(self, values: pd.DataFrame, extrapolate: bool) -> np.ndarray:
        return self.domain.unit(self.domain.axis.read(values), extrapolate)

    @property
    def names(self) -> tuple[str, ...]:
        return (self.label,) if self.has_slope else ()

    def unpenalised(self, x: np.ndarray) -> np.ndarray:
        return x[None] - 0.5

    def in_units(self, column: int) -> dict[str, float]:
        return {self.label: 1 / (self.domain.high - self.domain.low)}

    @property
    def eigenvalues(self) -> np.ndarray:
        return self.pieces.eigenvalues

    def penalised(self, x: np.ndarray, count: int) -> np.ndarray:
        return self.pieces.features(x, count)

    def penalised_sums(self, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        sums, count = weights.shape
        if sums >= count:
            return weights @ self.penalised(x, count)
        # A sum of piecewise polynomials is one too.
        table = self.pieces.table[:, :, :count] @ weights.T
        return replace(self.pieces, table=table).features(x, sums)


@dataclass(frozen=True, eq=False)
class TwoValues(Marginal):
    """A number that takes two values: the contrast of a factor, with a slope for a coefficient."""

    domain: Domain
    low: float
    high: float

    part_names = ("contrast", "")
    is_factor = True

    def read(self, values: pd.DataFrame, extrapolate: bool) -> np.ndarray:
        x = self.domain.axis.read(values)
        self.domain.unit(x, extrapolate)
        return (x - self.low) / (self.high - self.low)

    @property
    def names(self) -> tuple[str, ...]:
        return (self.label,)

    def unpenalised(self, x: np.ndarray) -> np.ndarray:
        return 2 * x[None] - 1

    def symmetric(self, x: np.ndarray) -> np.ndarray:
        return self.unpenalised(x) / np.sqrt(2)

    def in_units(self, column: int) -> dict[str, float]:
        return {self.label: 2 / (self.high - self.low)}


def spline(variable: Variable, sample: Sample, *, order: int, periodic: bool) -> Marginal:
    axis = Axis.of(sample.values, variable.expressions[0], variable.label)
    points = distinct(axis.read(sample.values))
    if len(points) == 1:
        raise single_value(axis.name, axis.show(points[0]))
    domain = _domain(variable, axis, points, periodic)
    knots = domain.unit(points)
    if periodic:
        knots = distinct(knots)
        if knots[-1] - knots[0] < 1e-9:
            raise single_value(axis.name, f"{axis.show(points[0])} give or take whole periods")
    elif len(points) == 2:
        return TwoValues(variable.label, domain, float(points[0]), float(points[1]))
    if sample.knot_rows is not None:
        knots = distinct(domain.unit(axis.read(sample.knot_rows)))
    taylor = partial(_taylor, order=order, periodic=periodic)
    pieces = Piecewise.of(taylor, thin_line(knots, sample.most_knots).clip(0, 1), order - 1)
    return Spline(variable.label, domain, order == 2 and not periodic, pieces)


def _domain(variable: Variable, axis: Axis, points: np.ndarray, periodic: bool) -> Domain:
    if given := dict(variable.options).get("domain"):
        low, high = (axis.number(end, variable.label) for end in given)
        return Domain(axis, low, high, periodic)
    if periodic:
        raise FormulaError(
            f"{variable.label} needs its period, which the data cannot tell. "
            "Give one whole period as the domain, as in domain=(0, 24)."
        )
    margin = _WIDENING * (points[-1] - points[0])
    return Domain(axis, float(points[0] - margin), float(points[-1] + margin))


def _taylor(origins: np.ndarray, knots: np.ndarray, order: int, periodic: bool) -> list[np.ndarray]:
    """The kernel's Taylor coefficients, by k_r' = k_(r−1)."""
    lag = origins - knots
    lag += lag < 0
    derivatives = [(-1) ** (order - 1) * k for k in _bernoulli(lag, 2 * order)]
    if not periodic:
        at_knots = _bernoulli(knots, order)[0]
        for power, k in enumerate(_bernoulli(origins, order)):
            derivatives[power] += k * at_knots
    return [derivative / factorial(power) for power, derivative in enumerate(derivatives)]


def _bernoulli(u: np.ndarray, degree: int) -> list[np.ndarray]:
    """k_degree(u), ..., k_1(u), k_0(u), for a degree up to 4."""
    k1 = u - 0.5
    square = k1 * k1
    k = [np.ones_like(u), k1, (square - 1 / 12) / 2]
    if degree > 2:
        k += [k1 * (square - 1 / 4) / 6, (square * (square - 1 / 2) + 7 / 240) / 24]
    return k[degree::-1]
