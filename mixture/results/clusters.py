"""The results of clustering."""

from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from mixture.analysis.checks import summary_notes, with_warnings
from mixture.analysis.draws import doubts, named_draws, parameter_table
from mixture.analysis.effects import effects_table
from mixture.analysis.enrichment import enrich, strongest
from mixture.analysis.names import labels_for
from mixture.analysis.outside import circularity, proportions_at
from mixture.analysis.stability import stability
from mixture.analysis.study import Study
from mixture.analysis.summary import summarise
from mixture.components.guide import as_text
from mixture.fit.again import cluster_at, split
from mixture.fit.clustering import Clustering, computed, posterior_of
from mixture.fit.new_subjects import assign_new
from mixture.fit.sets import as_mapping
from mixture.results.classes import ClassResults
from mixture.results.components import mixture_fpca
from mixture.results.figures import ClusterFigures
from mixture.results.one_cluster import Cluster, checked_label, stacked
from mixture.results.posterior import Posterior
from mixture.results.subjects import SubjectResults
from mixture.sampling.run import sample
from mixture.saving.records import save
from ssanova.core import FilePath, Finding, argument, jobs, warn, whole
from ssanova.results import FPCA


class MFDAResults(SubjectResults, ClassResults, ClusterFigures):
    """A fitted mixture, as `mfda` and `MFDA.fit` return it.

    Clusters are numbered from 1 by decreasing size, and 0 is the noise. After a fit to a Dask
    DataFrame, the results with a row for each subject are lazy Dask tables.

    Examples
    --------
    >>> from mixture import mfda, simulate
    >>> fit = mfda("y ~ s(t) + condition + (1|subject)", simulate.paper(seed=1), K=4)
    >>> fit.labels.value_counts().to_dict()
    {1: 50, 2: 40, 3: 30, 4: 30}
    >>> fit.curves().columns.tolist()
    ['cluster', 't', 'condition', 'fit', 'se', 'lower', 'upper', 'supported']
    """

    def __init__(self, clustering: Clustering, table: Any = None) -> None:
        self._clustering, self._table = clustering, table

    def __repr__(self) -> str:
        formula, subjects = self._clustering.design.spec.formula, self._clustering.members.sum()
        return f"<MFDAResults: {formula.text}, {subjects:,} subjects in {self.K} clusters>"

    @property
    def K(self) -> int:
        """The number of clusters, once empty and duplicate ones are removed; noise is not one."""
        return self._clustering.mixture.K

    @property
    def labels(self) -> pd.Series:
        """Each subject's most probable cluster, indexed by its id."""
        return self._clustering.assignments["cluster"].copy()

    @property
    def posterior(self) -> pd.DataFrame:
        """The probability of each cluster, for each subject."""
        return posterior_of(self._clustering.assignments)

    @property
    def membership(self) -> pd.DataFrame:
        """A row for each subject, saying how surely and how well it belongs.

        The columns are its ``cluster`` and ``probability``; the ``runner_up`` and
        ``runner_up_probability``; its number of ``observations``; its ``misfit``, the mean squared
        standardised distance from its cluster, which is near 1 if the model holds; and
        ``outlier``. That is true if the misfit is clearly above 4; if the subject moves far and no
        curve explains it, under any errors; or if it is noise, or a cluster by itself. Last come
        the ``correlation`` of its own means at the design points with its cluster's curve, and
        their ``change``, the largest less the smallest. For counts that is in log2.
        """
        return self._clustering.membership.copy()

    @property
    def proportions(self) -> pd.Series:
        """The p_k, with the noise's if there is such a component."""
        shares, numbers = self._clustering.mixture.shares, self._clustering.numbers
        return pd.Series(shares, numbers, name="proportion", copy=True)

    @property
    def scale(self) -> float:
        """σ², which the clusters share. It is 1 for counts."""
        return self._clustering.scale

    @property
    def errors(self) -> pd.DataFrame:
        """The estimates of the terms of ``errors=``, as in `ssanova.SSANOVAResults.errors`."""
        return self._clustering.errors

    @property
    def size(self) -> float | None:
        """The negative binomial's size, which the clusters share; None for other families."""
        return self._clustering.design.family.size

    @property
    def cov_re(self) -> dict[int, dict[str, pd.DataFrame]]:
        """For each cluster, B for each grouping factor."""
        return {k: self.cluster(k).cov_re for k in range(1, self.K + 1)}

    @property
    def nobs(self) -> int:
        """The number of rows fitted."""
        return self._clustering.nobs

    @property
    def llf(self) -> float:
        """The log-likelihood, with the memberships and the random effects integrated out."""
        return float(self._clustering.criteria["llf"])

    @property
    def aic(self) -> float:
        """Akaike's criterion, with the parameters counted as for `bic`."""
        return float(self._clustering.criteria["aic"])

    @property
    def bic(self) -> float:
        """Schwarz's criterion; lower is better.

        It counts the means' edf, the variances, the proportions and each further cluster's
        smoothing parameters, at the price log N. For counts and proportions the price is the log
        of the subjects in an average cluster, and at least 4.
        """
        return float(self._clustering.criteria["bic"])

    @property
    def icl(self) -> float:
        """`bic` plus twice `entropy`, which favours clusters that are well apart."""
        return float(self._clustering.criteria["icl"])

    @property
    def entropy(self) -> float:
        """−Σ w log w over the posterior: 0 if every cluster is certain. See `relative_entropy`."""
        return self._clustering.entropy

    @property
    def converged(self) -> bool:
        """Whether the final EM converged within ``max_iter``."""
        return self._clustering.converged

    @property
    def history(self) -> pd.DataFrame:
        """The ``llf`` at each ``iteration`` of each ``stage`` and ``chain``, for the chosen K.

        On large data the stages before ``"final"`` see only a sample of the subjects.
        """
        return self._clustering.history.copy()

    @property
    def selection(self) -> pd.DataFrame:
        """A row for each K tried, with every criterion and the ``clusters`` that it ended with.

        Then come `relative_entropy`; the ``smallest`` cluster's share of the subjects;
        ``least_probability``, the lowest on the diagonal of `classification`; the number of
        ``starts``; and ``starts_at_best``, those that came close to the best likelihood. Each is
        NaN where it is not known.
        """
        return self._clustering.selection

    @property
    def levels(self) -> list[int]:
        """The few values of K that stand out among those tried, from coarse to fine. See `at`."""
        return self._clustering.levels.standing_out

    @property
    def separation(self) -> pd.DataFrame:
        """For each ``cluster`` and ``neighbour``, whether a ``gap`` parts them.

        Subjects that played no part in placing the two centres are counted along the line through
        them: ``between`` about its middle, and ``beside`` about the emptier centre. ``gap`` is true
        if at most half as many lie between, and too few for one cloud by the ``pvalue``, after
        Holm's adjustment. Otherwise the two may be slices.
        ``distance`` is in standard deviations within clusters.
        """
        return self._clustering.separation.copy()

    @property
    def is_continuum(self) -> bool:
        """Whether `separation` shows no gap anywhere. The clusters are then only a summary."""
        return self._clustering.is_continuum

    def fpca(self, group: str | None = None) -> FPCA:
        """How subjects vary about their clusters' curves. See `ssanova.SSANOVAResults.fpca`."""
        return mixture_fpca(self._clustering, group)

    def at(self, K: int) -> "MFDAResults":
        """The fit at another K that the search tried: one of `levels`, or any in `selection`.

        Nothing is searched for again. The clusters at different K need not be nested.
        """
        if whole("K", K) == self._clustering.asked:
            return self
        return MFDAResults(with_warnings(cluster_at(self._clustering, int(K))), self._table)

    def split(self, k: int, K: Any = "auto") -> "MFDAResults":
        """The fit with cluster k divided into K parts, and the other clusters' curves kept.

        The clusters are numbered afresh, by size, and a subject on a border may change sides. If
        ``"auto"`` finds no parts, there is a warning and the fit stays as it is.
        """
        divided = split(self._clustering, checked_label(k, self.K), K)
        if divided is None:
            anyway = argument("parts", 2, "K=2")
            warn(f"No parts were found in cluster {k}. To cut it anyway, give " + anyway + ".")
        return self if divided is None else MFDAResults(with_warnings(divided), self._table)

    @property
    def effects(self) -> pd.DataFrame:
        """A row for each cluster and term: which clusters change, and which differ by condition.

        A term's ``size`` is its largest value less its smallest, over the observed design, on the
        link scale. Then come its ``edf`` and its test, as in ``cluster(k).terms``, and
        ``qvalue``, Benjamini and Hochberg's adjustment of all the p-values together. The clusters
        were found in the same data, so the p-values are too small: judge by the size as well.
        """
        tests = [self.cluster(k).terms for k in range(1, self.K + 1)]
        return effects_table(self._clustering, tests)

    @property
    def concomitant(self) -> pd.DataFrame | None:
        """The odds ratios of ``concomitant=``: of each ``cluster`` against cluster 1, by ``term``.

        A number's is for one unit more, a factor's for each level against the first, and a
        smooth's for some quantiles against the median. ``odds_ratio`` lies between ``lower`` and
        ``upper`` with 95% confidence, allowing for the labels being uncertain. Then come
        ``log_odds_ratio`` with its ``se`` and ``pvalue``, and ``separated``, true where the data
        set no limit to it.
        """
        return None if self._clustering.odds is None else self._clustering.odds.copy()

    @property
    def classes(self) -> pd.Series:
        """The label in ``known=`` of each cluster that has one."""
        return self._clustering.classes

    def proportions_at(self, newdata: Any) -> pd.DataFrame:
        """Each cluster's prior probability at rows of the covariates of ``concomitant=``."""
        return proportions_at(self._clustering, newdata)

    def summary(self) -> Any:
        """The fit, a row for each cluster, the choice of K, and anything doubtful.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        return summarise(self._clustering, [*self._clustering.findings, *self._notes])

    def cluster(self, k: int) -> Cluster:
        """One cluster as a fit, with ``predict``, ``curves``, ``difference`` and ``summary``."""
        return Cluster(self._clustering, checked_label(k, self.K))

    def curves(
        self,
        newdata: Any = None,
        *,
        level: float = 0.95,
        simultaneous: bool = False,
        derivative: str | None = None,
        scale: str = "response",
    ) -> pd.DataFrame:
        """Every cluster's mean curves, with Bayesian bands that take the memberships as known.

        Parameters
        ----------
        newdata, level, simultaneous, derivative, scale
            As in `ssanova.SSANOVAResults.curves`. A simultaneous band holds within each cluster.

        Returns
        -------
        DataFrame
            ``cluster``, the covariates, then ``fit, se, lower, upper, supported``. A covariate with
            one of those names gets an underscore after it.
        """
        return stacked(
            self.cluster(k).curves(
                newdata, level=level, simultaneous=simultaneous, derivative=derivative, scale=scale
            )
            for k in range(1, self.K + 1)
        )

    def landmarks(
        self, *, x: str | None = None, at: Any = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Every cluster's `ssanova.SSANOVAResults.landmarks`, after a column ``cluster``."""
        clusters = map(self.cluster, range(1, self.K + 1))
        return stacked(each.landmarks(x=x, at=at, level=level) for each in clusters)

    def delay(
        self,
        factor: str,
        a: Any,
        b: Any,
        *,
        x: str | None = None,
        at: Any = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Every cluster's `ssanova.SSANOVAResults.delay`: ``cluster, estimate, lower, upper``."""
        clusters = map(self.cluster, range(1, self.K + 1))
        delays = (each.delay(factor, a, b, x=x, at=at, level=level) for each in clusters)
        return stacked(each.to_frame().T for each in delays)

    def sample(
        self,
        draws: int = 1000,
        chains: int = 4,
        seed: int = 0,
        *,
        warmup: int | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Posterior:
        """Draw from the full posterior at this K, for bands that allow for uncertain memberships.

        It is for the Gaussian family, and runs in this process. It warns if the chains mix poorly.

        Parameters
        ----------
        draws : int
            The sweeps that each chain keeps.
        chains : int
            Each starts from its own scattering of this fit.
        seed : int
            The same seed gives the same draws, whatever `n_jobs` is.
        warmup : int, optional
            The sweeps that each chain discards first. By default half as many as ``draws``, and at
            least 200.
        n_jobs : int, optional
            Threads for the chains. By default every core, unless the model is too small to gain.
        progress : bool, optional
            As in `mfda`.
        """
        found = sample(self._clustering, draws, chains, seed, warmup, n_jobs, progress)
        for message in doubts(parameter_table(named_draws(self._clustering, found))):
            warn(message)
        return Posterior(self._clustering, found)

    def predict(
        self, newdata: Any, *, weights: Any = None, offset: Any = None, extrapolate: bool = False
    ) -> pd.Series:
        """The most probable cluster of each new subject, on any design, with no refit.

        Parameters
        ----------
        newdata : table
            The formula's columns, the response among them, and those of ``concomitant=``.
        weights, offset : str or array, optional
            Needed only if the fit's were arrays. Named columns are read again.
        extrapolate : bool
            Whether to accept rows beyond a spline's domain, where the means go on straight.
        """
        return assign_new(self._clustering, newdata, weights, offset, extrapolate)["cluster"]

    def predict_proba(
        self, newdata: Any, *, weights: Any = None, offset: Any = None, extrapolate: bool = False
    ) -> pd.DataFrame:
        """The `posterior` of new subjects. The parameters are those of `predict`."""
        return posterior_of(assign_new(self._clustering, newdata, weights, offset, extrapolate))

    def stability(self, draws: int = 20, *, n_jobs: int | None = None) -> pd.Series:
        """For each cluster, how well it is found again when the subjects are resampled.

        Parameters
        ----------
        draws : int
            The number of bootstrap samples, each clustered afresh.
        n_jobs : int, optional
            Threads to spread the draws over.

        Returns
        -------
        Series
            The mean Jaccard index between the cluster and its best match. Above 0.85 a cluster is
            solid; below 0.6 it should not be trusted.
        """
        return self._clustering.on_sample(stability, whole("draws", draws), jobs(n_jobs))

    def enrich(
        self, sets: Any, *, universe: Any = None, correction: str = "bonferroni"
    ) -> pd.DataFrame:
        """Test each cluster for an excess of each set's members, by the hypergeometric test.

        Parameters
        ----------
        sets : dict, two-column table, or the path of a GMT file
            The ids in each set.
        universe : iterable of ids, optional
            By default, the clustered subjects. With ten sets or more, only those that some set
            lists: unannotated genes would make the large sets look enriched.
        correction : str
            Any method of statsmodels' ``multipletests``, applied to all the tests together.

        Returns
        -------
        DataFrame
            ``cluster``, ``set``, the counts, ``fold_enrichment``, ``pvalue``,
            ``pvalue_adjusted``, ``qvalue``, a GMT file's ``description``, and the ``members``.
        """
        labels = computed(self.labels)
        sets = as_mapping(sets, as_text(labels.index))
        for message in circularity(self._clustering, sets, labels.index):
            warn(message)
        return enrich(labels, sets, universe=universe, correction=correction)

    def plot_heatmap(
        self,
        *,
        ax: Any = None,
        clusters: Any = None,
        sets: Any = None,
        highlight: Any = (),
        size: tuple[float, float] | None = None,
    ) -> Any:
        """Draw the subjects as rows of colour, by cluster, with each cluster's curves beside it.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw the map, with nothing beside it.
        clusters, size
            As in `plot`.
        sets : dict, two-column table, or the path of a GMT file, optional
            Each cluster's most enriched sets are named beside it, as `enrich` finds them.
        highlight : list or dict
            The ids of rows to label, or a label for each.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from mixture import plots

        canvas, members = plots.Canvas(ax, size=size), plots.Members.of(self._clustering)
        named = None if sets is None else strongest(self.enrich(sets))
        return plots.plot_heatmap(members, canvas, clusters, named, labels_for(highlight, {}))

    def report(self, path: FilePath, *, sets: Any = None, study: Study | None = None) -> None:
        """Write one self-contained HTML page: what was found, how far to trust it, and a search.

        Parameters
        ----------
        path : str or path
            The file to write. One that exists is replaced.
        sets : dict, two-column table, or the path of a GMT file, optional
            Adds each cluster's enriched sets, as `enrich` finds them.
        study : Study, optional
            What the fit does not know, such as gene symbols and the result of screening.
        """
        from mixture.report import write_report

        write_report(path, self._clustering, self.summary(), self.effects, sets, study or Study())

    def save_figures(
        self, folder: FilePath, *, sets: Any = None, study: Study | None = None
    ) -> list[Path]:
        """Write each figure as PDF and PNG, and return the paths.

        Parameters
        ----------
        folder : str or path
            It is made if need be. Figures that it has already are replaced.
        sets, study
            As in `report`.
        """
        from mixture.report import write_figures

        return write_figures(folder, self._clustering, sets, study or Study())

    def save(self, path: FilePath) -> None:
        """Write the fit, with rows of its data, to a zip file that `mixture.load` opens."""
        save(path, "mixture_results", self._clustering)

    @cached_property
    def _notes(self) -> list[Finding]:
        return summary_notes(self._clustering)
