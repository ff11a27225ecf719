"""Functional principal components: a covariance of curves that is learnt from the curves.

A series is r = Hξ + ε. The M columns of H are hat functions on some knots, ξ has a covariance of
low rank, and ε is independent noise. H is scaled so that the noise in a typical series' value at a
knot has the variance of ε itself. Then ξ plus that noise has a *total* covariance C, whose leading
eigenvectors are the components, and whose other eigenvalues all equal the noise's variance.

On a complete grid C follows from the mean square of the series, as in probabilistic PCA (Tipping
and Bishop, 1999). With gaps, or with each series at its own times, the same step is repeated as EM.

Shapes use n for series, M for knots, r for components and P for patterns of times and weights.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ssanova.core import Array, diagonal

# The noise's variance is at least this share of the largest, which keeps C invertible.
_LEAST_NOISE = 1e-7
# Series. Each component needs so many, or the last few would be fitted exactly.
_SERIES_EACH = 3
# Series with patterns of their own. More would add time, and little precision.
_MOST_PATTERNS = 600
# Steps of EM.
_MOST_STEPS = 15
# Log-likelihood for each parameter. Chance alone gives a half, so this is of no consequence.
_AT_REST = 0.01
# A singular value of columns of unit length, below which they depend on one another.
_COLLINEAR = 1e-6
# In units of the largest variance: one that leaves a random effect free.
_FREE = 1e4


@dataclass(frozen=True)
class Components:
    """The total covariance C = ``noise`` I + Σ ``variances`` aa', over the ``axes`` a."""

    variances: Array  # (r,) decreasing
    axes: Array  # (M, r) orthonormal
    noise: float

    @classmethod
    def of(cls, mean_square: Array, series: float, noise: float | None = None) -> Self:
        """Those eigenvalues of (M, M) that stand above what noise alone would give.

        That is Marchenko and Pastur's edge. Unless it is given, the noise is the mean of the rest.
        """
        values, vectors = np.linalg.eigh(mean_square)
        values, vectors, M = np.maximum(values[::-1], 0), vectors[:, ::-1], len(values)
        least = max(_LEAST_NOISE * values[0], 1e-300)
        rest = np.cumsum(values[::-1])[::-1] / np.arange(M, 0, -1) if noise is None else noise
        rest = np.maximum(np.broadcast_to(rest, M), least)
        edge = rest * (1 + np.sqrt(np.arange(M, 0, -1) / series)) ** 2
        most = int(min(M - (noise is None), max(series / _SERIES_EACH, 1)))
        rank = int(np.flatnonzero(values[:most] > edge[:most]).max(initial=-1)) + 1
        found = float(rest[min(rank, M - 1)])
        return cls(np.maximum(values[:rank] - found, 0), vectors[:, :rank], found)

    @cached_property
    def loadings(self) -> Array:
        """L (M, r), where ξ has the covariance LL'."""
        return self.axes * np.sqrt(self.variances)

    @cached_property
    def total(self) -> Array:
        return self.loadings @ self.loadings.T + self.noise * np.eye(len(self.axes))

    @property
    def whitening(self) -> Array:
        """The symmetric (M, M) that turns C into the noise's covariance."""
        shrink = np.sqrt(self.noise / (self.noise + self.variances))
        return np.eye(len(self.axes)) + self.axes * (shrink - 1) @ self.axes.T

    @property
    def parameter_count(self) -> int:
        M, r = self.axes.shape
        return M * r - r * (r - 1) // 2

    def beside(self, effects: Array, power: float) -> Self:
        """What is left to the errors, beside random effects with the orthonormal columns (M, q).

        At a power of 1 that is all that those effects cannot hold. A lower power *tempers* it: the
        effects' directions are set aside, and the other eigenvalues of C, in units of the noise,
        are raised to that power. At 0 the errors are independent.
        """
        loadings = self.loadings
        if power == 1:
            precision = effects.T @ np.linalg.solve(self.total, effects)
            held = np.linalg.inv(precision) - self.noise * np.eye(len(precision))
            values, axes = np.linalg.eigh(loadings @ loadings.T - effects @ held @ effects.T)
            return replace(self, variances=np.maximum(values[::-1], 0), axes=axes[:, ::-1])
        loadings = loadings - effects @ (effects.T @ loadings)
        axes, roots, _ = np.linalg.svd(loadings, full_matrices=False)
        ratios = (1 + roots**2 / self.noise) ** power
        return replace(self, variances=self.noise * (ratios - 1), axes=axes)

    def is_alike(self, one: Array, other: Array, series: float) -> bool:
        """Whether two covariances differ, beyond their scales, by far less than chance would.

        The measure is Kullback and Leibler's divergence, made symmetric.
        """
        there, back = np.trace(np.linalg.solve(one, other)), np.trace(np.linalg.solve(other, one))
        divergence = (np.sqrt(there * back) - len(one)) / 2
        return bool(series * divergence < _AT_REST * (self.parameter_count + 1))


