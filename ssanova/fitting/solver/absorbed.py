"""A solve for hundreds of crossed intercepts, such as the samples', that inverts none of them.

Write the columns as [X S], where S has an indicator for each of L levels, and let H = S'V⁻¹S. It is
the diagonal matrix h = S'S less S'(I − V⁻¹)S, which the subjects' effects take up. That part
matters where the levels can mimic X, so it is kept exactly there, by Nyström's approximation:

    H̃ = h − FF',    FF' = W (X'(I − V⁻¹)X)⁺ W',    W = S'(I − V⁻¹)X.

H̃ stands in for H in a step from the present effects u:

    minimise over β and δ:   |y − Su − Xβ − Sδ|² + δ'(H̃ − H)δ + β'Λβ + λ|u + δ|²

This lies above the true objective and touches it at δ = 0. So each step goes downhill, and the
steps end at the exact solution. Woodbury's identity eliminates δ in a time proportional to L. Only
the degrees of freedom and the log determinant, which tune the variances, stay approximate: they
have H̃ − H to first order.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.linalg import lapack, solve_triangular

from ssanova.core import Array, diagonal, matmul, matvec
from ssanova.core.linalg import inverse_root
from ssanova.fitting.solver.prior import Prior
from ssanova.fitting.solver.products import Need, Products, conditional_covariance, eliminate
from ssanova.fitting.solver.solve import EXACT, Solution
from ssanova.fitting.solver.statistics import Sums

# The subjects' effects are taken to leave alone a direction of X of which they take up less.
_UNTOUCHED = 1e-7


@dataclass(frozen=True)
class LevelProducts(Products):
    """`Products` of X and y − Su alone, and what the levels add to them."""

    cross: Array  # (K, L, p + 1) S'V⁻¹[X, y − Su]
    counts: Array  # (K, L) h
    information: Array  # (K, L) the diagonal of H
    raw_gram: Array  # (K, p, p) X'X
    raw_cross: Array  # (K, L, p) S'X
    effects: tuple[Array, ...]  # u (K, L), once for each chunk

    @cached_property
    def factor(self) -> Array:
        """F: (K, L, r), by Cholesky's method with pivots."""
        factors = []
        for k, gram in enumerate(self.raw_gram):
            unit = np.sqrt(np.diag(gram)) + 1e-150
            taken = (gram - self.g1[0, k, :-1, :-1]) / unit / unit[:, None]
            root, pivots, rank, _ = lapack.dpstrf(taken, _UNTOUCHED, lower=True)
            rank *= bool(np.diag(taken).max() > _UNTOUCHED)
            used = pivots[:rank] - 1
            shared = (self.raw_cross[k][:, used] - self.cross[k][:, used]) / unit[used]
            factors.append(
                solve_triangular(root[:rank, :rank], shared.T, lower=True).T if rank else shared
            )
        width = max(1, *(each.shape[1] for each in factors))
        return np.array([np.pad(each, [(0, 0), (0, width - each.shape[1])]) for each in factors])


class Absorbed:
    """The levels at their penalties λ (K, 1). ``products`` are X's, once they have joined V."""

    def __init__(self, levels: LevelProducts, penalty: Array) -> None:
        self._levels, self._penalty, self._ridged = levels, penalty, levels.counts + penalty
        effects, scale = levels.effects[0], self._ridged[..., None] ** -0.5
        self._cross, factor = levels.cross * scale, levels.factor * scale
        self._cross[..., -1] -= penalty * effects * scale[..., 0]
        roots = np.array(
            [inverse_root(each) for each in np.eye(factor.shape[-1]) - factor.mT @ factor]
        )
        # Between the scales, (H̃ + λ)⁻¹ is I + EE' for this E.
        self._extra = factor @ roots.mT
        self._along = self._extra.mT @ self._cross
        self._rest = (levels.counts - levels.information) / self._ridged - np.vecdot(factor, factor)
        g1, log_determinant = levels.g1.copy(), levels.log_determinant.copy()
        g1[0] -= self._cross.mT @ self._cross + self._along.mT @ self._along
        g1[0, :, -1, -1] += (penalty * effects**2).sum(axis=1)
        log_determinant[0] += (np.log1p(levels.counts / penalty) - self._rest).sum(axis=1)
        log_determinant[0] -= 2 * np.log(diagonal(roots)).sum(axis=1)
        self.products = Products(
            levels.rows, levels.subjects, g1, levels.g2, log_determinant, levels.trace
        )

    def effects(self, coefficients: Array) -> Array:
        """u + δ (K, L), given β (K, p)."""
        contrast = np.column_stack([-coefficients, np.ones(len(coefficients))])
        step = matvec(self._cross, contrast) + matvec(self._extra, matvec(self._along, contrast))
        return self._levels.effects[0] + step / np.sqrt(self._ridged)

    def edf(self, covariance: Array) -> Array:
        """Each level's (K, L), given β's covariance over σ²."""
        through = self._cross[..., :-1] + self._extra @ self._along[..., :-1]
        lost = np.vecdot(self._extra, self._extra) + np.vecdot(through @ covariance, through)
        return (self._levels.counts - self._penalty * (lost + self._rest)) / self._ridged


