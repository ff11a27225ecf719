"""What the user should know about a clustering: warnings, and milder notes for the summary."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from mixture.analysis.model_notes import model_notes
from mixture.analysis.outside import guide_notes, separation
from mixture.em.steps import expect
from mixture.fit.clustering import Clustering
from mixture.fit.noisy import noisy_samples
from mixture.fit.subjects import naming
from mixture.search.options import MOST_CLUSTERS
from ssanova.core import Array, Note, argument, listing, warn
from ssanova.design import DataChunk, Design, whole
from ssanova.estimate import curve_warnings
from ssanova.formula import ModelFrame
from ssanova.inference import reuse_note, serial_correlation, time_and_series

# A correlation between neighbouring residuals that is large enough to matter.
_MATTERS = 0.15
# The members' mean posterior in a cluster that stands apart from the others.
_APART = 0.98
# The mean posterior below which doubtful members make the true band about a third wider.
_OVERLAPS = 0.92


def with_warnings(clustering: Clustering) -> Clustering:
    """Warn of all that is doubtful in a new fit, and keep the warnings for its summary."""
    messages = (*clustering.warnings, *_about_fit(clustering))
    for message in messages:
        warn(message)
    return replace(clustering, warnings=messages)


def summary_notes(clustering: Clustering) -> list[str]:
    """The milder doubts, which take a pass over the data."""
    notes = clustering.on_sample(_about_residuals)
    if not clustering.options.noise:
        alone = ", or alone in one" if clustering.lone else ""
        remedy = argument("membership", text="membership") + ", and try " + argument("noise", True)
        notes += naming(clustering.outliers, f"far from every cluster{alone} (see " + remedy + ")")
    return [
        *clustering.notes,
        *_about_levels(clustering),
        *_about_overlap(clustering),
        *guide_notes(clustering),
        *notes,
    ]


def _about_fit(clustering: Clustering) -> Iterator[str]:
    """Warnings about convergence, the number of clusters, and responses that never vary."""
    if not clustering.converged:
        limit = clustering.options.max_iter
        yield Note(
            "EM did not converge within " + argument("max_iter", limit, f"max_iter = {limit}"),
            ". Raise it, or try fewer clusters.",
            category="ConvergenceWarning",
        )
    if clustering.empty or clustering.duplicates:
        removed = {"empty": clustering.empty, "duplicate": clustering.duplicates}
        kinds = " and ".join(f"{count} {kind}" for kind, count in removed.items() if count)
        yield (
            f"The data hold fewer than {clustering.asked} clusters: after removing {kinds}, "
            f"K is {clustering.mixture.K}."
        )
    for failed, reason in clustering.failures.items():
        yield f"The fit at K = {failed} failed ({reason}), and was left out of the choice."
    yield from _about_range(clustering)
    yield from separation(clustering)
    yield from curve_warnings(clustering.estimates, clustering.covariates)
    yield from clustering.component.warnings(clustering.mixture, clustering.estimates)


def _about_range(clustering: Clustering) -> Iterator[str]:
    best, tried, options = clustering.mixture.K, clustering.selection.index, clustering.options
    if len(tried) == 1 or best == 1 or len(options.K) == 1 or options.auto:
        return
    if options.K:
        if best == tried.max() or best == tried.min() > len(clustering.classes):
            side = "upper" if best == tried.max() else "lower"
            yield (
                f"The best K, {best}, is at the {side} edge of the range. Widen it, or "
                + argument("free_K", text="use K=None")
                + "."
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
        yield (
            f"The search stopped at K = {best}, {limit}, with {criterion} still improving. "
            + remedy
            + "; or choose K for your purpose, or pass a wider range."
        )
    elif clustering.levels.runs_high:
        yield f"{criterion} chose K = {best}, far beyond the clearest structure. " + remedy + "."


def _about_levels(clustering: Clustering) -> Iterator[str]:
    levels, K = clustering.levels, clustering.asked
    if not clustering.options.auto or clustering.options.K:
        return
    if K == 1:
        yield "No clusters were found: one curve, with its random effects, describes the subjects."
    elif levels.is_continuum:
        yield (
            "The curves form a continuum: each doubling of K gains nearly as much as the last, so "
            f"no number of clusters is the true one. Take these {K} as a summary, with arbitrary "
            "borders."
        )
    elif K > 2 and np.nanmedian(clustering.certainty[:K]) < _APART:
        yield (
            "The clusters shade into one another, with no gaps between them. They may be groups "
            "that overlap, or slices of a continuum: the curves alone cannot tell which."
        )
    if others := [each for each in levels.standing_out if each != K]:
        what = "It can be cut" if levels.is_continuum else "There is structure"
        see = argument("at", others[-1], f"at({others[-1]})")
        yield f"{what} at K = {listing(others)} too: see " + see + "."


def _about_overlap(clustering: Clustering) -> Iterator[str]:
    K = clustering.mixture.K
    if K > 1 and len(unsure := np.flatnonzero(clustering.certainty[:K] < _OVERLAPS) + 1):
        remedy = " For bands that allow for that, use " + argument("sample", text="sample()") + "."
        which = f"cluster{'s' * (len(unsure) > 1)} {listing(unsure)}"
        yield (
            f"The members of {which} overlap with others. The bands take the memberships as "
            "known, so there they are too narrow, and the tests too sure."
            + (remedy if clustering.design.family.is_gaussian else "")
        )


def _about_residuals(sample: ModelFrame, clustering: Clustering) -> list[str]:
    """Notes on the ways in which real curves most often depart from the model."""
    mixture = clustering.mixture
    chunk, component = whole(sample, clustering.design.grouping), clustering.component
    curves = component.curves(chunk, searching=True)
    posterior, _ = expect(curves, mixture)
    clustered = posterior.argmax(axis=0) < mixture.K
    residuals = curves.scores(mixture, posterior[: mixture.K].argmax(axis=0))[1]
    notes = list(_about_noisy_samples(sample, clustering, residuals))
    correlation, time = _serial_correlation(chunk, residuals * clustered[chunk.subject])
    if reused := _reused_ids(chunk, residuals, clustering.design):
        notes.append(reused)
    elif correlation:
        notes.append(
            f"Residuals within subjects are correlated ({correlation:.2f} between neighbours in "
            f"{time}): subjects differ smoothly from their cluster, so the probabilities are too "
            "sure and BIC favours too many clusters. "
            + _serial_remedy(sample, clustering.design, time)
        )
    return [
        *model_notes(chunk, clustering),
        *notes,
        *component.residual_notes(curves, residuals, clustered),
    ]


def _reused_ids(chunk: DataChunk, residuals: Array, design: Design) -> str | None:
    """A note if ids such as 1, 2, 3 seem to start again in each group. Names hardly ever do."""
    terms, subject = design.spec.formula.random, design.grouping.subject
    if len(subject) > 1 or len(terms) != 1 or terms[0].terms:
        return None
    if not chunk.ids.astype(str).str.fullmatch(r"\D{0,8}\d{1,3}").all():
        return None
    factors = chunk.points.select_dtypes("category").iloc[chunk.point]
    return reuse_note(residuals, chunk.subject, factors, subject[0])


def _serial_remedy(sample: ModelFrame, design: Design, time: str) -> str:
    if any(part.shared for term in design.basis.random for part in term.parts):
        return "Judge K by " + argument("stability", text="stability()") + "."
    subject, terms = design.grouping.subject, design.errors and design.errors.terms
    smooth, found = f"(s({time})|{':'.join(subject)})", time_and_series(sample, subject)
    refuses_ar1 = terms and (terms.process or terms.student == ())
    if not found or not design.family.is_gaussian or refuses_ar1:
        return f"Try {smooth}."
    return "Try " + _errors_with(f"ar1({found[0]}|{found[1]})", design) + f", or {smooth}."


def _errors_with(term: str, design: Design) -> str:
    """Advice is pasted as it stands, so it keeps the terms that the errors already have."""
    return argument("errors", f"{design.errors.terms.text} + {term}" if design.errors else term)


def _about_noisy_samples(
    sample: ModelFrame, clustering: Clustering, residuals: Array
) -> Iterator[str]:
    term, ratios = noisy_samples(sample, clustering.design.grouping, residuals)
    if len(ratios):
        remedy = "Check them, or leave them out."
        if term and clustering.design.family.is_gaussian:
            remedy = "Weigh them down with " + _errors_with(term, clustering.design) + "."
        yield (
            f"Some samples are far noisier than the rest, with up to {ratios.iloc[0]:.0f} times "
            f"the usual variance: {listing(ratios.index, 3)}. They can make clusters of their own. "
            + remedy
        )


def _serial_correlation(chunk: DataChunk, residuals: Array) -> tuple[float, str]:
    """Between a subject's neighbouring times in one condition, or 0 if it is slight."""
    factors = chunk.points.select_dtypes("category")
    numbers = chunk.points.drop(columns=factors.columns)
    if numbers.columns.empty:
        return 0.0, ""
    time = str(numbers.nunique().idxmax())
    series = [
        chunk.subject,
        *(each.cat.codes.to_numpy()[chunk.point] for _, each in factors.items()),
    ]
    # Replicates are averaged, so that the order of the rows cannot matter.
    keys = [*series, numbers[time].rank(method="dense").to_numpy()[chunk.point]]
    means = pd.Series(residuals).groupby(keys).mean()
    codes, values = np.array(means.index.codes[:-1]), means.to_numpy()
    follows = (codes[:, 1:] == codes[:, :-1]).all(axis=0)
    return serial_correlation(values[:-1][follows], values[1:][follows], _MATTERS), time
