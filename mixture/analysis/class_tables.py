"""The tables of a summary that a paper on latent classes needs: classification and coefficients."""

from typing import Any

import numpy as np
import pandas as pd

from mixture.analysis.classification import (
    MOST_CLASSES,
    classification,
    is_few,
    proportion_errors,
    widened,
)
from mixture.fit.clustering import Clustering
from ssanova.estimate import Estimate
from ssanova.inference import frame_table, quadratic, variance_components

# Odds of correct classification beyond which the digits say nothing.
_SURE = 1000
# The proportions of more subjects are known to about 0.01, and their errors take seconds.
_MOST_SUBJECTS = 2000


def classification_table(clustering: Clustering) -> Any:
    if not is_few(clustering):
        return None
    table = classification(clustering)
    shares = {"proportion": clustering.mixture.shares}
    if clustering.members.sum() <= _MOST_SUBJECTS:
        shares["std err"] = proportion_errors(clustering)
    shown = pd.DataFrame(shares).join(table.drop(columns="odds").add_prefix("prob. "))
    shown = shown.map("{:.3f}".format, na_action="ignore")
    shown["odds"] = table["odds"].map(
        lambda odds: f">{_SURE:,}" if odds > _SURE else f"{odds:,.1f}", na_action="ignore"
    )
    title = "Classification: mean probabilities, and odds of being right"
    return frame_table(title, shown.fillna("").rename(index=lambda k: f"in {k}").rename_axis(""))


def coefficient_tables(clustering: Clustering) -> list[Any]:
    """Those of the ``common()`` terms; and each cluster's, if its mean has no smooth term."""
    basis, K = clustering.design.basis, clustering.mixture.K
    common = clustering.component.common[: basis.width]
    is_common = np.abs(basis.to_params[:, ~common[: basis.null_width]]).sum(axis=1) == 0
    how = ", allowing for uncertain memberships" * is_few(clustering)
    tables = []
    if common[basis.null_width :].all() and K <= MOST_CLASSES:
        each = [_coefficients(estimate)[~is_common] for estimate in widened(clustering)]
        own = pd.concat(each, keys=clustering.numbers[:K], names=["cluster", ""])
        tables.append(frame_table(f"Coefficients{how}", own))
    if is_common.any():
        shared = _coefficients(widened(clustering)[0])[is_common]
        tables.append(frame_table(f"Common coefficients{how}", shared))
    return tables


def common_variances(clustering: Clustering) -> Any:
    """Those of the random terms in ``common()``, with their correlations."""
    groups = [":".join(x.group) for x in clustering.design.spec.formula.random if x.common]
    if not groups or clustering.mixture.has_cluster_scales:
        return None
    table = variance_components(clustering.estimates[0])
    random = clustering.design.spec.formula.random
    mixed = {":".join(x.group) for x in random if not x.common}
    return frame_table("Common variances", table[table.index.isin(set(groups) - mixed, "group")])


def _coefficients(estimate: Estimate) -> pd.DataFrame:
    basis = estimate.design.basis
    null = slice(basis.null_width)
    columns = {
        "coef": basis.to_params @ estimate.coefficients[null],
        "std err": np.sqrt(quadratic(basis.to_params, estimate.full_covariance[null, null])),
    }
    return pd.DataFrame(columns, list(basis.param_names))
