"""Each subject's sequential sums of squares, one for each column under test.

If the subject does not change, they are independent, each σ² times a χ² on one degree of freedom.
For counts they are shares of the fall in deviance, and σ² is a quasi-likelihood's dispersion.

Arrays have a row for each subject, padded to the greatest number of values, S, with weight zero.
"""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from mixture.screening.columns import Columns
from ssanova.core import Array, diagonal
from ssanova.families import Family

# Subjects times rows times columns in one batch, to bound the memory.
_CELLS_AT_ONCE = 2**21
# As a share of the largest diagonal entry: below it a column counts as dependent.
_DEPENDENT = 1e-9
# Newton steps for a subject, in case its fit never settles.
_MOST_STEPS = 30
# On the link scale: a longer step is shortened, lest it overshoot.
_LONGEST_STEP = 3.0
# The expected fall in deviance below which a subject's fit has converged.
_DEVIANCE_TOLERANCE = 1e-3
# Added to a fitted count before its logarithm, so that a rise from nothing has a finite size.
_PSEUDO_COUNT = 2.0
# The negative binomial's size in the pilot fit, from which the size is estimated.
_FIRST_SIZE = 10.0
# Bounds on that estimate, from very dispersed to in effect Poisson.
_SIZES = (0.05, 1e4)
# Subjects, about, in the pilot fit: enough for one parameter.
_SIZE_SUBJECTS = 500


@dataclass(frozen=True)
class Values:
    point: Array  # (n, S)
    y: Array  # (n, S)
    weight: Array  # (n, S)
    offset: Array  # (n, S)

    def __getitem__(self, subjects: Array | slice) -> Self:
        return type(self)(*(getattr(self, each.name)[subjects] for each in fields(self)))

    @property
    def mean(self) -> Array:
        return np.average(self.y, axis=1, weights=self.weight)


@dataclass(frozen=True)
class Effects:
    squares: Array  # (n, r)
    estimable: Array  # (n, r)
    residual: Array  # (n,) the sum of squares, or the deviance
    freedom: Array  # (n,)
    curve: Array  # (n, S) the part of the fit that is under test, in log₂ for counts


def effects(values: Values, columns: Columns, family: Family) -> Effects:
    step = max(1, _CELLS_AT_ONCE // (values.y.shape[1] * columns.x.shape[1]))
    split = _gaussian if family.is_gaussian else _counts
    parts = [split(values[i : i + step], columns, family) for i in range(0, len(values.y), step)]
    return Effects(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Effects)))


