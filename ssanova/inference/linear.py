"""The linear predictor and its variance at any number of rows, a chunk of them at a time."""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from ssanova.core import Array
from ssanova.design.design import Design
from ssanova.design.effects import RandomEffects
from ssanova.design.grouping import Groups, distinct
from ssanova.estimate.records import Estimate, Fit
from ssanova.formula.frame import ModelFrame
from ssanova.inference.selection import Selection

# The entries in one chunk's matrix of features.
_CELLS = 2**21


def spans(rows: int, width: int) -> Iterator[slice]:
    """Runs of rows that are few enough for a matrix of ``width`` columns."""
    step = max(_CELLS // max(width, 1), 256)
    return (slice(start, start + step) for start in range(0, rows, step))


def distinct_rows(values: pd.DataFrame) -> tuple[pd.DataFrame, Array]:
    """The distinct rows, and each row's place among them: (N,)."""
    keys = [column for _, column in values.items()]
    place, example = distinct(keys or [np.zeros(len(values), np.int8)])
    return values.iloc[example], place


def mean_at(
    estimate: Estimate,
    values: pd.DataFrame,
    terms: Collection[str] | None = None,
    extrapolate: bool = False,
    se: bool = False,
) -> tuple[Array, Array]:
    """x'β over the chosen terms, and its variance, which is left at zero without ``se``: (N,)."""
    basis = estimate.design.basis
    beta, covariance = mean_part(estimate)
    points, place = distinct_rows(values)
    if terms is None and not se and len(points) * basis.width > _CELLS:
        return basis.mean(points, beta, extrapolate)[place], np.zeros(len(place))
    mean, variance = np.zeros((2, len(points)))
    for span in spans(len(points), basis.width):
        x = basis.features(points.iloc[span], terms=terms, extrapolate=extrapolate)
        mean[span] = x @ beta
        if se:
            variance[span] = quadratic(x, covariance)
    return mean[place], variance[place]


def features_at(design: Design, table: pd.DataFrame, chosen: Selection) -> Array:
    """The features of raw rows, with zeros outside the chosen terms: (N, p)."""
    values = design.spec.values(table, chosen.expressions)
    return design.basis.features(values, terms=chosen.terms, extrapolate=chosen.extrapolate)


def log_size(design: Design, table: pd.DataFrame, chosen: Selection) -> Array | float:
    """The log size in gss's link for the negative binomial, log(size / mean).

    Among the chosen terms, one size belongs to the constant, and sizes by row to the offset.
    """
    if design.family.size is not None:
        return np.log(design.family.size) * (chosen.terms is None or "1" in chosen.terms)
    if not chosen.offset:
        return 0.0
    size = design.spec.formula.response[1]
    return np.log(design.spec.values(table, [size])[size].to_numpy())


def fitted_linear(fit: Fit, frame: ModelFrame) -> Array:
    """The linear predictor of the fitted rows, random effects and offset included: (N,)."""
    linear = mean_at(fit.estimate, frame.values[list(frame.formula.predictors)])[0]
    if frame.formula.random:
        linear += fit.effects.predict(frame.values, frame.groups)
    return linear if frame.offset is None else linear + frame.offset


def subject_variance(
    estimate: Estimate,
    effects: RandomEffects,
    values: pd.DataFrame,
    groups: Groups,
    terms: Collection[str] | None = None,
    extrapolate: bool = False,
) -> Array:
    """The variance of x'β + z'b: (N,)."""
    basis, variance = estimate.design.basis, np.empty(len(values))
    for span in spans(len(values), estimate.design.width):
        rows, levels = values.iloc[span], {name: each[span] for name, each in groups.items()}
        x, own = effects.uncertainty(rows, levels, estimate.scale, extrapolate)
        x[:, : basis.width] += basis.features(rows, terms=terms, extrapolate=extrapolate)
        variance[span] = quadratic(x, estimate.full_covariance) + own
    return variance


def mean_part(estimate: Estimate) -> tuple[Array, Array]:
    """β and its covariance, without the columns of crossed effects."""
    size = estimate.design.basis.width
    return estimate.coefficients[:size], estimate.full_covariance[:size, :size]


def standard_errors(estimate: Estimate, x: Array) -> Array:
    """Of each row of x (·, p) times β."""
    return np.sqrt(quadratic(x, mean_part(estimate)[1]))


def quadratic(x: Array, covariance: Array) -> Array:
    """The variance of each row of x (·, p) times β."""
    return np.maximum(np.einsum("ij,ij->i", x @ covariance, x), 0)
