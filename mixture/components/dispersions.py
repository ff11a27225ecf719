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
from ssanova.core import Additive, Array, hat_columns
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


@dataclass(frozen=True)
class TrendSums(Additive):
    """What moves the trend of the subjects' log sizes, and their deviation about it."""

    subjects: float
    log_size: float
    squares: float  # about the trend
    freedom: float  # of those squares
    information: Array  # in the trend
    gradient: Array


class DispersionComponent(CountComponent):
    @property
    def shared_parameters(self) -> int:
        return len(ABUNDANCES) + 1

    def _curves(self, chunk: DataChunk, searching: bool) -> "DispersedCurves":  # type: ignore[override]
        first = next(iter(self.design.grouping.nested), None)
        has_level = first is not None and self.design.spec.formula.random[first].intercept
        level = int(self.prior.effect_variance[0]) if has_level else None
        return DispersedCurves(super()._curves(chunk, searching), level, 1 if searching else 2)

    def update(self, mixture: Mixture, fit: Solution, spread: TrendSums | None) -> Mixture:  # type: ignore[override]
        """Fisher's scoring for the trend, and Fellner and Schall's step for the deviation."""
        mixture = super().update(mixture, fit, None)
        if mixture.dispersion is None or spread is None:
            return mixture
        trend, penalty = mixture.dispersion[:-1], _BENDS.T @ _BENDS
        step = np.linalg.solve(
            spread.information + penalty + 1e-3 * np.eye(len(trend)),
            spread.gradient - penalty @ trend,
        )
        deviation = np.clip(np.sqrt(spread.squares / max(spread.freedom, 1e-9)), *_DEVIATIONS)
        dispersion = np.append(np.clip(trend + np.clip(step, -1, 1), *_LOG_SIZES), deviation)
        mixture = replace(
            mixture,
            dispersion=dispersion,
            size=float(np.exp(spread.log_size / spread.subjects)),
            anchor=None,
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

    def spread_sums(self, mixture: Mixture, weights: Array) -> TrendSums:
        (log_size, variance, _), frequency = self._fitted(mixture), weights.sum(axis=0)
        trend, prior = self._trend(mixture.anchor or mixture)
        excess, learnt = log_size - trend, frequency * np.maximum(1 - variance / prior, 0)
        return TrendSums(
            subjects=frequency.sum(),
            log_size=frequency @ log_size,
            squares=frequency @ excess**2,
            freedom=learnt.sum(),
            information=self._hats.T * learnt @ self._hats / prior,
            gradient=frequency * excess @ self._hats / prior,
        )

    def scores(self, mixture: Mixture, labels: Array) -> tuple[Array, Array]:
        return self.plain.scores(self._own(mixture), labels)

    def misfit(self, mixture: Mixture, labels: Array) -> Array:
        return self.plain.misfit(self._own(mixture), labels)

    def _own(self, mixture: Mixture) -> Mixture:
        return self._flat(_with_sizes(mixture, self._fitted(mixture)[0]))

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
        given = [anchor.coefficients, anchor.dispersion]
        return remembered(self._sizes, given, lambda: self._fit_sizes(anchor))

    def _fit_sizes(self, mixture: Mixture) -> Array:
        from scipy.special import gammaln

        rows, (trend, prior) = self.rows, self._trend(mixture)
        rough, typical = replace(self.plain, exact=False), self._flat(_with_sizes(mixture, trend))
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
        abundance = np.log(self.rows.by_subject(self.rows.y) / self.rows.lengths + 1e-9)
        return hat_columns(abundance, np.log(ABUNDANCES))


def _with_sizes(mixture: Mixture, log_sizes: Any) -> Mixture:
    """`CountCurves` take a column of sizes in place of the one."""
    return replace(mixture, size=np.exp(log_sizes)[:, None])


def dispersion_table(term: str, dispersion: Array) -> pd.DataFrame:
    """As `ssanova.inference.errors.errors_table`."""
    names = [*(f"size at a mean count of {each:,.0f}" for each in ABUNDANCES), "sd of log size"]
    index = pd.MultiIndex.from_product([[term], names], names=["term", "parameter"])
    return pd.DataFrame({"estimate": [*np.exp(dispersion[:-1]), dispersion[-1]]}, index)
