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
from ssanova.core import Array, DataError, FilePath, listing, warn, whole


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
    nchain: int | None = 5,
    thres: float | None = 0.5,
    iter_max: int | None = 10,
    my_alpha: Any = 1,
) -> MFClustResults:
    """Cluster the rows of a matrix whose columns are evenly spaced times.

    The model is ``y ~ s(time) + (1|subject)``, with the times numbered from 1, and an error
    variance for each cluster. None stands for an argument's default.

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
    my_alpha : float or matrix
        A Dirichlet prior on the proportions: so many subjects are added to each cluster's count.
        A matrix has a row for each K, whose first K entries go to the clusters in order of size.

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
        range(int(minG), int(maxG) + 1),
        chains=5 if nchain is None else nchain,
        threshold=0.5 if thres is None else thres,
    )
    long = {
        "subject": matrix.index.repeat(times),
        "time": np.tile(np.arange(1, times + 1), subjects),
        "y": matrix.to_numpy(float, na_value=np.nan).ravel(),
    }
    options = replace(
        options,
        chain_iter=whole("iter_max", 10 if iter_max is None else iter_max),
        pseudo_counts=_pseudo_counts(1 if my_alpha is None else my_alpha, options.K),
    )
    _warn_of_uneven_times(matrix.columns)
    read = read_subjects("y ~ s(time) + (1|subject)", long, errors="var(cluster)")
    with progress_bar(None) as bar:
        clustering = cluster(read, options, init=None, n_jobs=None, progress=bar)
    return MFClustResults(with_warnings(clustering), matrix.index, times)


def _pseudo_counts(given: Any, Ks: tuple[int, ...]) -> tuple[Array, ...]:
    """A vector for each K from 1 to the largest. The matrix's rows begin at 1 or at the least K."""
    try:
        prior = np.array(given, float)
    except (TypeError, ValueError):
        raise DataError(
            f"my_alpha must be a number or a matrix of numbers, not {given!r}."
        ) from None
    prior = np.full((Ks[-1], Ks[-1]), prior) if prior.size == 1 else np.atleast_2d(prior)
    if prior.ndim > 2 or (len(prior) != len(Ks) and len(prior) < Ks[-1]) or prior.shape[1] < Ks[-1]:
        raise DataError(
            f"my_alpha must have a row for each K from {Ks[0]} to {Ks[-1]}, and {Ks[-1]} columns, "
            f"but its shape is {prior.shape}. One number serves for all."
        )
    first = Ks[0] if len(prior) == len(Ks) else 1
    rows = tuple(prior[max(K - first, 0), :K] for K in range(1, Ks[-1] + 1))
    if not all(np.isfinite(row).all() and (row >= 0).all() for row in rows[Ks[0] - 1 :]):
        raise DataError("my_alpha counts subjects, so it must be finite and not negative.")
    return tuple(map(np.nan_to_num, rows))


def _warn_of_uneven_times(columns: pd.Index) -> None:
    """Names such as 0, 1, 24 or t0, t1, t24 say that the times are not evenly spaced."""
    found = pd.Series(columns.map(str)).str.extract(r"^([^\d-]*)(-?\d+\.?\d*)(\D*)$")
    if len(found) < 3 or found[1].isna().any() or found[0].nunique() > 1:
        return
    gaps = np.diff(found[1].astype(float))
    if found[2].nunique() > 1 or np.ptp(gaps) > 0.1 * np.abs(gaps).max():
        warn(
            f"The columns are named {listing(columns, 6)}, but mfclust takes them to be evenly "
            "spaced. To use the real times, pass the matrix through from_wide, and call mfda."
        )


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
