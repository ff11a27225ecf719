"""A mixture: the model, and the function that fits it in one call."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from mixture import doubts
from mixture.clustering import Clustering
from mixture.job import Job
from mixture.options import Options
from mixture.progress import progress_bar
from mixture.results import MFDAResults, Roster
from mixture.subjects import all_zero, choose_subject, without
from ssanova.arguments import jobs
from ssanova.design.grouping import gather
from ssanova.design.reading import Reading, open_table, read
from ssanova.design.source import Source
from ssanova.errors import DataError, warn
from ssanova.fitting.families import Family
from ssanova.formula import parse

_FAMILIES = "gaussian", "poisson", "negative_binomial", "binomial"


class MFDA:
    """A mixture of smoothing-spline models, read and checked but not yet fitted.

    The parameters are those of `mfda`. Printing a model shows the terms that its formula became.

    Examples
    --------
    >>> from mixture import MFDA, simulate
    >>> model = MFDA("y ~ s(t) + condition + (1|subject)", simulate.paper(seed=1))
    >>> model.fit(4).bic < model.fit(3).bic
    True
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        subject: str | None = None,
        family: Any = "gaussian",
        standardize: bool = False,
        weights: Any = None,
        offset: Any = None,
        subset: Any = None,
        missing: str = "drop",
        context: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(subject, str | None):
            raise DataError(f"subject must be the name of a column, not {subject!r}.")
        self._standardize, table = bool(standardize), open_table(data)
        # The subject is no part of a formula's ".".
        columns = [name for name in table.columns if name != subject or name in str(formula)]
        parsed = parse(formula, columns, context=context)
        groups = () if subject is None else (subject,)
        family = _family(family, self._standardize)
        reading = Reading(parsed, family, weights, offset, subset, missing, context, groups)
        source = read(table, reading, partial(choose_subject, parsed, subject))
        self._source, zeros = _set_zeros_aside(source)
        self._warnings = (
            *doubts.named(source.absent, "with no usable value left out"),
            *doubts.named(zeros, "with only zero counts set aside"),
        )
        self._pieces = self._source.pieces()
        self._design = self._source.design(self._pieces)

    def __repr__(self) -> str:
        return str(self._design.recipe.formula)

    def fit(
        self,
        K: int | Iterable[int] | None = None,
        *,
        method: str = "gcv",
        alpha: float = 1.0,
        criterion: str = "bic",
        chains: int | None = None,
        threshold: float = 0.05,
        max_iter: int = 500,
        noise: bool = False,
        init: Any = None,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> MFDAResults:
        """Search for the clusters, and fit them. The parameters are those of `mfda`."""
        options = Options.checked(
            K, method, alpha, criterion, chains, threshold, max_iter, self._standardize, noise, seed
        )
        return MFDAResults(*self._run(options, init, n_jobs, progress))

    def _run(
        self, options: Options, init: Any, n_jobs: int | None, progress: bool | None
    ) -> tuple[Clustering, Roster]:
        pieces = replace(self._pieces, n_jobs=jobs(n_jobs, default=-1))
        with progress_bar(progress) as bar:
            job = Job(self._source, pieces, options, init, jobs(n_jobs), bar)
            clustering = job.run(self._design)
        reader, messages = clustering.reader, [*self._warnings, *doubts.about_fit(clustering)]
        if self._standardize:
            constant = gather(pieces.collect(reader.constant))
            messages += doubts.named(constant, "with a constant response centred but not scaled")
        for message in messages:
            warn(message, doubts.kind_of(message))
        assignments = pieces.table(reader.assign, clustering.mixture, clustering.lone)
        return clustering, Roster(assignments, job.sample, self._source.dropped, tuple(messages))


def mfda(
    formula: str,
    data: Any,
    K: int | Iterable[int] | None = None,
    *,
    subject: str | None = None,
    family: Any = "gaussian",
    method: str = "gcv",
    alpha: float = 1.0,
    criterion: str = "bic",
    chains: int | None = None,
    threshold: float = 0.05,
    max_iter: int = 500,
    standardize: bool = False,
    noise: bool = False,
    init: Any = None,
    weights: Any = None,
    offset: Any = None,
    subset: Any = None,
    missing: str = "drop",
    context: Mapping[str, Any] | None = None,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> MFDAResults:
    """Cluster curves, giving each cluster its own smooth mean and random effects.

    The same call gives the same answer, whatever the order of the rows and whatever `n_jobs` is.

    Parameters
    ----------
    formula : str
        The model within a cluster, such as ``"y ~ s(t) * condition + (1|gene)"``.
    data : DataFrame, dict of columns, or polars, Arrow or Dask table
        One row for each observation. It is never changed.
    K : int, several ints, or None
        The number of clusters, or numbers to choose from. None searches until the criterion stops
        improving, up to 60.
    subject : str, optional
        The column that is clustered. By default, the outermost factor of the random effects.
    family : str or statsmodels family
        "gaussian", "poisson", "negative_binomial" or "binomial".
    method : {"gcv", "reml", "cl"}
        How each cluster's λ and θ are chosen. Its B maximises the likelihood.
    alpha : float
        Multiplies the trace in GCV and CL; more is smoother.
    criterion : {"bic", "bic_trace", "icl", "aic"}
        What chooses K. "bic_trace" counts parameters as the paper does.
    chains : int, optional
        The number of random starts for each K.
    threshold : float
        Where the threshold of rejection control ends. 0 is plain EM.
    max_iter : int
        The most passes of each chain, and of the final EM.
    standardize : bool
        Centre and scale each subject first, to cluster by shape.
    noise : bool
        Add a component, labelled 0, for curves that fit nowhere.
    init : Series, dict or DataFrame, optional
        Labels or probabilities, indexed by subject. EM starts from them instead of searching.
    weights, offset, subset, missing, context
        As in `ssanova.ssanova`.
    seed : int
        Of the random starts. The global random state is not touched.
    n_jobs : int, optional
        Threads for chains, values of K and chunks; -1 is every core. By default the chunks of large
        data use every core, and the rest one.
    progress : bool, optional
        Whether to show a progress bar. By default, for long fits in a terminal or notebook.

    Returns
    -------
    MFDAResults

    Raises
    ------
    FormulaError, DataError
        If the formula, the data or an argument cannot be used. The message names the cause.

    Examples
    --------
    >>> from mixture import mfda, simulate
    >>> mfda("y ~ s(t) + condition + (1|subject)", simulate.paper(seed=1), K=range(2, 7)).K
    4
    """
    model = MFDA(
        formula,
        data,
        subject=subject,
        family=family,
        standardize=standardize,
        weights=weights,
        offset=offset,
        subset=subset,
        missing=missing,
        context=context,
    )
    return model.fit(
        K,
        method=method,
        alpha=alpha,
        criterion=criterion,
        chains=chains,
        threshold=threshold,
        max_iter=max_iter,
        noise=noise,
        init=init,
        seed=seed,
        n_jobs=n_jobs,
        progress=progress,
    )


def _family(given: Any, standardize: bool) -> Family:
    family = Family.of(given)
    if family.name not in _FAMILIES or not family.has_usual_link:
        raise DataError(
            f"The family {family} cannot be clustered. Use one of {', '.join(_FAMILIES)}, with "
            "its usual link."
        )
    if standardize and not family.is_gaussian:
        raise DataError(
            "standardize=True is for the Gaussian family. Counts cluster by shape when the formula "
            "has a random intercept, such as (1|gene)."
        )
    return family


def _set_zeros_aside(source: Source) -> tuple[Source, pd.Index]:
    if source.family.distribution.support != "count":
        return source, pd.Index([])
    zeros = gather(source.frames.collect(all_zero, source.grouping))
    if not len(zeros):
        return source, zeros
    source = replace(source, frames=source.frames.map(without, source.grouping, zeros))
    if not source.nobs:
        raise DataError("Every count is zero, so there is nothing to cluster.")
    return source, zeros
