"""What a study of latent classes reports: how sure they are, how they differ, what follows."""

from functools import cached_property
from typing import Any

import pandas as pd

from mixture.analysis.classification import classification, proportion_errors
from mixture.fit.clustering import Clustering
from mixture.results.differences import cluster_difference
from mixture.search.reporting import relative_entropy
from ssanova.results import Difference


class ClassResults:
    """A part of `MFDAResults`."""

    _clustering: Clustering

    @property
    def relative_entropy(self) -> float:
        """1 − `entropy` / (n log K): the "entropy" of lcmm, Mplus and the journals.

        It is 1 if every subject's cluster is certain and 0 if nothing is known; NaN for K = 1.
        """
        return relative_entropy(self._clustering.entropy, self._clustering.members)

    @property
    def classification(self) -> pd.DataFrame:
        """A row for each assigned cluster, with its members' mean probability of each cluster.

        The diagonal has the average posterior probabilities, for which Nagin (2005) asks 0.7. The
        last column has the ``odds`` of correct classification, for which he asks 5: the diagonal's
        odds, over those of the cluster's proportion.
        """
        return classification(self._clustering)

    @property
    def proportions_se(self) -> pd.Series:
        """The standard errors of `proportions`, which allow for the labels being uncertain."""
        return self._proportion_errors.copy()

    def difference(
        self, j: int, k: int, *, newdata: Any = None, level: float = 0.95, simultaneous: bool = True
    ) -> Difference:
        """Cluster j's curve minus cluster k's, on the link scale.

        The band allows for the memberships being uncertain. It shows where two clusters differ and
        by how much. It cannot show that there are two, since they were found by differing: for
        that, use `test_K` and not the ``pvalue``.

        Parameters
        ----------
        j, k : int
            Two clusters.
        newdata : table, optional
            The covariates. By default, the rows of `curves` at which both clusters have data.
        level, simultaneous
            As in `ssanova.SSANOVAResults.difference`.

        Returns
        -------
        Difference
            With ``table``, ``intervals`` and ``plot()``.
        """
        return cluster_difference(self._clustering, j, k, newdata, level, simultaneous)

    @cached_property
    def _proportion_errors(self) -> pd.Series:
        return proportion_errors(self._clustering)
