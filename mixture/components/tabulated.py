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
from typing import Any, Self

import numpy as np

from mixture.components.count_grid import CountGrid
from mixture.components.integrand import WIDEST
from ssanova.core import Array, weighted_grams
from ssanova.families import LARGEST_ETA, Counts
from ssanova.fitting import Rows, Sums, border

# The width of a bin, in log counts.
_BIN = 0.25
# The trapezoid rule's nodes, in standard deviations of a bin's typical integrand.
_NODES = 1.1 * np.arange(-8.5, 9)
# The rule is right to about 1e-5 under two conditions. The nodes are at most this many of the
# integrand's own standard deviations apart,
_WIDEST_GAP = 1.3
# and at the outermost nodes the integrand is below this share of its peak.
_HIGHEST_END = 1e-5
# Subjects whose nodes fit in the cache.
_BLOCK = 256
# Pairs whose Newton steps fit in the cache.
_IN_CACHE = 2**15
# Single precision halves the work, and is enough for integrands of less curvature than this.
_SHARP = 2000


@dataclass(frozen=True)
class Binned:
    """A chunk's subjects, sorted by bin. This much does not depend on the clusters."""

    order: Array  # (n,)
    back: Array  # (n,) which undoes that
    bins: list[slice]
    levels: Array  # (L,) of the bins, less the log size
    y: Array  # (n, m)
    c: Array  # (n, m)
    total: Array  # (n,) of y
    shift: Array  # (n,) log size
    level: Array  # (n,) of each subject's bin

    @classmethod
    def of(cls, grid: CountGrid, size: Any) -> Self:
        """``size`` is one, or a column (n, 1)."""
        shift = np.broadcast_to(np.ravel(grid.distribution.shift(size)), len(grid.total))
        typical = shift.mean()
        steps = np.rint((grid.level - shift + typical) / _BIN).astype(np.int16)
        order, back = np.argsort(steps, kind="stable"), np.empty(len(steps), np.intp)
        back[order], level = np.arange(len(order)), steps[order] * _BIN - typical
        starts = np.flatnonzero(np.diff(level, prepend=-np.inf))
        return cls(
            order=order,
            back=back,
            bins=[slice(*ends) for ends in pairwise([*starts.tolist(), len(order)])],
            levels=level[starts],
            y=grid.weighted_y.take(order, axis=0),
            c=(grid.weight * grid.distribution.multiplier(grid.y, size)).take(order, axis=0),
            total=grid.total[order],
            shift=shift[order],
            level=level,
        )

    def products(self, tables: Array, block: slice) -> Array:
        """Each c in a block of subjects, times its bin's table (L, r, m): (r, ·)."""
        c, first = self.c[block], block.start
        found = np.empty((tables.shape[1], len(c)))
        for table, span in zip(tables, self.bins, strict=True):
            if span.stop > first and span.start < block.stop:
                own = slice(max(span.start - first, 0), span.stop - first)
                np.matmul(table, c[own].T, out=found[:, own])
        return found


@dataclass(frozen=True)
class Modes:
    """Every pair's integrand near its mode. The subjects are in the order of ``binned``."""

    binned: Binned
    tables: Array  # (L, 4, K, m)
    means: Array  # (K, m) Xβ
    variance: Array  # (K, 1) of the intercepts
    mode: Array  # (K, n) of b
    mean: Array  # (K, n) of b, given the counts
    bend: Array  # (K, n) the log integrand's curvature at the mode
    powers: Array  # (2, K, n) what A'' and A''' are multiplied by, to give the mean of A'
    laplace: Array  # (K, n) in the subjects' own order
    error: Array  # (K, n) likewise: a generous bound on its error


