"""Negative binomial counts in which each subject has its own size: ``student(gene)``.

A subject's log size is normal about a trend in its abundance. It is estimated about the subject's
likeliest cluster, so a gene that follows its cluster only loosely counts for less, however many
reads it has. The sizes are refreshed when the M-step moves the trend, and are held in between.

Abundances are far from normal in real data, and a normal intercept would then split one shape by
abundance. So subjects are assigned as if the intercepts had no distribution at all.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from mixture.components.counts import CountComponent, CountCurves
from mixture.components.parameters import Mixture
from mixture.components.remembered import remembered
from ssanova.core import Array, hat_columns
from ssanova.design import DataChunk
from ssanova.fitting import Prior, Rows, Solution, Sums

# The trend is linear in the log of the mean count, between these mean counts.
ABUNDANCES = np.array([1.0, 10, 100, 1000, 10000])
_BENDS = np.diff(np.eye(len(ABUNDANCES)), axis=0)
# For the standard deviation of the log sizes about the trend, and for a log size.
_DEVIATIONS, _LOG_SIZES = (0.05, 2.0), (-5.0, 10.0)
# A variance of the intercepts that prefers no abundance to another.
_FLAT = 100.0
_NUDGE = 0.2


class DispersionComponent(CountComponent):
    @property
    def shared_parameters(self) -> int:
        return len(ABUNDANCES) + 1

    def _curves(self, chunk: DataChunk, searching: bool) -> "DispersedCurves":  # type: ignore[override]
        first = next(iter(self.design.grouping.nested), None)
        has_level = first is not None and self.design.spec.formula.random[first].intercept
        level = int(self.prior.effect_variance[0]) if has_level else None
        return DispersedCurves(super()._curves(chunk, searching), level, 1 if searching else 2)

    def update(self, mixture: Mixture, fit: Solution, size_slopes: Array) -> Mixture:
        """Fisher's scoring for the trend, and Fellner and Schall's step for the deviation."""
        mixture = super().update(mixture, fit, np.zeros(2))
        if mixture.dispersion is None or not size_slopes.any():
            return mixture
        (squares, freedom, total, count), trend = size_slopes[:4], mixture.dispersion[:-1]
        scoring, penalty = size_slopes[4:].reshape(len(trend), -1), _BENDS.T @ _BENDS
        step = np.linalg.solve(
            scoring[:, :-1] + penalty + 1e-3 * np.eye(len(trend)), scoring[:, -1] - penalty @ trend
        )
        deviation = np.clip(np.sqrt(squares / max(freedom, 1e-9)), *_DEVIATIONS)
        dispersion = np.append(np.clip(trend + np.clip(step, -1, 1), *_LOG_SIZES), deviation)
        mixture = replace(
            mixture, dispersion=dispersion, size=float(np.exp(total / count)), anchor=None
        )
        return replace(mixture, anchor=mixture)


@dataclass(frozen=True)
class DispersedCurves:
    """See `Curves`. ``level`` is the tuning parameter of the subjects' intercepts, if any."""

    plain: CountCurves
    level: int | None
    steps: int  # of Newton's method, for each size
    _sizes: dict[bytes, Array] = field(default_factory=dict)

    @property
    def rows(self) -> Rows:
        return self.plain.rows

    @property
    def prior(self) -> Prior:
        return self.plain.prior

    def precise(self) -> Self:
        return replace(self, plain=self.plain.precise())

    def select(self, chosen: Array) -> Self:
        return replace(self, plain=self.plain.select(chosen), _sizes={})

    def first_guess(self, tuning: Array) -> Mixture:
        return replace(self.plain.first_guess(tuning), dispersion=np.ones(len(ABUNDANCES) + 1))

    def log_density(self, mixture: Mixture) -> Array:
        return self.plain.log_density(self._own(mixture)) + self._fitted(mixture)[2]

    def log_noise(self, background: Mixture) -> Array:
        return self.plain.log_noise(self._flat(background))

    def weigh(self, mixture: Mixture, weights: Array) -> Sums:
        return self.plain.weigh(self._own(mixture), weights)

    def size_slopes(self, mixture: Mixture, weights: Array) -> Array:
        """Σ e², its degrees of freedom, Σ log size and n; the trend's information and slope."""
        (log_size, variance, _), frequency = self._fitted(mixture), weights.sum(axis=0)
        trend, prior = self._trend(mixture.anchor or mixture)
        excess, learnt = log_size - trend, frequency * np.maximum(1 - variance / prior, 0)
        scoring = self._hats.T @ np.column_stack([self._hats * learnt[:, None], frequency * excess])
        totals = [frequency @ excess**2, learnt.sum(), frequency @ log_size, frequency.sum()]
        return np.append(totals, scoring / prior)

    def scores(self, mixture: Mixture, labels: Array) -> tuple[Array, Array]:
        return self.plain.scores(self._own(mixture), labels)

    def misfit(self, mixture: Mixture, labels: Array) -> Array:
        return self.plain.misfit(self._own(mixture), labels)

    def _own(self, mixture: Mixture) -> Mixture:
        """The same object for an E-step and its M-step, so that they share their modes."""
        last, own = self._last[0]
        if last is not mixture:
            own = self._flat(_with_sizes(mixture, self._fitted(mixture)[0]))
            self._last[0] = mixture, own
        return own

    @cached_property
    def _last(self) -> list[tuple[Any, Any]]:
        return [(None, None)]

    @cached_property
    def _rough(self) -> CountCurves:
        return replace(self.plain, exact=False) if self.plain.exact else self.plain

    def _flat(self, mixture: Mixture) -> Mixture:
        is_level = np.arange(mixture.tuning.shape[1]) == self.level
        return replace(mixture, tuning=np.where(is_level, _FLAT, mixture.tuning))

    def _trend(self, mixture: Mixture) -> tuple[Array, float]:
        """The mean (n,) and the variance of the log sizes."""
        assert mixture.dispersion is not None
        return self._hats @ mixture.dispersion[:-1], float(mixture.dispersion[-1] ** 2)

    def _fitted(self, mixture: Mixture) -> Array:
        """Each subject's log size, its variance, and the rest of its log density: (3, n)."""
        anchor = mixture.anchor or mixture
        key = anchor.coefficients.tobytes() + np.asarray(anchor.dispersion).tobytes()
        return remembered(self._sizes, key, lambda: self._fit_sizes(anchor))

    def _fit_sizes(self, mixture: Mixture) -> Array:
        from scipy.special import gammaln

        rows, (trend, prior) = self.rows, self._trend(mixture)
        rough, typical = self._rough, self._flat(_with_sizes(mixture, trend))
        labels = rough.log_density(typical).argmax(axis=0)
        mean, y, count = (
            np.exp(rough.linear(typical, labels)),
            rows.y,
            rows.by_subject(rows.full_weight),
        )

        def log_posterior(log_size: Array) -> Array:
            """With Cox and Reid's allowance for the subject's level."""
            size = np.exp(log_size)
            total = size[rows.subject] + mean
            own = gammaln(y + size[rows.subject]) - (y + size[rows.subject]) * np.log(total)
            level = np.log(size * rows.by_subject(mean / total) + 1 / _FLAT) * (
                self.level is not None
            )
            likelihood = rows.by_subject(rows.weighted(own)) + count * (
                size * log_size - gammaln(size)
            )
            return likelihood - (level + (log_size - trend) ** 2 / prior) / 2

        # The start is the estimate by moments, drawn towards the trend by one row's worth.
        extra = rows.by_subject(np.maximum((y - mean) ** 2 - mean, 0) / (1 + mean**2))
        log_size = -np.log(
            (extra + np.exp(-trend)) / (rows.by_subject(mean**2 / (1 + mean**2)) + 1)
        )
        log_size = trend + np.clip(log_size - trend, -4 * prior**0.5, prior**0.5)
        for _ in range(self.steps):
            below, at, above = (log_posterior(log_size + _NUDGE * j) for j in (-1, 0, 1))
            curvature = np.maximum((2 * at - above - below) / _NUDGE**2, 1 / prior)
            step = np.clip((above - below) / (2 * _NUDGE * curvature), -1.5, 1.5)
            log_size = np.clip(log_size + step, *_LOG_SIZES)
        integral = -((log_size - trend) ** 2 / prior + np.log(prior * curvature)) / 2
        size = np.exp(log_size)[rows.subject]
        constant = gammaln(y + size) - self._log_factorials
        integral += rows.by_subject(rows.weighted(constant)) - count * gammaln(np.exp(log_size))
        return np.array([log_size, 1 / curvature, integral])

    @cached_property
    def _log_factorials(self) -> Array:
        from scipy.special import gammaln

        return gammaln(self.rows.y + 1)

    @cached_property
    def _hats(self) -> Array:
        """The trend's columns: (n, ·)."""
        abundance = np.log(self.rows.by_subject(self.rows.y) / self.rows.by_subject() + 1e-9)
        return hat_columns(abundance, np.log(ABUNDANCES))


def _with_sizes(mixture: Mixture, log_sizes: Any) -> Mixture:
    """`CountCurves` take a column of sizes in place of the one."""
    return replace(mixture, size=np.exp(log_sizes)[:, None])


def dispersion_table(term: str, dispersion: Array) -> pd.DataFrame:
    """As `ssanova.inference.errors.errors_table`."""
    names = [*(f"size at a mean count of {each:,.0f}" for each in ABUNDANCES), "sd of log size"]
    index = pd.MultiIndex.from_product([[term], names], names=["term", "parameter"])
    return pd.DataFrame({"estimate": [*np.exp(dispersion[:-1]), dispersion[-1]]}, index)
