"""`mfclust`, for scripts written against R's MFDA."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mixture.analysis.checks import with_warnings
from mixture.em.progress import progress_bar
from mixture.fit.clustering import Clustering
from mixture.fit.reading import read_subjects
from mixture.fit.stages import cluster
from mixture.results.clusters import MFDAResults
from mixture.saving.records import save
from mixture.search.options import Options
from ssanova.core import DataError, FilePath, listing, whole


class MFClustResults(MFDAResults):
    """`MFDAResults` that also answer to the names of R's MFDA."""

    def __init__(self, clustering: Clustering, rows: pd.Index, times: int) -> None:
        super().__init__(clustering)
        self._rows, self._times = rows, times

    @property
    def BIC(self) -> float:
        """`bic`, which chose the number of clusters. The paper's is in `selection`."""
        return self.bic

    @property
    def nclust(self) -> int:
        """`K`."""
        return self.K

    @property
    def clust(self) -> np.ndarray:
        """Each row's cluster, in the matrix's order. A row without any value has 0."""
        return self.labels.reindex(self._rows, fill_value=0).to_numpy()

    @property
    def clust_center(self) -> np.ndarray:
        """The mean curves at the matrix's columns: a row for each cluster."""
        times = {"time": np.arange(1, self._times + 1)}
        means = [self.cluster(k + 1).predict(times, extrapolate=True) for k in range(self.K)]
        return np.array(means)

    def save(self, path: FilePath) -> None:
        """Write the fit, with rows of its data, to a zip file that `mixture.load` opens."""
        save(path, "mfclust_results", self._clustering, rows=self._rows, times=self._times)


def mfclust(
    data: Any,
    minG: int,
    maxG: int,
    nchain: int = 5,
    thres: float = 0.5,
    iter_max: int = 10,
    my_alpha: float = 1,
) -> MFClustResults:
    """Cluster the rows of a matrix whose columns are evenly spaced times.

    The model is ``y ~ s(time) + (1|subject)``, with the times numbered from 1.

    Parameters
    ----------
    data : array or DataFrame
        Subjects by times. It may have gaps. A DataFrame's index names the subjects.
    minG, maxG : int
        The range of K, from which BIC chooses.
    nchain : int
        The number of chains.
    thres : float
        Where the threshold of rejection control ends.
    iter_max : int
        The most passes of each chain. The final EM runs until it converges.
    my_alpha : float
        Multiplies the trace in GCV.

    Returns
    -------
    MFDAResults
        With ``BIC``, ``nclust``, ``clust`` and ``clust_center`` too.

    Examples
    --------
    >>> from mixture import mfclust, simulate
    >>> data = simulate.paper(seed=1).query("condition == 'a' and cluster > 1")
    >>> fit = mfclust(data.pivot(index="subject", columns="t", values="y"), 2, 5)
    >>> fit.nclust, fit.clust_center.shape
    (3, (3, 15))
    """
    matrix = _matrix(data)
    subjects, times = matrix.shape
    if whole("maxG", maxG) < whole("minG", minG):
        raise DataError(f"maxG, {maxG}, is below minG, {minG}. Swap them.")
    options = Options.checked(
        range(int(minG), int(maxG) + 1), alpha=my_alpha, chains=nchain, threshold=thres
    )
    long = {
        "subject": matrix.index.repeat(times),
        "time": np.tile(np.arange(1, times + 1), subjects),
        "y": matrix.to_numpy(float, na_value=np.nan).ravel(),
    }
    options = replace(options, chain_iter=whole("iter_max", iter_max))
    with progress_bar(None) as bar:
        clustering = cluster(
            read_subjects("y ~ s(time) + (1|subject)", long), options, None, None, bar
        )
    return MFClustResults(with_warnings(clustering), matrix.index, times)


def _matrix(data: Any) -> pd.DataFrame:
    if np.ndim(data) != 2:
        raise DataError(
            "mfclust takes a matrix, with a row for each subject. For a long table, use mfda."
        )
    matrix = pd.DataFrame(data).infer_objects()
    text = matrix.columns.difference(matrix.select_dtypes("number").columns)
    if len(text):
        raise DataError(
            f"These columns of the matrix are not numbers: {listing(text)}. "
            "Put the ids in the index, with set_index, and drop any annotation."
        )
    if not matrix.index.is_unique:
        repeated = matrix.index[matrix.index.duplicated()].unique()
        raise DataError(f"These ids name more than one row: {listing(repeated)}. Make them unique.")
    return matrix
