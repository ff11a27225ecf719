"""One cluster's curve less another's."""

from typing import Any

import numpy as np
import pandas as pd

from mixture.fit.clustering import Clustering
from mixture.fit.information import through_common
from mixture.results.one_cluster import Cluster, checked_label
from ssanova.core import Array, DataError, with_columns
from ssanova.formula import as_table, in_each_response, select
from ssanova.inference import (
    LargestError,
    band,
    default_grid,
    link_label,
    make_way,
    normal_multiplier,
    numeric_axes,
    quadratic,
    supported,
)
from ssanova.results import Difference


def cluster_difference(
    clustering: Clustering, j: Any, k: Any, newdata: Any, level: float, simultaneous: bool
) -> Difference:
    """The parameters are those of `MFDAResults.difference`."""
    j, k = (checked_label(each, clustering.mixture.K) for each in (j, k))
    if j == k:
        raise DataError(f"Cluster {j} cannot be compared with itself. Name two clusters.")
    design, spec = clustering.design, clustering.design.spec
    # Common terms cancel, so their covariates may have any value.
    own = spec.columns(spec.formula.own_predictors)
    first = clustering.covariates.iloc[0]
    held = {name: first[name] for name in clustering.covariates if name not in own}
    covariates = with_columns(clustering.covariates, held)
    if newdata is None:
        rows = default_grid(design, covariates)
        seen = (with_columns(clustering.observed[x - 1], held) for x in (j, k))
        both = np.all([supported(design, each, rows) for each in seen], axis=0)
        rows = (rows[both] if both.any() else rows).reset_index(drop=True)
    else:
        rows = with_columns(select(in_each_response(as_table(newdata), spec.formula), own), held)
    values = spec.values(rows, spec.formula.predictors)
    x = design.basis.features(values, extrapolate=newdata is None)
    beta, covariance = _contrast(clustering, j - 1, k - 1)
    fit, se = x @ beta, np.sqrt(quadratic(x, covariance))
    error = LargestError.of(x, covariance, _freedom(clustering, j, k))
    multiplier = error.multiplier(level) if simultaneous else normal_multiplier(level)
    pvalue = error.pvalue(np.max(np.abs(fit[se > 0]) / se[se > 0], initial=0))
    rows, results = rows.drop(columns=list(held)), band(fit, se, multiplier, rows.index)
    table = pd.concat([make_way(rows, results.columns), results], axis=1)
    renamed = dict(zip(rows, table, strict=False))
    axes = tuple(renamed[name] for name in numeric_axes(design, covariates) if name in renamed)
    return Difference(link_label(design), "cluster", j, k, level, simultaneous, axes, table, pvalue)


def _contrast(clustering: Clustering, j: int, k: int) -> tuple[Array, Array]:
    """β_j − β_k and its covariance, without the effects of samples."""
    first, second = clustering.estimates[j], clustering.estimates[k]
    pair = np.array([first.covariance, second.covariance])
    common = clustering.component.common
    one, other = through_common(pair, common)
    weights = np.eye(clustering.mixture.K)[j] - np.eye(clustering.mixture.K)[k]
    added = clustering.uncertainty.added_to(weights)
    covariance = pair.sum(axis=0) - one @ other.T - other @ one.T + added
    covariance *= np.outer(~common, ~common)  # what is left there is rounding error
    mean = slice(clustering.design.basis.width)
    return (first.coefficients - second.coefficients)[mean], covariance[mean, mean]


def _freedom(clustering: Clustering, j: int, k: int) -> float:
    """Of the variances: both clusters' subjects, or their samples if those have effects."""
    subjects = max(clustering.members[[j - 1, k - 1]].sum() - 2, 1)
    return min(subjects, sum(Cluster(clustering, x)._error_freedom for x in (j, k)))
