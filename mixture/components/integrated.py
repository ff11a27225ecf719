"""Families whose random effects must be integrated out numerically: all but the Gaussian.

The M-step is the Gaussian one, on IRLS's working response at the mode of each pair of a subject
and a cluster. That response allows for the skew of the random effects about their mode. Without it
the means would be biased for subjects whose rows say little, who would then get a cluster of their
own.

The letters are those of `integrand`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse

from mixture.components.base import Component
from mixture.components.grid import Grid, Pairs
from mixture.components.integrand import take
from mixture.components.parameters import Mixture
from ssanova.core import Array, Finding, listing, weighted_grams
from ssanova.estimate import Estimate
from ssanova.fitting import Criterion, Prior, Rows, Solution, Sums, border

# Log-likelihood. A pair this far below its subject's best is not worth refining.
HOPELESS = 12.0
# Log-likelihood that a further Newton step may promise. It is allowed for, to first order.
_EXACT_GAIN = 1e-6
_ROUGH_GAIN = 0.3
# Splitting pure noise lowers −2 log-likelihood by up to about 3 for each parameter.
_LEAST_PRICE = 4.0
# A standard error, on the link scale, so large that the estimate is uninformative.
_ABSURD = 10.0


class IntegratedComponent(Component):
    """A pass knows the log-likelihood only to about a hundredth, hence the wider tolerance.

    One cluster is tuned like several: the B that `ssanova` chooses can be so far from the
    likelihood's that a second cluster would win just by mending it.
    """

    tolerance = 1e-4
    chain_budget = 36
    alone_as_population = False

    @staticmethod
    def negligible(searching: bool) -> float:
        """The weight below which a pair is left out of the M-step."""
        return 2e-2 if searching else 4e-3

    def with_means(self, mixture: Mixture, fit: Solution) -> Mixture:
        """One step of IRLS can overshoot, so no mean moves by more than 2 on the link scale."""
        step = fit.coefficients - mixture.coefficients
        moves = np.hstack([step @ self._probes.T, step[:, self.design.basis.width :]])
        step /= np.maximum(np.abs(moves).max(axis=1, keepdims=True) / 2, 1)
        return replace(mixture, coefficients=mixture.coefficients + step)

    def criterion(self, method: str, alpha: float, mixture: Mixture) -> Criterion:
        """The dispersion is known, and CL is what GCV then approximates."""
        return super().criterion("cl" if method == "gcv" else method, alpha, mixture)

    def price(self, nobs: int, cluster_size: float) -> float:
        """The sample size is the subjects of an average cluster, on whom its parameters rest.

        One small count says so little that a size in rows would merge clusters plainly apart.
        """
        return max(np.log(cluster_size), _LEAST_PRICE)

    def warnings(self, mixture: Mixture, estimates: Sequence[Estimate]) -> Iterator[Finding]:
        x, absurd = self._probes, (_ABSURD * self.design.y_scale) ** 2
        variances = (np.vecdot(x @ each.covariance, x).max() for each in estimates)
        if vague := [k for k, variance in enumerate(variances, 1) if variance > absurd]:
            yield Finding(
                "undetermined_mean",
                f"The mean of cluster {listing(vague)} is not determined everywhere: somewhere its "
                "responses never vary, or it has none. The curve and its band mean little there.",
                "warning",
            )

    @cached_property
    def _probes(self) -> Array:
        """The features at up to 200 of the design points: (·, p)."""
        spec, some = self.design.spec, self.covariates[:: len(self.covariates) // 200 + 1]
        x = self.design.basis.features(spec.values(some, spec.formula.predictors))
        return np.pad(x, [(0, 0), (0, self.design.width - x.shape[1])])


@dataclass(frozen=True, kw_only=True)
class IntegratedCurves(ABC):
    """Most of `Curves`. Unless ``exact``, modes are rough and there is no quadrature."""

    rows: Rows
    prior: Prior
    negligible: float  # weights below this are left out of the M-step
    grid: Grid
    exact: bool = False

    #: Entries in the arrays of one block of pairs, which should stay in the cache.
    block: ClassVar[int] = 2**15
    #: The most random effects for which quadrature refines an exact pass.
    most_effects: ClassVar[int] = 1

    @property
    def rough_gain(self) -> float:
        return _ROUGH_GAIN

    @abstractmethod
    def _pairs(self, mixture: Mixture) -> Pairs: ...

    @abstractmethod
    def scores(self, mixture: Mixture, labels: Array) -> tuple[Array, Array]: ...

    def precise(self) -> Self:
        return replace(self, exact=True)

    def weigh(self, mixture: Mixture, weights: Array) -> Sums:
        """Each pair is a cell, since its working weights are its own."""
        cluster, subject = np.nonzero(weights > self.negligible)
        pairs, frequency, K = self._pairs(mixture), weights[cluster, subject], mixture.K
        blocks = (self._working(pairs, cluster[b], subject[b]) for b in self._blocks(len(subject)))
        weight, score, yy, zz, zy = map(np.concatenate, zip(*blocks, strict=True))
        z, x = take(self.grid.z, subject), self._features
        zx = np.empty((*zy.shape, x.shape[1] + 1))
        for j in range(zy.shape[1]):
            zx[:, j, :-1] = self._by_point(weight * z[:, j], subject) @ x
        zx[..., -1] = zy
        zx *= np.sqrt(frequency)[:, None, None]
        total = sparse.csr_array((frequency, (cluster, np.arange(len(zy)))), shape=(K, len(zy)))
        xx = weighted_grams(x, total @ self._by_point(weight, subject))
        gram = border(xx, total @ self._by_point(score, subject) @ x, total @ yy)
        rows = total @ self.rows.lengths[subject]
        return Sums(rows, gram, cluster, frequency, zz, zx, 0 * zz, self.rows.effects)

    def linear(self, mixture: Mixture, labels: Array) -> Array:
        """Each row's η in its subject's cluster, at the mode of the random effects: (N,)."""
        eta = self._pairs(mixture).climb(labels, slice(None), _EXACT_GAIN)[1].eta
        return eta[self.rows.subject, self.grid.place]

    def misfit(self, mixture: Mixture, labels: Array) -> Array:
        return self.rows.by_subject(self.scores(mixture, labels)[1] ** 2)

    def _roughly(self, mixture: Mixture) -> tuple[Array, Array, Array | float]:
        """Each pair's log integral (K, n), how wrong it may be, and the margin for refining it."""
        pairs, n = self._pairs(mixture), self.rows.subjects
        log_density, gain = np.empty((2, mixture.K, n))
        for block in self._blocks(n):
            for k in range(mixture.K):
                _, here = pairs.climb(np.array([k]), block, np.inf)
                log_density[k, block], gain[k, block] = here.laplace, here.gain
        return log_density, gain, HOPELESS

    def _refined(
        self, mixture: Mixture, log_density: Array, refined: Array, margin: Array | float
    ) -> Array:
        """The rough log integrals (K, n), with those near a subject's best made right."""
        pairs, most = None, self.most_effects if self.exact else 0
        # Refining can lower a subject's best, and so bring others within reach.
        while (near := ~refined & (log_density > log_density.max(axis=0) - margin)).any():
            (cluster, subject), pairs = np.nonzero(near), pairs or self._pairs(mixture)
            for block in self._blocks(len(subject)):
                integrand, here = pairs.climb(cluster[block], subject[block], self._tolerance)
                log_density[cluster[block], subject[block]] = integrand.integral(here, most)
            refined |= near
        return log_density

    @property
    def _tolerance(self) -> float:
        return _EXACT_GAIN if self.exact else self.rough_gain

    def _working(self, pairs: Pairs, cluster: Array, subject: Array) -> tuple[Array, ...]:
        """For the working response y: W and Wy (P, m), y'Wy (P,), Z'WZ and Z'Wy."""
        integrand, here = pairs.climb(cluster, subject, self._tolerance)
        score = here.weight * (here.eta - pairs.offset[subject]) + integrand.mean_slope(here)
        yy = np.einsum("pm,pm->p", score, score / np.maximum(here.weight, 1e-10))
        return here.weight, score, yy, here.zz, integrand.z_times(score)

    def _by_point(self, values: Array, subject: Array) -> Any:
        """Values by pair and place (P, m), with a column for each row of `_features`."""
        if len(self.grid.point) == 1:
            return values
        starts = np.arange(0, values.size + 1, values.shape[1])
        entries = values.ravel(), self.grid.point[subject].ravel(), starts
        return sparse.csr_array(entries, shape=(len(values), len(self.rows.x)))

    def _blocks(self, count: int) -> list[slice]:
        each = max(self.block // self.grid.y.shape[1], 1)
        return [slice(start, start + each) for start in range(0, max(count, 1), each)]

    @cached_property
    def _features(self) -> Array:
        point = self.grid.point
        return self.rows.x[point[0]] if len(point) == 1 else np.ascontiguousarray(self.rows.x)
