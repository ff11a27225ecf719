"""Curves of counts or proportions, with each subject's random effects integrated out.

For a pair of a subject and a cluster, write b = Lu with u standard normal. Newton's method finds
the mode of u, and Laplace's approximation integrates about it; Gauss-Hermite quadrature refines
that where there is one effect. The M-step is the Gaussian one, on the working response at the mode.

Here m is the most rows that a subject has, and P counts pairs.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mixture.engine.state import Mixture
from ssanova.fitting.families import Family
from ssanova.fitting.linalg import Array, diagonal, invert, matvec
from ssanova.fitting.prior import Prior
from ssanova.fitting.rows import Rows
from ssanova.fitting.statistics import Statistics, Sums

# A pair this far below its subject's best, after one Newton step, is not worth refining.
_HOPELESS = 12.0
_NEGLIGIBLE = 1e-3
_NEWTON_STEPS, _NEWTON_GAIN, _LONGEST_STEP = 50, 1e-6, 2.0
_BLOCK = 2**15
_SIZE_NUDGE = 0.02
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(7)


@dataclass(frozen=True)
class _Pairs:
    """The integrands of P pairs. Padding has no weight."""

    family: Family
    y: Array  # (P, m)
    weight: Array  # (P, m)
    base: Array  # (P, m) η at u = 0
    z: Array  # (P, q, m) (ZL)'

    def take(self, which: Array) -> "_Pairs":
        return _Pairs(self.family, *(a[which] for a in (self.y, self.weight, self.base, self.z)))

    def eta(self, u: Array) -> Array:
        return self.base + np.einsum("pqm,pq->pm", self.z, u)

    def log_joint(self, u: Array, eta: Array) -> Array:
        kernel = self.family.distribution.kernel(self.y, eta, self.family.size)
        return np.einsum("pm,pm->p", kernel, self.weight) - np.einsum("pq,pq->p", u, u) / 2

    def solve(self, pull: Array, curvature: Array, u: Array) -> tuple[Array, Array, Array]:
        """Newton's step from u (P, q), the gain that it promises, and log|Hessian|."""
        weighted = self.z * self.weight[:, None]
        gradient = np.einsum("pqm,pm->pq", weighted, pull) - u
        hessian = np.einsum("pqm,prm->pqr", weighted * curvature[:, None], self.z)
        diagonal(hessian)[:] += 1
        inverse, log_determinant = invert(hessian)
        step = matvec(inverse, gradient)
        return step, np.einsum("pq,pq->p", step, gradient) / 2, log_determinant

    def laplace(self, u: Array) -> tuple[Array, Array]:
        """The log integral as it looks from u, which is Laplace's at the mode; and log|Hessian|."""
        eta = self.eta(u)
        _, gain, log_determinant = self.solve(*self.family.derivatives(self.y, eta), u)
        return self.log_joint(u, eta) + gain - log_determinant / 2, log_determinant

    def mode(self, start: Array) -> Array:
        u, active, pairs = start.copy(), np.arange(len(start)), self
        for _ in range(_NEWTON_STEPS):
            slopes = self.family.derivatives(pairs.y, pairs.eta(u[active]))
            step, gain, _ = pairs.solve(*slopes, u[active])
            length = np.einsum("pq,pq->p", np.abs(step), pairs._reach)
            u[active] += step / np.maximum(length / _LONGEST_STEP, 1)[:, None]
            moving = np.flatnonzero(gain > _NEWTON_GAIN)
            if not len(moving):
                break
            if len(moving) < 0.7 * len(active):
                active, pairs = active[moving], pairs.take(moving)
        return u

    def integral(self, mode: Array, quadrature: bool) -> Array:
        value, log_determinant = self.laplace(mode)
        if not quadrature or mode.shape[1] != 1:
            return value
        deviation = np.exp(-log_determinant / 2)[:, None]
        places = [mode + node * deviation for node in _NODES]
        logs = np.array([self.log_joint(u, self.eta(u)) for u in places])
        logs += (_NODES**2 / 2 + np.log(_NODE_WEIGHTS / _NODE_WEIGHTS.sum()))[:, None]
        return np.logaddexp.reduce(logs) - log_determinant / 2

    @cached_property
    def _reach(self) -> Array:
        """The most that a unit of each u moves any η: (P, q)."""
        return np.abs(self.z).max(axis=2)