@dataclass(frozen=True)
class Hats:
    """Where each of N rows lies: between the knot ``left`` and the next, with these weights."""

    left: Array  # (N,)
    weights: Array  # (2, N)
    knots: int

    @classmethod
    def at(cls, position: Array, scale: Array) -> Self:
        """From places (N,) that count the knots from 0, and each column's ``scale`` (M,)."""
        left = np.minimum(position.astype(int), len(scale) - 2)
        onward = position - left
        weights = np.array([(1 - onward) * scale[left], onward * scale[left + 1]])
        return cls(left, weights, len(scale))

    def times(self, values: Array) -> Array:
        """H times values (M, ·): (N, ·)."""
        before, after = self.weights[..., None]
        return before * values[self.left] + after * values[self.left + 1]

    def project(self, values: Array) -> Array:
        """The coefficients (M, ·) of the least-squares fit of H to values (N, ·)."""
        one, count = np.zeros(len(self.left), int), self.knots
        bands = self.bands(one, 1)
        products = [self.sums(one, 1, column)[0] for column in values.T]
        gram = _banded_times(bands, np.eye(count))[0]
        return np.linalg.lstsq(gram, np.reshape(products, (-1, count)).T)[0]

    def span(self, values: Array) -> Array:
        """An orthonormal basis (M, q) of the coefficients that `project` gives."""
        coefficients = self.project(values)
        coefficients /= np.maximum(np.linalg.norm(coefficients, axis=0), 1e-300)
        axes, lengths, _ = np.linalg.svd(coefficients, full_matrices=False)
        return axes[:, lengths > _COLLINEAR]

    def bands(self, series: Array, count: int) -> Array:
        """The diagonal of H'H, and the entries just above it, in each series: (count, 2, M)."""
        above = np.array([self.weights[1], np.zeros(len(series))])
        both = [self.sums(series, count, each) for each in (self.weights, above)]
        return np.stack(both, axis=1)

    def sums(self, series: Array, count: int, values: Array) -> Array:
        """H' times values (N,) or (2, N), within each of ``count`` series: (count, M)."""
        cell, size = series * self.knots + self.left, count * self.knots
        before, after = self.weights * values
        total = np.bincount(cell, before, size) + np.bincount(cell + 1, after, size)
        return total.reshape(count, self.knots)


