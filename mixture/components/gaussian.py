"""Gaussian curves: every density and every sum comes from the counts and sums alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np

from mixture.components.base import Component
from mixture.components.parameters import Curves, Mixture
from ssanova.core import Array, Chunks, Finding, argument, inner, matmul
from ssanova.design import DataChunk
from ssanova.estimate import Estimate
from ssanova.fitting import (
    EXACT,
    PatternGrams,
    Prior,
    Rows,
    Solution,
    Statistics,
    Sums,
    predict_effects,
    random_part,
)
from ssanova.inference import spelt

# Noise is the background cluster with its covariance inflated by one of these, ever less likely.
_INFLATIONS = 2 * 4.0 ** np.arange(30)[:, None]
_LOG_CHANCES = -np.log(2) * np.arange(1, 31)[:, None]
# The ratio of the outer deciles of the subjects' error variances, beyond what chance explains,
# from which they are reported as unequal.
_UNEQUAL = 2.5
# Subjects are too unlike to standardise if a tenth have under this share of the fullest's rows.
_RAGGED = 0.7
# Subjects. Among so many, weights below a thousandth take half the time and move nothing.
_MANY = 2000
# A share of the response's variance. A subject that varies less is constant.
_CONSTANT = 1e-8


class GaussianComponent(Component):
    tolerance = 2e-6
    chain_budget = 60
    alone_as_population = True

    def nuisance_count(self, mixture: Mixture) -> float:
        return 1

    def scaled_to(self, chunks: Chunks[DataChunk]) -> Self:
        return self if self.standardize else replace(self, design=self.design.scaled_to(chunks))

    def _curves(self, chunk: DataChunk, searching: bool) -> "GaussianCurves":
        rows = self.design.gaussian_rows(chunk, self.extrapolate)
        if self.standardize:
            rows, _ = standardized(rows)
        negligible = 3e-3 if searching else 1e-3 if rows.subjects >= _MANY else 1e-5
        return GaussianCurves.of(rows, self.prior, self.design.y_scale, negligible)

    def update(self, mixture: Mixture, fit: Solution, sums: Any) -> Mixture:
        rows = fit.rows.sum()
        variance = fit.quadratic.sum() / max(rows - mixture.edf.sum(), rows / 10)
        return replace(mixture, coefficients=fit.coefficients, variance=float(variance))

    def price(self, nobs: int, cluster_size: float) -> float:
        return np.log(nobs)

    def warnings(self, mixture: Mixture, estimates: Sequence[Estimate]) -> Iterator[Finding]:
        if mixture.variance < 100 * EXACT or sum(x.nobs - x.edf for x in estimates) < 0.01:
            yield Finding(
                "exact_fit",
                "The clusters fit the response exactly, so the bands, probabilities and criteria "
                "mean nothing. The response is constant or free of noise, or the clusters are too "
                "many.",
                "warning",
            )

    def residual_notes(
        self, curves: Curves, residuals: Array, clustered: Array
    ) -> Iterator[Finding]:
        few, many = np.quantile(curves.rows.lengths, [0.1, 0.9])
        if self.standardize and few < _RAGGED * many:
            yield Finding(
                "ragged_subjects",
                "Subjects differ much in how many rows they have, and each was standardised by its "
                "own. One shape seen over unlike times then looks like several, so clusters may "
                "sort subjects by when they were seen. Keep the times that most subjects share.",
            )
        ratio = _unequal_variances(curves, residuals, clustered)
        if not self.standardize and ratio > _UNEQUAL:
            subject = spelt(self.design.spec.formula, *self.design.grouping.subject)
            by_shape = " or, to cluster by shape alone, " + argument("standardize", True) + "."
            yield Finding(
                "unequal_subjects",
                f"Some subjects are far noisier than others ({ratio:.1f} times the variance, from "
                "the quietest tenth to the noisiest), so clusters may sort them by amplitude. Try "
                + argument("errors", f"student({subject})")
                + ("." if self.design.spec.formula.several else by_shape),
            )


@dataclass(frozen=True)
class GaussianCurves:
    """See `Curves`. y was divided by ``y_scale``, but densities are in its own units."""

    rows: Rows
    prior: Prior
    y_scale: float
    negligible: float  # weights below this are left out of the M-step, where that saves work
    statistics: Statistics
    grams: PatternGrams | None = None  # of rows that have been whitened

    @classmethod
    def of(cls, rows: Rows, prior: Prior, y_scale: float, negligible: float) -> Self:
        return cls(rows, prior, y_scale, negligible, Statistics.of(rows))

    def under(self, mixture: Mixture) -> Self:
        return self

    def precise(self) -> Self:
        return self

    def select(self, chosen: Array) -> Self:
        return self.of(self.rows.select(chosen), self.prior, self.y_scale, self.negligible)

    def first_guess(self, tuning: Array) -> Mixture:
        return Mixture(np.ones(1), np.zeros((1, self.rows.x.shape[1])), tuning, np.zeros(1))

    def log_density(self, mixture: Mixture) -> Array:
        log_density = self._exponent(mixture, with_determinant=True)[0]
        log_density += self._log_constant(mixture.variance)
        return log_density

    def log_noise(self, background: Mixture) -> Array:
        distance = self.misfit(background, np.zeros(self.rows.subjects, int))
        inflated = distance * (1 - 1 / _INFLATIONS) - self.statistics.nobs * np.log(_INFLATIONS)
        return self.log_density(background)[0] + np.logaddexp.reduce(inflated / 2 + _LOG_CHANCES)

    def weigh(self, mixture: Mixture, weights: Array, precision: Array | None = None) -> Sums:
        if self.grams is None:
            return self.statistics.weigh(weights, precision, self.negligible)
        kept = weights * (weights > self.negligible)
        xx = self.grams.weighted(kept if precision is None else kept * precision)
        return self.statistics.weigh(weights, precision, self.negligible, xx)

    def nuisance_sums(self, mixture: Mixture, weights: Array) -> None:
        return None

    def scores(self, mixture: Mixture, labels: Array) -> tuple[Array, Array]:
        rows, root = self.rows, self.prior.root(mixture.tuning)
        effects = predict_effects(self.statistics, root, mixture.coefficients, labels)[0]
        residual = rows.y - (mixture.coefficients @ rows.x.T)[labels[rows.subject], rows.point]
        residual -= np.einsum("jq,jq->j", rows.z[rows.point], effects[rows.subject])
        return rows.weighted(residual), residual * np.sqrt(rows.full_weight / mixture.variance)

    def working_rows(self, mixture: Mixture, k: int) -> Rows:
        return self.rows

    def misfit(self, mixture: Mixture, labels: Array) -> Array:
        return self.distances(mixture)[0][labels, np.arange(len(labels))]

    def distances(self, mixture: Mixture, split: bool = False) -> tuple[Array, Array, Array | None]:
        """r'V⁻¹r / σ², and the log density where that is 0: (K, n) each.

        With ``split``, the third array is the distance's part in the span of Z. For s = Z'r and
        A = Z'Z, that is s'(A⁺ − M)s / σ².
        """
        statistics = self.statistics
        exponent, log_determinant, of_effects = self._exponent(mixture, False, split)
        squares = statistics.yy / mixture.variance
        peak = self._log_constant(mixture.variance)
        peak = peak + (squares - statistics.by_subject(log_determinant)) / 2
        return np.maximum(squares - 2 * exponent, 0), peak, of_effects

    def with_effects_at(self, sums: Sums, weights: Array, precision: Array) -> Sums:
        """The sums, with each subject's part in the span of its Z at another precision (K, n)."""
        unused = np.zeros_like(sums.gram[:, :-1, :-1])
        other = self.statistics.weigh(weights, precision, self.negligible, unused)
        inverse = _pseudo_inverse(sums.zz)
        return replace(other, gram=sums.gram - _in_span(sums, inverse) + _in_span(other, inverse))

    @cached_property
    def error_freedom(self) -> Array:
        """Each subject's dimensions outside the span of its Z: (n,)."""
        statistics = self.statistics
        rank = np.rint(inner(self._zz_inverse, statistics.distinct_zz[0]))
        return np.maximum(statistics.nobs - statistics.by_subject(rank[None])[0], 0)

    @cached_property
    def is_constant(self) -> Array:
        """Which subjects (n,) have one value throughout, in too many rows for chance."""
        rows = self.rows
        centred = rows.y - (rows.by_subject(rows.y) / rows.lengths)[rows.subject]
        return (rows.by_subject(centred**2) < _CONSTANT * rows.lengths) & (rows.lengths > 2)

    @cached_property
    def _zz_inverse(self) -> Array:
        return _pseudo_inverse(self.statistics.distinct_zz[0])

    def _exponent(
        self, mixture: Mixture, with_determinant: bool, split: bool = False
    ) -> tuple[Array, Array, Array | None]:
        """(y'y − r'V⁻¹r) / 2σ², perhaps less log|V| / 2, for r = y − μ_k; log|V|; see `distances`.

        r'V⁻¹r = y'y − 2y'μ + μ'μ − (Z'r)' M (Z'r), and only y'μ and Z'y differ within a pattern.
        """
        statistics, precision = self.statistics, 1 / mixture.variance
        exponent = statistics.closeness(mixture.coefficients, precision)
        conditional, log_determinant = random_part(statistics, self.prior.root(mixture.tuning))
        if with_determinant:
            exponent -= statistics.by_subject(log_determinant / 2)
        residual = statistics.zy - statistics.by_subject(statistics.z_times(mixture.coefficients))
        of_effects = None
        if split:
            middle = statistics.by_subject(precision * (self._zz_inverse - conditional))
            of_effects = _quadratic(middle, residual.copy())
        exponent += _quadratic(statistics.by_subject(precision / 2 * conditional), residual)
        return exponent, log_determinant, of_effects

    def _log_constant(self, variance: float) -> Array:
        """The part of the log density that is the same for every cluster: (n,)."""
        statistics, each_row = self.statistics, np.log(2 * np.pi * variance * self.y_scale**2)
        return (statistics.log_weight - statistics.yy / variance - statistics.nobs * each_row) / 2


