"""The mean's splines beside random curves.

A spline's prior is meant for independent errors, under which the data say as much about one
frequency as another. Real random curves vary far more at low frequencies, so that it is the high
ones that are measured best. If two groups agree there, the likelihood sets their difference's one
variance to zero, and a broad bump between them is lost however plain it is.

So each feature's prior variance is scaled by the variance of the noise in that feature, random
curves included. The mean is then smoothed much as the subjects' average curve would be. And since
subjects are known to differ in the smoothest features, groups may too: those are never shrunk away.
"""

from collections.abc import Iterable
from dataclasses import replace
from itertools import compress

import numpy as np

from ssanova.basis import Basis, RandomBasis
from ssanova.basis.marginal import Marginal
from ssanova.basis.splines import Spline
from ssanova.core import Array
from ssanova.design.chunking import DataChunk
from ssanova.fitting.solver.solve import Solution

# The least ratio of the smoothest feature's prior variance to that of its estimate. It leaves a
# cubic spline about its first seven features.
_LEAST_GAIN = 1000.0
# Rows that stand for the design, in measuring the noise.
_MOST_ROWS = 2000
# Features whose noise is measured. No random curve reaches the rest.
_MOST_FEATURES = 64

#: A random term, a root of its covariance over σ², and the rows that one of its levels has.
Curves = tuple[RandomBasis, Array, float]


def beside_curves(chunk: DataChunk, basis: Basis, curves: Iterable[Curves]) -> tuple[Marginal, ...]:
    """The basis's marginals, with each spline that the random curves run along rescaled."""
    rows, curves = (
        chunk.points.iloc[chunk.point[:: len(chunk.point) // _MOST_ROWS | 1]],
        list(curves),
    )
    marginals = list(basis.marginals)
    for j, spline in enumerate(marginals):
        if basis.knots is not None or type(spline) is not Spline:
            continue
        along = [each for each in curves if _runs_along(each[0], spline)]
        if along:
            loadings = [np.sqrt(size) * term.columns(rows) @ root for term, root, size in along]
            noise = _noise(spline, spline.read(rows, extrapolate=True), np.hstack(loadings))
            marginals[j] = _rescaled(spline, noise / noise[0])
    return tuple(marginals)


def raised_beside_curves(basis: Basis, fit: Solution, tuning: Array) -> Array:
    """The tuning (1, ·), with each spline along a random curve free in its smoothest features."""
    information, raised = np.diag(fit.products.g1[0, 0]), tuning.copy()
    for j, block in enumerate(basis.blocks):
        kernels = [basis.marginals[source] for source in compress(block.sources, block.kernels)]
        splines = [each for each in kernels if not each.is_factor]
        if len(splines) == 1 and any(_runs_along(term, splines[0]) for term in basis.random):
            columns = np.flatnonzero(basis.block_of == j)
            own = fit.prior.column_variance[columns[0]]
            raised[0, own] = max(
                tuning[0, own], _LEAST_GAIN / max(information[columns].max(), 1e-300)
            )
    return raised


def _runs_along(term: RandomBasis, spline: Marginal) -> bool:
    if type(spline) is not Spline:
        return False
    splines = (each for each in term.marginals if isinstance(each, Spline))
    return any(each.domain.axis.name == spline.domain.axis.name for each in splines)


def _noise(spline: Spline, x: Array, loadings: Array) -> Array:
    """A subject's variance over σ² in each feature, once the smoother ones are taken out of it.

    It is made to fall from each feature to the next, so that they stay in order.
    """
    total, plain = len(spline.eigenvalues), [np.ones(len(x)), *spline.unpenalised(x)]
    plain = plain[: 1 + spline.has_slope]
    count = max(min(total, _MOST_FEATURES, len(np.unique(x)) - len(plain)), 0)
    axes = np.linalg.qr(np.vstack([*plain, spline.penalised(x, count)]).T)[0][:, len(plain) :]
    noise = np.ones(total)
    noise[:count] += ((axes.T @ loadings) ** 2).sum(axis=1) / len(x)
    return np.maximum.accumulate(noise[::-1])[::-1]


def _rescaled(spline: Spline, variances: Array) -> Spline:
    pieces = spline.pieces
    table, eigenvalues = pieces.table * np.sqrt(variances), pieces.eigenvalues * variances
    return replace(spline, pieces=replace(pieces, table=table, eigenvalues=eigenvalues))
