"""The integral of a subject's counts over its random effects, for many subjects at once.

Each family's log density is yη − c A(η) plus a constant, as `Counts` defines them.

Write b = Lu with u standard normal. Newton's method finds the mode of u, and Laplace's
approximation integrates about it; Gauss-Hermite quadrature refines that where there is one effect.

P counts pairs of a subject and a cluster, and m the places in which a subject may have a row.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ssanova.core import Array, diagonal, invert, matmul, matvec
from ssanova.families import LARGEST_ETA, Counts
from ssanova.fitting import conditional_covariance

# Far more than any mode needs.
_NEWTON_STEPS = 50
# On the link scale. A longer step could overshoot into overflow.
_LONGEST_STEP = 2.0
# The allowance for skew is of first order in the variance of η, and is not trusted beyond this.
WIDEST = 1.0
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(7)


@dataclass(frozen=True)
class Newton:
    """How the integrand looks from one u."""

    u: Array  # (P, q)
    eta: Array  # (P, m)
    mean: Array  # (P, m) c A'
    weight: Array  # (P, m) c A''
    zz: Array  # (P, q, q) Z'WZ
    step: Array  # (P, q)
    gain: Array  # (P,) what the step promises
    log_determinant: Array  # (P,) of the Hessian
    laplace: Array  # (P,) the log integral: Laplace's at the mode, and close to that near it


@dataclass(frozen=True)
class Integrand:
    """y and c carry the rows' weights. An array that all pairs share has a first axis of 1."""

    distribution: Counts
    y: Array  # (P, m)
    c: Array  # (P, m)
    base: Array  # (P, m) η at b = 0
    z: Array  # (P, q, m)
    root: Array  # (P, q, q) L

    def take(self, which: Array) -> Self:
        arrays = self.y, self.c, self.base, self.z, self.root
        return type(self)(self.distribution, *(take(each, which) for each in arrays))

    def least_squares(self, response: Array, weight: Array) -> Array:
        """The u (P, q) that fits a working response (P, m), as a start."""
        score = self.z_times(weight * (response - self.base))
        return self._solve(score, self._z_squared(weight), np.zeros(score.shape))[0]

    def at(self, u: Array) -> Newton:
        eta, odds, log_joint = self._evaluate(u)
        mean, weight = self.distribution.moments(odds, self.c)
        zz = self._z_squared(weight)
        step, gain, log_determinant = self._solve(self.z_times(self.y - mean), zz, u)
        laplace = log_joint + gain - log_determinant / 2
        return Newton(u, eta, mean, weight, zz, step, gain, log_determinant, laplace)

    def climb(self, start: Array, tolerance: float) -> Newton:
        """Newton's steps, for each pair until the next promises less than ``tolerance``."""
        best = here = self.at(start)
        active, pairs = np.arange(len(start)), self
        for _ in range(_NEWTON_STEPS):
            moving = np.flatnonzero(here.gain > tolerance)
            if not len(moving):
                break
            active, pairs, step = active[moving], pairs.take(moving), here.step[moving]
            reach = np.abs(matvec(pairs.root, step) * np.abs(pairs.z).max(axis=2)).sum(axis=1)
            here = pairs.at(here.u[moving] + step / np.maximum(reach / _LONGEST_STEP, 1)[:, None])
            for name, values in vars(here).items():
                getattr(best, name)[active] = values
        return best

    def integral(self, here: Newton, quadrature: bool) -> Array:
        """The log integral, from near the mode."""
        mode = here.u + here.step
        if not quadrature or mode.shape[1] != 1:
            return here.laplace
        deviation = np.exp(-here.log_determinant / 2)[:, None]
        logs = np.array([self._evaluate(mode + node * deviation)[2] for node in _NODES])
        logs += (_NODES**2 / 2 + np.log(_NODE_WEIGHTS / _NODE_WEIGHTS.sum()))[:, None]
        return np.logaddexp.reduce(logs) - here.log_determinant / 2

    def mean_slope(self, here: Newton) -> Array:
        """y − c A' (P, m), less the slope of half the log determinant in Laplace's integral."""
        conditional = conditional_covariance(self.root, here.zz)[0]
        variance = np.minimum((matmul(conditional, self.z) * self.z).sum(axis=1), WIDEST)
        third = here.weight * self.distribution.skewness(here.mean / np.maximum(self.c, 1e-300))
        return self.y - here.mean - third * variance / 2

    def _evaluate(self, u: Array) -> tuple[Array, Array, Array]:
        """η, exp η and the log of the integrand."""
        b = matvec(self.root, u)
        eta = matmul(b, self.z[0]) if len(self.z) == 1 else np.einsum("pq,pqm->pm", b, self.z)
        eta += self.base
        odds = np.exp(np.minimum(eta, LARGEST_ETA, out=eta))
        cumulant = self.distribution.cumulant(odds)
        return eta, odds, _dot(self.y, eta) - _dot(self.c, cumulant) - _dot(u, u) / 2

    def _solve(self, score: Array, zz: Array, u: Array) -> tuple[Array, Array, Array]:
        gradient = matvec(self.root.mT, score) - u
        hessian = matmul(self.root.mT, matmul(zz, self.root))
        diagonal(hessian)[:] += 1
        inverse, log_determinant = invert(hessian)
        step = matvec(inverse, gradient)
        return step, _dot(step, gradient) / 2, log_determinant

    def z_times(self, values: Array) -> Array:
        return values @ self.z[0].T if len(self.z) == 1 else np.einsum("pqm,pm->pq", self.z, values)

    def _z_squared(self, weight: Array) -> Array:
        if len(self.z) > 1:
            return self.z * weight[:, None] @ self.z.mT
        q, m = self.z.shape[1:]
        return (weight @ (self.z[0, :, None] * self.z).reshape(q * q, m).T).reshape(
            len(weight), q, q
        )


def take(array: Array, which: Array | slice) -> Array:
    """Some of the first axis, unless it is shared."""
    return array if len(array) == 1 else array[which]


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("pm,pm->p", a, b)
