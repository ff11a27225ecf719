"""The one likelihood of densities and hazards, and gss's cross-validation score for it.

Both say that points fall at the rate exp η. With E the *exposure* of a cell of the quadrature,

    log L = Σ η(point) − Σ E exp η(cell).

A hazard's points are its events, and E is the time that subjects spent at risk in the cell. A
density's points are its N observations, and E is N times the cell's volume; the free constant in η
then makes the integral one. This is a Poisson regression on the cells, so each step of Newton's
method is one `Solution`.

The score of Gu and Wang (2003), and of Du and Gu (2006), approximates the likelihood of each row
under a fit to the others. With P the posterior covariance, and S the scatter of the rows' δx about
their mean, where δ is 1 for a point and 0 for a censored row, N times the score is

    − log L + α N / (N − 1) tr PS.

It is of first order, so it charges little for a fit that singles out one point, and nothing for a
point's twins. Where points are sparse or tied it can fall all the way to a fit of spikes. gss is
held back by having few coefficients. We have many, and hold the search back by a limit on the edf.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from ssanova.core import Array
from ssanova.design.grid import Grid
from ssanova.fitting import Criterion, Prior, Products, Solution

# Newton steps, in case the fit never settles.
_MOST_STEPS = 60
# Halvings of a step that does not gain, which leave 1e-9 of it.
_MOST_HALVINGS = 30
# In log-likelihood: what a further step may promise at a mode. The score's error is its root.
_SETTLED = 1e-10
# The same, where rounding lets no step gain any more.
_NEARLY_SETTLED = 1e-4
# The relative error of a log-likelihood.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Likelihood:
    """The first column of X is the constant."""

    grid: Grid
    log_exposure: Array  # of each cell
    total: Array  # (p,) Σ δx
    scatter: Array  # (p, p) S
    rows: float  # N

    def at(self, beta: Array) -> "Point":
        with np.errstate(over="ignore"):
            return Point(self, beta, np.exp(self.grid.times(beta) + self.log_exposure))

    @cached_property
    def constant(self) -> "Point":
        """The best constant rate."""
        from scipy.special import logsumexp

        beta = np.zeros(len(self.total))
        beta[0] = np.log(self.total[0]) - logsumexp(self.log_exposure)
        return self.at(beta)


@dataclass(frozen=True)
class Point:
    """The likelihood at one β. ``mass`` is the number of points expected in each cell."""

    likelihood: Likelihood
    beta: Array
    mass: Array

    @cached_property
    def llf(self) -> float:
        with np.errstate(over="ignore"):
            return float(self.likelihood.total @ self.beta - self.mass.sum())

    @cached_property
    def information(self) -> Array:
        return self.likelihood.grid.gram(self.mass)

    @property
    def gradient(self) -> Array:
        return self.likelihood.total - self.information[0]

    @property
    def products(self) -> Products:
        """Of the least-squares problem whose solution is Newton's next β."""
        p = len(self.beta)
        gram = np.zeros((1, 1, p + 1, p + 1))
        gram[..., :p, :p] = self.information
        gram[..., p, :p] = gram[..., :p, p] = self.information @ self.beta + self.gradient
        rows, none = np.array([self.likelihood.rows]), np.zeros((1, 1))
        return Products(rows, rows, gram, gram, log_determinant=none, trace=none)


class Mode(Solution):
    """The penalised likelihood's maximum at one tuning (1, d), sought from a point nearby."""

    def __init__(self, near: Point, prior: Prior, tuning: Array) -> None:
        self.point, self.converged = _newton(near, prior, tuning)
        super().__init__(self.point.products, prior, tuning)

    @property
    def total_edf(self) -> float:
        return float(self.column_edf.sum())


def _newton(near: Point, prior: Prior, tuning: Array) -> tuple[Point, bool]:
    likelihood, penalty = near.likelihood, prior.penalty(tuning)[0]

    def height(point: Point) -> float:
        return point.llf - penalty @ point.beta**2 / 2

    def target(point: Point) -> Array:
        return Solution(point.products, prior, tuning).coefficients[0]

    # The span of gss's knots turns with the tuning, and leaves the last mode outside it.
    point = near if prior.knots is None else likelihood.at(target(near))
    point = max(likelihood.constant, point, key=height)
    for _ in range(_MOST_STEPS):
        step = target(point) - point.beta
        promise = step @ (point.gradient - penalty * point.beta)
        if abs(promise) < _SETTLED:
            return point, True
        least = height(point) - _ROUNDING * (np.abs(likelihood.total) @ np.abs(point.beta))
        trials = (likelihood.at(point.beta + step / 2**j) for j in range(_MOST_HALVINGS))
        better = next((trial for trial in trials if height(trial) >= least), None)
        if better is None:
            break
        stalled = height(better) <= height(point)
        point = better
        if stalled:
            break
    return point, bool(abs(promise) < _NEARLY_SETTLED)


@dataclass(frozen=True)
class CrossValidation(Criterion):
    """Of a `Mode`. The loss is N times the score, and the square of any edf beyond the most."""

    most_edf: float = np.inf

    def loss(self, fit: Solution) -> Array:
        mode = cast(Mode, fit)
        loss = np.vdot(mode.inverse[0], self._scatter(mode)) - mode.point.llf
        loss += self._excess(mode) ** 2
        return np.array([loss if mode.converged else np.inf])

    def slopes(self, fit: Solution) -> Array:
        """A block's variance moves P directly, and moves β, on which log L and P both depend.

        With H the information and E the mask of the block's columns, dβ = PΛEβ and
        dP = P (ΛE − dH) P. In the span of gss's knots each gains a term, as `Span` explains.
        The edf are p − tr PΛ, so that Λ joins S.
        """
        mode = cast(Mode, fit)
        point, inverse, penalty = mode.point, mode.inverse[0], mode.penalty[0]
        grid, price = point.likelihood.grid, 2 * self._excess(mode)
        scatter = self._scatter(mode) - price * np.diag(penalty)
        sandwich = inverse @ scatter @ inverse
        by_beta = -point.gradient - grid.gram(point.mass * grid.quadratic(sandwich))[0]
        adjoint = inverse @ by_beta
        by_column = penalty * (adjoint * point.beta + np.diag(sandwich) + price * np.diag(inverse))
        if mode.prior.knots is not None:
            system = point.information + np.diag(penalty)
            by_column += (by_beta - system @ adjoint) * point.beta
            by_column += adjoint * (point.gradient - penalty * point.beta)
            by_column += 2 * (np.vecdot(inverse, scatter) - np.vecdot(sandwich, system))
        return np.nan_to_num(by_column @ mode.prior.membership)[None]

    def _excess(self, mode: Mode) -> float:
        return max(mode.total_edf - self.most_edf, 0.0)

    def _scatter(self, mode: Mode) -> Array:
        likelihood = mode.point.likelihood
        return self.alpha * likelihood.rows / (likelihood.rows - 1) * likelihood.scatter
