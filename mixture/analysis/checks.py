"""What the user should know about a clustering: warnings, and milder notes for the summary."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mixture.analysis.model_notes import model_notes
from mixture.analysis.outside import guide_notes, unbounded_odds
from mixture.analysis.residuals import Residuals, residual_findings
from mixture.fit.clustering import Clustering
from mixture.fit.subjects import naming
from mixture.search.options import MOST_CLUSTERS
from ssanova.core import Finding, argument, listing, warn
from ssanova.estimate import curve_warnings
from ssanova.formula import ModelFrame
from ssanova.inference import ceiling_notes

# The members' mean posterior in a cluster that stands apart from the others.
_APART = 0.98
# The mean posterior below which doubtful members make the true band about a third wider.
_OVERLAPS = 0.92


def with_warnings(clustering: Clustering) -> Clustering:
    """Warn of all that is doubtful in a new fit, and keep the findings for its summary."""
    findings = (*clustering.rows.findings, *clustering.findings, *_about_fit(clustering))
    for each in findings:
        if not isinstance(each, Finding) or each.level == "warning":  # older files have plain text
            warn(each)
    return replace(clustering, findings=findings)


def summary_notes(clustering: Clustering) -> list[Finding]:
    """The milder doubts, which take a pass over the data."""
    return [
        *_about_levels(clustering),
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
    if not clustering.options.noise:
        alone = ", or alone in one" if clustering.lone else ""
        remedy = argument("membership", text="membership") + ", and try " + argument("noise", True)
        what = f"far from every cluster{alone} (see " + remedy + ")"
        yield from naming("outliers", clustering.outliers, what)


def _about_range(clustering: Clustering) -> Iterator[Finding]:
    best, tried, options = clustering.mixture.K, clustering.selection.index, clustering.options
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
    elif levels.is_continuum:
        yield Finding(
            "continuum",
            "The curves form a continuum: each doubling of K gains nearly as much as the last, so "
            f"no number of clusters is the true one. Take these {K} as a summary, with arbitrary "
            "borders.",
        )
    elif K > 2 and np.nanmedian(clustering.certainty[:K]) < _APART:
        yield Finding(
            "no_gaps",
            "The clusters shade into one another, with no gaps between them. They may be groups "
            "that overlap, or slices of a continuum: the curves alone cannot tell which.",
        )
    if others := [each for each in levels.standing_out if each != K]:
        what = "It can be cut" if levels.is_continuum else "There is structure"
        see = argument("at", others[-1], f"at({others[-1]})")
        yield Finding("other_levels", f"{what} at K = {listing(others)} too: see " + see + ".")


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
