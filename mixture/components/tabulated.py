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
from mixture.components.integrand import WIDEST
from ssanova.core import Array, weighted_grams
from ssanova.families import LARGEST_ETA, Counts
from ssanova.fitting import Rows, Sums, border

_BIN = 0.25
# The trapezoid rule's nodes, in standard deviations of a bin's typical integrand.
_NODES = 1.1 * np.arange(-8.5, 9)
# It is right to about 1e-5 if they are this close, in an integrand's own, and its ends this low.
_WIDEST_GAP, _HIGHEST_END = 1.3, 1e-5
# Subjects whose nodes, and pairs whose Newton steps, fit in the cache.
_BLOCK, _IN_CACHE = 256, 2**15
# Single precision halves the work, and is enough for integrands of less curvature than this.
_SHARP = 2000


@dataclass(frozen=True)
class Modes:
    """Every pair's integrand near its mode. The subjects are sorted by bin, in ``order``."""

    order: Array  # (n,)
    bins: list[slice]
    y: Array  # (n, m)
    c: Array  # (n, m)
    shift: Array  # (n,) log size
    tables: Array  # (L, 4, K, m)
    means: Array  # (K, m) Xβ
    variance: Array  # (K, 1) of the intercepts
    mode: Array  # (K, n) of b
    mean: Array  # (K, n) of b, given the counts
    bend: Array  # (K, n) the log integrand's curvature at the mode
    powers: Array  # (3, K, n) what A', A'' and A''' are multiplied by, to give the mean of A'
    laplace: Array  # (K, n) in the subjects' own order
    doubt: Array  # (K, n) likewise: a generous bound on its error


