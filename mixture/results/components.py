"""The principal components of a mixture's subjects, about their own clusters' curves."""

import numpy as np
import pandas as pd

from mixture.analysis.own_effects import SubjectFits
from mixture.fit.clustering import Clustering
from ssanova.inference import curves_of_group, learnt_curves
from ssanova.results import FPCA


def mixture_fpca(clustering: Clustering, group: str | None) -> FPCA:
    """Random curves have a covariance in each cluster, and those are averaged by proportion."""
    design, mixture = clustering.design, clustering.mixture
    frame = clustering.all_rows("fpca()")
    fits = SubjectFits(frame, clustering.component, mixture)
    if design.errors is not None and design.errors.curves is not None:
        rows = fits.curves.rows
        means = (mixture.coefficients @ rows.x.T)[:, rows.point]
        residuals = rows.y - (fits.posterior[:, rows.subject] * means).sum(axis=0)
        return FPCA.of(*learnt_curves(design.errors, fits.chunk, rows, residuals * design.y_scale))
    curves = curves_of_group(design, frame.values, group)
    each = [curves.covariance(estimate.random_covariances) for estimate in clustering.estimates]
    tables = []
    for j in curves.terms:
        nesting = fits.chunk.nestings[design.grouping.nested.index(j)]
        columns = fits.effect_columns[j][nesting.slot]
        tables.append(
            pd.DataFrame(fits.mean_effects[nesting.owner[:, None], columns], nesting.levels)
        )
    effects, covariance = pd.concat(tables, axis=1), np.average(each, 0, mixture.proportions)
    return FPCA.of(curves.grid, curves.columns, covariance, effects.index, effects.to_numpy())
