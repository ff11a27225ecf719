"""Terms with one set of coefficients, or one covariance of random effects, for all the clusters.

Every cluster has the columns of such a term, so densities and sums are as ever. Only the solve
differs. With each cluster's own coefficients eliminated, the common ones γ have the equations

    H = Σ_k (G_cc − G_co P G_oc + Λ_c),    h = Σ_k (g_c − G_co P g_o),    P = (G_oo + Λ_o)⁻¹,

in which each cluster bears a K-th of γ's penalty, and is credited with a K-th of its edf. Sums over
the clusters, and the steps of the tuning parameters, are then those of the joint model.

A common covariance needs no other solve. Its slope is the sum of the clusters' slopes, so clusters
that start from one value and each take the mean slope's step keep one value.
"""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from ssanova.core import Array, diagonal, invert, matvec
from ssanova.fitting import Prior, Products, Solution, rebalance


class TiedSolution(Solution):
    """K fits whose coefficients agree in the columns ``common`` (p,)."""

    def __init__(self, products: Products, prior: Prior, tuning: Array, common: Array) -> None:
        super().__init__(products, prior, tuning)
        gram, self._common = self.products.g1[0], common
        system = gram[:, :-1, :-1].copy()
        diagonal(system)[:] += self.penalty
        self.inverse, self._log_system, self._beta = self._tied(system, gram[:, :-1, -1])
        self._contrast[:, :-1] = -self._beta

    def _tied(self, system: Array, right_side: Array) -> tuple[Array, Array, Array]:
        """Each cluster's block of the joint inverse, its share of the log determinant, and β."""
        c, o = np.flatnonzero(self._common), np.flatnonzero(~self._common)
        inverse, log_own = invert(system[:, o[:, None], o])
        through = np.zeros((*right_side.shape, len(c)))  # how β follows γ: (K, p, c)
        through[:, o], through[:, c] = -inverse @ system[:, o[:, None], c], np.eye(len(c))
        joint, log_joint = invert((system[:, c] @ through).sum(axis=0))
        covariance = through @ joint @ through.mT
        covariance[:, o[:, None], o] += inverse

        def solve(right: Array) -> Array:
            beta = through @ (joint @ matvec(through.mT, right).sum(axis=0))
            beta[:, o] += matvec(inverse, right[:, o])
            return beta

        beta = solve(right_side)
        return (
            covariance,
            log_own + log_joint / len(right_side),
            beta + solve(right_side - matvec(system, beta)),
        )

    @cached_property
    def column_edf(self) -> Array:
        edf = super().column_edf
        return np.where(self._common, edf.mean(axis=0), edf)

    def apart(self) -> Solution:
        """As each cluster reports it: with the whole of the common terms' penalty and edf."""
        whole, tied = copy(self), self.prior.membership[self._common].any(axis=0)
        whole.column_edf = np.where(self._common, self.column_edf.sum(axis=0), self.column_edf)
        whole.tuning = self.tuning.copy()
        whole.tuning[:, tied] = 1 / (1 / self.tuning[:, tied]).sum(axis=0)
        return whole


@dataclass(frozen=True)
class _PooledSlopes:
    """What `rebalance` reads of a `Solution`."""

    prior: Prior
    tuning: Array
    penalised_slopes: Array
    log_determinant_slopes: Array


def rebalance_tied(fit: Solution, variance: float, tied: Array) -> Array:
    """`rebalance`, with one step for all the clusters in the parameters ``tied`` (d,)."""
    if not tied.any():
        return rebalance(fit, variance)
    each = fit.tuning, fit.penalised_slopes, fit.log_determinant_slopes
    pooled = _PooledSlopes(fit.prior, *(averaged(values, tied) for values in each))
    return rebalance(cast(Solution, pooled), variance)


def averaged(values: Array, tied: Array) -> Array:
    """Values (K, d), with the clusters' mean in the columns ``tied`` (d,)."""
    return np.where(tied, values.mean(axis=0), values)


def given_common(products: Products, common: Array, coefficients: Array) -> Products:
    """The products with the ``common`` columns (p,) as an offset, at these coefficients (K, p)."""
    if not common.any():
        return products
    move = np.zeros(products.g1.shape[1:])
    diagonal(move)[:] = np.append(~common, True)
    move[:, :-1, -1] = -coefficients * common
    return replace(products, g1=move.mT @ products.g1 @ move, g2=move.mT @ products.g2 @ move)