def find_modes(grid: CountGrid, means: Array, variance: Array, size: Any) -> Modes:
    """For the clusters' means (K, m) and variances (K, 1). ``size`` is one, or a column (n, 1)."""
    distribution, total, K = grid.distribution, grid.total, len(means)
    shift = np.broadcast_to(np.ravel(distribution.shift(size)), len(total))
    typical = shift.mean()
    steps = np.rint((grid.level - shift + typical) / _BIN).astype(np.int16)
    order = np.argsort(steps, kind="stable")
    y, total, shift = grid.weighted_y.take(order, axis=0), total[order], shift[order]
    c = (grid.weight * distribution.multiplier(grid.y, size)).take(order, axis=0)
    used, starts = np.unique(steps[order], return_index=True)
    bins = [slice(*ends) for ends in pairwise([*starts, len(order)])]

    eta = np.clip(means + grid.offset_by_place, -LARGEST_ETA, LARGEST_ETA)
    centre = np.log(np.exp(eta).mean(axis=1, keepdims=True))
    levels = (used * _BIN - typical)[:, None, None]
    tables = _derivatives(distribution, np.exp(eta - centre + levels))
    sums = np.empty((4 * K, len(order)))
    for table, own in zip(tables, bins, strict=True):
        np.matmul(table.reshape(4 * K, -1), c[own].T, out=sums[:, own])
    G0, G1, G2, G3 = sums.reshape(4, K, -1)

    level, each = steps[order] * _BIN - typical, max(_IN_CACHE // len(order), 1)
    kind = np.float32 if G2.max() < _SHARP and variance.min() > 1 / _SHARP else np.float64
    found = np.empty((8, K, len(order)), kind)
    for k in (slice(first, first + each) for first in range(0, K, each)):
        given = total - G1[k], G2[k], G3[k], level + shift - centre[k], variance[k]
        for j, values in enumerate(_at_mode(*(part.astype(kind) for part in given))):
            found[j, k] = values
    (rise, doubt, mode, mean, bend), back = found[:5], np.argsort(order)
    laplace = np.column_stack([eta - centre, np.ones(K)]) @ np.column_stack([y, total * level]).T
    laplace -= G0
    laplace += rise
    return Modes(
        order,
        bins,
        y,
        c,
        shift,
        tables,
        means,
        variance,
        mode,
        mean,
        bend,
        found[5:],
        laplace.take(back, axis=1),
        doubt.take(back, axis=1),
    )


def _at_mode(pull: Array, G2: Array, G3: Array, start: Array, variance: Array) -> tuple[Any, ...]:
    """Two of Newton's steps from d = 0, where b is ``start`` and the counts' slope is ``pull``.

    Returns what Laplace's integral adds to their log density there, and then `Modes.doubt`,
    ``mode``, ``mean``, ``bend`` and the three ``powers``.
    """
    kappa, precision = G3 / (G2 + 1e-30), 1 / variance
    kappa[np.abs(kappa) < 1e-3] = 1e-3
    d = np.clip((pull - start * precision) / (G2 + precision), -8, 2)
    for last in False, True:
        phi = (_expm1(kappa * d) if last else np.exp(kappa * d) - 1) / kappa
        growth, b = 1 + kappa * phi, start + d
        slope, bend = pull - G2 * phi - b * precision, G2 * growth + precision
        step = slope / bend
        d = d if last else d + np.clip(step, -1, 1)
    gain, half_square = slope * step, d * d / 2
    rise = (
        pull * d - G2 * (phi - d) / kappa + (gain - b * b * precision - np.log(variance * bend)) / 2
    )
    doubt = G2 * half_square**2 * (1 - kappa * kappa) / 2 + gain
    spread = np.minimum(1 / bend, WIDEST)
    to_mean = step - kappa * (1 - precision / bend) * spread / 2
    half_square += d * (to_mean - step) + spread / 2
    phi += growth * (to_mean + kappa * spread / 2)
    return rise, doubt, b + step, b + to_mean, bend, 1, phi - kappa * half_square, half_square


def _expm1(x: Array) -> Array:
    """Several times as fast as numpy's, on most processors."""
    half = np.tanh(x / 2)
    return 2 * half / (1 - half)


def integrals(grid: CountGrid, modes: Modes, likely: Array) -> Array:
    """Each pair's log integral (K, n) by the trapezoid rule, or nan where that would not do.

    A bin's subjects share their nodes in t = b − log size, which are laid out for each cluster's
    ``likely`` (K, n) pairs. So the log integrands at all the nodes are again one matrix product.
    """
    eta, variance, (K, n) = modes.means + grid.offset_by_place, modes.variance, likely.shape
    eta, deviation = np.clip(eta, -LARGEST_ETA, LARGEST_ETA), 1 / np.sqrt(modes.bend)
    own = np.column_stack([modes.c, grid.total[modes.order], modes.shift, np.ones(n)])
    weights, found = likely[:, modes.order] + 1e-9, np.empty((K, n))
    for span in modes.bins:
        centre, unit = (
            np.average(each, 1, weights[:, span], keepdims=True)
            for each in (modes.mode[:, span] - modes.shift[span], deviation[:, span])
        )
        t, gap = (centre + unit * _NODES)[..., None], unit * (_NODES[1] - _NODES[0])
        cumulant = grid.distribution.cumulant(np.exp(np.minimum(eta[:, None] + t, LARGEST_ETA)))
        prior = -t / variance[..., None]
        table = np.dstack([-cumulant, t, prior, prior * t / 2]).reshape(K * len(_NODES), -1)
        for start in range(span.start, span.stop, _BLOCK):
            block = slice(start, min(start + _BLOCK, span.stop))
            logs = (table @ own[block].T).reshape(K, len(_NODES), -1)
            peak = logs.max(axis=1)
            heights = np.exp(np.maximum(logs - peak[:, None], -50, dtype=np.float32))
            ends = np.maximum(heights[:, 0], heights[:, -1])
            sure = (ends < _HIGHEST_END) & (gap < _WIDEST_GAP * deviation[:, block])
            found[:, block] = np.where(sure, peak + np.log(gap * heights.sum(axis=1)), np.nan)
    found += eta @ modes.y.T - (modes.shift**2 / variance + np.log(2 * np.pi * variance)) / 2
    return found[:, np.argsort(modes.order)]


def tabulated_sums(modes: Modes, weights: Array, x: Array, rows: Rows) -> Sums:
    """The M-step's sums for the weights (K, n), and features x (m, p). A cell is a cluster's bin.

    Its subjects share their mean working weights, and each has the working response that gives its
    own slope and its own intercept. So EM ends where it would with a cell for each pair.
    """
    w, b, (K, m) = weights.take(modes.order, axis=1), modes.mean, modes.means.shape
    starts, pulled = [each.start for each in modes.bins], w * b
    moments = np.array([np.add.reduceat(each, starts, axis=1) for each in (w, pulled, pulled * b)])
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
    third = second * distribution.skewness(first)
    return np.stack([distribution.cumulant(odds), first, second, third], axis=1)
