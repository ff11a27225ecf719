"""The priors. The solver's y has unit variance, so they do not depend on the data's units.

Variances are handled by their logarithms, and absolutely: not over σ², as tuning parameters are.
A variance is judged by what it adds to the variance of y, averaged over the rows.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mixture.components.parameters import Mixture
from mixture.search.sample_means import POOLED_FREEDOM
from ssanova.core import Array
from ssanova.design import Design
from ssanova.fitting import Prior, Rows

# The Dirichlet's count for a cluster, which keeps it from emptying (Frühwirth-Schnatter, 2011).
CONCENTRATION = 4.0
# The standard deviation that each unpenalised column adds to y.
_UNPENALISED = 5.0
# A cluster's own error variance is drawn towards the common one as if by so many rows.
_PRIOR_ROWS = 4.0
# The least log variance. Below it the arithmetic fails, and the prior has next to no mass.
_LEAST = -32.0
# The greatest log variance, for the same reasons.
_MOST = 24.0


@dataclass(frozen=True)
class Priors:
    """For the parameters x (K, d), which are log variances and shears, and for the error's."""

    is_variance: Array  # (d,)
    log_size: Array  # (d,) of the variance that y gets from a variance of 1
    of_samples: Array  # (d,)
    level: Array  # (d,) the log variances about which the clusters' variances of samples lie
    null_precision: Array  # (p,) of the unpenalised coefficients
    common: float | None  # log σ², about which the clusters' own variances lie, if they have any

    @classmethod
    def of(cls, design: Design, prior: Prior, rows: Rows, fit: Mixture) -> Self:
        share = np.bincount(rows.point, rows.full_weight, len(rows.x)) / len(rows.y)
        columns, effects = share @ rows.x**2, share @ rows.z**2
        size = columns @ prior.membership
        size += np.bincount(prior.effect_variance[rows.effects.effect], effects, prior.count)
        of_samples = prior.of_blocks & (np.arange(prior.count) >= design.parameters.thetas)
        variances = np.where(of_samples, np.maximum(fit.tuning, 1e-6), 1) * fit.variance
        return cls(
            is_variance=prior.is_variance,
            log_size=np.log(np.where(prior.is_variance & (size > 0), size, 1)),
            of_samples=of_samples,
            level=-np.log(np.mean(1 / variances, axis=0)),
            null_precision=np.maximum(columns, 1e-12) / _UNPENALISED**2,
            common=float(np.log(fit.variance)) if fit.has_cluster_scales else None,
        )

    def of_tuning(self, x: Array, tied: Array) -> Array:
        """The log density in each cluster (K,), with its share of the ``tied`` parameters' (d,)."""
        variances = np.where(
            self.of_samples,
            _inverse_chi_square(x - self.level, POOLED_FREEDOM),
            half_cauchy(x + self.log_size),
        )
        each = np.where(self.is_variance, variances, -np.log1p(x**2))
        return (each / np.where(tied, len(x), 1)).sum(axis=1)

    def of_errors(self, log_variance: Array) -> Array:
        """The log density of each cluster's log error variance, or its share of that: (K,)."""
        if self.common is None:
            return half_cauchy(log_variance) / len(log_variance)
        return _inverse_chi_square(log_variance - self.common, _PRIOR_ROWS)

    def moderate(self, x: Array) -> Array:
        """With the variances where a chain can leave them quickly: a fit's may be zero."""
        within = np.clip(x + self.log_size, _LEAST / 3, _MOST - 4) - self.log_size
        within = np.where(self.of_samples, np.maximum(x, self.level - 2), within)
        return np.where(self.is_variance, within, x)


def half_cauchy(log_variance: Array) -> Array:
    """The log density of log s², where s is half-Cauchy with the scale 1."""
    inside = (log_variance > _LEAST) & (log_variance < _MOST)
    return np.where(inside, log_variance / 2 - np.logaddexp(0, log_variance), -np.inf)


def _inverse_chi_square(log_ratio: Array, freedom: float) -> Array:
    return -freedom / 2 * (log_ratio + np.exp(-np.maximum(log_ratio, -100)))
