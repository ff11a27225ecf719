"""Thin-plate splines: one isotropic smooth of d coordinates, penalising derivatives of order m.

The radial function E(|x − y|) is a kernel only on combinations Σ c_k E(|x − knot_k|) whose
coefficients annihilate the polynomials of degree below m, so it is whitened on those. Each feature
then has its least-squares polynomial over the data taken out. That is gss's side condition, and
with every point a knot the result is gss's kernel, on coordinates of unit spread.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import comb, factorial, gamma, pi

import numpy as np
import pandas as pd

from ssanova.basis.columns import Axis
from ssanova.basis.knots import distinct, is_constant, thin_space
from ssanova.basis.marginal import DEFAULT_KNOTS, Marginal, Sample, single_value
from ssanova.basis.spectrum import whiten
from ssanova.basis.splines import spline
from ssanova.core import DataError
from ssanova.formula.terms import Variable

# Rows whose distances to the knots are held at once.
_CHUNK = 128
_MOST_POLYNOMIALS = 1000


@dataclass(frozen=True, eq=False)
class Polynomials:
    """The polynomials of degree below m, orthonormal over the data, the constant first.

    Each monomial lists the coordinates that it multiplies; `transform` is lower triangular.
    """

    monomials: tuple[tuple[int, ...], ...]
    transform: np.ndarray

    def at(self, x: np.ndarray) -> np.ndarray:
        """(polynomials, n) at x, (n, d)."""
        return self.transform @ np.array([x[:, list(m)].prod(axis=1) for m in self.monomials])


@dataclass(frozen=True, eq=False)
class ThinPlate(Marginal):
    """The features are weights E(knots, x) − trend polynomials(x). There is no domain."""

    axes: tuple[Axis, ...]
    centre: np.ndarray
    scale: float
    order: int
    polynomials: Polynomials
    knots: np.ndarray
    spectrum: np.ndarray
    weights: np.ndarray
    trend: np.ndarray

    def read(self, values: pd.DataFrame, extrapolate: bool) -> np.ndarray:
        return (_coordinates(self.axes, values) - self.centre) / self.scale

    @property
    def names(self) -> tuple[str, ...]:
        monomials = self.polynomials.monomials[1:]
        return tuple(f"{self.label}[{':'.join(self.axes[i].name for i in m)}]" for m in monomials)

    def unpenalised(self, x: np.ndarray) -> np.ndarray:
        return self.polynomials.at(x)[1:]

    def in_units(self, column: int) -> dict[str, float]:
        degrees = np.array([len(m) for m in self.polynomials.monomials[1:]])
        coefficients = self.polynomials.transform[column + 1, 1:] / self.scale**degrees
        return dict(zip(self.names, coefficients, strict=True))

    @property
    def eigenvalues(self) -> np.ndarray:
        return self.spectrum

    def penalised(self, x: np.ndarray, count: int) -> np.ndarray:
        features = -self.trend[:count] @ self.polynomials.at(x)
        for rows in _chunks(len(x)):
            features[:, rows] += self.weights[:count] @ _radial(self.knots, x[rows], self.order)
        return features


def thin_plate(variable: Variable, sample: Sample) -> Marginal:
    axes = tuple(Axis.of(sample.values, name, variable.label) for name in variable.expressions)
    order = dict(variable.options).get("order", max(2, len(axes) // 2 + 1))
    points, shares = _mesh(axes, sample)
    if len(axes) == 1 and len(distinct(points[:, 0])) == 2:
        return spline(variable, sample, order=2, periodic=False)
    centre = shares @ points
    scale = float(np.sqrt(shares @ ((points - centre) ** 2).mean(axis=1)))
    x = (points - centre) / scale
    polynomials = _polynomials(x, shares, order, variable.label)
    if sample.knot_rows is not None:
        # The side condition brings all the data into the kernel at any one knot.
        others = thin_space(points, DEFAULT_KNOTS)
        points = _distinct_rows(np.vstack([_coordinates(axes, sample.knot_rows), others]))[0]
    knots = thin_space((points - centre) / scale, sample.most_knots)
    spectrum, weights = _whiten(knots, polynomials, order)
    weighted = (polynomials.at(x) * shares).T
    trend = weights @ sum(
        _radial(knots, x[rows], order) @ weighted[rows] for rows in _chunks(len(x))
    )
    return ThinPlate(
        variable.label, axes, centre, scale, order, polynomials, knots, spectrum, weights, trend
    )


def _mesh(axes: tuple[Axis, ...], sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """The distinct points, (n, d), and each one's share of the rows, (n,)."""
    points, inverse = _distinct_rows(_coordinates(axes, sample.values))
    for axis, x in zip(axes, points.T, strict=True):
        if is_constant(x):
            raise single_value(axis.name, axis.show(x[0]))
    return points, np.bincount(inverse, sample.counts) / sample.counts.sum()


