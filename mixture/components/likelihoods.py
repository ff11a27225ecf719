"""Curves from any `Likelihood`: a log density, its derivatives, and parameters nu that all share.

Ordered scores are such, with nu the gaps between their thresholds, and so are censored values.
The means move as `integrated` says, and nu takes one of Newton's steps on the same integral.
The letters are those of `integrand`, with k for the length of nu.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, cast

import numpy as np

from mixture.components.grid import Grid, Pairs
from mixture.components.integrand import Expansion, Newton
from mixture.components.integrated import IntegratedComponent, IntegratedCurves
from mixture.components.parameters import Curves, Mixture, Nuisance
from ssanova.core import Additive, Array, Chunks, Finding, matmul, matvec
from ssanova.design import DataChunk, Design
from ssanova.families import Likelihood, LikelihoodFamily, RowDensity, newton_step
from ssanova.fitting import Prior, Rows, Solution

# Log-likelihood for each subject. A step of nu that promises less lets it rest.
_WORTH = 2e-5
_WORTH_IN_SEARCH = 2e-3
# Log-likelihood that a further Newton step may promise, once the search is over. A row at a limit
# bends the integrand more sharply than a count does.
_FINE_GAIN = 0.02


@dataclass(frozen=True, kw_only=True)
class Nu(Nuisance):
    values: Array  # (k,) in the solver's units


def nu_of(mixture: Mixture) -> Array:
    return cast(Nu, mixture.nuisance).values


@dataclass(frozen=True)
class NuSums(Additive):
    """Of the log-likelihood in log nu, and in a shift of every mean, which comes last."""

    worth: float  # the gain that is worth a step
    slope: Array  # (k,)
    curvature: Array  # (k + 1, k + 1), positive at a maximum


class LikelihoodComponent(IntegratedComponent):
    @property
    def family(self) -> LikelihoodFamily:
        return cast(LikelihoodFamily, self.design.family)

    def nuisance_count(self, mixture: Mixture) -> float:
        return len(nu_of(mixture))

    def scaled_to(self, chunks: Chunks[DataChunk]) -> Self:
        """With a first nu, from all the rows."""
        first = self.family.distribution.first_nuisance(
            chunks.collect(_tally, self.family.distribution)
        )
        return replace(self, design=self._with_nu(first))

    def fitted_design(self, mixture: Mixture) -> Design:
        return self._with_nu(nu_of(mixture))

    def _curves(self, chunk: DataChunk, searching: bool) -> "LikelihoodCurves":
        rows = self.design.rows(chunk, self.extrapolate)
        return LikelihoodCurves.of(rows, self.prior, self.family, searching)

    def update(self, mixture: Mixture, fit: Solution, sums: NuSums | None) -> Mixture:
        """Thresholds trade off against the constant, so the means follow nu's step by a shift."""
        before, mixture = nu_of(mixture), self.with_means(mixture, fit)
        if sums is None:
            return mixture
        following = sums.curvature[-1, :-1] / sums.curvature[-1, -1]
        following *= self.design.spec.formula.intercept and self.family.distribution.has_cuts
        curvature = sums.curvature[:-1, :-1] - np.outer(following, sums.curvature[-1, :-1])
        values, length = newton_step(before, sums.slope, curvature, longest=0.5)
        coefficients = mixture.coefficients.copy()
        coefficients[:, 0] -= following @ np.log(values / before)
        nuisance = Nu(values=values, settled=length / 2 < sums.worth)
        return replace(mixture, coefficients=coefficients, nuisance=nuisance)

    def residual_notes(
        self, curves: Curves, residuals: Array, clustered: Array
    ) -> Iterator[Finding]:
        return iter(())

    def _with_nu(self, values: Array) -> Design:
        family = replace(self.family.with_nuisance(values), size_estimated=True)
        return replace(self.design, family=family)


@dataclass(frozen=True)
class LikelihoodDensity:
    """See `LogDensity`."""

    rows: RowDensity
    weight: Array | None  # (P, m), unless all are 1

    def take(self, which: Array | slice) -> Self:
        weight = None if self.weight is None else self.weight[which]
        rows = type(self.rows)(*(each[which] for each in self.rows))
        return type(self)(rows, weight)

    def value(self, eta: Array) -> Array:
        return self.expansion(eta).value

    def expansion(self, eta: Array) -> Expansion:
        value, slope, curvature = map(self._weighted, self.rows.expansion(eta))
        return Expansion(value @ np.ones(value.shape[1]), slope, curvature)

    def weight_slope(self, here: Newton) -> Array:
        return self._weighted(self.rows.curvature_slope(here.eta))

    def _weighted(self, values: Array) -> Array:
        return values if self.weight is None else self.weight * values


