"""What a study of latent classes reports: how sure they are, how they differ, what follows."""

from dataclasses import replace
from typing import Any

import pandas as pd

from mixture.analysis.bootstrap import bootstrap_test
from mixture.analysis.classification import classification, proportion_errors
from mixture.fit.clustering import Clustering
from mixture.results.differences import cluster_difference
from mixture.results.outcome import Outcome, outcome_of
from mixture.search.reporting import KTest, relative_entropy
from ssanova.results import Difference


class ClassResults:
    """A part of `MFDAResults`."""

    _clustering: Clustering
    _table: Any  # the user's, whose other columns may hold an outcome

    def __getstate__(self) -> dict[str, Any]:
        """Like a saved model, a pickle holds only the columns that the fit read."""
        return vars(self) | {"_table": None}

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
        return proportion_errors(self._clustering)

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

    def test_K(
        self,
        draws: int = 99,
        seed: int = 0,
        *,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> KTest:
        """The bootstrap likelihood ratio test (BLRT) of this fit's K clusters against K − 1.

        It asks whether K − 1 clusters *of this model* could have gained as much. Skewed random
        effects, or a correlation that the model lacks, also make it reject.

        Parameters
        ----------
        draws : int
            The data sets drawn from K − 1 clusters, each fitted at both K. The least p-value is
            1 / (draws + 1).
        seed : int
            The same seed gives the same draws, whatever `n_jobs` is.
        n_jobs : int, optional
            Processes for the draws. By default every core, unless the test is too short to gain.
        progress : bool, optional
            As in `mfda`.

        Returns
        -------
        KTest
            With ``statistic`` and ``pvalue``. From then on, `summary` and `report` give it too.
        """
        test = bootstrap_test(self._clustering, draws, seed, n_jobs, progress)
        self._clustering = replace(self._clustering, tested=test)
        return test

    def outcome(self, values: Any, status: Any = None) -> Outcome:
        """A later, or distal, outcome by cluster, allowing for the memberships being uncertain.

        It is the three-step method of Bolck, Croon and Hagenaars. The outcome has no say in the
        clusters, and within a cluster it is taken to be unrelated to the curves. Subjects that
        are noise, or have no outcome, are left out.

        Parameters
        ----------
        values : str, Series or dict
            A number or a category for each subject, or with ``status`` a survival time: by the
            subject's id, or as a column of the fitted table. A saved model has no such columns.
        status : str, Series or dict, optional
            1 or True if that time ended in the event, and 0 or False if it was censored.

        Returns
        -------
        Outcome
            With ``table``, ``pvalue`` and ``plot()``.

        Examples
        --------
        >>> from mixture import mfda, simulate
        >>> fit = mfda("y ~ s(t) + (1|subject)", simulate.overlap(), K=3)
        >>> fit.outcome("x").table.columns.tolist()
        ['estimate', 'se', 'lower', 'upper']
        """
        return outcome_of(self._clustering, self._table, values, status)