@dataclass(frozen=True)
class SeriesSums:
    """All that the likelihood needs of some series.

    A series has J versions of its residuals, whose squares add up to their expected square.
    """

    bands: Array  # (P, 2, M) the diagonal of H'H, and the entries just above it
    pattern: Array  # (n,)
    products: Array  # (n, J, M) H'r
    squares: Array  # (n,) r'r
    rows: Array  # (n,)

    @classmethod
    def of(cls, hats: Hats, series: Array, residuals: Array, root_weight: Array) -> Self:
        """``residuals`` (J, N) and ``hats`` are both multiplied by ``root_weight`` (N,)."""
        n, hats = int(series.max()) + 1, replace(hats, weights=hats.weights * root_weight)
        bands = hats.bands(series, n)
        as_bytes = bands.reshape(n, -1).view(np.dtype((np.void, bands[0].nbytes)))[:, 0]
        _, example, pattern = np.unique(as_bytes, return_index=True, return_inverse=True)
        residuals = residuals * root_weight
        return cls(
            bands=bands[example],
            pattern=pattern,
            products=np.stack([hats.sums(series, n, each) for each in residuals], axis=1),
            squares=np.bincount(series, (residuals**2).sum(axis=0), n),
            rows=np.bincount(series, minlength=n),
        )

    def learn(self, start: Components | None = None) -> Components:
        """The likeliest components, by EM."""
        sums = self._thinned()
        components = start or sums._first_guess()
        for _ in range(_MOST_STEPS):
            before, components = components, sums._step(components)
            if components.is_alike(before.total, components.total, len(sums.pattern)):
                break
        return components

    def at_knots(self, components: Components) -> Array:
        """Each series' expected values, noise included: (n, M). An observed knot keeps its own."""
        return self._solved(components)[0][:, 0] @ components.total

    def scores(self, components: Components) -> Array:
        """Each series' expected coordinates along the axes: (n, r)."""
        return self._solved(components)[0][:, 0] @ components.axes * components.variances

    def variance(self, errors: Components, effects: Array) -> float:
        """The noise that these errors imply, if the effects (M, q) are free to take any value."""
        free = np.full(effects.shape[1], _FREE * errors.variances.max(initial=errors.noise))
        both = Components(
            np.append(errors.variances, free), np.hstack([errors.axes, effects]), errors.noise
        )
        sums = self._thinned()
        explained = np.vdot(sums._solved(both)[1], sums.products @ both.loadings)
        freedom = np.maximum(sums.rows - len(free), 0).sum()
        return float(max(sums.squares.sum() - explained, 1e-300) / max(freedom, 1))

    def _thinned(self) -> "SeriesSums":
        if len(self.bands) <= _MOST_PATTERNS:
            return self
        kept = np.linspace(0, len(self.pattern) - 1, _MOST_PATTERNS).astype(int)
        used, pattern = np.unique(self.pattern[kept], return_inverse=True)
        return SeriesSums(
            self.bands[used], pattern, self.products[kept], self.squares[kept], self.rows[kept]
        )

    def _first_guess(self) -> Components:
        """From local averages, joined by straight lines across a series' gaps."""
        weight = _banded_times(self.bands, np.ones((self.bands.shape[2], 1)))[self.pattern, :, 0]
        knots, means = np.arange(weight.shape[1]), np.zeros_like(self.products)
        for i, seen in enumerate(weight > 0.05 * weight.max(axis=1, keepdims=True)):
            for j, own in enumerate(self.products[i]):
                means[i, j] = np.interp(knots, knots[seen], own[seen] / weight[i, seen])
        flat = means.reshape(-1, len(knots))
        return Components.of(flat.T @ flat / len(means), len(means))

    def _solved(self, components: Components) -> tuple[Array, Array, Array, Array]:
        """For ξ = La: H'V⁻¹r (n, J, M), E(a) (n, J, r), Cov(a) / noise (P, r, r), and H'HL."""
        loadings, noise = components.loadings, components.noise
        weighted = _banded_times(self.bands, loadings)
        inverse = np.linalg.inv(loadings.T @ weighted + noise * np.eye(loadings.shape[1]))
        own = slice(None) if len(self.bands) == 1 else self.pattern
        mean = self.products @ loadings @ inverse[own]
        return (self.products - mean @ weighted.mT[own]) / noise, mean, inverse, weighted

    def _step(self, components: Components) -> Components:
        """C moves by C G C, for the likelihood's gradient G. With gaps in a grid that is EM."""
        (n, _, M), noise, total = self.products.shape, components.noise, components.total
        solved, mean, inverse, weighted = self._solved(components)
        counts = np.bincount(self.pattern)
        gram = _banded_times(np.tensordot(counts, self.bands, 1)[None], np.eye(M))[0]
        explained = np.tensordot(
            counts[:, None, None] * weighted @ inverse, weighted, ((0, 2), (0, 2))
        )
        flat = solved.reshape(-1, M)
        moved = total + total @ (flat.T @ flat - (gram - explained) / noise) @ total / n
        # The noise is what the posterior leaves, over the dimensions that it leaves.
        fitted = np.vdot(mean, self.products @ components.loadings) + noise * np.vdot(mean, mean)
        spent = n * inverse.shape[1] - noise * counts @ diagonal(inverse).sum(axis=1)
        left = (self.squares.sum() - fitted) / max(self.rows.sum() - spent, 1e-9)
        if gram.trace() > (1 - 1e-9) * self.rows.sum() and not self.bands[:, 1].any():
            return Components.of(moved, n)  # each row is a knot, so C says it all
        return Components.of(moved, n, float(left))


def knot_scales(position: Array, series: Array, root_weight: Array, knots: int) -> Array:
    """One over the root of the rows at each knot, in a typical series that has any there: (M,)."""
    hats = Hats.at(position, np.ones(knots))
    rows = hats.sums(series, int(series.max()) + 1, root_weight**2)
    present = np.minimum(hats.sums(series, len(rows), np.ones(len(series))), 1)
    return np.sqrt((present.sum(axis=0) + 1e-9) / (rows.sum(axis=0) + 1e-9))


def _banded_times(bands: Array, values: Array) -> Array:
    """Each of P symmetric tridiagonal matrices times values (M, ·): (P, M, ·)."""
    result, above = bands[:, 0, :, None] * values, bands[:, 1, :-1, None]
    result[:, :-1] += above * values[1:]
    result[:, 1:] += above * values[:-1]
    return result
