"""The clusters of subjects that the fit has not seen."""

from dataclasses import replace
from typing import Any

from mixture.components.base import Component
from mixture.em.membership import assign
from mixture.fit.clustering import Clustering
from mixture.fit.guiding import for_new_subjects, lacking_covariates
from mixture.fit.subjects import naming
from ssanova.core import DataError, warn
from ssanova.design import FrameOptions, ModelData, open_table, read, with_samples_averaged


def assign_new(
    clustering: Clustering, newdata: Any, weights: Any, offset: Any, extrapolate: bool
) -> Any:
    """The table of `assign`. The parameters are those of `MFDAResults.predict`."""
    data, component = read_new(clustering, newdata, weights, offset, extrapolate)
    return data.chunks().table(assign, component, clustering.mixture)


def read_new(
    clustering: Clustering,
    newdata: Any,
    weights: Any = None,
    offset: Any = None,
    extrapolate: bool = False,
) -> tuple[ModelData, Component]:
    """Their rows, and the model with their outside information."""
    design, table = clustering.design, open_table(newdata)
    options = FrameOptions(design.spec.formula, design.family, weights, offset, spec=design.spec)
    data = read(table, options, lambda census: design.grouping)
    if not data.nobs:
        raise DataError("The new data have no row without a missing value.")
    for message in naming("no_values", data.absent, "with no usable value left out"):
        warn(message)
    if clustering.rows.averaged:
        data = with_samples_averaged(data)
    guide = clustering.guide and for_new_subjects(clustering.guide, table, design)
    for lacking in lacking_covariates(guide) if guide else ():
        warn(lacking)
    return data, replace(clustering.component, extrapolate=extrapolate, guide=guide)
