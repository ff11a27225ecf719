"""The clusters' variances and curves, given the labels.

The variances move with the curves and the random effects integrated out, since given those they
could hardly move at all. One Cholesky factor of [[G + Λ, g], [g', y'V⁻¹y]] has both the
determinant and the penalised sum of squares, and the curves are then drawn from the same factor.
The columns of any ``common()`` terms stand last before y. They are an offset while a cluster's own
variances move, and what the factor leaves of them is all that they need to be drawn.
"""

from dataclasses import dataclass, replace

import numpy as np

from mixture.components.base import Component
from mixture.components.common import averaged
from mixture.components.errors import with_errors
from mixture.components.parameters import Mixture
from mixture.sampling.common import CommonTerms
from mixture.sampling.metropolis import Walker
from mixture.sampling.priors import Priors
from ssanova.core import Array, diagonal, matvec
from ssanova.fitting import Need, Sums, eliminate, shear

# Added to the diagonal, as a share of it, so that rounding cannot spoil the factor.
_JITTER = 1e-12
# First guesses of the posterior's spread: for a θ on the log scale, and for a shear.
_THETA_SPREAD = 1.5
_SHEAR_SPREAD = 0.5


@dataclass(frozen=True)
class _Marginal:
    """At the points x (K, d + 1), whose last column is the log of the error variance."""

    x: Array
    log_posterior: Array  # (K,)
    factor: Array  # (K, p + 1, p + 1)

    def where(self, moved: Array, other: "_Marginal") -> "_Marginal":
        """``other`` in the clusters that moved."""
        return _Marginal(
            np.where(moved[:, None], other.x, self.x),
            np.where(moved, other.log_posterior, self.log_posterior),
            np.where(moved[:, None, None], other.factor, self.factor),
        )


