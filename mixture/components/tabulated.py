"""Counts of many subjects on one grid, with a random intercept: a pass as a few matrix products.

A subject enters Σ_j c_j A(μ_kj + b) only by its counts and its level. So subjects are binned by
level, and A and its first three derivatives are tabulated once for each bin, cluster and place.
One product with the counts then gives that sum's expansion in d, the distance from the bin's level:

    C(d) = G0 + G1 d + G2 (φ − d) / κ,    φ = (exp(κd) − 1) / κ,    κ = G3 / G2

This is exact for the Poisson, and right to third order otherwise. Newton's method and Laplace's
then take no work for each row. The letters are those of `integrand`, with L for the bins.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from mixture.components.grid import CountGrid
from ssanova.core import Array, weighted_grams
from ssanova.families import LARGEST_ETA, Counts
from ssanova.fitting import Rows, Sums, border

_BIN, _NEWTON_STEPS = 0.25, 2


@dataclass(frozen=True)
class Modes:
    """Every pair's integrand near its mode. The subjects are sorted by bin, in ``order``."""

    order: Array  # (n,)
    bins: list[slice]
    y: Array  # (n, m)
    c: Array  # (n, m)
    tables: Array  # (L, 4, K, m)
    means: Array  # (K, m) Xβ
    variance: Array  # (K, 1) of the intercepts
    effect: Array  # (K, n) b
    powers: Array  # (3, K, n) what A', A'' and A''' are multiplied by, to give A' at the mode
    laplace: Array  # (K, n) in the subjects' own order
    doubt: Array  # (K, n) likewise: a generous bound on its error


def shared_offset(grid: CountGrid) -> Array | None:
    """The offset (m,) of each place, if the grid is one that can be tabulated."""
    if len(grid.point) > 1 or grid.z.shape[1] != 1 or (grid.z != 1).any():
        return None
    offset = grid.offset[grid.weight.argmax(axis=0), np.arange(grid.y.shape[1])]
    alike = ((grid.offset == offset) | (grid.weight == 0)).all()
    return offset if alike and grid.distribution.support == "count" else None


def find_modes(grid: CountGrid, offset: Array, means: Array, variance: Array, size: Any) -> Modes:
    """For the clusters' means (K, m) and variances (K, 1). ``size`` is one, or a column (n, 1)."""
    distribution, shift = grid.distribution, np.ravel(grid.distribution.shift(size))
    y, c = grid.weight * grid.y, grid.weight * distribution.multiplier(grid.y, size)
    total, typical = y.sum(axis=1), shift.mean()
    steps = np.rint((np.log((total + 0.5) / grid.weight.sum(axis=1)) - shift + typical) / _BIN)
    order = np.argsort(steps, kind="stable")
    y, c, total, shift = (
        y[order],
        c[order],
        total[order],
        shift if len(shift) == 1 else shift[order],
    )
    used, starts = np.unique(steps[order], return_index=True)
    bins = [slice(*ends) for ends in pairwise([*starts, len(order)])]

    eta = np.clip(means + offset, -LARGEST_ETA, LARGEST_ETA)
    centre = np.log(np.exp(eta).mean(axis=1, keepdims=True))
    tables = _derivatives(
        distribution, np.exp(eta - centre + (used * _BIN - typical)[:, None, None])
    )
    sums = np.empty((4 * len(means), len(order)))
    for table, own in zip(tables, bins, strict=True):
        sums[:, own] = table.reshape(len(sums), -1) @ c[own].T
    G0, G1, G2, G3 = sums.reshape(4, len(means), -1)

    level = steps[order] * _BIN - typical
    start, kappa = level + shift - centre, G3 / (G2 + 1e-300)
    kappa[np.abs(kappa) < 1e-3] = 1e-3
    pull = total - G1 - start / variance
    d = np.clip(pull / (G2 + 1 / variance), -8, 2)
    for last in [False] * (_NEWTON_STEPS - 1) + [True]:
        phi = np.expm1(kappa * d) / kappa
        slope, bend = pull - G2 * phi - d / variance, G2 * (1 + kappa * phi) + 1 / variance
        d = d if last else d + np.clip(slope / bend, -1, 1)
    step = slope / bend
    laplace = (eta - centre) @ y.T + total * level - G0 + (total - G1) * d - G2 * (phi - d) / kappa
    laplace += (slope * step - (start + d) ** 2 / variance - np.log(variance * bend)) / 2
    half_square = d * d / 2
    doubt = G2 * half_square**2 * (1 - kappa * kappa) / 2 + slope * step
    phi += step * (1 + kappa * phi)
    powers = np.array([np.ones(d.shape), phi - kappa * half_square, half_square])
    back = np.argsort(order)
    return Modes(
        order,
        bins,
        y,
        c,
        tables,
        means,
        variance,
        start + d + step,
        powers,
        laplace[:, back],
        doubt[:, back],
    )


