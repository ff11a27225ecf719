"""A mixture as a scikit-learn clusterer, for a matrix of subjects by samples."""

import re
import warnings
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd

from mixture.model import mfda
from ssanova.core import DataError, listing, warn
from ssanova.tables import header_times

try:
    from sklearn.base import BaseEstimator, ClusterMixin
    from sklearn.utils.validation import check_is_fitted, check_random_state, validate_data
except ImportError as error:
    raise ImportError(
        "CurveClustering needs scikit-learn 1.6 or later: pip install 'ssanova[sklearn]'."
    ) from error

# With fewer distinct times than this in the design, time is a factor.
_FEWEST_TIMES = 3
_ACCEPTED: dict[str, Any] = {"ensure_all_finite": "allow-nan", "allow_nd": True}
# As pandas, scikit-learn, polars and R number columns. A ColumnTransformer puts its step first.
_NUMBERED = re.compile(r"(?:\w+?__)?(?:[xXV]|column_)?(\d+)")


class CurveClustering(ClusterMixin, BaseEstimator):
    """Cluster the rows of a matrix as curves. NaN is a gap, and nothing is imputed.

    This is `mfda` with the formula ``y ~ s(time) * condition + (1|subject)``, less what the design
    lacks, and with ``(1|sample)`` if it has replicates.

    Parameters
    ----------
    n_clusters : int, several ints, "auto" or None
        `mfda`'s ``K``.
    times : array, optional
        The time of each column. By default, those in a DataFrame's headers, such as 0.5 or
        "2h", and otherwise 0, 1, 2 and so on within each condition.
    conditions : array, optional
        The condition of each column.
    errors : str or None
        As in `mfda`, in the columns ``subject``, ``sample``, ``time`` and ``condition``.
    family, standardize, noise, n_jobs
        As in `mfda`.
    random_state : int, RandomState or None
        Seeds the random starts.

    Attributes
    ----------
    labels_ : (n_subjects,) array
        From 0, by decreasing size: one less than in ``results_``. The noise, and a row with no
        usable value, have −1.
    n_clusters_ : int
    cluster_centers_ : array
        Each cluster's curve at each column: a row for each cluster, and a third axis if X has one.
    results_ : MFDAResults
        The whole fit, with its bands, tests, plots and report. Its subjects are the DataFrame's
        index, if that does not repeat, or else the rows' numbers.

    Examples
    --------
    >>> import numpy as np
    >>> from mixture import CurveClustering
    >>> times = np.array([0, 1, 2, 4, 8, 12])
    >>> X = np.outer([1] * 30 + [-1] * 20, np.sqrt(times))
    >>> X += np.random.default_rng(0).normal(0, 0.3, X.shape)
    >>> X[0, 2] = np.nan
    >>> np.bincount(CurveClustering(times=times).fit_predict(X))
    array([30, 20])
    """

    def __init__(
        self,
        n_clusters: Any = "auto",
        *,
        times: Any = None,
        conditions: Any = None,
        errors: str | None = "auto",
        family: Any = "gaussian",
        standardize: bool = False,
        noise: bool = False,
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.times = times
        self.conditions = conditions
        self.errors = errors
        self.family = family
        self.standardize = standardize
        self.noise = noise
        self.random_state = random_state
        self.n_jobs = n_jobs

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def fit(self, X: Any, y: Any = None) -> Self:
        """Cluster the rows of X, (n_subjects, n_features). ``y`` is ignored.

        X may also be a masked array, a list of series of unequal lengths, or an array
        (n_subjects, n_times, n_responses), as tslearn has them.
        """
        X = _as_array(X)
        values = validate_data(self, X, **_ACCEPTED, ensure_min_samples=2)
        self._responses = _responses(values)
        is_table = isinstance(X, pd.DataFrame)
        names = X.columns if is_table else getattr(self, "feature_names_in_", None)
        headers = None if names is None else pd.Index(names)
        self._samples = _sheet(self.times, self.conditions, headers, values)
        has_ids = is_table and X.index.is_unique and X.index.nlevels == 1 and not X.index.hasnans
        ids = X.index if has_ids else pd.RangeIndex(len(values))
        seed = self.random_state
        seed = seed if isinstance(seed, Integral) else check_random_state(seed).randint(2**31)
        self.results_ = mfda(
            _formula(self._samples, self._responses),
            _long(values, ids, self._samples),
            self.n_clusters,
            subject="subject",
            family=self.family,
            errors=self.errors,
            standardize=self.standardize,
            noise=self.noise,
            seed=int(seed),
            n_jobs=self.n_jobs,
        )
        self.n_clusters_ = self.results_.K
        self.labels_ = self.results_.labels.reindex(ids, fill_value=0).to_numpy(np.int64) - 1
        clusters = (self.results_.cluster(k + 1) for k in range(self.n_clusters_))
        centers = np.array([self._center(cluster) for cluster in clusters])
        is_stacked = values.ndim == 3
        self.cluster_centers_ = centers if is_stacked else centers[:, :, 0]
        return self

    def _center(self, cluster: Any) -> np.ndarray:
        """A cluster's curves, (n_times, n_responses)."""
        rows = [self._samples.assign(response=name) for name in self._responses]
        return np.column_stack([cluster.predict(each, extrapolate=True) for each in rows])

    def predict(self, X: Any) -> np.ndarray:
        """The most probable cluster of each new row, numbered as in ``labels_``."""
        posterior = self._posterior(X)
        best = posterior.columns.to_numpy(np.int64)[posterior.fillna(0).to_numpy().argmax(axis=1)]
        return np.where(posterior.isna().any(axis=1), -1, best - 1)

    def predict_proba(self, X: Any) -> np.ndarray:
        """Each new row's probability of each cluster, with a column for each cluster.

        What they lack of one is the probability of noise. A row with no value has NaN.
        """
        return self._posterior(X)[list(range(1, self.n_clusters_ + 1))].to_numpy()

    def _posterior(self, X: Any) -> pd.DataFrame:
        check_is_fitted(self)
        values = validate_data(self, _as_array(X, self.n_features_in_), **_ACCEPTED, reset=False)
        if _responses(values) != self._responses:
            raise DataError(
                f"X has the shape {values.shape}, but the fit had {len(self._responses)} values "
                "at each time."
            )
        ids = pd.RangeIndex(len(values))
        if np.isnan(values).all():
            return pd.DataFrame(np.nan, ids, self.results_.proportions.index)
        table = _long(values, ids, self._samples)
        return self.results_.predict_proba(table, extrapolate=True).reindex(ids)


def _as_array(X: Any, width: int | None = None) -> Any:
    """X with NaN for a mask, and after the end of a short series. A table is left as it is.

    New series are brought to the fit's ``width``, if no value is lost by that.
    """
    given = X
    is_list = isinstance(X, list | tuple) or (isinstance(X, np.ndarray) and X.ndim == 1)
    is_series = is_list and len(X) > 0 and all(np.ndim(each) in (1, 2) for each in X)
    if is_series:
        series = [_filled(each).reshape(len(each), -1) for each in X]
        if len({each.shape[1] for each in series}) > 1:
            raise DataError("The series of X do not all have the same number of dimensions.")
        X = np.full((len(series), max(map(len, series)), series[0].shape[1]), np.nan)
        for row, each in zip(X, series, strict=True):
            row[: len(each)] = each
    if not isinstance(X, np.ndarray) or X.ndim != 3:
        return _filled(X) if isinstance(X, np.ma.MaskedArray) else X
    values = _filled(X)
    if width is not None and np.isnan(values[:, width:]).all():
        more = max(width - values.shape[1], 0)
        values = np.pad(values[:, :width], [(0, 0), (0, more), (0, 0)], constant_values=np.nan)
    return values[:, :, 0] if is_series and np.ndim(given[0]) == 1 else values


def _responses(values: np.ndarray) -> list[str]:
    if values.ndim > 3:
        raise DataError(
            f"X has the shape {values.shape}. Give it (n_subjects, n_times, n_responses)."
        )
    count = values.shape[2] if values.ndim == 3 else 1
    return ["y"] if count == 1 else [f"y{j}" for j in range(count)]


def _filled(values: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values, float), np.nan)