def _polynomials(x: np.ndarray, shares: np.ndarray, order: int, label: str) -> Polynomials:
    coordinates, size = range(x.shape[1]), comb(order - 1 + x.shape[1], order - 1)
    if size > min(len(x), _MOST_POLYNOMIALS):
        raise DataError(
            f"{label} has {size:,} unpenalised polynomials, too many to fit to {len(x):,} distinct "
            "points. Smooth fewer coordinates, or lower the order."
        )
    monomials = tuple(
        m for degree in range(order) for m in combinations_with_replacement(coordinates, degree)
    )
    columns = Polynomials(monomials, np.eye(len(monomials))).at(x) * np.sqrt(shares)
    triangle = np.linalg.qr(columns.T)[1]
    if np.any(np.abs(triangle.diagonal()) <= 1e-7 * np.linalg.norm(columns, axis=1)):
        raise DataError(
            f"The points of {label} lie on one line or curve, so its polynomial "
            "part is collinear. Smooth fewer coordinates, or lower the order."
        )
    return Polynomials(monomials, np.linalg.inv(triangle.T * np.sign(triangle.diagonal())))


def _whiten(
    knots: np.ndarray, polynomials: Polynomials, order: int
) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues, (j,), and weights on the knots, (j, k), that annihilate the polynomials."""
    if len(knots) <= len(polynomials.monomials):
        return np.empty(0), np.empty((0, len(knots)))
    span = np.linalg.qr(polynomials.at(knots).T)[0]
    projection = np.eye(len(knots)) - span @ span.T
    radial = _radial(knots, knots, order)
    spectrum, transform = whiten(projection @ radial @ projection, np.abs(radial).max())
    rank = len(knots) - len(polynomials.monomials)
    return spectrum[:rank], transform.T[:rank] @ projection


def _radial(a: np.ndarray, b: np.ndarray, m: int) -> np.ndarray:
    """E(|a − b|), the fundamental solution of the m-fold Laplacian, (len(a), len(b))."""
    d = a.shape[1]
    square = sum(np.subtract.outer(a[:, i], b[:, i]) ** 2 for i in range(d))
    constant = 1 / (4**m * pi ** (d / 2) * factorial(m - 1))
    if d % 2:
        return constant * gamma(d / 2 - m) * np.sqrt(square) * square ** (m - (d + 1) // 2)
    constant *= (-1) ** (d // 2 + m + 1) / factorial(m - d // 2)
    return constant * square ** (m - d // 2) * np.log(square + 1e-300)


def _coordinates(axes: tuple[Axis, ...], values: pd.DataFrame) -> np.ndarray:
    return np.column_stack([axis.read(values) for axis in axes])


def _distinct_rows(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    points, inverse = np.unique(x, axis=0, return_inverse=True)
    return points, inverse.ravel()


def _chunks(rows: int) -> list[slice]:
    return [slice(start, start + _CHUNK) for start in range(0, rows, _CHUNK)]
