"""REML on each cluster's sample means, where the sample is the unit of replication.

A cluster's members share each sample's quirks. So its mean at a sample is the curve, plus an effect
of the sample, plus a noise that the number of members makes small. Taken for signal, the effects
make the curve interpolate. Here the unpenalised terms are projected out, which leaves r contrasts

    z ~ N(0, σ² (C + Σ_j v_j R_j))

with C that noise, and a kernel R_j for each penalised block and each crossed term. Without
replicates one cluster can hardly tell its samples' variance from its curve's roughness, so those
variances have a common prior, whose level is estimated from all the clusters.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from mixture.components.base import Component
from mixture.components.common import given_common
from mixture.components.parameters import Mixture
from mixture.search.many_samples import SIGNIFICANT, ManySamples
from ssanova.core import Array, diagonal, inner, invert, matvec
from ssanova.design import without_crossed
from ssanova.fitting import REML, Absorbed, LevelProducts, Products, Solution, refine_blocks

# The degrees of freedom that the other clusters are worth, for one cluster's variance of samples.
POOLED_FREEDOM = 8.0
# A kernel's length scale, in steps between samples. At 1, it could pass for white noise.
_LENGTH_SCALE = 1.5
# The prior's power of each θ. It is below a half, so that one column still has a finite variance.
_OFF_ZERO = 0.4
# Fellner and Schall's steps, and the change in each cluster's deviance at which they stop.
_MOST_STEPS = 60
_SETTLED = 2e-3
# In units of the noise: the variance that stands for zero.
_ZERO = 1e-6
# The same, for the least variance from which steps set out.
_REVIVED = 1e-2


@dataclass(frozen=True)
class SampleMeans:
    """The contrasts of K clusters, in units of σ. J kernels, of which ``pooled`` are of samples."""

    z: Array  # (K, r)
    noise: Array  # (K, r, r)
    kernels: Array  # (J, r, r)
    pooled: Array  # (J,)
    loadings: Array  # (r, ·) of the penalised columns

    @classmethod
    def of(cls, products: Products, component: Component, mixture: Mixture) -> Self:
        """The kernels are those of the parameters in ``prior.of_blocks``, in their order."""
        prior, variance = component.prior, mixture.variance
        products = given_common(products, component.common, mixture.coefficients)
        penalised, blocks = prior.penalised, np.flatnonzero(prior.of_blocks)
        gram = _absorb(products.g1[0], ~penalised, np.array(prior.null_penalty))
        total, membership = gram.sum(axis=0)[:-1, :-1], prior.membership[penalised][:, blocks]
        whole = diagonal(products.g1[0]).sum(axis=0)[:-1][penalised]
        scale = 1 / np.sqrt(membership @ (whole @ membership) + 1e-300)
        values, vectors = np.linalg.eigh(total * scale * scale[:, None])
        kept = values > 1e-10
        directions = scale[:, None] * vectors[:, kept] / np.sqrt(values[kept])
        information = directions.T @ gram[:, :-1, :-1] @ directions
        diagonal(information)[:] += 1e-9  # a cluster may have no member in some sample
        noise, loadings = invert(information)[0], directions.T @ total
        z = matvec(noise, gram[:, :-1, -1] @ directions) / np.sqrt(variance)
        kernels = np.array([loadings * own @ loadings.T for own in membership.T])
        return cls(z, noise, kernels, blocks >= component.design.parameters.thetas, loadings)

    @cached_property
    def fit(self) -> tuple[Array, float]:
        """The variances (K, J) by Fellner and Schall's steps, and −2 log-likelihood there."""
        variances, deviance = self._moderate(), np.inf
        level = 1 / np.mean(1 / variances, axis=0)
        freedom, least = POOLED_FREEDOM * self.pooled, _ZERO * self._unit
        for _ in range(_MOST_STEPS):
            precision, score, value = self._solve(variances)
            value += float((freedom * (np.log(variances / level) + level / variances - 1)).sum())
            deviance, change = value, abs(value - deviance)
            if change < _SETTLED * len(self.z):
                break
            bought, edf = self._balance(variances, precision, score)
            rise = np.where(self.pooled, bought.sum(axis=0) / edf.sum(axis=0), 1)
            level = np.maximum(level * rise, least)
            variances = np.maximum((variances * bought + freedom * level) / (edf + freedom), least)
        return variances, deviance

    def given_last(self, last: Array, start: Array | None = None) -> tuple[Array, float]:
        """`fit`, with the last kernel's variances held at ``last`` (K,), and with no prior."""
        variances, deviance = self._moderate() if start is None else start.copy(), np.inf
        # A variance that was at zero would take many steps to leave it.
        variances = np.maximum(variances, _REVIVED * self._unit)
        for _ in range(_MOST_STEPS):
            variances[:, -1] = last
            precision, score, value = self._solve(variances)
            deviance, change = value, abs(value - deviance)
            if change < _SETTLED * len(self.z):
                break
            bought, edf = self._balance(variances, precision, score)
            variances = np.maximum(variances * bought / edf, _ZERO * self._unit)
        variances[:, -1] = last
        return variances, deviance

    @property
    def noise_unit(self) -> float:
        """The last kernel's variance at which it adds as much as a typical cluster's noise."""
        return float(self._unit[-1])

    def evidence(self) -> float:
        """Twice the log-likelihood ratio of the kernels to the noise alone."""
        return self._solve(np.zeros((len(self.z), len(self.kernels))))[2] - self.fit[1]

    def shows_last(self, thetas: Array, points: pd.MultiIndex) -> bool:
        """Whether there are clear signs of effects of the ``points``, beside curves like these."""
        if not self.z.size or self.explained(thetas):
            return False
        return self.allowing_for_spacing(points).needs_last()

    def explained(self, thetas: Array) -> bool:
        """Whether the last kernel plainly has nothing to add to curves with these ``thetas``.

        The score at zero says so in one solve, if the others leave most of the contrasts alone.
        """
        precision, score, _ = self._solve(
            np.pad(thetas, [(0, 0), (0, len(self.kernels) - thetas.shape[1])])
        )
        product = precision @ self.kernels[-1]
        slope = np.vecdot(score @ self.kernels[-1], score).sum() - diagonal(product).sum()
        left = inner(precision, self.noise).mean() / self.z.shape[1]
        return bool(left > 0.5 and slope < np.sqrt(2 * inner(product, product.mT).sum()))

    def needs_last(self) -> bool:
        """Whether a likelihood ratio finds clear signs of the last kernel."""
        variances, deviance = self.fit
        if (variances[:, -1] < 0.1 * self._unit[-1]).all():
            return False
        rest = replace(self, kernels=self.kernels[:-1], pooled=self.pooled[:-1])
        return rest.fit[1] - deviance > SIGNIFICANT

    def smoother(self) -> Self:
        """With curves that lack the rougher half of their kernels' directions."""
        values, vectors = np.linalg.eigh(self.kernels)
        rank = (values > 1e-12 * values[:, -1:]).sum(axis=1, keepdims=True)
        kept = (np.arange(values.shape[1])[::-1] < rank / 2) | self.pooled[:, None]
        return replace(self, kernels=vectors * (values * kept)[:, None] @ vectors.mT)

    def allowing_for_spacing(self, points: pd.MultiIndex) -> Self:
        """With kernels for curves that change fast where the ``points`` are dense.

        Samples are taken densely where things happen fast, and hardly more densely than needed. A
        spline's prior fits such curves badly, but that is no sign of sample effects. The points'
        columns are the last.
        """
        own = self.loadings[:, -len(points) :]
        more = [own @ kernel @ own.T for kernel in _neighbourly(points.to_frame(index=False))]
        return replace(
            self,
            kernels=np.array([*more, *self.kernels]),
            pooled=np.append(np.zeros(len(more), bool), self.pooled),
        )

    @property
    def _unit(self) -> Array:
        """The variances (J,) at which each kernel adds as much as a typical cluster's noise."""
        return len(self.z) * self.z.shape[1] / (diagonal(self.kernels).sum(axis=1) + 1e-100)

    def _moderate(self) -> Array:
        """Each kernel with an equal share of a cluster's sum of squares."""
        size = np.mean(self.z**2 / diagonal(self.noise), axis=1) + 1
        return size[:, None] * self._unit * np.where(self.pooled, 0.1, 1) / len(self.kernels)

    def _balance(self, variances: Array, precision: Array, score: Array) -> tuple[Array, Array]:
        """The fit that each variance buys, and its degrees of freedom: equal at REML's value."""
        bought = variances * np.vecdot(score @ self.kernels, score).T
        edf = variances * np.tensordot(precision, self.kernels, ([1, 2], [1, 2]))
        return bought, edf + 1e-300

    def _solve(self, variances: Array) -> tuple[Array, Array, float]:
        """V⁻¹, V⁻¹z and −2 log-likelihood."""
        precision, log_determinant = invert(self.noise + np.tensordot(variances, self.kernels, 1))
        score = matvec(precision, self.z)
        return precision, score, float(log_determinant.sum() + np.vdot(score, self.z))


