"""Negative binomial counts in which each subject has its own size: ``student(gene)``.

A subject's log size is normal about a trend in its abundance. It is estimated about the subject's
likeliest cluster, so a gene that follows its cluster only loosely counts for less, however many
reads it has. The sizes are refreshed when the M-step moves the trend, and are held in between.

Abundances are far from normal in real data, and a normal intercept would then split one shape by
abundance. So subjects are assigned as if the intercepts had no distribution at all.
"""

from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np
import pandas as pd

from mixture.components.counts import FLAT, CountComponent, CountCurves, Size
from mixture.components.parameters import Mixture
from ssanova.core import Additive, Array, hat_columns
from ssanova.design import DataChunk
from ssanova.fitting import Prior, Rows, Solution, Sums

# The trend is linear in the log of the mean count, between these mean counts.
ABUNDANCES = np.array([1.0, 10, 100, 1000, 10000])
_BENDS = np.diff(np.eye(len(ABUNDANCES)), axis=0)
# The least and the greatest standard deviation of the log sizes about the trend.
_DEVIATIONS = 0.05, 2.0
# The least and the greatest log size.
_LOG_SIZES = -5.0, 10.0
# In log size: the step of the numerical derivatives.
_NUDGE = 0.2


@dataclass(frozen=True, kw_only=True)
class Dispersions(Size):
    """The distribution of the subjects' log sizes. ``size`` is their geometric mean."""

    trend: Array  # at each of `ABUNDANCES`
    deviation: float
    follows_splits = True

    @property
    def is_robust(self) -> bool:
        return True

    def strict(self) -> Self:
        return replace(self, deviation=_DEVIATIONS[0])


def _dispersions(mixture: Mixture) -> Dispersions:
    return cast(Dispersions, mixture.nuisance)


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
    def nuisance_count(self, mixture: Mixture) -> float:
        return len(ABUNDANCES) + 1

    def nuisance_table(self, mixture: Mixture) -> pd.DataFrame:
        assert self.design.errors is not None
        names = [*(f"size at a mean count of {each:,.0f}" for each in ABUNDANCES), "sd of log size"]
        index = pd.MultiIndex.from_product(
            [[self.design.errors.terms.text], names], names=["term", "parameter"]
        )
        found = _dispersions(mixture)
        return pd.DataFrame({"estimate": [*np.exp(found.trend), found.deviation]}, index)

    def _curves(self, chunk: DataChunk, searching: bool) -> "DispersedCurves":  # type: ignore[override]
        first = next(iter(self.design.grouping.nested), None)
        has_level = first is not None and self.design.spec.formula.random[first].intercept
        level = int(self.prior.effect_variance[0]) if has_level else None
        counts = replace(super()._curves(chunk, searching), flat=level)
        return DispersedCurves.of(counts, 1 if searching else 2)

    def update(self, mixture: Mixture, fit: Solution, sums: TrendSums | None) -> Mixture:  # type: ignore[override]
        """Fisher's scoring for the trend, and Fellner and Schall's step for the deviation."""
        mixture = super().update(mixture, fit, None)
        if sums is None:
            return mixture
        trend, penalty = _dispersions(mixture).trend, _BENDS.T @ _BENDS
        step = np.linalg.solve(
            sums.information + penalty + 1e-3 * np.eye(len(trend)), sums.gradient - penalty @ trend
        )
        nuisance = Dispersions(
            size=float(np.exp(sums.log_size / sums.subjects)),
            trend=np.clip(trend + np.clip(step, -1, 1), *_LOG_SIZES),
            deviation=float(np.clip(np.sqrt(sums.squares / max(sums.freedom, 1e-9)), *_DEVIATIONS)),
        )
        return replace(mixture, nuisance=nuisance)


@dataclass(frozen=True)
class OwnSizes:
    """Each subject's log size, and the normal prior that it was estimated under: (n,) each."""

    log_size: Array
    variance: Array  # of its posterior
    prior_mean: Array
    prior_variance: float


