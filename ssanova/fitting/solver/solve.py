"""The penalised solve, β = (G1 + Λ)⁻¹ X'V⁻¹y, and all that the criteria are made of.

Each quantity is computed when it is first asked for. With P = (G1 + Λ)⁻¹, its slopes follow from
dP = −P (dG1 + dΛ) P, where dΛ = −Λ on the columns of a block whose log variance moves.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ssanova.core import Array, diagonal, inner, invert, matvec
from ssanova.fitting.solver.prior import Prior
from ssanova.fitting.solver.products import Products, shear
from ssanova.fitting.solver.span import Span

# A sum of squares below this share of the rows is rounding error: y has unit variance.
EXACT = 1e-14


class Solution:
    """K penalised fits. Values are (K,) and slopes (K, d), unless a docstring says otherwise."""

    def __init__(self, products: Products, prior: Prior, tuning: Array) -> None:
        self._unsheared, self.products = products, shear(products, prior, tuning)
        self.prior, self.tuning = prior, tuning
        self.rows = products.rows
        self.penalty = prior.penalty(tuning)
        K, p = self.penalty.shape
        g1 = self.products.g1[0]
        system = np.broadcast_to(g1[:, :p, :p], (K, p, p)).copy()
        diagonal(system)[:] += self.penalty
        self._span = None if prior.knots is None else Span(system, self.penalty, prior.knots)
        if self._span is None:
            self.inverse, self._log_system = invert(system)
        else:
            self.inverse, self._log_system = self._span.inverse, self._span.log_system
        self._beta = matvec(self.inverse, g1[:, :p, p])
        # One step of refinement restores the digits that an explicit inverse loses.
        self._beta += matvec(self.inverse, g1[:, :p, p] - matvec(system, self._beta))
        self._contrast = np.column_stack([-self._beta, np.ones(K)])

    def unconfined(self) -> "Solution":
        """At the same tuning, with a coefficient for each column and not for each knot."""
        return Solution(self._unsheared, replace(self.prior, knots=None), self.tuning)

    @cached_property
    def whitened(self) -> "Solution":
        """As a regression of the rows V^(-1/2) y, in which the nested effects are errors."""
        products = self._unsheared
        traces = np.zeros(products.log_determinant.shape)
        return Solution(replace(products, g2=products.g1, trace=traces), self.prior, self.tuning)

    @cached_property
    def coefficients(self) -> Array:
        """β: (K, p)."""
        if not len(self.prior.column_shears.parameter):
            return self._beta
        return matvec(self._shear, self._beta)

    @cached_property
    def covariance(self) -> Array:
        """Cov β / σ²: (K, p, p)."""
        if not len(self.prior.column_shears.parameter):
            return self.inverse
        return self._shear @ self.inverse @ self._shear.mT

    @cached_property
    def column_edf(self) -> Array:
        """The diagonal of P G1, which shares out the mean's degrees of freedom: (K, p)."""
        return np.einsum("kij,kij->ki", self.inverse, self.products.g1[0, :, :-1, :-1])

    @cached_property
    def quadratic(self) -> Array:
        """Σ w r'V⁻¹r, for r = y − Xβ."""
        return self._square(self._g1_residual[0])

    @cached_property
    def penalised(self) -> Array:
        """The minimised objective, Σ w r'V⁻¹r + β'Λβ."""
        return self.quadratic + (self.penalty * self._beta**2).sum(1)

    @property
    def penalised_slopes(self) -> Array:
        by_column = -self.penalty * self._beta**2
        if self._span:
            by_column -= 2 * self._unmet * self._beta
        return self._slopes(by_column, np.vecdot(self._g1_residual[1:], self._contrast))

    @cached_property
    def log_determinant(self) -> Array:
        """Σ w log|V| + log|G1 + Λ| − log|Λ|, the last over the penalised columns."""
        log_penalty = np.log(self.penalty[:, self.prior.penalised]).sum(1)
        return self.products.log_determinant[0] + self._log_system - log_penalty

    @property
    def log_determinant_slopes(self) -> Array:
        moved = inner(self.inverse, self.products.g1[1:, :, :-1, :-1])
        turned = self._span.of_log_determinant(self.column_edf) if self._span else 0
        return self._slopes(self.column_edf + turned, self.products.log_determinant[1:] + moved)

    @cached_property
    def rss(self) -> Array:
        """Σ w |V⁻¹r|²: the residual sum of squares once the random effects are fitted too."""
        return self._square(self._g2_residual[0])

    @property
    def rss_slopes(self) -> Array:
        adjoint = -2 * matvec(self.inverse, self._g2_residual[0, :, :-1])
        direct = np.vecdot(self._g2_residual[1:], self._contrast)
        through_beta = np.vecdot(self._g1_residual[1:, :, :-1], adjoint)
        by_column = adjoint * self.penalty * self._beta
        if self._span:
            gradient = -2 * self._g2_residual[0, :, :-1]
            by_column += self._span.through_beta(gradient, self._beta, self._unmet)
        return self._slopes(by_column, direct + through_beta)

    @cached_property
    def trace(self) -> Array:
        """tr A, random effects included."""
        return self.products.trace[0] + inner(self.inverse, self.products.g2[0, :, :-1, :-1])

    @property
    def trace_slopes(self) -> Array:
        if not len(self.prior.of_products) and self._span is None:
            # Then G2 = G1, and P G1 P = P − P Λ P, whose diagonal takes no product of matrices.
            own = diagonal(self.inverse) - matvec(self.inverse**2, self.penalty)
            return (self.penalty * own) @ self.prior.membership
        g1, g2 = self.products.g1[..., :-1, :-1], self.products.g2[..., :-1, :-1]
        sandwich = self._span.sandwich(g2[0]) if self._span else self.inverse @ g2[0] @ self.inverse
        moved = self.products.trace[1:] + inner(self.inverse, g2[1:]) - inner(sandwich, g1[1:])
        turned = self._span.of_trace(g2[0], sandwich) if self._span else 0
        return self._slopes(self.penalty * diagonal(sandwich) + turned, moved)

    def marginal(self, first_random: int) -> tuple[Array, Array]:
        """Σ w r'V⁻¹r and Σ w log|V|, once the columns from ``first_random`` on have joined V."""
        penalty, beta = self.penalty[:, first_random:], self._beta[:, first_random:]
        system = self.products.g1[0, :, first_random:-1, first_random:-1].copy()
        diagonal(system)[:] += penalty
        joined = np.linalg.slogdet(system)[1] - np.log(penalty).sum(1)
        quadratic = self.quadratic + (penalty * beta**2).sum(1)
        return quadratic, self.products.log_determinant[0] + joined

    @cached_property
    def _shear(self) -> Array:
        return self.prior.column_shears.matrix(self.tuning, self._beta.shape[1])

    @cached_property
    def _unmet(self) -> Array:
        """What is left of the normal equations, where β is confined to a `Span`: (K, p)."""
        return self._g1_residual[0, :, :-1] - self.penalty * self._beta

    @cached_property
    def _g1_residual(self) -> Array:
        return matvec(self.products.g1, self._contrast)

    @cached_property
    def _g2_residual(self) -> Array:
        return matvec(self.products.g2, self._contrast)

    def _square(self, residual: Array) -> Array:
        return np.maximum(np.vecdot(residual, self._contrast), EXACT * self.rows + EXACT**2)

    def _slopes(self, by_column: Array, by_product: Array) -> Array:
        """Join the slopes through Λ, (K, p), to those through the products, (·, K)."""
        slopes = by_column @ self.prior.membership
        slopes[:, self.prior.of_products] = by_product.T
        return slopes
