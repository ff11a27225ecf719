"""gss's function space, for knots that are only some of the design points.

gss has one coefficient for each knot, on the θ-weighted sum of the kernels. With Θ the columns'
variances and F their values at the knots, that confines β to the span of T = ΘF'. So for the
system A = G1 + Λ the inverse is P = T (T'AT)⁻¹ T'. The span turns as a log variance moves: with E
the mask of its columns, dT = E T, and dP gains (I − PA) E P and its transpose. The methods here
give each column's share of what that adds to a slope.
"""

import numpy as np

from ssanova.core import Array, invert, matvec

# Knots that add less than this share to the others' span repeat them.
_REPEATED = 1e-7
# Marks a column as confined even if it is zero at every knot, as that of an absent level is.
_TRACE = 1e-100


def independent_knots(features: Array, block: Array) -> Array | None:
    """As few rows as span those of F (·, p), or None if they span every column that F uses."""
    used = np.bincount(block, features.any(axis=0))[block] > 0
    sizes = np.sqrt(np.bincount(block, (features**2).sum(0)))[block]
    left, values, _ = np.linalg.svd(features[:, used] / sizes[used], full_matrices=False)
    kept = values > _REPEATED * values[:1]
    return None if kept.sum() == used.sum() else left[:, kept].T @ features + _TRACE * used


class Span:
    """For A (K, p, p), the diagonal of Λ (K, p), and F (·, p), zero in the free columns."""

    def __init__(self, system: Array, penalty: Array, knots: Array) -> None:
        self._system, self._penalty, confined = system, penalty, knots.any(axis=0)
        deviation, free = penalty[:, confined, None] ** -0.5, np.flatnonzero(~confined)
        orthonormal = np.linalg.qr(deviation * knots[:, confined].T)[0]
        basis = np.zeros((*penalty.shape, len(free) + len(knots)))
        basis[:, free, np.arange(len(free))] = 1
        basis[:, confined, len(free) :] = deviation * orthonormal
        inverse, log_determinant = invert(basis.mT @ system @ basis)
        self._factors = basis @ inverse, basis.mT
        self.inverse = np.matmul(*self._factors)
        #: log|T'AT|, plus the log|Λ| that the scaling of T has taken out.
        self.log_system = log_determinant + np.log(penalty[:, confined]).sum(1)
        self._leverage = np.ones(penalty.shape)
        self._leverage[:, confined] = (orthonormal**2).sum(2)

    def through_beta(self, gradient: Array, beta: Array, unmet: Array) -> Array:
        """For a function of β with this gradient. ``unmet`` is X'V⁻¹y − Aβ. All are (K, p)."""
        adjoint = matvec(self.inverse, gradient)
        return (gradient - matvec(self._system, adjoint)) * beta + adjoint * unmet

    def of_log_determinant(self, column_edf: Array) -> Array:
        return column_edf + np.einsum("kii->ki", self.inverse) * self._penalty - self._leverage

    def of_trace(self, g2: Array, sandwich: Array) -> Array:
        return 2 * (np.vecdot(self.inverse, g2) - np.vecdot(sandwich, self._system))

    def sandwich(self, middle: Array) -> Array:
        """P M P, through the few columns of T."""
        left, right = self._factors
        return left @ (right @ middle @ right.mT) @ left.mT