@dataclass(frozen=True)
class DiscreteCurves:
    """See `Curves`. The search saves the time of ``quadrature``."""

    rows: Rows
    prior: Prior
    family: Family
    quadrature: bool = True

    def select(self, chosen: Array) -> Self:
        return replace(self, rows=self.rows.select(chosen))

    def first_guess(self, tuning: Array) -> Mixture:
        target, precision = self._crude
        x, point = self.rows.x, self._padded[3]
        weight = (self._padded[1] * np.minimum(precision, 1)).ravel()
        totals = np.bincount(point.ravel(), weight * (target - self._padded[2]).ravel(), len(x))
        null = x * ~self.prior.penalised
        gram = null.T * np.bincount(point.ravel(), weight, len(x)) @ null
        size = 2.0 if self.family.needs_size else self.family.size
        return Mixture(np.ones(1), np.linalg.lstsq(gram, totals @ null)[0][None], tuning, size=size)

    def log_density(self, mixture: Mixture) -> Array:
        K, n = mixture.K, self.rows.subjects
        everyone = self._blocks(mixture, *np.divmod(np.arange(K * n), n))
        rough = [pairs.laplace(start)[0] for pairs, start in everyone]
        log_density = np.concatenate(rough).reshape(K, n)
        refined = np.zeros((K, n), bool)
        # Refining can lower a subject's best, and so bring others within reach.
        while (near := ~refined & (log_density > log_density.max(axis=0) - _HOPELESS)).any():
            blocks = self._blocks(mixture, *np.nonzero(near))
            exact = [pairs.integral(pairs.mode(start), self.quadrature) for pairs, start in blocks]
            log_density[near] = np.concatenate(exact)
            refined |= near
        return log_density + self._constant(mixture.size)

    def log_noise(self, background: Mixture) -> Array:
        """Geometric counts about the background's mean, or any number of successes alike."""
        if self.family.name == "binomial":
            return -np.log1p(self._padded[1]).sum(axis=1)
        diffuse = replace(self, family=Family.of("negative_binomial", 1.0))
        return diffuse.log_density(replace(background, size=1.0))[0]

    def weigh(self, mixture: Mixture, weights: Array) -> tuple[Sums, Array]:
        cluster, subject = np.nonzero(weights > _NEGLIGIBLE)
        frequency = weights[cluster, subject]
        pairs, start = self._pairs(mixture, cluster, subject)
        mode = pairs.mode(start)
        by_pair = np.zeros((mixture.K, len(subject)))
        by_pair[cluster, np.arange(len(subject))] = frequency
        sums = Statistics.of(self._working(pairs, mode, subject)).weigh(by_pair)
        if not self.family.needs_size or mixture.size is None:
            return sums, np.zeros(2)
        below, at, above = (
            frequency
            @ (
                replace(pairs, family=replace(self.family, size=size)).laplace(mode)[0]
                + self._constant(size)[subject]
            )
            for size in mixture.size * np.exp(_SIZE_NUDGE * np.arange(-1, 2))
        )
        slopes = (above - below) / (2 * _SIZE_NUDGE), (above - 2 * at + below) / _SIZE_NUDGE**2
        return sums, np.array(slopes)

    def scores(self, mixture: Mixture, labels: Array) -> tuple[Array, Array]:
        pairs, start = self._pairs(mixture, labels, np.arange(len(labels)))
        eta, own = pairs.eta(pairs.mode(start)), (self.rows.subject, self._place)
        pull = pairs.weight * pairs.family.derivatives(pairs.y, eta)[0]
        return pull[own], pairs.family.deviance_residuals(self.rows.y, eta[own], self.rows.weight)

    def misfit(self, mixture: Mixture, labels: Array) -> Array:
        return self.rows.by_subject(self.scores(mixture, labels)[1] ** 2)

    def _working(self, pairs: _Pairs, mode: Array, subject: Array) -> Rows:
        """IRLS's weighted regression, in which each pair is a subject."""
        eta, (_, _, offset, point) = pairs.eta(mode), self._padded
        pull, curvature = pairs.family.derivatives(pairs.y, eta)
        curvature = np.maximum(curvature, 1e-10)
        real = pairs.weight > 0
        return replace(
            self.rows,
            subjects=len(subject),
            subject=np.nonzero(real)[0],
            point=point[subject][real],
            y=(eta - offset[subject] + pull / curvature)[real],
            weight=(pairs.weight * curvature)[real],
            offset=None,
        )

    def _blocks(
        self, mixture: Mixture, cluster: Array, subject: Array
    ) -> Iterator[tuple[_Pairs, Array]]:
        """The pairs, few enough at a time to stay in the cache."""
        count = max(_BLOCK // self._padded[0].shape[1], 1)
        means = mixture.coefficients @ self.rows.x.T
        for first in range(0, len(subject), count):
            yield self._pairs(mixture, cluster[first:][:count], subject[first:][:count], means)

    def _pairs(
        self, mixture: Mixture, cluster: Array, subject: Array, means: Array | None = None
    ) -> tuple[_Pairs, Array]:
        """The pairs, and a start for u by least squares on the link of the counts themselves."""
        y, weight, offset, point, target, precision = (
            each.take(subject, axis=0) for each in (*self._padded, *self._crude)
        )
        means = mixture.coefficients @ self.rows.x.T if means is None else means
        base = means.take(point + (cluster * means.shape[1])[:, None]) + offset
        root = self.rows.effects.expand(self.prior.root(mixture.tuning))
        z = np.einsum("pqr,pqm->prm", root[cluster], self._z[subject])
        pairs = _Pairs(replace(self.family, size=mixture.size), y, weight, base, z)
        if mixture.size is not None:
            precision /= 1 + precision / mixture.size
        return pairs, pairs.solve(precision * (target - base), precision, np.zeros(z.shape[:2]))[0]

    def _constant(self, size: float | None) -> Array:
        """The part of each subject's log density that is free of η: (n,)."""
        (y, weight), code = self._distinct_counts
        return self.rows.by_subject(self.family.distribution.constant(y, weight, size)[code])

    @cached_property
    def _distinct_counts(self) -> tuple[tuple[Array, Array], Array]:
        weight = self.rows.weighted(np.ones(len(self.rows.y)))
        values, code = np.unique(self.rows.y + 1j * weight, return_inverse=True)
        return (values.real, values.imag), code

    @cached_property
    def _place(self) -> Array:
        """Each row's place among its subject's: (N,)."""
        order = np.lexsort([self.rows.point, self.rows.subject])
        subject, place = self.rows.subject[order], np.empty(len(order), int)
        place[order] = np.arange(len(order)) - np.searchsorted(subject, subject)
        return place

    @cached_property
    def _padded(self) -> tuple[Array, ...]:
        """y, weight, offset and point: (n, m) each."""
        rows, ones = self.rows, np.ones(len(self.rows.y))
        offset = 0 * ones if rows.offset is None else rows.offset
        tables = []
        for column in rows.y, rows.weighted(ones), offset, rows.point.astype(np.intp):
            tables.append(np.zeros((rows.subjects, self._place.max() + 1), column.dtype))
            tables[-1][rows.subject, self._place] = column
        return tuple(tables)

    @cached_property
    def _z(self) -> Array:
        """Z_i': (n, q, m)."""
        return np.ascontiguousarray(self.rows.z[self._padded[3]].mT)

    @cached_property
    def _crude(self) -> tuple[Array, Array]:
        """Each count's own η, and how precisely it tells it: (n, m) each."""
        y, weight = self._padded[:2]
        if self.family.name != "binomial":
            return np.log(y + 0.5), y + 0.5
        chance = (weight * y + 0.5) / (weight + 1)
        return np.log(chance / (1 - chance)), chance * (1 - chance)
