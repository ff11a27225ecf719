"""The models that are tried on a sketch. Each is the dense twin of a text for ``errors=``.

Clusters share one covariance of the errors. At the ``power`` 0 the errors are independent, and at 1
their covariance is whatever the residuals show, which can absorb the very differences that are
sought. The powers between *temper* it. As in the exact model, the random effects are normal, with a
covariance for each cluster, and a subject's own scale applies to the rest.
"""

from dataclasses import dataclass

import numpy as np

from mixture.em.steps import normalise
from mixture.search.score import criteria
from mixture.sketch.matrix import Sketch
from ssanova.core import Array
from ssanova.fitting import Components, expected_precision, log_kernel

# Subjects. A cluster's random effects are drawn to the common covariance as if by so many.
_PRIOR_SUBJECTS = 2.0
# Log-likelihood for each subject. EM ends once a pass gains less.
_TOLERANCE = 1e-3
# A weight that keeps an empty cluster's sums from being zero.
_TRACE = 1e-9


@dataclass(frozen=True)
class SketchModel:
    power: float
    df: float | None = None  # of Student's t, unless the errors are normal


@dataclass(frozen=True)
class SketchFit:
    model: SketchModel
    weights: Array  # (K, n)
    llf: float
    parameters: float

    @property
    def labels(self) -> Array:
        return self.weights.argmax(axis=0)

    def criteria(self, nobs: int) -> dict[str, float]:
        entropy = -float(np.vdot(self.weights, np.log(self.weights)))
        return criteria(self.llf, self.parameters, np.log(nobs), entropy)


def fit_sketch(sketch: Sketch, model: SketchModel, weights: Array, passes: int) -> SketchFit:
    """EM from the weights (K, n)."""
    (n, M), K, q = sketch.values.shape, len(weights), sketch.effects.shape[1]
    precision, llf = np.ones((K, n)), -np.inf
    for _ in range(passes):
        weights = weights + _TRACE
        sizes, scaled = weights.sum(axis=1), weights * precision
        values, effects, log_root, spent = _whitened(sketch, model.power, scaled)
        own = values @ effects
        distances = _distances(values - own @ effects.T, scaled)
        variance = np.vdot(scaled, distances) / (scaled.sum() * (M - q)) + 1e-300
        distances /= variance
        log_density = _of_effects(own, weights, variance) - (M - q) / 2 * np.log(variance)
        if model.df is None:
            log_density -= distances / 2
        else:
            log_density += log_kernel(distances, M - q, model.df)
            # What the mean has absorbed is given back, or it could close in on one member.
            precision = expected_precision(distances + (M - q) / sizes[:, None], M - q, model.df)
        before, (weights, llf) = llf, normalise(log_density, sizes / n)
        llf -= n * (log_root + M / 2 * np.log(2 * np.pi))
        if abs(llf - before) < _TOLERANCE * n:
            break
    each = M + q * (q + 1) / 2 + 1
    return SketchFit(model, weights, llf, K * each + spent + (model.df is not None))


def _whitened(sketch: Sketch, power: float, weights: Array) -> tuple[Array, Array, float, int]:
    """The values and the effects' directions, with the errors' correlation taken out.

    Then come the log of the root of its determinant, and its number of parameters.
    """
    values, effects = sketch.values, sketch.effects
    if power == 0:
        return values, effects, 0.0, 0
    n, totals = len(values), weights @ values
    within = values.T * weights.sum(axis=0) @ values - totals.T / weights.sum(axis=1) @ totals
    found = Components.of(within / n, max(n - len(weights), 1))
    errors = found.beside(effects, power)
    root, log_root = errors.whitening, np.log1p(errors.variances / errors.noise).sum() / 2
    directions = np.linalg.qr(root @ effects)[0]
    return values @ root, directions, float(log_root), found.parameter_count


def _distances(values: Array, weights: Array) -> Array:
    """Squared, from each cluster's weighted mean: (K, n)."""
    means = weights @ values / weights.sum(axis=1, keepdims=True)
    squares = np.vecdot(values, values) + np.vecdot(means, means)[:, None]
    return np.maximum(squares - 2 * means @ values.T, 0)


def _of_effects(own: Array, weights: Array, noise: float) -> Array:
    """The log density (K, n) of the values (n, q) along the effects, less its constant."""
    sizes = weights.sum(axis=1)[:, None, None]
    centred = own - (weights @ own)[:, None] / sizes
    squares = (weights[..., None] * centred).mT @ centred
    covariance = (squares + _PRIOR_SUBJECTS * squares.sum(axis=0) / len(own)) / (
        sizes + _PRIOR_SUBJECTS
    )
    variances, axes = np.linalg.eigh(covariance)
    variances = np.maximum(variances, noise)[:, None]
    return -((centred @ axes) ** 2 / variances + np.log(variances)).sum(axis=2) / 2