@dataclass(frozen=True)
class DispersedCurves:
    """See `Curves`. Under a mixture, ``counts`` are at the subjects' own ``sizes``."""

    counts: CountCurves
    steps: int  # of Newton's method, for each size
    hats: Array  # (n, ·) the trend's columns
    log_factorials: Array  # (N,)
    sizes: OwnSizes | None = None

    @classmethod
    def of(cls, counts: CountCurves, steps: int) -> Self:
        from scipy.special import gammaln

        rows = counts.rows
        abundance = np.log(rows.by_subject(rows.y) / rows.lengths + 1e-9)
        return cls(counts, steps, hat_columns(abundance, np.log(ABUNDANCES)), gammaln(rows.y + 1))

    @property
    def rows(self) -> Rows:
        return self.counts.rows

    @property
    def prior(self) -> Prior:
        return self.counts.prior

    def under(self, mixture: Mixture) -> Self:
        sizes, constant = self._fit_sizes(mixture)
        counts = self.counts.at_size(np.exp(sizes.log_size)[:, None], constant)
        return replace(self, counts=counts, sizes=sizes)

    def precise(self) -> Self:
        return replace(self, counts=self.counts.precise())

    def select(self, chosen: Array) -> Self:
        return self.of(self.counts.select(chosen), self.steps)

    def first_guess(self, tuning: Array) -> Mixture:
        nuisance = Dispersions(size=float(np.exp(1)), trend=np.ones(len(ABUNDANCES)), deviation=1.0)
        return replace(self.counts.first_guess(tuning), nuisance=nuisance)

    def log_density(self, mixture: Mixture) -> Array:
        return self.counts.log_density(mixture)

    def log_noise(self, background: Mixture) -> Array:
        return self.counts.log_noise(background)

    def weigh(self, mixture: Mixture, weights: Array) -> Sums:
        return self.counts.weigh(mixture, weights)

    def nuisance_sums(self, mixture: Mixture, weights: Array) -> TrendSums:
        assert self.sizes is not None
        sizes, prior, frequency = self.sizes, self.sizes.prior_variance, weights.sum(axis=0)
        excess = sizes.log_size - sizes.prior_mean
        learnt = frequency * np.maximum(1 - sizes.variance / prior, 0)
        return TrendSums(
            subjects=frequency.sum(),
            log_size=frequency @ sizes.log_size,
            squares=frequency @ excess**2,
            freedom=learnt.sum(),
            information=self.hats.T * learnt @ self.hats / prior,
            gradient=frequency * excess @ self.hats / prior,
        )

    def scores(self, mixture: Mixture, labels: Array) -> tuple[Array, Array]:
        return self.counts.scores(mixture, labels)

    def working_rows(self, mixture: Mixture, k: int) -> Rows:
        return self.counts.working_rows(mixture, k)

    def misfit(self, mixture: Mixture, labels: Array) -> Array:
        return self.counts.misfit(mixture, labels)

    def _fit_sizes(self, mixture: Mixture) -> tuple[OwnSizes, Array]:
        """The sizes, and the part of each subject's log density (n,) that no cluster changes."""
        from scipy.special import gammaln

        rows, y = self.rows, self.rows.y
        trend, prior = self.hats @ _dispersions(mixture).trend, _dispersions(mixture).deviation ** 2
        typical = replace(self.counts, exact=False).at_size(np.exp(trend)[:, None], 0 * trend)
        mean = np.exp(typical.linear(mixture, typical.log_density(mixture).argmax(axis=0)))
        count = rows.by_subject(rows.full_weight)

        def log_posterior(log_size: Array) -> Array:
            """With Cox and Reid's allowance for the subject's level."""
            size = np.exp(log_size)
            total = size[rows.subject] + mean
            own = gammaln(y + size[rows.subject]) - (y + size[rows.subject]) * np.log(total)
            level = np.log(size * rows.by_subject(mean / total) + 1 / FLAT) * (
                self.counts.flat is not None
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
        constant = gammaln(y + size) - self.log_factorials
        integral += rows.by_subject(rows.weighted(constant)) - count * gammaln(np.exp(log_size))
        return OwnSizes(log_size, 1 / curvature, trend, prior), integral
