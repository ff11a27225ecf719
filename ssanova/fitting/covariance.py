"""The covariance of random curves, learnt from the subjects and shrunk toward a spline's.

A subject's curve is z(t)'b. Its r effects b are a few *plain* ones, such as a level and a slope,
and then the features of one or more splines. Their covariance D has r(r + 1)/2 entries, which a
dozen subjects cannot determine and a hundred can. So the M-step is

    D = (Σ E[bb'] + ν D₀) / (n + ν),

the mode under an inverse Wishart prior that is worth ν subjects, much as in James, Hastie and Sugar
(2000). Both D₀ and ν are estimated too.

D₀ is the nearest covariance of a spline's kind. A cubic spline gives its j-th roughest component a
variance that falls as j⁻⁴, and a linear one as j⁻². Real curves mostly start flatter and end
steeper. So the log variances of D₀ may follow any line or concave parabola in the spline's own.

ν is a smoothing parameter like any other, and takes Fellner and Schall's steps toward the maximum
of its marginal likelihood. With few subjects it is large, and D₀ remains. Where the curves vary in
a few ways only, it is small, and D comes close to a low rank.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
from scipy.linalg import solve_triangular

from ssanova.core import Array

# In subjects. A prior this light still keeps D invertible.
_LIGHTEST_PRIOR = 0.1
# As a multiple of the subjects. Under a prior this heavy, D is D₀ for every purpose.
_HEAVIEST_PRIOR = 100.0
# The factor by which ν may move in one step, so that D can follow it.
_LARGEST_MOVE = 2.0
# A variance below this share of the largest would be lost in rounding.
_NEGLIGIBLE = 1e-10
# Of Fisher's scoring for a parabola's three coefficients, which starts close to them.
_SCORING_STEPS = 8


@dataclass(frozen=True)
class SplineCovariances:
    """The covariances that D₀ may be.

    They are simple in Demmler and Reinsch's coordinates c, where b = ``axes`` c. In those, each
    spline's components are orthogonal over the data, to each other and to the plain columns. So the
    nearest such covariance keeps about the curves' variance, on average over the data.
    """

    axes: Array  # (r, r)
    plain: int  # how many effects come before the splines'
    splines: tuple[slice, ...]
    eigenvalues: Array  # (r,) the components' sums of squares, rising within each spline

    @classmethod
    def of(cls, gram: Array, plain: int, widths: Sequence[int]) -> Self:
        """From Z'Z over the data, (r, r), and the number of features in each spline."""
        axes, eigenvalues = np.eye(len(gram)), np.ones(len(gram))
        splines = tuple(slice(*ends) for ends in pairwise(np.cumsum([plain, *widths]).tolist()))
        for own in splines:
            regression = np.linalg.lstsq(gram[:plain, :plain], gram[:plain, own])[0]
            values, vectors = np.linalg.eigh(gram[own, own] - gram[own, :plain] @ regression)
            eigenvalues[own] = np.where(values > _NEGLIGIBLE * np.trace(gram[own, own]), values, 0)
            axes[own, own] = vectors
            axes[:plain, own] = -regression @ vectors
        return cls(axes, plain, splines, eigenvalues)

    @property
    def parameter_count(self) -> int:
        parabolas = sum(min(own.stop - own.start, 3) for own in self.splines)
        return self.plain * (self.plain + 1) // 2 + parabolas

    def nearest(self, matrix: Array) -> Array:
        """The likeliest of them, for effects whose mean square is ``matrix``: (r, r)."""
        seen = self._inverse_axes @ matrix @ self._inverse_axes.T
        least = _NEGLIGIBLE * np.diag(seen).max()
        fitted = least * np.eye(len(seen))
        fitted[: self.plain, : self.plain] += seen[: self.plain, : self.plain]
        for own in self.splines:
            variances = np.maximum(np.diag(seen)[own], least)
            fitted[own, own] += np.diag(_smooth_spectrum(variances, self.eigenvalues[own]))
        return self.axes @ fitted @ self.axes.T

    @cached_property
    def _inverse_axes(self) -> Array:
        return np.linalg.inv(self.axes)


