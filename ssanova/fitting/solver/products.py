"""Eliminate the subjects' random effects, by Woodbury's identity.

With V = I + Z D Z', A = Z'Z, M = (D⁻¹ + A)⁻¹ and E = I − MA,

    V⁻¹ = I − Z M Z'        V⁻² = I − Z (M + EM) Z'        dM = E dD E'

so that X'V⁻¹X, X'V⁻²X and their derivatives all come from sums of (Z'X)' · (Z'X) with a q by q
matrix in the middle. What comes out is small, and adds up over chunks of subjects.
"""

from dataclasses import dataclass, replace
from enum import Enum, auto
from itertools import pairwise

import numpy as np

from ssanova.core import Additive, Array, diagonal, inner, invert, matmul, matvec
from ssanova.fitting.solver.prior import Prior
from ssanova.fitting.solver.statistics import Statistics, Sums


class Need(Enum):
    """How much to compute."""

    FIT = auto()  # G1 alone
    LIKELIHOOD = auto()  # G1 and its derivatives
    ALL = auto()  # G2 and its derivatives too


@dataclass(frozen=True)
class Products(Additive):
    """Sums over weighted subjects at one D, where X stands for [X y].

    Along the first axis of the last four come the value and then its derivatives, for the
    parameters in `Prior.of_products`. What was not needed is left out of that axis.
    """

    rows: Array  # (K,)
    subjects: Array  # (K,)
    g1: Array  # (·, K, p + 1, p + 1) Σ w X'V⁻¹X
    g2: Array  # (·, K, p + 1, p + 1) Σ w X'V⁻²X
    log_determinant: Array  # (·, K) Σ w log|V|
    trace: Array  # (·, K) Σ w tr(I − V⁻¹)

    def values(self, which: Array) -> "Products":
        """The populations ``which``, without the derivatives."""
        stacks = self.g1, self.g2, self.log_determinant, self.trace
        return Products(self.rows[which], self.subjects[which], *(a[:1, which] for a in stacks))


def conditional_covariance(root: Array, zz: Array) -> tuple[Array, Array]:
    """M = Cov(b | y, β) / σ² and log|V|, from L and Z'Z, both (..., q, q). L may be singular."""
    core = matmul(root.mT, matmul(zz, root))
    diagonal(core)[:] += 1
    inverse, log_determinant = invert(core)
    return matmul(root, matmul(inverse, root.mT)), log_determinant


def eliminate(sums: Sums, prior: Prior, tuning: Array, need: Need) -> Products:
    """The products of one chunk, at the tuning parameters (K, d)."""
    sums = sums.repeat(len(tuning))
    root = sums.effects.expand(prior.root(tuning))[sums.owner]
    conditional, log_determinant = conditional_covariance(root, sums.zz)
    first, log_determinants = conditional[None], log_determinant[None]
    second = first[:0]
    if need is not Need.FIT:
        rest = np.eye(root.shape[-1]) - matmul(conditional, sums.zz)
        moved = matmul(rest, sums.effects.expand(prior.ratio_slopes(tuning))[:, sums.owner])
        first = np.concatenate([first, matmul(moved, rest.mT)])
        log_determinants = np.concatenate([log_determinants, inner(moved, sums.zz)])
    if need is Need.ALL:
        second = matmul(rest, first)
        second[0] += conditional
        second[1:] = second[1:] + second[1:].mT
    return Products(
        rows=sums.rows,
        subjects=sums.total(sums.weight[None])[0],
        g1=_subtract(sums, first),
        g2=_subtract(sums, second),
        log_determinant=sums.total(log_determinants * sums.weight),
        trace=sums.total(inner(first, sums.zz) * sums.weight),
    )


def _subtract(sums: Sums, middles: Array) -> Array:
    """X'X − Σ w (Z'X)' M (Z'X), and its derivatives, from M and its own: (·, m, q, q)."""
    stack, (_, q, width) = len(middles), sums.zx.shape
    if not stack:
        return np.empty((0, *sums.gram.shape))
    result = np.empty((stack, len(sums.gram), width, width))
    middles = -middles
    for k, (start, end) in enumerate(pairwise(sums.starts)):
        zx, rows = sums.zx[start:end], (end - start) * q
        right = matmul(middles[:, start:end], zx).reshape(stack, rows, width)
        result[:, k] = matmul(zx.reshape(rows, width).T, right)
    if sums.lift is not None:
        result = sums.lift.T @ result @ sums.lift
    result[..., -1, -1] += sums.total(inner(middles, sums.scatter))
    result[0] += sums.gram
    return result


def shear(products: Products, prior: Prior, tuning: Array) -> Products:
    """The products for the columns XU, whose crossed effects are independent."""
    shears, width = prior.column_shears, products.g1.shape[-1]
    if not len(shears.parameter):
        return products
    matrix = shears.matrix(tuning, width)
    slopes = np.array([shears.slope(each, width) for each in np.unique(shears.parameter)])

    def sheared(grams: Array) -> Array:
        left = matrix.mT @ grams
        halves = left[:1] @ slopes[:, None] if len(grams) else grams
        return np.concatenate([left @ matrix, halves + halves.mT])

    flat = np.zeros((len(slopes), len(tuning)))
    return replace(
        products,
        g1=sheared(products.g1),
        g2=sheared(products.g2),
        log_determinant=np.concatenate([products.log_determinant, flat]),
        trace=np.concatenate([products.trace, flat]),
    )


def predict_effects(
    statistics: Statistics, root: Array, coefficients: Array, labels: Array | int = 0
) -> tuple[Array, Array, Array]:
    """b = M Z'(y − Xβ) (n, q), M (K, G, q, q) and Z'(y − Xβ), in each subject's own population.

    ``root`` is L (K, r, r), where D = LL', and ``coefficients`` are (K, p).
    """
    conditional = random_part(statistics, root)[0].take(statistics.distinct_zz[1], axis=1)
    residual = statistics.zy - statistics.z_times(coefficients)[labels, statistics.pattern]
    return matvec(conditional[labels, statistics.pattern], residual), conditional, residual


def random_part(statistics: Statistics, root: Array) -> tuple[Array, Array]:
    """M (K, D, q, q) and log|V| (K, D), for each distinct value of Z'Z."""
    return conditional_covariance(
        statistics.effects.expand(root)[:, None], statistics.distinct_zz[0]
    )
