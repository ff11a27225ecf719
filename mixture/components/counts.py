"""Curves of counts or proportions, with each subject's random effects integrated out.

The M-step is the Gaussian one, on IRLS's working response at the mode of each pair of a subject
and a cluster. That response allows for the skew of the random effects about their mode. Without it
the means would be biased for subjects with few counts, who would then get a cluster of their own.

The letters are those of `integrand`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
from scipy import sparse

from mixture.components.base import Component
from mixture.components.grid import CountGrid, Pairs
from mixture.components.integrand import take
from mixture.components.parameters import Curves, LastPass, Mixture, Nuisance
from mixture.components.tabulated import Binned, Modes, find_modes, integrals, tabulated_sums
from ssanova.core import Additive, Array, Finding, argument, listing, weighted_grams
from ssanova.design import DataChunk, Design
from ssanova.estimate import Estimate
from ssanova.families import Counts, Family, next_size
from ssanova.fitting import Criterion, Prior, Rows, Solution, Sums, border

# Log-likelihood. A pair this far below its subject's best is not worth refining.
_HOPELESS = 12.0
# Nor is one this far below, if its rough value is nearly right.
_SLIGHT = 4.0
# Subjects. From so many on, tabulating saves work.
_MANY = 400
# Log-likelihood that a further Newton step may promise. It is allowed for, to first order.
_EXACT_GAIN = 1e-6
_ROUGH_GAIN = 0.3
# A variance of the intercepts, on the link scale, that prefers no level to another.
FLAT = 100.0
# Entries in the arrays of one block of pairs, which should stay in the cache.
_BLOCK = 2**15
# In log size: the step of the numerical derivatives.
_SIZE_NUDGE = 0.02
# In log size: a step so short that the size can rest.
_SIZE_SETTLED = 0.05
# Clusters less likely than a subject's best by these odds have no say in the size.
_SIZE_ODDS = 20
# The least size and the greatest, which is as good as the Poisson.
_SIZES = 1e-3, 1e6
# Splitting pure noise lowers −2 log-likelihood by up to about 3 for each parameter.
_LEAST_PRICE = 4.0
# A standard error, on the link scale, that says nothing.
_ABSURD = 10.0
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


class CountComponent(Component):
    """A pass knows the log-likelihood only to about a hundredth, hence the wider tolerance.

    One cluster is tuned like several: the B that `ssanova` chooses can be so far from the
    likelihood's that a second cluster would win just by mending it.
    """

    tolerance = 1e-4
    chain_budget = 36
    alone_as_population = False

    def nuisance_count(self, mixture: Mixture) -> float:
        return int(self.design.family.needs_size)

    def fitted_design(self, mixture: Mixture) -> Design:
        family = self.design.family
        if family.needs_size or family.size_estimated:
            family = replace(family, size=size_of(mixture), size_estimated=True)
        return replace(self.design, family=family)

    def _curves(self, chunk: DataChunk, searching: bool) -> "CountCurves":
        rows = self.design.rows(chunk, self.extrapolate)
        return CountCurves.of(rows, self.prior, self.design.family, 2e-2 if searching else 4e-3)

    def update(self, mixture: Mixture, fit: Solution, sums: SizeSlopes | None) -> Mixture:
        """One step of IRLS can overshoot, so no mean moves by more than 2 on the link scale."""
        step, size = fit.coefficients - mixture.coefficients, size_of(mixture)
        moves = np.hstack([step @ self._probes.T, step[:, self.design.basis.width :]])
        step /= np.maximum(np.abs(moves).max(axis=1, keepdims=True) / 2, 1)
        mixture = replace(mixture, coefficients=mixture.coefficients + step)
        if size is None or sums is None:
            return mixture
        moved = next_size(size, sums.slope, sums.curvature, _SIZES)
        settled = abs(np.log(moved / size)) < _SIZE_SETTLED
        return replace(mixture, nuisance=Size(size=moved, settled=bool(settled)))

    def criterion(self, method: str, alpha: float, mixture: Mixture) -> Criterion:
        """The dispersion is known, and CL is what GCV then approximates."""
        return super().criterion("cl" if method == "gcv" else method, alpha, mixture)

    def price(self, nobs: int, cluster_size: float) -> float:
        """The sample size is the subjects of an average cluster, on whom its parameters rest.

        One small count says so little that a size in rows would merge clusters plainly apart.
        """
        return max(np.log(cluster_size), _LEAST_PRICE)

    def warnings(self, mixture: Mixture, estimates: Sequence[Estimate]) -> Iterator[Finding]:
        x = self._probes
        variances = (np.vecdot(x @ each.covariance, x).max() for each in estimates)
        if vague := [k for k, variance in enumerate(variances, 1) if variance > _ABSURD**2]:
            yield Finding(
                "undetermined_mean",
                f"The mean of cluster {listing(vague)} is not determined everywhere: somewhere its "
                "responses never vary, or it has none. The curve and its band mean little there.",
                "warning",
            )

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

    @cached_property
    def _probes(self) -> Array:
        """The features at up to 200 of the design points: (·, p)."""
        spec, some = self.design.spec, self.covariates[:: len(self.covariates) // 200 + 1]
        x = self.design.basis.features(spec.values(some, spec.formula.predictors))
        return np.pad(x, [(0, 0), (0, self.design.width - x.shape[1])])


@dataclass(frozen=True)
class CountCurves:
    """See `Curves`. Unless ``exact``, modes are rough and there is no quadrature.

    ``size`` is one number, or a column (n, 1) of the subjects' own. ``flat`` is the tuning
    parameter of any intercepts that are taken to have no distribution.
    """

    rows: Rows
    prior: Prior
    family: Family
    negligible: float  # weights below this are left out of the M-step
    grid: CountGrid
    exact: bool = False
    flat: int | None = None
    size: Any = None
    constant: Array | None = None  # (n,) what the integrand leaves out of the log density
    binned: Binned | None = None  # if the counts are tabulated
    _last: LastPass = field(default_factory=LastPass)

    @classmethod
    def of(cls, rows: Rows, prior: Prior, family: Family, negligible: float) -> Self:
        grid = CountGrid.of(rows, cast(Counts, family.distribution))
        return cls(rows, prior, family, negligible, grid)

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

    def precise(self) -> Self:
        return replace(self, exact=True)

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
        refined, pairs = gain < (0 if self.exact else _ROUGH_GAIN), None
        if self.exact and (modes := self._modes(mixture)):
            exact = integrals(self.grid, modes, log_density > log_density.max(axis=0) - _SLIGHT)
            refined = np.isfinite(exact)
            log_density[refined] = exact[refined]
        # Refining can lower a subject's best, and so bring others within reach.
        while (near := ~refined & (log_density > log_density.max(axis=0) - margin)).any():
            (cluster, subject), pairs = np.nonzero(near), pairs or self._pairs(mixture)
            for block in self._blocks(len(subject)):
                integrand, here = pairs.climb(cluster[block], subject[block], self._tolerance)
                log_density[cluster[block], subject[block]] = integrand.integral(here, self.exact)
            refined |= near
        return log_density + self.constant

    def log_noise(self, background: Mixture) -> Array:
        """Geometric counts about the background's mean, or any number of successes alike."""
        if self.family.distribution.support == "proportion":
            return -np.log1p(self.grid.weight).sum(axis=1)
        return self._geometric.log_density(background)[0]

    def weigh(self, mixture: Mixture, weights: Array) -> Sums:
        """Each pair is a cell, since its working weights are its own."""
        if modes := self._modes(mixture):
            return tabulated_sums(modes, weights, self._features, self.rows)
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
        """Each row's η in its subject's cluster, at the mode of the random effects: (N,)."""
        if not self.exact and (modes := self._modes(mixture)):
            effect = modes.mode[labels, modes.binned.back]
            eta = modes.means[labels] + effect[:, None] + self.grid.offset_by_place
        else:
            pairs = self._pairs(mixture)
            eta = pairs.climb(labels, slice(None), _EXACT_GAIN)[1].eta + pairs.shift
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

    def misfit(self, mixture: Mixture, labels: Array) -> Array:
        return self.rows.by_subject(self.scores(mixture, labels)[1] ** 2)

    def _roughly(self, mixture: Mixture) -> tuple[Array, Array, Array | float]:
        """Each pair's log integral (K, n), how wrong it may be, and the margin for refining it."""
        if modes := self._modes(mixture):
            margin = np.where(modes.error < _ROUGH_GAIN, _SLIGHT, _HOPELESS)
            return modes.laplace.copy(), np.abs(modes.error), margin
        pairs, n = self._pairs(mixture), self.rows.subjects
        log_density, gain = np.empty((2, mixture.K, n))
        for block in self._blocks(n):
            for k in range(mixture.K):
                _, here = pairs.climb(np.array([k]), block, np.inf)
                log_density[k, block], gain[k, block] = here.laplace, here.gain
        return log_density, gain, _HOPELESS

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
        means, roots = mixture.coefficients @ self.rows.x.T, self._roots(mixture)
        return Pairs.of(self.grid, self.size, means, self.rows.effects.expand(roots))

    @property
    def _tolerance(self) -> float:
        return _EXACT_GAIN if self.exact else _ROUGH_GAIN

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
        each = max(_BLOCK // self.grid.y.shape[1], 1)
        return [slice(start, start + each) for start in range(0, max(count, 1), each)]

    @cached_property
    def _features(self) -> Array:
        point = self.grid.point
        return self.rows.x[point[0]] if len(point) == 1 else np.ascontiguousarray(self.rows.x)
