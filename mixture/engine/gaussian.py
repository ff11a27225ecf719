"""Gaussian curves: every density and every sum comes from the counts and sums alone."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mixture.engine.state import Mixture
from ssanova.fitting.linalg import Array, matvec
from ssanova.fitting.prior import Prior
from ssanova.fitting.products import conditional_covariance
from ssanova.fitting.rows import Rows
from ssanova.fitting.statistics import Statistics, Sums

# Noise is the background cluster with its covariance inflated by one of these, ever less likely.
_INFLATIONS = 2 * 4.0 ** np.arange(30)[:, None]
_LOG_CHANCES = -np.log(2) * np.arange(1, 31)[:, None]


@dataclass(frozen=True)
class GaussianCurves:
    """See `Curves`. ``spread`` is what y was divided by, so that densities are in its own units."""

    rows: Rows
    prior: Prior
    spread: float
    negligible: float  # weights below this are left out of the M-step, where that saves work
    statistics: Statistics

    @classmethod
    def of(cls, rows: Rows, prior: Prior, spread: float, negligible: float) -> Self:
        return cls(rows, prior, spread, negligible, Statistics.of(rows))

    def precise(self) -> Self:
        return self

    def select(self, chosen: Array) -> Self:
        return self.of(self.rows.select(chosen), self.prior, self.spread, self.negligible)

    def first_guess(self, tuning: Array) -> Mixture:
        return Mixture(np.ones(1), np.zeros((1, self.rows.x.shape[1])), tuning, np.zeros(1))

    def log_density(self, mixture: Mixture) -> Array:
        log_density = self._exponent(mixture, with_determinant=True)
        log_density += self._log_constant(mixture.variance)
        return log_density

    def log_noise(self, background: Mixture) -> Array:
        distance = self.misfit(background, np.zeros(self.rows.subjects, int))
        inflated = distance * (1 - 1 / _INFLATIONS) - self.statistics.size * np.log(_INFLATIONS)
        return self.log_density(background)[0] + np.logaddexp.reduce(inflated / 2 + _LOG_CHANCES)

    def weigh(self, mixture: Mixture, weights: Array) -> Sums:
        if len(self.statistics.zz) > 1:
            weights = weights * (weights > self.negligible)
        return self.statistics.weigh(weights)

    def size_slopes(self, mixture: Mixture, weights: Array) -> Array:
        return np.zeros(2)

    def scores(self, mixture: Mixture, labels: Array) -> tuple[Array, Array]:
        rows, pattern = self.rows, self.statistics.pattern
        conditional, _, fitted = self._random_part(mixture)
        effects = matvec(conditional[labels, pattern], self.statistics.zy - fitted[labels, pattern])
        residual = rows.y - (mixture.coefficients @ rows.x.T)[labels[rows.subject], rows.point]
        residual -= np.einsum("jq,jq->j", rows.z[rows.point], effects[rows.subject])
        root = 1 if rows.weight is None else np.sqrt(rows.weight)
        return rows.weighted(residual), root * residual / np.sqrt(mixture.variance)

    def misfit(self, mixture: Mixture, labels: Array) -> Array:
        exponent = self._exponent(mixture, with_determinant=False)[labels, np.arange(len(labels))]
        return np.maximum(self.statistics.yy / mixture.variance - 2 * exponent, 0)

    def _exponent(self, mixture: Mixture, with_determinant: bool) -> Array:
        """(y'y − r'V⁻¹r) / 2σ², perhaps less log|V| / 2, for r = y − μ_k: (K, n).

        r'V⁻¹r = y'y − 2y'μ + μ'μ − (Z'r)' M (Z'r), and only y'μ and Z'y differ within a pattern.
        """
        statistics, precision = self.statistics, 1 / mixture.variance
        exponent, squares = statistics.against(precision * mixture.coefficients)
        conditional, log_determinant, fitted = self._random_part(mixture)
        by_pattern = mixture.variance * squares + with_determinant * log_determinant
        exponent -= self._by_subject(by_pattern / 2)
        residual = statistics.zy - self._by_subject(fitted)
        exponent += _quadratic(self._by_subject(precision / 2 * conditional), residual)
        return exponent

    def _log_constant(self, variance: float) -> Array:
        """The part of the log density that is the same for every cluster: (n,)."""
        statistics, each_row = self.statistics, np.log(2 * np.pi * variance * self.spread**2)
        return (statistics.log_weight - statistics.yy / variance - statistics.size * each_row) / 2

    def _random_part(self, mixture: Mixture) -> tuple[Array, Array, Array]:
        """M (K, G, q, q), log|V| (K, G) and Z'μ (K, G, q)."""
        statistics = self.statistics
        root = statistics.effects.expand(self.prior.root(mixture.tuning))
        G, q, p = statistics.zx.shape
        fitted = mixture.coefficients @ statistics.zx.reshape(G * q, p).T
        return *conditional_covariance(root[:, None], statistics.zz), fitted.reshape(
            mixture.K, G, q
        )

    def _by_subject(self, by_pattern: Array) -> Array:
        """(K, G, ...) as (K, n, ...). A lone pattern is left to broadcast."""
        if by_pattern.shape[1] == 1:
            return by_pattern
        return by_pattern.take(self.statistics.pattern, axis=1)


def standardized(rows: Rows) -> tuple[Rows, Array]:
    """Each subject at mean 0 and standard deviation 1, and which are constant, so centred only."""
    size = rows.by_subject()
    mean = rows.by_subject(rows.y) / size
    centred = rows.y - mean[rows.subject]
    deviation = np.sqrt(rows.by_subject(centred**2) / np.maximum(size - 1, 1))
    constant = deviation <= 1e-12 * np.abs(mean)
    return replace(rows, y=centred / np.where(constant, np.inf, deviation)[rows.subject]), constant


def _quadratic(matrix: Array, x: Array) -> Array:
    """x'Mx for M (K, n or 1, q, q) and x (K, n, q), which is overwritten."""
    if x.shape[-1] == 1:
        x *= x
        x *= matrix[..., 0]
        return x[..., 0]
    if matrix.shape[1] == 1:
        return np.einsum("knq,knq->kn", x @ matrix[:, 0], x)
    return np.einsum("knq,knq->kn", np.einsum("knqr,knr->knq", matrix, x), x)
