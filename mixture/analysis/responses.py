"""Several responses, side by side on one scale or one at a time."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mixture.analysis.means import features
from mixture.fit.clustering import Clustering
from ssanova.core import Array
from ssanova.formula import RESPONSE


def on_common_scale(clustering: Clustering, origins: Array | None = None) -> Clustering:
    """With each response's means in its standard deviations, from ``origins`` in its own units.

    Only the means are so. The result cannot assign subjects.
    """
    design, units = clustering.design, clustering.design.basis.units
    if units is None:
        return clustering
    design, shift = replace(design, basis=replace(design.basis, units=None)), np.zeros(design.width)
    if origins is not None:
        rows, null = clustering.covariates, design.basis.null_width
        wanted = (origins / units.deviations)[units.responses.read(rows).astype(int)]
        shift[:null] = np.linalg.lstsq(features(design, rows)[:, :null], wanted)[0]
    estimates = tuple(
        replace(each, design=design, coefficients=each.coefficients - shift)
        for each in clustering.estimates
    )
    return replace(clustering, estimates=estimates)


def is_of(table: pd.DataFrame, response: str) -> Array:
    return (table[RESPONSE] == response).to_numpy()
