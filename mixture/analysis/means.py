"""The means of all the clusters at once, on the link scale. They share their features."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ssanova.core import Array
from ssanova.design import Design
from ssanova.estimate import Estimate
from ssanova.inference import mean_part, quadratic, spans


def features(design: Design, rows: pd.DataFrame) -> Array:
    """The columns of the mean at some rows of the raw covariates: (·, p)."""
    values = design.spec.values(rows, design.spec.formula.predictors)
    return design.basis.features(values, extrapolate=True)


def coefficients(estimates: Sequence[Estimate]) -> Array:
    """Those of the curves, without any effects of samples: (K, p)."""
    return np.array([mean_part(each)[0] for each in estimates])


def with_errors(estimates: Sequence[Estimate], x: Array) -> tuple[Array, Array]:
    """xβ and its standard error in each cluster, for x (T, p): both (K, T)."""
    variances = [quadratic(x, mean_part(each)[1]) for each in estimates]
    return coefficients(estimates) @ x.T, np.sqrt(variances)


def own_means(
    estimates: Sequence[Estimate], points: pd.DataFrame, point: Array, cluster: Array
) -> Array:
    """The mean of each row's ``cluster``, counted from 0, at its ``point``: (N,)."""
    design, beta, means = estimates[0].design, coefficients(estimates), np.empty(len(point))
    for span in spans(len(points), design.basis.width):
        rows = (span.start <= point) & (point < span.stop)
        every = beta @ features(design, points.iloc[span]).T
        means[rows] = every[cluster[rows], point[rows] - span.start]
    return means