class Clusters:
    """``x`` (K, d + 1) holds each cluster's log variances and shears, and then its error's."""

    def __init__(
        self,
        component: Component,
        priors: Priors,
        fit: Mixture,
        sizes: tuple[int, int],
        rng: np.random.Generator,
    ) -> None:
        """``sizes`` are the numbers of subjects and of rows."""
        self._parameters, self._prior = component.design.parameters, component.prior
        self.priors, self._fit, self._rng = priors, fit, rng
        self._tied = tied = component.common_covariance
        self.coefficients, self.x = (
            fit.coefficients,
            self._point(fit, component.common_tuning & ~tied),
        )
        self.x = averaged(self.x, np.append(tied, False))
        subjects, rows = (size * fit.proportions[:, None] + 2 for size in sizes)
        spread = np.where(priors.is_variance, 3 / np.sqrt(subjects), _SHEAR_SPREAD)
        spread = np.where(self._prior.of_blocks, _THETA_SPREAD, spread)
        together = np.diag(1 / (spread[:, tied] ** -2.0).sum(axis=0))
        self._covariance = Walker(self.x[:1, np.flatnonzero(tied)], together[None], rng)
        own = np.append(~component.common_tuning, priors.common is not None)
        self._own, spread = np.flatnonzero(own), np.hstack([spread, np.sqrt(3 / rows)])[:, own]
        self._walker = Walker(self.x[:, own], spread[:, None] ** 2 * np.eye(own.sum()), rng)
        self._common = CommonTerms(component, priors, self.x[0], rng)
        self._order = np.argsort(np.append(component.common, True), kind="stable")
        self._width = int((~component.common).sum())
        self._shared = Walker(self.x[:1, -1:], np.full((1, 1, 1), 3 / sizes[1]), rng)

    def mixture(self, x: Array | None = None) -> Mixture:
        """As the densities take it. It has the fit's proportions, and its errors."""
        x = self.x if x is None else x
        variances = np.exp(x[:, -1])
        mixture = replace(
            self._fit,
            coefficients=self.coefficients,
            tuning=self._tuning(x),
            variance=float(variances[0]),
        )
        if not mixture.has_cluster_scales:
            return mixture
        return with_errors(mixture, scales=variances / variances[0])

    def draw(self, sums: Sums, warming: bool) -> None:
        """``sums`` are those of the members, without the clusters' own error variances."""
        here = self._marginal(sums, self.x)
        # More parameters need more steps to go as far.
        for _ in range(min(len(self._own), 2) + max(len(self._own) - 3, 0) * 2 // 3):
            here = self._move(sums, here, self._walker, warming)
        for _ in range(min(self._tied.sum(), 2)):
            here = self._move(sums, here, self._covariance, warming)
        if self.priors.common is None:
            here = self._move(sums, here, self._shared, warming)
        self.x, common = here.x, np.empty(0)
        if len(self._common.columns):
            left = self._left(here.factor, sums) / np.exp(here.x[:, -1, None, None])
            common = self._common.draw(self.x, left.sum(axis=0), warming)
        self.coefficients = self._curves(here, common)

    def _move(self, sums: Sums, here: _Marginal, walker: Walker, warming: bool) -> _Marginal:
        """Each cluster's own parameters, or else the error variance or the covariance of all."""
        shared, tried = walker is not self._walker, list[_Marginal]()
        columns = {self._shared: np.array([-1]), self._covariance: np.flatnonzero(self._tied)}
        block = np.s_[:, columns.get(walker, self._own)]

        def total(marginal: _Marginal) -> Array:
            return marginal.log_posterior.sum(keepdims=True) if shared else marginal.log_posterior

        def target(proposal: Array) -> Array:
            x = here.x.copy()
            x[block] = proposal
            tried.append(self._marginal(sums, x))
            return total(tried[0])

        current = here.x[block][: len(total(here))]
        return here.where(walker.step(current, total(here), target, warming)[1], tried[0])

    def _marginal(self, sums: Sums, x: Array) -> _Marginal:
        log_prior = self.priors.of_tuning(x[:, :-1], self._tied) + self.priors.of_errors(x[:, -1])
        x = np.where((log_prior > -1e3)[:, None], x, self.x) if log_prior.min() < -1e3 else x
        prior, tuning, variance = self._prior, self._tuning(x), np.exp(x[:, -1])
        products = shear(eliminate(sums, prior, tuning, Need.FIT), prior, tuning)
        null, p = self.priors.null_precision * variance[:, None], self._width
        penalty = np.where(prior.penalised, prior.penalty(tuning), null)[:, self._order[:p]]
        system = products.g1[0]
        if len(self._common.columns):
            system = system[:, self._order[:, None], self._order]
        jitter = _JITTER * diagonal(sums.gram)[:, self._order]
        diagonal(system)[:] += np.hstack([penalty, self._raised(sums)]) + jitter
        factor = np.linalg.cholesky(system)
        residual = np.append(-self.coefficients[0, self._common.columns], 1)
        deviance = sums.rows * x[:, -1] + self._left(factor, sums) @ residual @ residual / variance
        deviance += products.log_determinant[0]
        deviance += np.log(diagonal(factor)[:, :p] ** 2 / penalty).sum(axis=1)
        return _Marginal(x, np.where(log_prior > -1e3, log_prior - deviance / 2, -np.inf), factor)

    def _raised(self, sums: Sums) -> Array:
        """Added to the diagonal of y and the common columns, so that a perfect fit can factor."""
        return diagonal(sums.gram)[:, self._order[self._width :]] + 1

    def _left(self, factor: Array, sums: Sums) -> Array:
        """The products of the common columns and y, once the cluster's own have been eliminated."""
        corner = factor[:, self._width :, self._width :]
        left = corner @ corner.mT
        diagonal(left)[:] -= self._raised(sums)
        return left

    def _curves(self, here: _Marginal, common: Array) -> Array:
        from scipy.linalg.lapack import dtrtrs

        p, beta = self._width, np.empty(self.coefficients.shape)
        noise = self._rng.standard_normal((len(beta), p)) * np.exp(here.x[:, -1:] / 2)
        rights = np.append(-common, 1) @ here.factor[:, p:, :p] + noise
        pairs = zip(here.factor[:, :p, :p], rights, strict=True)
        beta[:, self._order[:p]] = [dtrtrs(lower.T, right)[0] for lower, right in pairs]
        beta[:, self._common.columns] = common
        shears = self._prior.column_shears
        if not len(shears.parameter):
            return beta
        return matvec(shears.matrix(self._tuning(here.x), len(beta.T)), beta)

    def _tuning(self, x: Array) -> Array:
        """Over each cluster's error variance, with each θ at its floor or above."""
        ratios = np.exp(np.minimum(x[:, :-1] - x[:, -1:], 100))
        return self._parameters.raised(np.where(self.priors.is_variance, ratios, x[:, :-1]))

    def _point(self, fit: Mixture, common: Array) -> Array:
        """In the fit, each cluster bears a share of a common term's penalty."""
        errors = fit.variance * fit.scales[:, None]
        variances = np.abs(fit.tuning) * np.where(self._prior.of_blocks, fit.variance, errors)
        variances[:, common] = 1 / (1 / variances[:, common]).sum(axis=0)
        x = np.where(self.priors.is_variance, np.log(np.maximum(variances, 1e-100)), fit.tuning)
        return np.hstack([self.priors.moderate(x), np.log(np.maximum(errors, 1e-12))])