def means_of(
    products: Products, component: Component, mixture: Mixture
) -> SampleMeans | ManySamples:
    if isinstance(products, LevelProducts):
        return ManySamples(products, component.prior, mixture)
    return SampleMeans.of(products, component, mixture)


class _RegularisedREML(REML):
    """REML with a weak prior that keeps each θ off zero (Chung and others, 2013).

    A few samples often make zero the likeliest value when it is far from the only likely one. The
    curve is then straight, or the same in all conditions, and its band allows for nothing else.
    """

    def loss(self, fit: Solution) -> Array:
        return super().loss(fit) - _OFF_ZERO * np.log(fit.tuning).sum(axis=1)

    def slopes(self, fit: Solution) -> Array:
        return super().slopes(fit) - _OFF_ZERO


def sample_smoothing(products: Products, component: Component, mixture: Mixture) -> Array:
    """Each cluster's θ and variance of samples by REML, beside its other variances: (K, d).

    A criterion of prediction cannot choose these, since sample effects predict as well as a curve.
    """
    variances = means_of(products, component, mixture).fit[0]
    return smoothing_beside(variances, products, component, mixture)


def smoothing_beside(
    variances: Array, products: Products, component: Component, mixture: Mixture
) -> Array:
    """The tuning (K, d) with the samples' ``variances``, and the θ refined from there."""
    design, prior, tuning = component.design, component.prior, mixture.tuning.copy()
    tuning[:, prior.of_blocks] = variances
    products = given_common(products, component.common, mixture.coefficients)
    parameters, crossed = design.parameters, np.arange(design.width) >= design.basis.width
    if not parameters.thetas:
        return tuning
    curve = parameters.prior(without_crossed(design).grouping, prior.null_penalty)
    penalty = prior.penalty(tuning)
    if isinstance(products, LevelProducts):
        products, kept = Absorbed(products, penalty[:, -1:]).products, slice(-prior.absorbed)
        crossed, penalty = crossed[kept], penalty[:, kept]
    gram = _absorb(products.g1[0], crossed, penalty[:, crossed])
    criterion = _RegularisedREML(variance=mixture.variance, profiled=False)
    marginal = replace(products, g1=gram[None])
    floored = replace(curve, floors=parameters.floors)
    tuning = parameters.raised(refine_blocks(marginal, floored, criterion, tuning, 1e-3).x)
    return np.where(component.common_tuning, mixture.tuning, tuning)