@dataclass(frozen=True, kw_only=True)
class LikelihoodCurves(IntegratedCurves):
    """See `IntegratedCurves`. ``family`` has the first nu, and then that of the mixture."""

    family: LikelihoodFamily
    searching: bool

    most_effects = 2
    block = 2**16

    @property
    def rough_gain(self) -> float:
        return super().rough_gain if self.searching else _FINE_GAIN

    @classmethod
    def of(cls, rows: Rows, prior: Prior, family: LikelihoodFamily, searching: bool) -> Self:
        return cls(
            rows=rows,
            prior=prior,
            negligible=IntegratedComponent.negligible(searching),
            grid=Grid.of(rows, blank=rows.y[0]),
            family=family,
            searching=searching,
        )

    def under(self, mixture: Mixture) -> Self:
        if np.array_equal(self.family.nuisance, nu_of(mixture)):
            return self
        return replace(self, family=self.family.with_nuisance(nu_of(mixture)))

    def select(self, chosen: Array) -> Self:
        rows = self.rows.select(chosen)
        return replace(self, rows=rows, grid=Grid.of(rows, blank=rows.y[0]))

    def first_guess(self, tuning: Array) -> Mixture:
        rows, nu = self.rows, self.family.nuisance
        null = (rows.x * ~self.prior.penalised)[rows.point]
        typical = self.family.distribution.typical(rows.y, nu) - rows.full_offset
        coefficients = np.linalg.lstsq(null.T @ null, typical @ null)[0]
        nuisance = Nu(values=nu, settled=False)
        return Mixture(np.ones(1), coefficients[None], tuning, np.zeros(1), nuisance=nuisance)

    def log_density(self, mixture: Mixture) -> Array:
        log_density, gain, margin = self._roughly(mixture)
        refined = gain < (0 if self.exact else self.rough_gain)
        return self._refined(mixture, log_density, refined, margin)

    def log_noise(self, background: Mixture) -> Array:
        """Every level alike."""
        return -np.log(len(self.family.nuisance) + 2) * self.grid.weight.sum(axis=1)

    def nuisance_sums(self, mixture: Mixture, weights: Array) -> NuSums | None:
        if not len(self.family.nuisance):
            return None
        cluster, subject = np.nonzero(weights > self.negligible)
        pairs, frequency = self._pairs(mixture), weights[cluster, subject]
        parts = [
            self._nu_slopes(pairs, cluster[block], subject[block], frequency[block])
            for block in self._blocks(len(subject))
        ]
        worth = weights.sum() * (_WORTH_IN_SEARCH if self.searching else _WORTH)
        return NuSums(worth, *(np.sum(each, axis=0) for each in zip(*parts, strict=True)))

    def scores(self, mixture: Mixture, labels: Array) -> tuple[Array, Array]:
        rows, eta = self.rows, self.linear(mixture, labels)
        slope = self.family.derivatives(rows.y, eta)[0]
        information = self.family.information(rows.y, eta)
        return rows.weighted(slope), slope * np.sqrt(rows.full_weight / information)

    def working_rows(self, mixture: Mixture, k: int) -> Rows:
        rows, eta = self.rows, self.linear(mixture, np.full(self.rows.subjects, k))
        slope, curvature = self.family.derivatives(rows.y, eta)
        curvature = np.maximum(curvature, 1e-10)
        y = eta - rows.full_offset + slope / curvature
        return replace(rows, y=y, weight=rows.weighted(curvature), offset=None)

    def _pairs(self, mixture: Mixture) -> Pairs:
        return Pairs(
            self.grid,
            self._density,
            self.grid.offset,
            *self._crude,
            mixture.coefficients @ self.rows.x.T,
            self.rows.effects.expand(self.prior.root(mixture.tuning)),
        )

    @cached_property
    def _density(self) -> LikelihoodDensity:
        rows, weight = (
            self.family.distribution.given(self.grid.y, self.family.nuisance),
            self.grid.weight,
        )
        return LikelihoodDensity(rows, None if (weight == 1).all() else weight)

    @cached_property
    def _crude(self) -> tuple[Array, Array]:
        eta = self.family.distribution.typical(self.grid.y, self.family.nuisance)
        _, slope, curvature = self._density.rows.expansion(eta)
        return eta + slope / curvature, self.grid.weight * curvature

    def _nu_slopes(
        self, pairs: Pairs, cluster: Array, subject: Array, frequency: Array
    ) -> tuple[Array, Array]:
        """The slope and curvature of `NuSums`, from some pairs.

        The integral's slope is the rows' own, averaged over η's posterior: here, over its mean plus
        and minus a standard deviation. The curvature is theirs less what the effects can take up.
        """
        integrand, here = pairs.climb(cluster, subject, self._tolerance)
        conditional, variance = integrand.spread(here)
        skew = integrand.z_times(integrand.mean_slope(here) - here.slope)
        mean = here.eta + integrand.times_z(
            matvec(integrand.root, here.step) + matvec(conditional, skew)
        )
        y, weight = self.grid.y[subject], (frequency[:, None] * self.grid.weight[subject]).ravel()
        y = y.reshape(len(weight), *y.shape[2:])
        likelihood, nu = self.family.distribution, self.family.nuisance
        above, below = (
            likelihood.nuisance_derivatives(y, (mean + step).ravel(), nu, weight / 2)
            for step in (np.sqrt(variance), -np.sqrt(variance))
        )
        slope = above.slope + below.slope
        mixed = (above.mixed + below.mixed).reshape(*mean.shape, -1)
        mixed = np.dstack([mixed, frequency[:, None] * here.weight])
        totals, z_mixed = mixed.sum(axis=(0, 1)), integrand.z @ mixed
        curvature = np.pad(above.curvature + below.curvature, (0, 1))
        curvature[-1] = curvature[:, -1] = totals
        taken_up = matmul(conditional, z_mixed) / frequency[:, None, None]
        return slope, curvature - np.tensordot(z_mixed, taken_up, ([0, 1], [0, 1]))


def _tally(chunk: DataChunk, likelihood: Likelihood) -> Array:
    return likelihood.tally(
        chunk.y, np.ones(len(chunk.y)) if chunk.weight is None else chunk.weight
    )