def standardized(rows: Rows) -> tuple[Rows, Array]:
    """Each subject at mean 0 and standard deviation 1, and which are constant, so centred only."""
    count = rows.lengths
    mean = rows.by_subject(rows.y) / count
    centred = rows.y - mean[rows.subject]
    deviation = np.sqrt(rows.by_subject(centred**2) / np.maximum(count - 1, 1))
    constant = deviation <= 1e-12 * np.abs(mean)
    return replace(rows, y=centred / np.where(constant, np.inf, deviation)[rows.subject]), constant


def _pseudo_inverse(zz: Array) -> Array:
    """Of (·, q, q). A subject may have too few rows to tell all of its random effects apart."""
    if zz.shape[-1] == 1:
        return (zz > 0) / np.maximum(zz, 1e-300)
    return np.linalg.pinv(zz, 1e-9, hermitian=True)


def _in_span(sums: Sums, inverse: Array) -> Array:
    """Σ w (Z'X)' A⁺ (Z'X) for each population, where X stands for [X y]: (K, p + 1, p + 1)."""
    width, right = sums.zx.shape[-1], matmul(inverse, sums.zx)
    cells = (slice(*ends) for ends in pairwise(sums.starts))
    grams = np.array([sums.zx[x].reshape(-1, width).T @ right[x].reshape(-1, width) for x in cells])
    if sums.lift is not None:
        grams = sums.lift.T @ grams @ sums.lift
    grams[:, -1, -1] += sums.total(inner(inverse, sums.scatter)[None])[0]
    return grams


def _quadratic(matrix: Array, x: Array) -> Array:
    """x'Mx for M (K, n or 1, q, q) and x (K, n, q), which is overwritten."""
    if x.shape[-1] == 1:
        x *= x
        x *= matrix[..., 0]
        return x[..., 0]
    if matrix.shape[1] == 1:
        return np.einsum("knq,knq->kn", x @ matrix[:, 0], x)
    return np.einsum("knq,knq->kn", np.einsum("knqr,knr->knq", matrix, x), x)


def _unequal_variances(curves: Curves, residuals: Array, clustered: Array) -> float:
    """The ratio of the outer deciles of subjects' residual variances, over that of a χ²."""
    rows = curves.rows.lengths
    enough = clustered & (rows >= 5)
    if enough.sum() < 30:
        return 1.0
    variances = (curves.rows.by_subject(residuals**2) / rows)[enough]
    low, high = np.quantile(variances, [0.1, 0.9])
    deviation = 1.2816 * np.sqrt(2 / (9 * (np.median(rows[enough]) - 1)))  # Wilson and Hilferty
    return float(high / max(low, 1e-12) / ((1 + deviation) / (1 - deviation)) ** 3)
