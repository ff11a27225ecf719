"""A mixture: the model, and the function that fits it in one call."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from mixture.analysis.checks import with_warnings
from mixture.em.progress import progress_bar
from mixture.fit.guiding import OutsideArguments
from mixture.fit.reading import read_subjects
from mixture.fit.stages import cluster
from mixture.rcompat import MFClustResults
from mixture.results.clusters import MFDAResults
from mixture.results.posterior import Posterior
from mixture.saving.records import MIXTURE
from mixture.search.options import Options
from ssanova.core import FilePath
from ssanova.saving import read_model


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
        errors: str | None = None,
        concomitant: str | None = None,
        sets: Any = None,
        known: Any = None,
    ) -> None:
        self._standardize, self._table = bool(standardize), data
        self._subjects = read_subjects(
            formula,
            data,
            subject,
            family,
            self._standardize,
            context,
            errors,
            OutsideArguments(concomitant, sets, known),
            weights=weights,
            offset=offset,
            subset=subset,
            missing=missing,
        )

    def __repr__(self) -> str:
        return str(self._subjects.design.spec.formula)

    def fit(
        self,
        K: int | Iterable[int] | str | None = None,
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
        sample_effects: bool = True,
    ) -> MFDAResults:
        """Search for the clusters, and fit them. The parameters are those of `mfda`."""
        options = Options.checked(
            K, method, alpha, criterion, chains, threshold, max_iter, self._standardize, noise, seed
        )
        options = replace(options, sample_effects=bool(sample_effects))
        with progress_bar(progress) as bar:
            clustering = cluster(self._subjects, options, init, n_jobs, bar)
        return MFDAResults(with_warnings(clustering), self._table)


def mfda(
    formula: str,
    data: Any,
    K: int | Iterable[int] | str | None = None,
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
    sample_effects: bool = True,
    errors: str | None = None,
    concomitant: str | None = None,
    sets: Any = None,
    known: Any = None,
) -> MFDAResults:
    """Cluster curves, giving each cluster its own smooth mean and random effects.

    The same call gives the same answer, whatever the order of the rows and whatever `n_jobs` is.

    Parameters
    ----------
    formula : str
        The model within a cluster, such as ``"y ~ s(t) * condition + (1|gene)"``.
    data : DataFrame, dict of columns, or polars, Arrow or Dask table
        One row for each observation. It is never changed.
    K : int, several ints, "auto" or None
        The number of clusters, or numbers to choose from. "auto" finds the clearest structure, and
        is the one to use on real data. None searches until the criterion stops improving, up to 60.
    subject : str, optional
        The column that is clustered. By default, the outermost factor of the random effects.
    family : str or statsmodels family
        "gaussian", "poisson", "negative_binomial", "binomial", or "polr" for ordered scores.
    method : {"gcv", "reml", "cl"}
        How each cluster's λ and θ are chosen. Its B maximises the likelihood. With sample effects,
        REML chooses them all.
    alpha : float
        Multiplies the trace in GCV and CL; more is smoother.
    criterion : {"bic", "bic_trace", "icl", "aic", "bic_subjects", "sabic"}
        What chooses K. "bic_trace" counts parameters as the paper does. The last two price each at
        log n and log((n + 2)/24) for n subjects, as lcmm does.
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
    sample_effects : bool
        Whether to look for effects of the design points that subjects share, and leave them out of
        the curves. Those that the formula names, as in ``(1|sample)``, are fitted in any case.
    errors : str, optional
        Terms for errors that are not independent and equal, such as
        ``"student(gene) + var(sample) + ar1(t)"``. ``"auto"`` chooses them from the data, and is
        the one to use on real data.
    concomitant : str, optional
        Covariates of the subjects on which the proportions depend, by a multinomial logit, such as
        ``"~ motif + s(age)"``. Here a bare number is a slope.
    sets : dict, two-column table, or the path of a GMT file, optional
        Sets of subjects, such as pathways, that inform the proportions as far as the data bear out.
    known : Series or dict, optional
        The classes of some subjects, which stay in them. K may exceed the number of classes.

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
        errors=errors,
        concomitant=concomitant,
        sets=sets,
        known=known,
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
        sample_effects=sample_effects,
    )


def load(path: FilePath, *, context: Mapping[str, Any] | None = None) -> MFDAResults | Posterior:
    """Open a mixture that `MFDAResults.save` or the command wrote, in this or an earlier release.

    Parameters
    ----------
    path, context
        As in `ssanova.load`, which also lists the errors.

    Returns
    -------
    MFDAResults
        Or the `Posterior`, if that was saved.

    Examples
    --------
    >>> import tempfile
    >>> from mixture import load, mfda, simulate
    >>> fit = mfda("y ~ s(t) + condition + (1|subject)", simulate.paper(seed=1), K=4)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(f"{folder}/model.zip")
    ...     load(f"{folder}/model.zip").labels.equals(fit.labels)
    True
    """
    fields = read_model(path, MIXTURE, context)
    if "draws" in fields:
        return Posterior(**fields)
    return MFClustResults(**fields) if "rows" in fields else MFDAResults(**fields)