def tabulated_sums(modes: Modes, weights: Array, x: Array, rows: Rows) -> Sums:
    """The M-step's sums for the weights (K, n), and features x (m, p). A cell is a cluster's bin.

    Its subjects share their mean working weights, and each has the working response that gives its
    own slope and its own intercept. So EM ends where it would with a cell for each pair.
    """
    w, b, (K, m) = weights[:, modes.order], modes.effect, modes.means.shape
    moments = np.add.reduceat([w, w * b, w * b * b], [each.start for each in modes.bins], axis=2)
    shares = (modes.powers * w).reshape(3 * K, -1)
    by_bin = np.array([shares[:, each] @ modes.c[each] for each in modes.bins]).reshape(-1, 3, K, m)
    slope = w @ modes.y - (by_bin * modes.tables[:, 1:]).sum(axis=(0, 1))
    # The working weights, moved to the mode by a factor that keeps them positive.
    second, third = modes.tables[:, 2], modes.tables[:, 3]
    move = np.clip(by_bin[:, 1] / (by_bin[:, 0] + 1e-300), -1, 1)
    working = (by_bin[:, 0] * second * np.exp(move * third / (second + 1e-300))).transpose(1, 0, 2)

    owner, cell = np.nonzero(moments[0] > 1e-9)
    count, first, squares = moments[:, owner, cell]
    W, means, mean_b = working[owner, cell] / count[:, None], modes.means[owner], first / count
    zz, variance = W.sum(axis=1), modes.variance[owner, 0]
    fitted, precision = np.vecdot(W, means), zz + 1 / variance
    zx = np.column_stack([W @ x, fitted + precision * mean_b]) * np.sqrt(count)[:, None]
    scatter = precision**2 * np.maximum(squares - first * mean_b, 0)
    total = (owner == np.arange(K)[:, None]) * count
    nobs = weights @ rows.by_subject()
    xy = total @ (W * (means + mean_b[:, None])) + slope
    yy = total @ (
        np.vecdot(W * means, means) + 2 * fitted * mean_b + (zz + 2 / variance) * squares / count
    )
    # The residuals' own squares are a constant, which need only keep every sum of squares positive.
    yy += 2 * np.vecdot(slope, modes.means) + nobs + (slope**2 / (total @ W + 1e-9)).sum(axis=1)
    gram = border(weighted_grams(x, total @ W), xy @ x, yy)
    return Sums(
        nobs,
        gram,
        owner,
        count,
        zz[:, None, None],
        zx[:, None],
        scatter[:, None, None],
        rows.effects,
    )


def _derivatives(distribution: Counts, odds: Array) -> Array:
    """A and its first three derivatives, along a new second axis."""
    first, second = distribution.moments(odds, 1.0)
    third = second * (1 - 2 * first) if distribution.logistic else second
    return np.stack([distribution.cumulant(odds), first, second, third], axis=1)
