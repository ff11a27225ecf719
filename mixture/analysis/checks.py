"""What the user should know about a clustering: warnings, and milder notes for the summary."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mixture.analysis.model_notes import model_notes
from mixture.analysis.outside import guide_notes, unbounded_odds
from mixture.analysis.residuals import Residuals, residual_findings
from mixture.fit.clustering import Clustering, computed
from mixture.fit.subjects import naming
from mixture.search.options import MOST_CLUSTERS
from ssanova.core import Finding, argument, listing, warn
from ssanova.estimate import curve_warnings
from ssanova.formula import ModelFrame
from ssanova.inference import ceiling_notes

# The mean posterior below which doubtful members make the true band about a third wider.
_OVERLAPS = 0.92


def with_warnings(clustering: Clustering) -> Clustering:
    """Warn of all that is doubtful in a new fit, and keep the findings for its summary."""
    findings = (*clustering.rows.findings, *clustering.choice.findings, *_about_fit(clustering))
    for each in findings:
        if not isinstance(each, Finding) or each.level == "warning":  # older files have plain text
            warn(each)
    return replace(clustering, findings=findings)


def summary_notes(clustering: Clustering) -> list[Finding]:
    """The milder doubts, which take a pass over the data."""
    return [
        *_about_gaps(clustering),
        *_about_levels(clustering),
        *_about_sketch(clustering),
        *_about_overlap(clustering),
        *guide_notes(clustering),
        *clustering.on_sample(_on_sample),
        *_about_outliers(clustering),
    ]


def _about_fit(clustering: Clustering) -> Iterator[str]:
    """Warnings about convergence, the number of clusters, and responses that never vary."""
    if not clustering.converged:
        limit = clustering.options.max_iter
        yield Finding(
            "not_converged",
            "EM did not converge within "
            + argument("max_iter", limit, f"max_iter = {limit}")
            + ". Raise it, or try fewer clusters.",
            "warning",
            "ConvergenceWarning",
        )
    if clustering.empty or clustering.duplicates:
        removed = {"empty": clustering.empty, "duplicate": clustering.duplicates}
        kinds = " and ".join(f"{count} {kind}" for kind, count in removed.items() if count)
        yield Finding(
            "fewer_clusters",
            f"The data hold fewer than {clustering.asked} clusters: after removing {kinds}, "
            f"K is {clustering.mixture.K}.",
            "warning",
        )
    for failed, reason in clustering.choice.failures.items():
        yield Finding(
            "failed_K",
            f"The fit at K = {failed} failed ({reason}), and was left out of the choice.",
            "warning",
        )
    yield from _about_range(clustering)
    yield from unbounded_odds(clustering)
    yield from curve_warnings(clustering.estimates, clustering.covariates)
    yield from clustering.component.warnings(clustering.mixture, clustering.estimates)


def _about_outliers(clustering: Clustering) -> Iterator[Finding]:
    outliers = clustering.outliers
    if clustering.options.noise:
        outliers = outliers[computed(clustering.assignments["cluster"]).loc[outliers] != 0]
    alone = ", or alone in one" if clustering.lone else ""
    remedy = argument("membership", text="membership")
    if not clustering.options.noise:
        remedy += ", and try more clusters or " + argument("noise", True)
    what = f"far from every cluster's curve{alone}, by size of change (see " + remedy + ")"
    yield from naming("outliers", outliers, what)


def _about_range(clustering: Clustering) -> Iterator[Finding]:
    best, tried, options = clustering.mixture.K, clustering.choice.scores.index, clustering.options
    if len(tried) == 1 or best == 1 or len(options.K) == 1 or options.auto:
        return
    if options.K:
        if best == tried.max() or best == tried.min() > len(clustering.classes):
            side = "upper" if best == tried.max() else "lower"
            yield Finding(
                "edge_of_range",
                f"The best K, {best}, is at the {side} edge of the range. Widen it, or "
                + argument("free_K", text="use K=None")
                + ".",
                "warning",
            )
        return
    criterion, clearest = options.criterion.upper(), clustering.levels.clearest
    remedy = (
        "Such clusters often slice up a continuum. "
        + argument("auto_K", text='K="auto"')
        + f" would choose K = {clearest}"
    )
    if best == tried.max():
        limit = "the most that it tries" if best == MOST_CLUSTERS else "a third of the subjects"
        yield Finding(
            "criterion_runs_high",
            f"The search stopped at K = {best}, {limit}, with {criterion} still improving. "
            + remedy
            + "; or choose K for your purpose, or pass a wider range.",
            "warning",
        )
    elif clustering.levels.runs_high:
        yield Finding(
            "criterion_runs_high",
            f"{criterion} chose K = {best}, far beyond the clearest structure. " + remedy + ".",
            "warning",
        )


def _about_levels(clustering: Clustering) -> Iterator[Finding]:
    levels, K = clustering.levels, clustering.asked
    if not clustering.options.auto or clustering.options.K:
        return
    if K == 1:
        yield Finding(
            "no_clusters",
            "No clusters were found: one curve, with its random effects, describes the subjects.",
        )
    if others := [each for each in levels.standing_out if each != K]:
        what = "It can be cut" if levels.is_straight else "There is structure"
        see = argument("at", others[-1], f"at({others[-1]})")
        yield Finding("other_levels", f"{what} at K = {listing(others)} too: see " + see + ".")


def _about_gaps(clustering: Clustering) -> Iterator[Finding]:
    """For a fit in which we made a choice: it is we who must say how much it means."""
    K, see = clustering.mixture.K, argument("separation", text="separation")
    if K == 1 or not (clustering.options.auto or clustering.choice.findings):
        return
    joined = clustering.separation.query("not gap")
    if clustering.is_continuum:
        yield Finding(
            "continuum",
            "No gap was found between any two clusters (see " + see + "). They may be slices of a "
            f"continuum, or groups that overlap. Take these {K} as a summary, with arbitrary "
            "borders.",
        )
    elif len(joined):
        pairs = [f"{j}–{k}" for j, k in zip(joined["cluster"], joined["neighbour"], strict=True)]
        yield Finding(
            "no_gaps",
            f"Gaps part some clusters, but none was found between {listing(pairs, 8)}, which may "
            "be slices of one cloud (see " + see + ").",
        )


def _about_sketch(clustering: Clustering) -> Iterator[Finding]:
    if clustering.choice.scored == "sketch" and len(clustering.choice.scores) > 1:
        yield Finding(
            "sketched_K",
            "K was chosen on a sketch of the data. The scores of the other values of K come from "
            "it, and are shifted so that this fit's own row is exact.",
        )


def _about_overlap(clustering: Clustering) -> Iterator[Finding]:
    K = clustering.mixture.K
    if K > 1 and len(unsure := np.flatnonzero(clustering.certainty[:K] < _OVERLAPS) + 1):
        remedy = " For bands that allow for that, use " + argument("sample", text="sample()") + "."
        which = f"cluster{'s' * (len(unsure) > 1)} {listing(unsure)}"
        yield Finding(
            "overlap",
            f"The members of {which} overlap with others. The bands take the memberships as "
            "known, so there they are too narrow, and the tests too sure."
            + (remedy if clustering.design.family.is_gaussian else ""),
        )


def _on_sample(sample: ModelFrame, clustering: Clustering) -> list[Finding]:
    residuals = Residuals.of(sample, clustering)
    harm = "Subjects who stay there can pass for a cluster of their own."
    return [
        *ceiling_notes(sample, clustering.design, harm),
        *model_notes(residuals.chunk, clustering),
        *residual_findings(residuals, clustering),
    ]
