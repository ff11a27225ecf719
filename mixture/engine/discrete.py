"""Curves of counts or proportions, with each subject's random effects integrated out.

The M-step is the Gaussian one, on IRLS's working response at the mode of each pair of a subject
and a cluster. The letters are those of `integrand`.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from mixture.engine.integrand import take
from mixture.engine.pairs import Pairs, Table
from mixture.engine.state import Mixture
from ssanova.fitting.families import Family
from ssanova.fitting.linalg import Array, weighted_grams
from ssanova.fitting.prior import Prior
from ssanova.fitting.rows import Rows
from ssanova.fitting.statistics import Sums, border

# A pair this far below its subject's best is not worth refining.
_HOPELESS = 12.0
# How much a further Newton step may promise. Its effect is allowed for, to first order.
_EXACT_GAIN, _ROUGH_GAIN = 1e-6, 0.3
# Entries in the arrays of one block of pairs, which should stay in the cache.
_BLOCK = 2**15
_SIZE_NUDGE, _SIZE_ODDS = 0.02, 20


@dataclass(frozen=True)
class DiscreteCurves:
    """See `Curves`. Unless ``exact``, modes are rough and there is no quadrature."""

    rows: Rows
    prior: Prior
    family: Family
    negligible: float  # weights below this are left out of the M-step
    exact: bool = False

    def precise(self) -> Self:
        return replace(self, exact=True)

    def select(self, chosen: Array) -> Self:
        return replace(self, rows=self.rows.select(chosen))

    def first_guess(self, tuning: Array) -> Mixture:
        table, (response, weight) = self._table, self._table.crude
        own, null = (self.rows.subject, table.place), self.rows.x * ~self.prior.penalised
        weight = np.minimum(weight, table.weight)[own]
        counts = np.bincount(self.rows.point, weight, len(null))
        totals = np.bincount(self.rows.point, weight * (response - table.offset)[own], len(null))
        coefficients = np.linalg.lstsq(null.T * counts @ null, totals @ null)[0]
        size = 2.0 if self.family.needs_size else self.family.size
        return Mixture(np.ones(1), coefficients[None], tuning, np.zeros(1), size=size)

    def log_density(self, mixture: Mixture) -> Array:
        pairs, n = self._pairs(mixture), self.rows.subjects
        log_density, gain = np.empty((2, mixture.K, n))
        for block in self._blocks(n):
            for k in range(mixture.K):
                _, here = pairs.climb(np.array([k]), block, np.inf)
                log_density[k, block], gain[k, block] = here.laplace, here.gain
        refined = gain < (0 if self.exact else _ROUGH_GAIN)
        # Refining can lower a subject's best, and so bring others within reach.
        while (near := ~refined & (log_density > log_density.max(axis=0) - _HOPELESS)).any():
            cluster, subject = np.nonzero(near)
            for block in self._blocks(len(subject)):
                integrand, here = pairs.climb(cluster[block], subject[block], self._tolerance)
                log_density[cluster[block], subject[block]] = integrand.integral(here, self.exact)
            refined |= near
        return log_density + self._constant(mixture.size)

    def log_noise(self, background: Mixture) -> Array:
        """Geometric counts about the background's mean, or any number of successes alike."""
        if self.family.name == "binomial":
            return -np.log1p(self._table.weight).sum(axis=1)
        diffuse = replace(self, family=Family.of("negative_binomial", 1.0))
        return diffuse.log_density(replace(background, size=1.0))[0]

    def weigh(self, mixture: Mixture, weights: Array) -> Sums:
        """Each pair is a cell, since its working weights are its own."""
        cluster, subject = np.nonzero(weights > self.negligible)
        pairs, frequency, K = self._pairs(mixture), weights[cluster, subject], mixture.K
        blocks = (self._working(pairs, cluster[b], subject[b]) for b in self._blocks(len(subject)))
        weight, pull, yy, zz, zy = map(np.concatenate, zip(*blocks, strict=True))
        z, x = take(self._table.z, subject), self._features
        zx = np.empty((*zy.shape, x.shape[1] + 1))
        for j in range(zy.shape[1]):
            zx[:, j, :-1] = self._by_point(weight * z[:, j], subject) @ x
        zx[..., -1] = zy
        zx *= np.sqrt(frequency)[:, None, None]
        total = sparse.csr_array((frequency, (cluster, np.arange(len(zy)))), shape=(K, len(zy)))
        xx = weighted_grams(x, total @ self._by_point(weight, subject))
        gram = border(xx, total @ self._by_point(pull, subject) @ x, total @ yy)
        rows = total @ self.rows.by_subject()[subject]
        return Sums(rows, gram, cluster, frequency, zz, zx, 0 * zz, self.rows.effects)

    def size_slopes(self, mixture: Mixture, weights: Array) -> Array:
        """From each subject's likeliest clusters alone: which of them it is hardly matters here."""
        if not self.family.needs_size or mixture.size is None:
            return np.zeros(2)
        cluster, subject = np.nonzero(weights > weights.max(axis=0) / _SIZE_ODDS)
        _, here = self._pairs(mixture).climb(cluster, subject, self._tolerance)

        def objective(size: float) -> float:
            integrand = self._pairs(replace(mixture, size=size)).integrand(cluster, subject)
            return weights[cluster, subject] @ (
                integrand.at(here.u).laplace + self._constant(size)[subject]
            )

        below, at, above = map(objective, mixture.size * np.exp(_SIZE_NUDGE * np.arange(-1, 2)))
        return np.array([(above - below) / 2, (above - 2 * at + below) / _SIZE_NUDGE]) / _SIZE_NUDGE

    def scores(self, mixture: Mixture, labels: Array) -> tuple[Array, Array]:
        pairs, own = self._pairs(mixture), (self.rows.subject, self._table.place)
        integrand, here = pairs.climb(labels, slice(None), _EXACT_GAIN)
        family = replace(self.family, size=mixture.size)
        eta = here.eta[own] + pairs.shift
        residuals = family.deviance_residuals(self.rows.y, eta, self.rows.weight)
        return (integrand.y - here.mean)[own], residuals

    def misfit(self, mixture: Mixture, labels: Array) -> Array:
        return self.rows.by_subject(self.scores(mixture, labels)[1] ** 2)

    def _pairs(self, mixture: Mixture) -> Pairs:
        return Pairs.of(self._table, self.rows, self.prior, mixture)

    @property
    def _tolerance(self) -> float:
        return _EXACT_GAIN if self.exact else _ROUGH_GAIN

    def _working(self, pairs: Pairs, cluster: Array, subject: Array) -> tuple[Array, ...]:
        """For the working response y: W and Wy (P, m), y'Wy (P,), Z'WZ and Z'Wy."""
        integrand, here = pairs.climb(cluster, subject, self._tolerance)
        pull = here.weight * (here.eta - pairs.offset[subject]) + (integrand.y - here.mean)
        yy = np.einsum("pm,pm->p", pull, pull / np.maximum(here.weight, 1e-10))
        return here.weight, pull, yy, here.zz, integrand.z_times(pull)

    def _by_point(self, values: Array, subject: Array) -> Any:
        """Values by pair and place (P, m), with a column for each row of `_features`."""
        if len(self._table.point) == 1:
            return values
        starts = np.arange(0, values.size + 1, values.shape[1])
        entries = values.ravel(), self._table.point[subject].ravel(), starts
        return sparse.csr_array(entries, shape=(len(values), len(self.rows.x)))

    def _blocks(self, count: int) -> list[slice]:
        each = max(_BLOCK // self._table.y.shape[1], 1)
        return [slice(start, start + each) for start in range(0, max(count, 1), each)]

    def _constant(self, size: float | None) -> Array:
        """What the integrand leaves out of each subject's log density: (n,)."""
        y, weight, times = self._distinct_counts
        shifted = weight * y * np.log(size or 1)
        return times @ (self.family.distribution.constant(y, weight, size) + shifted)

    @cached_property
    def _table(self) -> Table:
        return Table.of(self.rows, self.family.name)

    @cached_property
    def _features(self) -> Array:
        point = self._table.point
        return self.rows.x[point[0]] if len(point) == 1 else np.ascontiguousarray(self.rows.x)

    @cached_property
    def _distinct_counts(self) -> tuple[Array, Array, Any]:
        """The distinct pairs of a count and a weight, and how often each subject has each."""
        ones = np.ones(len(self.rows.y))
        values, code = np.unique(self.rows.y + 1j * self.rows.weighted(ones), return_inverse=True)
        return values.real, values.imag, sparse.csr_array((ones, (self.rows.subject, code)))