@dataclass(frozen=True)
class Covariance:
    """D, the covariance of one subject's effects, in whatever unit their moments are given.

    Examples
    --------
    Curves that vary in one way only, with 500 subjects whose effects are seen exactly:

    >>> effects = np.outer(np.random.default_rng(0).normal(size=500), [1, 1, 1, 1])
    >>> splines = SplineCovariances.of(np.diag([1, 1, 0.1, 0.01]), plain=1, widths=[3])
    >>> covariance = Covariance.start(splines, np.eye(4), subjects=500)
    >>> for _ in range(20):
    ...     covariance = covariance.updated(effects.T @ effects, 500)
    >>> np.linalg.eigvalsh(covariance.matrix).round(1).tolist()
    [0.0, 0.0, 0.0, 4.1]
    """

    matrix: Array  # (r, r) D
    splines: SplineCovariances
    prior_subjects: float  # ν
    #: The effective number of parameters, as AIC counts them: from those of D₀ to r(r + 1)/2.
    parameter_count: float

    @classmethod
    def start(cls, splines: SplineCovariances, matrix: Array, subjects: float) -> Self:
        """From a first guess at D, with a prior that weighs as much as the subjects."""
        return cls(splines.nearest(matrix), splines, subjects, splines.parameter_count)

    @cached_property
    def root(self) -> Array:
        """The lower triangular L, where D = LL': (r, r)."""
        return np.linalg.cholesky(self.matrix)

    def updated(self, moments: Array, subjects: float, conditional: Array | None = None) -> Self:
        """The M-step, and a step for ν.

        ``moments`` is Σ E[bb' | y] over the subjects, at the present D: (r, r). ``conditional`` is
        the part of that sum which is Σ Cov(b | y). It tells how much the data say about each
        direction, and so how many parameters they spend. Without it, b is taken to be seen.
        """
        target, weight = self.splines.nearest(moments / subjects), self.prior_subjects
        shrunk = replace(self, matrix=(moments + weight * target) / (subjects + weight))
        reliability = np.ones(len(moments))
        if conditional is not None:
            reliability = reliabilities(self._whitened(conditional), subjects)[0]
        shares = data_shares(reliability, subjects, weight)
        spent = float(np.triu(shares).sum())
        wanted = spent / max(2 * shrunk._divergence(target), 1e-300)
        weight = np.clip(wanted, weight / _LARGEST_MOVE, weight * _LARGEST_MOVE)
        of_target, entries = self.splines.parameter_count, len(moments) * (len(moments) + 1) / 2
        return replace(
            shrunk,
            prior_subjects=float(np.clip(weight, _LIGHTEST_PRIOR, _HEAVIEST_PRIOR * subjects)),
            parameter_count=of_target + spent * (1 - of_target / entries),
        )

    def _whitened(self, matrix: Array) -> Array:
        """L⁻¹ A L⁻ᵀ, for a symmetric A."""
        half = solve_triangular(self.root, matrix, lower=True)
        return solve_triangular(self.root, half.T, lower=True)

    def _divergence(self, target: Array) -> float:
        """Kullback and Leibler's, from N(0, D₀) to N(0, D). The prior's penalty is ν times it."""
        ratios = np.maximum(np.linalg.eigvalsh(self._whitened(target)), _NEGLIGIBLE)
        return float((ratios - np.log(ratios) - 1).sum() / 2)


def reliabilities(conditional: Array, subjects: float) -> tuple[Array, Array]:
    """The share of the variance that a subject's data explain (r,), along principal axes (r, r).

    ``conditional`` is Σ Cov(b | y), for effects that have been whitened so that D = I.
    """
    left, axes = np.linalg.eigh(conditional / subjects)
    return np.clip(1 - left, 0, 1), axes


def data_shares(reliability: Array, subjects: float, prior_subjects: float) -> Array:
    """How far each entry of D, on those axes, is set by the data rather than the prior: (r, r)."""
    information = subjects * np.outer(reliability, reliability)
    return information / (information + prior_subjects)


def _smooth_spectrum(variances: Array, eigenvalues: Array) -> Array:
    """The variances' gamma regression on the log eigenvalues: a concave parabola, or else a line.

    Components that vanish at all the data are given the variance of the roughest that does not.
    """
    seen = eigenvalues > 0
    if not seen.any():
        return variances
    variances, logs = variances[seen], np.log(eigenvalues[seen])
    for terms in (3, 2):
        x = np.vander(logs - logs.mean(), min(terms, len(logs)))
        solve = np.linalg.pinv(x)
        coefficients = solve @ np.log(variances)
        for _ in range(_SCORING_STEPS):
            coefficients += solve @ np.minimum(variances * np.exp(-x @ coefficients) - 1, 3)
        # A convex one would level off, and could then take over the errors' variance.
        if len(coefficients) < 3 or coefficients[0] <= 0:
            break
    return np.pad(np.exp(x @ coefficients), (len(seen) - len(logs), 0), mode="edge")
