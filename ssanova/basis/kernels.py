"""Marginals that are known by their kernel alone: the sphere's, and one of the user's own.

With R(knots, knots) = U D U', the features at x are D^(-1/2) U' R(knots, x).
"""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ssanova.basis.columns import Axis
from ssanova.basis.knots import thin_space
from ssanova.basis.marginal import Marginal, Sample, single_value
from ssanova.basis.spectrum import whiten
from ssanova.core import DataError
from ssanova.formula.terms import Variable

_NOTHING = np.empty(0)
# A kernel's asymmetry or negative eigenvalue below this share of its size is rounding.
_ROUNDING = 1e-8


@dataclass(frozen=True, eq=False)
class Kernel(Marginal):
    axes: tuple[Axis, ...]
    knots: np.ndarray  # (k, d)
    spectrum: np.ndarray  # (j,)
    weights: np.ndarray  # (j, k)

    @abstractmethod
    def kernel(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """R between the rows of a and those of b, (len(a), len(b))."""

    def read(self, values: pd.DataFrame, extrapolate: bool) -> np.ndarray:
        return np.column_stack([axis.read(values) for axis in self.axes])

    @property
    def eigenvalues(self) -> np.ndarray:
        return self.spectrum

    def penalised(self, x: np.ndarray, count: int) -> np.ndarray:
        return self.weights[:count] @ self.kernel(self.knots, x)

    def learnt(self, sample: Sample) -> Self:
        """With its knots and features."""
        points = np.unique(self.read(sample.values, False), axis=0)
        if len(points) == 1:
            raise single_value(self.label, ", ".join(f"{x:g}" for x in points[0]))
        if sample.knot_rows is not None:
            points = np.unique(self.read(sample.knot_rows, False), axis=0)
        knots = thin_space(points, sample.most_knots)
        gram = self.kernel(knots, knots)
        least = _ROUNDING * np.abs(gram).sum(1).max()
        if np.abs(gram - gram.T).max() >= least or np.linalg.eigvalsh(gram)[0] <= -least:
            raise DataError(
                f"The kernel of {self.label} is not symmetric and non-negative definite at the "
                "data, or is zero. Give a function that could be a covariance."
            )
        spectrum, transform = whiten(gram)
        return replace(self, knots=knots, spectrum=spectrum, weights=transform.T)


@dataclass(frozen=True, eq=False)
class Sphere(Kernel):
    """Wahba's (1981) spline of order m in latitude and longitude. Only a constant is unpenalised.

    With z the cosine of the angle between two points, the kernel is

        ∫₀¹ (1 − h)^(2m−2) (1 − 2hz + h²)^(−1/2) dh − 1/(2m − 1).
    """

    order: int

    def read(self, values: pd.DataFrame, extrapolate: bool) -> np.ndarray:
        x = super().read(values, extrapolate)
        for axis, degrees, most in zip(self.axes, x.T, (90, 360), strict=True):
            if (outside := np.abs(degrees) > most).any():
                raise DataError(
                    f"'{axis.name}' has the value {degrees[outside][0]:g}, beyond ±{most}. "
                    f"{self.label} takes the latitude and then the longitude, in degrees."
                )
        return x

    def kernel(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The integral for each power of 1 − h follows from the two before, by parts."""
        w = np.maximum((1 - _directions(a) @ _directions(b).T) / 2, 1e-30)
        before = np.log1p(w**-0.5)
        last = 1 - 2 * np.sqrt(w) + 2 * w * before
        for k in range(2, 2 * self.order - 1):
            before, last = last, (1 + 4 * w * ((k - 0.5) * last - (k - 1) * before)) / k
        return last - 1 / (2 * self.order - 1)


@dataclass(frozen=True, eq=False)
class Custom(Kernel):
    """The user's functions stay in `context`, by name, since a saved model keeps no code."""

    kernel_name: str
    null_name: str | None
    null_width: int
    context: Mapping[str, Any] = field(default_factory=dict, repr=False)

    def kernel(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return self._checked(self.kernel_name, self._call(self.kernel_name, a, b), (len(a), len(b)))

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"{self.label}[{j + 1}]" for j in range(self.null_width))

    def unpenalised(self, x: np.ndarray) -> np.ndarray:
        return self._checked(str(self.null_name), self.null_space(x), (len(x), self.null_width)).T

    def null_space(self, x: np.ndarray) -> np.ndarray:
        if self.null_name is None:
            return np.empty((len(x), 0))
        columns = self._call(self.null_name, x)
        return columns[:, None] if columns.ndim == 1 else np.atleast_2d(columns)

    def _call(self, name: str, *points: np.ndarray) -> np.ndarray:
        copies = (np.array(x[:, 0] if len(self.axes) == 1 else x) for x in points)
        return np.asarray(self.context[name](*copies), float)

    def _checked(self, name: str, result: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
        if result.shape != shape or not np.isfinite(result).all():
            found = f"the shape {result.shape}" if result.shape != shape else "NaN or infinity"
            raise DataError(
                f"For {self.label}, your function {name} must give a matrix of finite numbers "
                f"with the shape {shape}, a row for each point of its first argument. "
                f"It gave {found}."
            )
        return result


def sphere(variable: Variable, sample: Sample) -> Marginal:
    order = dict(variable.options).get("order", 2)
    return Sphere(*_blank(variable, sample), order).learnt(sample)


def custom(variable: Variable, sample: Sample) -> Marginal:
    options = dict(variable.options)
    names = options["kernel"], options.get("null_space")
    context = {name: sample.context[name] for name in names if name}
    marginal = Custom(*_blank(variable, sample), *names, 0, context).learnt(sample)
    return replace(marginal, null_width=marginal.null_space(marginal.knots).shape[1])


def _blank(
    variable: Variable, sample: Sample
) -> tuple[str, tuple[Axis, ...], np.ndarray, np.ndarray, np.ndarray]:
    axes = tuple(Axis.of(sample.values, name, variable.label) for name in variable.expressions)
    return variable.label, axes, _NOTHING, _NOTHING, _NOTHING


def _directions(degrees: np.ndarray) -> np.ndarray:
    """Unit vectors, (n, 3)."""
    latitude, longitude = np.radians(degrees).T
    across = np.cos(latitude)
    return np.column_stack(
        [across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)]
    )
