"""How surely the subjects are classified, and how well the proportions are known."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mixture.fit.clustering import Clustering, computed, posterior_of
from ssanova.estimate import Estimate

# Clusters. For more, a table of all pairs fits on no page, and their joint errors take seconds.
MOST_CLASSES = 8


def classification(clustering: Clustering) -> pd.DataFrame:
    """See `MFDAResults.classification`."""
    assignments, numbers = clustering.assignments, clustering.numbers
    means = computed(posterior_of(assignments).groupby(assignments["cluster"]).mean())
    table = means.reindex(numbers).rename_axis(columns=None)
    own, prior = np.diag(table), clustering.mixture.shares
    with np.errstate(divide="ignore", invalid="ignore"):
        return table.assign(odds=own / (1 - own) * (1 - prior) / prior)


def proportion_errors(clustering: Clustering) -> pd.Series:
    """The noise, whose share is taken as known, has none."""
    variances = np.zeros(1)
    if len(clustering.members) > 1:
        variances = clustering.uncertainty.proportion_variances
    errors = pd.Series(np.sqrt(variances), clustering.numbers[: len(variances)], name="se")
    return errors.reindex(clustering.numbers)


def is_few(clustering: Clustering) -> bool:
    return 1 < clustering.mixture.K <= MOST_CLASSES


def widened(clustering: Clustering) -> tuple[Estimate, ...]:
    """The clusters' estimates, whose errors allow for uncertain labels if the clusters are few."""
    if not is_few(clustering):
        return clustering.estimates
    pairs = zip(clustering.estimates, np.eye(clustering.mixture.K), strict=True)
    return tuple(replace(each, added=clustering.uncertainty.added_to(own)) for each, own in pairs)