def _sheet(
    times: Any, conditions: Any, headers: pd.Index | None, values: np.ndarray
) -> pd.DataFrame:
    """A row for each column: its ``sample``, ``time`` and ``condition``."""
    count = values.shape[1]
    names = headers if headers is not None and headers.is_unique else range(count)
    sheet = pd.DataFrame({"sample": list(map(str, names))})
    levels = _one_each("conditions", [0] * count if conditions is None else conditions, count)
    is_ordered = isinstance(levels.dtype, pd.CategoricalDtype)
    sheet["condition"] = levels if is_ordered else pd.Categorical(levels, levels.unique())
    if times is None and headers is not None and not _only_number(headers, levels.nunique()):
        times = _times_in(headers)
    if times is None:
        times = sheet.groupby("condition", observed=True).cumcount()
    return sheet.assign(time=_one_each("times", times, count))


def _only_number(headers: pd.Index, conditions: int) -> bool:
    """Whether the headers are those that a library gives to columns that nobody has named.

    Numbers that run on from one condition into the next are no times, whoever wrote them.
    """
    found = [_NUMBERED.fullmatch(str(header)) for header in headers]
    numbers = [int(each[1]) for each in found if each]
    starts = (0, 1) if conditions > 1 else (0,)
    return any(numbers == list(range(start, start + len(headers))) for start in starts)


