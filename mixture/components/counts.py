"""Curves of counts or proportions. Many subjects on one grid take the short cuts of `tabulated`."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np

from mixture.components.count_grid import CountDensity, CountGrid
from mixture.components.grid import Pairs
from mixture.components.integrated import HOPELESS, IntegratedComponent, IntegratedCurves
from mixture.components.parameters import Curves, LastPass, Mixture, Nuisance
from mixture.components.tabulated import Binned, Modes, find_modes, integrals, tabulated_sums
from ssanova.core import Additive, Array, Finding, argument
from ssanova.design import DataChunk, Design
from ssanova.families import Counts, Family, newton_step
from ssanova.fitting import Prior, Rows, Solution, Sums

# Log-likelihood. A pair this far below its subject's best needs no refining, if it is nearly right.
_SLIGHT = 4.0
# Subjects. From so many on, tabulating saves work.
_MANY = 400
# A variance of the intercepts, on the link scale, that prefers no level to another.
FLAT = 100.0
# In log size: the step of the numerical derivatives.
_SIZE_NUDGE = 0.02
# In log size: a step so short that the size can rest.
_SIZE_SETTLED = 0.05
# Clusters less likely than a subject's best by these odds have no say in the size.
_SIZE_ODDS = 20
# The least size and the greatest, which is as good as the Poisson.
_SIZES = 1e-3, 1e6
# Counts are overdispersed if the median subject's deviance is above this for each of its rows.
_OVERDISPERSED = 2.0


@dataclass(frozen=True, kw_only=True)
class Size(Nuisance):
    """A negative binomial's size. A step doubles a pass's cost, and a split hardly moves it."""

    size: float
    follows_splits = False


def size_of(mixture: Mixture) -> float | None:
    return mixture.nuisance.size if isinstance(mixture.nuisance, Size) else None


@dataclass(frozen=True)
class SizeSlopes(Additive):
    """Of the log-likelihood, in log size. The curvature is positive at a maximum."""

    slope: float
    curvature: float


class CountComponent(IntegratedComponent):
    def nuisance_count(self, mixture: Mixture) -> float:
        return int(self.design.family.needs_size)

    def fitted_design(self, mixture: Mixture) -> Design:
        family = self.design.family
        if family.needs_size or family.size_estimated:
            family = replace(family, size=size_of(mixture), size_estimated=True)
        return replace(self.design, family=family)

    def _curves(self, chunk: DataChunk, searching: bool) -> "CountCurves":
        rows = self.design.rows(chunk, self.extrapolate)
        return CountCurves.of(rows, self.prior, self.design.family, self.negligible(searching))

    def update(self, mixture: Mixture, fit: Solution, sums: SizeSlopes | None) -> Mixture:
        mixture, size = self.with_means(mixture, fit), size_of(mixture)
        if size is None or sums is None:
            return mixture
        moved = newton_step(size, sums.slope, sums.curvature, _SIZES)[0].item()
        settled = abs(np.log(moved / size)) < _SIZE_SETTLED
        return replace(mixture, nuisance=Size(size=moved, settled=bool(settled)))

    def residual_notes(
        self, curves: Curves, residuals: Array, clustered: Array
    ) -> Iterator[Finding]:
        family = self.design.family
        if family.distribution.has_size:
            return
        # A weight on a count stands for that many rows; on a proportion it is the trials.
        counted = family.distribution.support == "count"
        rows = curves.rows
        number = rows.by_subject(rows.full_weight) if counted else rows.lengths
        ratio = np.median(rows.by_subject(residuals**2) / number)
        if ratio > _OVERDISPERSED:
            remedy = argument("family", "negative_binomial") if counted else "more random effects"
            yield Finding(
                "overdispersion",
                f"A typical subject's deviance is {ratio:.3g} for each row, where the "
                f"{family.name} family allows about 1, so the probabilities are too sure and BIC "
                "favours too many clusters. If more clusters do not lower it, try " + remedy + ".",
            )


@dataclass(frozen=True, kw_only=True)
class CountCurves(IntegratedCurves):
    """See `IntegratedCurves`.

    ``size`` is one number, or a column (n, 1) of the subjects' own. ``flat`` is the tuning
    parameter of any intercepts that are taken to have no distribution.
    """

    grid: CountGrid
    family: Family
    flat: int | None = None
    size: Any = None
    constant: Array | None = None  # (n,) what the integrand leaves out of the log density
    binned: Binned | None = None  # if the counts are tabulated
    _last: LastPass = field(default_factory=LastPass)

    @classmethod
    def of(cls, rows: Rows, prior: Prior, family: Family, negligible: float) -> Self:
        grid = CountGrid.of(rows, cast(Counts, family.distribution))
        return cls(rows=rows, prior=prior, negligible=negligible, grid=grid, family=family)

    def under(self, mixture: Mixture) -> Self:
        size = size_of(mixture)
        return self if self.constant is not None and size == self.size else self.at_size(size)

    def at_size(self, size: Any, constant: Array | None = None) -> Self:
        tabulated = self.rows.subjects >= _MANY and self.grid.can_be_tabulated
        return replace(
            self,
            size=size,
            constant=self.grid.constant(size) if constant is None else constant,
            binned=Binned.of(self.grid, size) if tabulated else None,
            _last=LastPass(),
        )

    def select(self, chosen: Array) -> Self:
        return replace(
            self.of(self.rows.select(chosen), self.prior, self.family, self.negligible),
            exact=self.exact,
            flat=self.flat,
        )

    def first_guess(self, tuning: Array) -> Mixture:
        grid, (response, weight) = self.grid, self.grid.crude
        own, null = (self.rows.subject, grid.place), self.rows.x * ~self.prior.penalised
        weight = np.minimum(weight, grid.weight)[own]
        counts = np.bincount(self.rows.point, weight, len(null))
        totals = np.bincount(self.rows.point, weight * (response - grid.offset)[own], len(null))
        coefficients = np.linalg.lstsq(null.T * counts @ null, totals @ null)[0]
        size = 2.0 if self.family.needs_size else self.family.size
        nuisance = Nuisance() if size is None else Size(size=size)
        return Mixture(np.ones(1), coefficients[None], tuning, np.zeros(1), nuisance=nuisance)

    def log_density(self, mixture: Mixture) -> Array:
        log_density, gain, margin = self._roughly(mixture)
        refined = gain < (0 if self.exact else self.rough_gain)
        if self.exact and (modes := self._modes(mixture)):
            exact = integrals(self.grid, modes, log_density > log_density.max(axis=0) - _SLIGHT)
            refined = np.isfinite(exact)
            log_density[refined] = exact[refined]
        return self._refined(mixture, log_density, refined, margin) + self.constant

    def log_noise(self, background: Mixture) -> Array:
        """Geometric counts about the background's mean, or any number of successes alike."""
        if self.family.distribution.support == "proportion":
            return -np.log1p(self.grid.weight).sum(axis=1)
        return self._geometric.log_density(background)[0]

    def weigh(self, mixture: Mixture, weights: Array) -> Sums:
        if modes := self._modes(mixture):
            return tabulated_sums(modes, weights, self._features, self.rows)
        return super().weigh(mixture, weights)

    def nuisance_sums(self, mixture: Mixture, weights: Array) -> SizeSlopes | None:
        """From each subject's likeliest clusters alone: which of them it is hardly matters here."""
        if not self.family.needs_size:
            return None
        if self.binned is None:
            cluster, subject = np.nonzero(weights > weights.max(axis=0) / _SIZE_ODDS)
            _, here = self._pairs(mixture).climb(cluster, subject, self._tolerance)

        def objective(curves: CountCurves) -> float:
            assert curves.constant is not None
            if modes := curves._modes(mixture):
                return np.vdot(weights, modes.laplace) + weights.sum(axis=0) @ curves.constant
            laplace = curves._pairs(mixture).integrand(cluster, subject).at(here.u).laplace
            return weights[cluster, subject] @ (laplace + curves.constant[subject])

        at = objective(self)
        sizes = self.size * np.exp([-_SIZE_NUDGE, _SIZE_NUDGE])
        below, above = (objective(self.at_size(size)) for size in sizes)
        return SizeSlopes(
            (above - below) / (2 * _SIZE_NUDGE), (2 * at - above - below) / _SIZE_NUDGE**2
        )

    def linear(self, mixture: Mixture, labels: Array) -> Array:
        if self.exact or not (modes := self._modes(mixture)):
            return super().linear(mixture, labels) + self._by_row(
                self.grid.distribution.shift(self.size)
            )
        effect = modes.mode[labels, modes.binned.back]
        eta = modes.means[labels] + effect[:, None] + self.grid.offset_by_place
        return eta[self.rows.subject, self.grid.place]

    def scores(self, mixture: Mixture, labels: Array) -> tuple[Array, Array]:
        distribution, y, weight = self.grid.distribution, self.rows.y, self.rows.full_weight
        eta, size = self.linear(mixture, labels), self._by_row(self.size)
        slope = distribution.derivatives(y, eta, size)[0]
        saturated = self.family.linear(np.clip(y, 1e-12, distribution.means[1] - 1e-12))
        loss = distribution.kernel(y, saturated, size) - distribution.kernel(y, eta, size)
        return weight * slope, np.sign(slope) * np.sqrt(2 * weight * np.maximum(loss, 0))

    def working_rows(self, mixture: Mixture, k: int) -> Rows:
        rows, eta = self.rows, self.linear(mixture, np.full(self.rows.subjects, k))
        slope, curvature = self.grid.distribution.derivatives(rows.y, eta, self._by_row(self.size))
        curvature = np.maximum(curvature, 1e-10)
        y = eta - rows.full_offset + slope / curvature
        return replace(rows, y=y, weight=rows.weighted(curvature), offset=None)

    def _by_row(self, size: Any) -> Any:
        """One size as it is, or the subjects' own (n, 1) for each row."""
        return size[self.rows.subject, 0] if np.ndim(size) else size

    def _roughly(self, mixture: Mixture) -> tuple[Array, Array, Array | float]:
        """Each pair's log integral (K, n), how wrong it may be, and the margin for refining it."""
        if modes := self._modes(mixture):
            margin = np.where(modes.error < self.rough_gain, _SLIGHT, HOPELESS)
            return modes.laplace.copy(), np.abs(modes.error), margin
        return super()._roughly(mixture)

    def _modes(self, mixture: Mixture) -> Modes | None:
        """If the counts are tabulated."""
        binned = self.binned
        if binned is None:
            return None

        def work(mixture: Mixture) -> Modes:
            variance = np.maximum(self._roots(mixture)[:, 0] ** 2, 1e-9)
            return find_modes(self.grid, binned, mixture.coefficients @ self._features.T, variance)

        return self._last.at(mixture, work)

    def _roots(self, mixture: Mixture) -> Array:
        is_flat = np.arange(mixture.tuning.shape[1]) == self.flat
        return self.prior.root(np.where(is_flat, FLAT, mixture.tuning))

    @cached_property
    def _geometric(self) -> Self:
        family = Family.of("negative_binomial", 1.0)
        grid = replace(self.grid, distribution=cast(Counts, family.distribution))
        return replace(self, family=family, grid=grid).at_size(1.0)

    def _pairs(self, mixture: Mixture) -> Pairs:
        assert self.constant is not None
        grid, size, (response, weight) = self.grid, self.size, self.grid.crude
        shift, c = grid.distribution.shift(size), grid.distribution.multiplier(grid.y, size)
        return Pairs(
            grid=grid,
            density=CountDensity(grid.distribution, grid.weighted_y, grid.weight * c),
            offset=grid.offset - shift,
            crude_response=response - shift,
            crude_weight=weight if size is None else weight / (1 + weight / size),
            means=mixture.coefficients @ self.rows.x.T,
            roots=self.rows.effects.expand(self._roots(mixture)),
        )
