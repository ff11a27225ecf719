"""A paragraph for the methods section of a paper."""

from collections.abc import Iterator

from mixture.analysis.enrichment import LEVEL
from mixture.analysis.study import Study
from mixture.fit.clustering import Clustering
from mixture.report.sets import Enrichment
from ssanova.formula import ErrorTerms
from ssanova.saving import release

_SMOOTHING = {
    "gcv": "generalised cross-validation",
    "reml": "restricted maximum likelihood",
    "cl": "Mallows's criterion",
}
_CRITERIA = {
    "bic_trace": "BIC, with parameters counted by the trace of the smoothing matrix",
    "bic_subjects": "BIC, with the subjects as the sample size",
    "sabic": "the sample-size adjusted BIC",
}


def methods(clustering: Clustering, study: Study, enrichment: Enrichment | None) -> str:
    choice = study.choice or choice_of_K(clustering)
    sentences = [*study.methods, *_screening(study), *_model(clustering), choice]
    return " ".join([*sentences, *_sureness(clustering), *_tests(clustering, study, enrichment)])


def choice_of_K(clustering: Clustering) -> str:
    options, K, tried = clustering.options, clustering.asked, clustering.selection.index
    left = f" Removing empty and duplicate clusters left {clustering.mixture.K}."
    left *= K != clustering.mixture.K
    if len(tried) == 1 or len(options.K) == 1:
        return f"The number of clusters was set to {K}.{left}"
    return (
        f"The number of clusters, K = {K}, was chosen among {len(tried)} values from {tried.min()} "
        f"to {tried.max()}, {_rule(clustering)}.{left}"
    )


def _rule(clustering: Clustering) -> str:
    options, K, levels = clustering.options, clustering.asked, clustering.levels
    criterion = _CRITERIA.get(options.criterion, options.criterion.upper())
    if not options.auto:
        return f"by {criterion}"
    if levels.gain.index[0] == K:
        return "because no further clusters stood out"
    if levels.is_straight:
        summary = "a summary of a continuum" if clustering.is_continuum else "a summary"
        return f"as {summary}: the log-likelihood had no clear bend against log K"
    if levels.ceiling == K:
        return f"by {criterion}, and the log-likelihood had no clearer bend at a smaller K"
    return "at the first marked bend of the log-likelihood against log K"


def _sureness(clustering: Clustering) -> Iterator[str]:
    """The items of the GRoLTS checklist that the fit can answer."""
    row, test = clustering.criteria, clustering.tested
    if test is not None:
        yield (
            f"A bootstrap likelihood ratio test of {test.K} clusters against {test.K - 1} gave "
            f"p = {test.pvalue:.2g} (statistic {test.statistic:,.1f}, {len(test.null):,} draws)."
        )
    if clustering.mixture.K == 1:
        return
    if row["starts"] > 1:
        yield f"Of {row['starts']:.0f} starts, {row['starts_at_best']:.0f} reached the best fit."
    yield (
        f"The relative entropy was {row['relative_entropy']:.2f}, the lowest average posterior "
        f"probability of a cluster was {row['least_probability']:.2f}, and the smallest cluster "
        f"held {row['smallest']:.1%} of the curves."
    )


def _screening(study: Study) -> Iterator[str]:
    if study.screening is None:
        return
    tested = f"Each of {len(study.screening):,} curves was screened by a moderated F test"
    if study.fdr is None:
        yield tested + "."
    else:
        passed = (study.screening["qvalue"] <= study.fdr).sum()
        yield f"{tested}, and {passed:,} passed at a false discovery rate of {100 * study.fdr:g}%."
    if study.min_change:
        yield f"Only those whose own curves ranged over {study.min_change:.2g} or more were kept."


def _model(clustering: Clustering) -> Iterator[str]:
    design, options = clustering.design, clustering.options
    family = design.family
    yield (
        f"The {clustering.members.sum():,.0f} curves were "
        + "standardised and " * options.standardize
        + "clustered by a mixture of smoothing-spline ANOVA models (Ma and Zhong, 2008), with the "
        f"Python package ssanova {release()}."
    )
    name = family.name.replace("_", " ").replace("poisson", "Poisson")
    response = "Gaussian errors" if family.is_gaussian else f"a {name} response"
    if family.is_censored:
        response = "Gaussian errors, censored at the stated limits (a tobit model)"
    elif family.distribution.has_cuts:
        response = "an ordered response (proportional odds, with thresholds common to the clusters)"
    link = "" if family.link == "identity" else f" and a {family.link} link"
    yield f"Within each cluster the model was {design.spec.formula.text}, with {response}{link}."
    if design.spec.formula.several:
        yield (
            "Each response had its own curves, error variance and any random effects, and was "
            "divided by its standard deviation for the smoothing."
        )
    if any(term.common for term in design.spec.formula.random):
        yield "The random effects in common() had one covariance for all the clusters."
    if design.errors is not None and design.errors.terms.text:
        terms = design.errors.terms
        yield f"The errors followed the model {terms.text}{_glossary(terms, family.is_gaussian)}."
    yield from _guide(clustering)
    if options.noise:
        yield "A further component took the curves that fitted no cluster."
    if design.grouping.crossed:
        yield (
            "The members of a cluster shared a random effect of each sample, so that its bands and "
            "tests rest on the number of samples."
        )
    yield f"Smoothness was chosen by {_SMOOTHING[clustering.method]}."


def _glossary(terms: ErrorTerms, is_gaussian: bool) -> str:
    whom, what = "curve" if terms.student else "value", "scale" if is_gaussian else "dispersion"
    meanings = {
        "var lets the variance differ": terms.factors or terms.smooths or terms.by_cluster,
        f"student gives each {whom} its own {what}": terms.student is not None,
        f"{terms.process} is a correlation along {terms.time}": terms.process not in (None, "fpc"),
        "fpc is a covariance learnt from the curves": terms.process == "fpc",
    }
    used = [meaning for meaning, present in meanings.items() if present]
    return f", in which {' and '.join(used)}" if used else ""


def _guide(clustering: Clustering) -> Iterator[str]:
    if (guide := clustering.guide) is None:
        return
    if guide.concomitant is not None:
        yield f"The proportions followed a multinomial logit model, {guide.concomitant.text}."
    if guide.sets is not None:
        yield f"Membership of {len(guide.sets.names):,} sets informed the proportions."
    if guide.known is not None:
        yield f"{guide.known.notna().sum():,} curves were held in their known classes."


def _tests(clustering: Clustering, study: Study, enrichment: Enrichment | None) -> Iterator[str]:
    if clustering.design.spec.formula.terms:
        yield (
            "Each term was tested within each cluster, taking the memberships as known, and the "
            "p-values were adjusted together by the method of Benjamini and Hochberg."
        )
    if study.differences is not None:
        yield (
            "Each curve was also compared with its own in the control, by a moderated F test with "
            "the same adjustment."
        )
    if study.stability is not None:
        yield (
            "A cluster's stability is its mean Jaccard index with its best match, over bootstrap "
            "samples that were clustered afresh."
        )
    if enrichment is not None:
        sets = enrichment.table["set"].nunique()
        annotated = " that some set lists" * bool(enrichment.background < clustering.members.sum())
        yield (
            f"Each cluster was tested for an excess of each of {sets:,} sets by the hypergeometric "
            f"test, against the {enrichment.background:,} clustered curves{annotated}, "
            f"with Bonferroni's correction at the level {LEVEL}."
        )