def _times_in(headers: pd.Index) -> Any:
    """The times that headers such as 0.5 or "2h" give, or None. A guess that matters is told."""
    if headers.dtype.kind in "iufmM":
        return headers
    try:
        with warnings.catch_warnings(record=True, action="always") as guessed:
            times = header_times([re.sub(r"^\w+?__", "", str(header)) for header in headers])
    except DataError:
        if any(each.isdigit() for header in headers for each in str(header)):
            warn(
                "The headers give no times, so the columns are taken as evenly spaced. Pass times=."
            )
        return None
    if guessed and len(np.unique(np.diff(times))) > 1:
        warn(f"The headers were read as the times {listing(times)}. If that is wrong, pass times=.")
    return times


def _one_each(name: str, given: Any, count: int) -> pd.Series:
    if np.shape(given) != (count,):
        raise DataError(
            f"{name} must have one value for each of the {count} columns of X, but its shape is "
            f"{np.shape(given)}. X has a row for each subject, and a column for each sample."
        )
    values = pd.Series(given).reset_index(drop=True)
    if values.isna().any():
        raise DataError(f"{name} has a missing value. Give every column one, or drop that column.")
    return values


def _formula(sheet: pd.DataFrame, responses: list[str]) -> str:
    times, conditions = (sheet[name].nunique() for name in ("time", "condition"))
    factors = ["s(time)" if times >= _FEWEST_TIMES else "factor(time)"] * (times > 1)
    terms = [" * ".join([*factors, *["condition"] * (conditions > 1)]) or "1"]
    terms += ["(1|subject)"] * (len(sheet) > 1)
    terms += ["(1|sample)"] * bool(sheet.duplicated(["time", "condition"]).any())
    response = responses[0] if len(responses) == 1 else f"mvbind({', '.join(responses)})"
    return f"{response} ~ {' + '.join(terms)}"


def _long(values: np.ndarray, ids: pd.Index, sheet: pd.DataFrame) -> pd.DataFrame:
    columns = np.tile(np.arange(len(sheet)), len(ids))
    table = sheet.astype({"sample": "category"}).iloc[columns].reset_index(drop=True)
    responses = dict(zip(_responses(values), values.reshape(len(table), -1).T, strict=True))
    return table.assign(subject=ids.repeat(len(sheet)), **responses)