def find_modes(grid: CountGrid, binned: Binned, means: Array, variance: Array) -> Modes:
    """For the clusters' means (K, m) and variances (K, 1)."""
    K, n = len(means), len(binned.order)
    eta = np.clip(means + grid.offset_by_place, -LARGEST_ETA, LARGEST_ETA)
    centre = np.log(np.exp(eta).mean(axis=1, keepdims=True))
    tables = _derivatives(grid.distribution, np.exp(eta - centre + binned.levels[:, None, None]))
    stacked, each = tables.reshape(len(tables), 4 * K, -1), max(_IN_CACHE // K, 1)
    laplace, error, found = np.empty((K, n)), np.empty((K, n), "f4"), np.empty((5, K, n), "f4")
    for block in (slice(first, first + each) for first in range(0, n, each)):
        G0, G1, G2, G3 = binned.products(stacked, block).reshape(4, K, -1)
        total, level = binned.total[block], binned.level[block]
        kind = np.float32 if G2.max() < _SHARP and variance.min() > 1 / _SHARP else np.float64
        given = total - G1, G2, G3, level + binned.shift[block] - centre, variance
        rise, error[:, block], *rest = _at_mode(*(part.astype(kind) for part in given))
        for j, values in enumerate(rest):
            found[j, :, block] = values
        laplace[:, block] = (eta - centre) @ binned.y[block].T + total * level - G0 + rise
    laplace, error = (part.take(binned.back, axis=1) for part in (laplace, error))
    mode, mean, bend = found[:3]
    return Modes(binned, tables, means, variance, mode, mean, bend, found[3:], laplace, error)


def _at_mode(score: Array, G2: Array, G3: Array, start: Array, variance: Array) -> tuple[Any, ...]:
    """Two of Newton's steps from d = 0, where b is ``start`` and the counts' slope is ``score``.

    Returns what Laplace's integral adds to their log density there, and then `Modes.error`,
    ``mode``, ``mean``, ``bend`` and the two ``powers``.
    """
    kappa, precision = G3 / (G2 + 1e-30), 1 / variance
    kappa[np.abs(kappa) < 1e-3] = 1e-3
    d = np.clip((score - start * precision) / (G2 + precision), -8, 2)
    for last in False, True:
        phi = (_expm1(kappa * d) if last else np.exp(kappa * d) - 1) / kappa
        growth, b = 1 + kappa * phi, start + d
        slope, bend = score - G2 * phi - b * precision, G2 * growth + precision
        step = slope / bend
        d = d if last else d + np.clip(step, -1, 1)
    gain, half_square = slope * step, d * d / 2
    rise = (
        score * d
        - G2 * (phi - d) / kappa
        + (gain - b * b * precision - np.log(variance * bend)) / 2
    )
    error = G2 * half_square**2 * (1 - kappa * kappa) / 2 + gain
    posterior_variance = np.minimum(1 / bend, WIDEST)
    to_mean = step - kappa * (1 - precision / bend) * posterior_variance / 2
    half_square += d * (to_mean - step) + posterior_variance / 2
    phi += growth * (to_mean + kappa * posterior_variance / 2)
    return rise, error, b + step, b + to_mean, bend, phi - kappa * half_square, half_square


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
    binned = modes.binned
    own = np.column_stack([binned.c, binned.total, binned.shift, np.ones(n)])
    weights, found = likely.take(binned.order, axis=1) + 1e-9, np.empty((K, n))
    for span in binned.bins:
        centre, unit = (
            np.average(each, 1, weights[:, span], keepdims=True)
            for each in (modes.mode[:, span] - binned.shift[span], deviation[:, span])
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
    found += eta @ binned.y.T - (binned.shift**2 / variance + np.log(2 * np.pi * variance)) / 2
    return found.take(binned.back, axis=1)


def tabulated_sums(modes: Modes, weights: Array, x: Array, rows: Rows) -> Sums:
    """The M-step's sums for the weights (K, n), and features x (m, p). A cell is a cluster's bin.

    Its subjects share their mean working weights, and each has the working response that gives its
    own slope and its own intercept. So EM ends where it would with a cell for each pair.
    """
    binned, (K, m) = modes.binned, modes.means.shape
    moments, by_bin = np.empty((3, K, len(binned.bins))), np.empty((len(binned.bins), 3, K, m))
    slope = np.zeros((K, m))
    for j, span in enumerate(binned.bins):
        w, b, c = weights.take(binned.order[span], axis=1), modes.mean[:, span], binned.c[span]
        weighted = w * b
        moments[..., j] = w.sum(axis=1), weighted.sum(axis=1), np.vecdot(weighted, b)
        by_bin[j, 0], by_bin[j, 1:] = w @ c, (modes.powers[..., span] * w) @ c
        slope += w @ binned.y[span]
    slope -= (by_bin * modes.tables[:, 1:]).sum(axis=(0, 1))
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
    nobs = weights @ rows.lengths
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
