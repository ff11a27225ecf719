"""Linear algebra on stacks of small matrices."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import lapack

Array = NDArray[Any]

# From this size on, a Python loop over LAPACK's Cholesky routines beats numpy's batched LU.
_LOOP_SIZE = 12


def matmul(a: Array, b: Array) -> Array:
    """``a @ b``, without the cost of a call for each matrix where the product is an outer one."""
    return a * b if a.shape[-1] == 1 else a @ b


def matvec(a: Array, x: Array) -> Array:
    """(..., i, j) times (..., j)."""
    return matmul(a, x[..., None])[..., 0]


def diagonal(a: Array) -> Array:
    """A writeable view of the diagonals of (..., i, i)."""
    return np.einsum("...ii->...i", a)


def inner(a: Array, b: Array) -> Array:
    """tr(a'b) over the last two axes."""
    return np.einsum("...ij,...ij->...", a, b)


def invert(a: Array) -> tuple[Array, Array]:
    """The inverses and log determinants of positive definite (..., i, i)."""
    width = a.shape[-1]
    if width == 1:
        return 1 / a, np.log(a[..., 0, 0])
    if width < _LOOP_SIZE:
        return np.linalg.inv(a), np.linalg.slogdet(a)[1]
    roots = np.array([inverse_root(each) for each in a.reshape(-1, width, width)]).reshape(a.shape)
    return roots.mT @ roots, -2 * np.log(diagonal(roots)).sum(-1)


def inverse_root(a: Array) -> Array:
    """L⁻¹, where a = LL'. A matrix that rounding has left indefinite is nudged until it is not."""
    root, failed = lapack.dpotrf(a.T, lower=True)
    nudge = 1e-14
    while failed:
        if nudge > 1:
            raise np.linalg.LinAlgError("the penalised equations are singular")
        nudged = a + np.diag(nudge * (np.abs(np.diag(a)) + nudge))
        root, failed = lapack.dpotrf(nudged, lower=True)
        nudge *= 30
    return lapack.dtrtri(root, lower=True, overwrite_c=True)[0]


def hat_columns(x: Array, knots: Array) -> Array:
    """A basis (·, knots) of the curves that are linear between the knots, and flat beyond."""
    return np.column_stack([np.interp(x, knots, each) for each in np.eye(len(knots))])


def square_root(a: Array) -> Array:
    """F, where a = FF', for (..., i, i) that may be singular."""
    values, vectors = np.linalg.eigh(a)
    return vectors * np.sqrt(np.maximum(values, 0))[..., None, :]


def weighted_grams(x: Array, weights: Any) -> Array:
    """x' diag(w) x for x (T, p) and each row w of non-negative weights (K, T): (K, p, p)."""
    if sparse.issparse(weights):
        rows = (slice(*ends) for ends in pairwise(weights.indptr))
        return np.array([_gram(x.take(weights.indices[at], 0), weights.data[at]) for at in rows])
    if len(weights) > 1 and len(x) <= 256:
        return (weights[:, None, :] * x.T) @ x
    return np.array(
        [x.T @ x if (each == 1).all() else _gram(x.copy("K"), each) for each in weights]
    )


def _gram(x: Array, weight: Array) -> Array:
    """x is overwritten."""
    x *= np.sqrt(weight)[:, None]
    return x.T @ x