def integration_loss(fit: Solution, first_crossed: int, variance: float) -> float:
    """What the log-likelihood loses when the sample effects are integrated out, not fitted."""
    if first_crossed == fit.penalty.shape[1]:
        return 0.0
    quadratic, log_determinant = fit.marginal(first_crossed)
    log_determinant = log_determinant - fit.products.log_determinant[0]
    return float(((quadratic - fit.quadratic) / variance + log_determinant).sum() / 2)


def _absorb(gram: Array, columns: Array, penalty: Array) -> Array:
    """The grams (K, p + 1, p + 1) once the ``columns`` (p,), with this penalty, have joined V."""
    gone, kept = np.flatnonzero(columns), np.flatnonzero(np.append(~columns, True))
    rest, cross = gram[:, kept[:, None], kept], gram[:, gone[:, None], kept]
    if not len(gone):
        return rest
    system = gram[:, gone[:, None], gone]
    diagonal(system)[:] += penalty
    return rest - cross.mT @ np.linalg.solve(system, cross)


def _neighbourly(points: pd.DataFrame) -> list[Array]:
    """Gaussian kernels (T, T) in the points' ranks: for all the conditions, and within each."""
    labels = points.select_dtypes(["object", "string", "bool"])
    series = labels.groupby(list(labels), dropna=False).ngroup() if labels.shape[1] else 0
    series = np.broadcast_to(series, len(points))
    distance = np.zeros((len(points), len(points)))
    numbers = points.drop(columns=labels.columns)
    for _, column in numbers.items():
        rank = column.rank(method="dense").fillna(0).to_numpy()
        steps = np.concatenate([np.diff(np.unique(rank[series == s])) for s in np.unique(series)])
        distance += np.subtract.outer(rank, rank) ** 2 / (steps.mean() if len(steps) else 1) ** 2
    shared = np.exp(-distance / (2 * _LENGTH_SCALE**2 * max(numbers.shape[1], 1)))
    return [shared, shared * np.equal.outer(series, series)][: 1 + bool(series.any())]