def eliminate_beside_levels(
    sums: Sums, prior: Prior, tuning: Array, coefficients: Array, need: Need
) -> LevelProducts:
    """`eliminate`, where the last ``prior.absorbed`` columns are at these coefficients (K, p)."""
    p = coefficients.shape[1] - prior.absorbed
    effects, levels = coefficients[:, p:], slice(p, -1)
    own = np.append(np.arange(p), -1)
    zx = sums.zx if sums.lift is None else sums.zx @ sums.lift
    zs, zx = zx[..., levels], zx.take(own, axis=-1)
    counts, cross = diagonal(sums.gram)[:, levels], sums.gram.take(own, axis=1)[..., levels].mT
    gram = sums.gram[:, own[:, None], own]
    # From y to y − Su.
    moved = matvec(cross.mT, effects)
    gram[:, -1] -= moved
    gram[:, :, -1] -= moved
    gram[:, -1, -1] += (counts * effects**2).sum(axis=1)
    cross[..., -1] -= counts * effects
    root = sums.effects.expand(prior.root(tuning))[sums.owner]
    conditional, information = conditional_covariance(root, sums.zz)[0], counts.copy()
    for k, cells in enumerate(slice(*ends) for ends in pairwise(sums.starts)):
        left = zs[cells].reshape(-1, prior.absorbed)
        zx[cells, :, -1] -= zs[cells] @ effects[k]
        weighted = matmul(conditional[cells], zs[cells]).reshape(left.shape)
        cross[k] -= weighted.T @ zx[cells].reshape(-1, p + 1)
        information[k] -= np.einsum("ij,ij->j", left, weighted)
    plain = eliminate(replace(sums, gram=gram, zx=zx, lift=None), prior, tuning, need)
    return LevelProducts(
        **vars(plain),
        cross=cross,
        counts=counts.copy(),
        information=information,
        raw_gram=gram[:, :-1, :-1],
        raw_cross=sums.gram[:, levels, :p].copy(),
        effects=(effects,),
    )


class AbsorbedSolution(Solution):
    """One such step. It has what EM and REML need of a `Solution`, but no covariance."""

    def __init__(self, products: LevelProducts, prior: Prior, tuning: Array) -> None:
        self._parameter = prior.column_variance[-1]
        self._ridge = 1 / tuning[:, [self._parameter]]
        self._levels = Absorbed(products, self._ridge)
        others = replace(prior, column_variance=prior.column_variance[: -prior.absorbed])
        self._others = Solution(self._levels.products, others, tuning)
        self.products, self.rows = self._others.products, products.rows
        self.prior, self.tuning, self.penalty = prior, tuning, prior.penalty(tuning)

    @cached_property
    def coefficients(self) -> Array:
        return np.hstack([self._others.coefficients, self._effects])

    @cached_property
    def column_edf(self) -> Array:
        return np.hstack([self._others.column_edf, self._levels.edf(self._others.inverse)])

    @cached_property
    def quadratic(self) -> Array:
        return np.maximum(self._others.quadratic - self._shrinkage, EXACT * self.rows)

    @cached_property
    def penalised(self) -> Array:
        return self._others.penalised

    @property
    def penalised_slopes(self) -> Array:
        slopes = self._others.penalised_slopes
        slopes[:, self._parameter] = -self._shrinkage
        return slopes

    @cached_property
    def log_determinant(self) -> Array:
        return self._others.log_determinant

    @property
    def log_determinant_slopes(self) -> Array:
        slopes = self._others.log_determinant_slopes
        slopes[:, self._parameter] = self.column_edf[:, -self.prior.absorbed :].sum(axis=1)
        return slopes

    @cached_property
    def _effects(self) -> Array:
        return self._levels.effects(self._others.coefficients)

    @property
    def _shrinkage(self) -> Array:
        """λ|u|²: (K,)."""
        return (self._ridge * self._effects**2).sum(axis=1)