def with_size(values: Values, columns: Columns, family: Family) -> Family:
    """One size for all subjects, from the abundant ones. Each one's σ² makes up the difference."""
    if not family.needs_size:
        return family
    order = np.argsort(values.mean)[len(values.y) // 2 :]
    some = values[order[:: 1 + len(order) // _SIZE_SUBJECTS]]
    x, first = columns.x[some.point], replace(family, size=_FIRST_SIZE)
    mean = first.mean(_fit(some, x, first))
    rows = (some.weight > 0).sum(axis=1)
    freedom = rows - _sequential(x, some.weight, some.y)[1].sum(axis=1)
    squares = (some.y - mean) ** 2 * (rows / np.maximum(freedom, 1))[:, None]
    excess = np.sum(some.weight * (squares - mean), axis=1) / np.sum(some.weight * mean**2, axis=1)
    dispersion = np.median(excess[freedom > 0]) if (freedom > 0).any() else 0
    return replace(family, size=max(1 / max(dispersion, 1 / _SIZES[1]), _SIZES[0]))


def _gaussian(values: Values, columns: Columns, family: Family) -> Effects:
    x, y = columns.x[values.point], values.y - values.offset
    if not columns.from_zero:
        y = y - np.average(y, axis=1, weights=values.weight, keepdims=True)
    z, estimable = _sequential(x, values.weight, y)
    residual = np.sum(values.weight * y**2, axis=1) - np.sum(z**2, axis=1)
    curve = _projected(x, values.weight, values.weight * y)
    if columns.allowed:
        curve -= _projected(x[..., : columns.allowed], values.weight, values.weight * y)
    return _collected(z**2, estimable, residual, curve, values, columns)


def _counts(values: Values, columns: Columns, family: Family) -> Effects:
    x = columns.x[values.point]
    null, full = _fit(values, x[..., : columns.allowed], family), _fit(values, x, family)
    without, residual = (_deviances(values.y, eta, values.weight, family) for eta in (null, full))
    # The change from one fit to the other, on a scale on which each row's noise is about N(0, σ²).
    change = np.sign(full - null) * np.sqrt(
        _deviances(family.mean(full), null, values.weight, family)
    )
    information = values.weight * family.derivatives(family.mean(null), null)[1]
    z, estimable = _sequential(x, information, change / np.sqrt(information + 1e-300))
    squares = z**2
    fall = np.maximum(np.sum(without - residual, axis=1), 0)
    squares *= (fall / (squares[:, columns.allowed :].sum(axis=1) + 1e-300))[:, None]
    curve = _shown(full, values, family) - _shown(null, values, family)
    return _collected(squares, estimable, residual.sum(axis=1), curve, values, columns)


def _shown(eta: Array, values: Values, family: Family) -> Array:
    """A fit at the subject's usual offset: log₂ of a count, or a proportion."""
    usual = np.average(values.offset, axis=1, weights=values.weight, keepdims=True)
    mean = family.mean(eta - values.offset + usual)
    return np.log2(mean + _PSEUDO_COUNT) if family.link == "log" else mean


def _collected(
    squares: Array,
    estimable: Array,
    residual: Array,
    curve: Array,
    values: Values,
    columns: Columns,
) -> Effects:
    freedom = (values.weight > 0).sum(axis=1) - estimable.sum(axis=1)
    tested = np.s_[:, columns.allowed :]
    residual, curve = residual.clip(0) * (freedom > 0), np.where(values.weight > 0, curve, np.nan)
    return Effects(squares[tested], estimable[tested], residual, freedom, curve)


def _sequential(x: Array, weight: Array, y: Array) -> tuple[Array, Array]:
    """z = L⁻¹X'Wy (n, p), where LL' = X'WX, passing over the columns that gaps make dependent."""
    gram, score = _normal_equations(x, weight, weight * y)
    factor, z, estimable = np.zeros_like(gram), np.zeros_like(score), np.zeros(score.shape, bool)
    least = _DEPENDENT * diagonal(gram).max(axis=1)
    for j in range(gram.shape[1]):
        rest = gram[:, j:, j] - (factor[:, j:, :j] @ factor[:, j, :j, None])[..., 0]
        estimable[:, j] = (rest[:, 0] > least) & (estimable.sum(axis=1) < (weight > 0).sum(axis=1))
        scale = estimable[:, j] / np.sqrt(np.where(estimable[:, j], rest[:, 0], 1))
        factor[:, j:, j] = rest * scale[:, None]
        z[:, j] = (score[:, j] - np.vecdot(factor[:, j, :j], z[:, :j])) * scale
    return z, estimable


def _normal_equations(x: Array, weight: Array, weighted_y: Array) -> tuple[Array, Array]:
    return (x * weight[..., None]).mT @ x, (weighted_y[:, None] @ x)[:, 0]


def _fit(values: Values, x: Array, family: Family) -> Array:
    """The linear predictor (n, S) of each subject's own GLM, by Newton's method."""
    y, weight = values.y, values.weight
    eta = family.linear(family.distribution.start(y, weight))
    curvature = weight * family.derivatives(y, eta)[1]
    eta = values.offset + _projected(x, curvature, curvature * (eta - values.offset))
    active = np.arange(len(y))
    for _ in range(_MOST_STEPS):
        slope, curvature = (weight[active] * d for d in family.derivatives(y[active], eta[active]))
        step = _projected(x[active], curvature, slope)
        longest = np.abs(step * (weight[active] > 0)).max(axis=1, keepdims=True)
        eta[active] += step * _LONGEST_STEP / np.maximum(longest, _LONGEST_STEP)
        active = active[np.vecdot(step, slope) > _DEVIANCE_TOLERANCE]
        if not len(active):
            break
    return eta.clip(-30, 30)


def _projected(x: Array, weight: Array, weighted_y: Array) -> Array:
    gram, score = _normal_equations(x, weight, weighted_y)
    diagonal(gram)[:] += 1e-12 * diagonal(gram).max(axis=1, keepdims=True) + 1e-300
    return (x @ np.linalg.solve(gram, score[..., None]))[..., 0]


def _deviances(y: Array, eta: Array, weight: Array, family: Family) -> Array:
    kernel, (_, highest) = family.distribution.kernel, family.distribution.means
    best = family.linear(y.clip(1e-12, highest - 1e-12))
    return 2 * weight * (kernel(y, best, family.size) - kernel(y, eta, family.size)).clip(0)
