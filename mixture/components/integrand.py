"""The integral of a subject's responses over its random effects, for many subjects at once.

A family enters as a `LogDensity`: a concave function of each row's η, with its derivatives.

Write b = Lu with u standard normal. Newton's method finds the mode of u, and Laplace's
approximation integrates about it; Gauss-Hermite quadrature refines that where there is one effect.

P counts pairs of a subject and a cluster, and m the places in which a subject may have a row.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Protocol, Self

import numpy as np

from ssanova.core import Array, diagonal, invert, matmul, matvec
from ssanova.fitting import conditional_covariance

# Far more than any mode needs.
_NEWTON_STEPS = 50
# On the link scale. A longer step could overshoot into overflow.
_LONGEST_STEP = 2.0
# The allowance for skew is of first order in the variance of η, and is not trusted beyond this.
WIDEST = 1.0
# Gauss-Hermite's nodes along each effect, by the number of effects.
_NODES_EACH = {1: 7, 2: 5}


class Expansion(NamedTuple):
    """A log density near one η."""

    value: Array  # (P,)
    slope: Array  # (P, m)
    weight: Array  # (P, m) minus the second derivative


class LogDensity(Protocol):
    """Of the rows (P, m) of some subjects, weights included, but for what does not depend on η."""

    def take(self, which: Array | slice) -> "LogDensity": ...

    def value(self, eta: Array) -> Array:
        """Summed over each subject's rows: (P,)."""

    def expansion(self, eta: Array) -> Expansion: ...

    def weight_slope(self, here: "Newton") -> Array:
        """Minus the third derivative: (P, m)."""


@dataclass(frozen=True)
class Newton:
    """How the integrand looks from one u."""

    u: Array  # (P, q)
    eta: Array  # (P, m)
    slope: Array  # (P, m) as in `Expansion`
    weight: Array  # (P, m)
    zz: Array  # (P, q, q) Z'WZ
    step: Array  # (P, q)
    gain: Array  # (P,) what the step promises
    log_determinant: Array  # (P,) of the Hessian
    laplace: Array  # (P,) the log integral: Laplace's at the mode, and close to that near it


@dataclass(frozen=True)
class Integrand:
    """An array that all pairs share has a first axis of 1."""

    density: LogDensity
    base: Array  # (P, m) η at b = 0
    z: Array  # (P, q, m)
    root: Array  # (P, q, q) L

    def take(self, which: Array) -> Self:
        arrays = self.base, self.z, self.root
        return type(self)(self.density.take(which), *(take(each, which) for each in arrays))

    def least_squares(self, response: Array, weight: Array) -> Array:
        """The u (P, q) that fits a working response (P, m), as a start."""
        score = self.z_times(weight * (response - self.base))
        return self._solve(score, self._z_squared(weight), np.zeros(score.shape))[0]

    def at(self, u: Array) -> Newton:
        eta = self._linear(u)
        value, slope, weight = self.density.expansion(eta)
        zz = self._z_squared(weight)
        step, gain, log_determinant = self._solve(self.z_times(slope), zz, u)
        laplace = value - dot(u, u) / 2 + gain - log_determinant / 2
        return Newton(u, eta, slope, weight, zz, step, gain, log_determinant, laplace)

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

    def integral(self, here: Newton, most_effects: int) -> Array:
        """The log integral from near the mode: by quadrature, unless the effects are too many."""
        mode, q = here.u + here.step, here.u.shape[1]
        if not 0 < q <= most_effects:
            return here.laplace
        spread, (nodes, log_weights) = (
            np.linalg.cholesky(invert(self._hessian(here.zz))[0]),
            _rule(q),
        )
        points = (mode + spread @ node for node in nodes)
        logs = np.array([self.density.value(self._linear(u)) - dot(u, u) / 2 for u in points])
        return np.logaddexp.reduce(logs + log_weights[:, None]) - here.log_determinant / 2

    def mean_slope(self, here: Newton) -> Array:
        """The slope (P, m), less that of half the log determinant in Laplace's integral."""
        return here.slope - self.density.weight_slope(here) * self.spread(here)[1] / 2

    def spread(self, here: Newton) -> tuple[Array, Array]:
        """The covariance of b given the responses, (P, q, q), and the variance of η, (P, m)."""
        conditional = conditional_covariance(self.root, here.zz)[0]
        return conditional, np.minimum((matmul(conditional, self.z) * self.z).sum(axis=1), WIDEST)

    def times_z(self, b: Array) -> Array:
        """Zb (P, m), for b (P, q)."""
        return matmul(b, self.z[0]) if len(self.z) == 1 else np.einsum("pq,pqm->pm", b, self.z)

    def _linear(self, u: Array) -> Array:
        eta = self.times_z(matvec(self.root, u))
        eta += self.base
        return eta

    def _hessian(self, zz: Array) -> Array:
        hessian = matmul(self.root.mT, matmul(zz, self.root))
        diagonal(hessian)[:] += 1
        return hessian

    def _solve(self, score: Array, zz: Array, u: Array) -> tuple[Array, Array, Array]:
        gradient = matvec(self.root.mT, score) - u
        inverse, log_determinant = invert(self._hessian(zz))
        step = matvec(inverse, gradient)
        return step, dot(step, gradient) / 2, log_determinant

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


@cache
def _rule(q: int) -> tuple[Array, Array]:
    """Nodes (·, q) in q dimensions, and their log weights over the standard normal's kernel."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES_EACH[q])
    logs = nodes**2 / 2 + np.log(weights / weights.sum())
    places = np.indices([len(nodes)] * q).reshape(q, -1).T
    return nodes[places], logs[places].sum(axis=1)


def dot(a: Array, b: Array) -> Array:
    return np.einsum("pm,pm->p", a, b)
