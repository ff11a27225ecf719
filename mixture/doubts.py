"""What the user should know about a clustering: warnings, and milder notes for the summary."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mixture.clustering import Clustering
from mixture.engine.em import expect
from mixture.engine.state import Curves
from mixture.options import MOST_CLUSTERS
from ssanova.design.pieces import Piece, whole
from ssanova.fitting.linalg import Array
from ssanova.fitting.solve import EXACT
from ssanova.formula import Frame
from ssanova.results.cautions import basis_warnings
from ssanova.wording import listing

_NOT_CONVERGED = "EM did not converge within max_iter"
_ABSURD = 10.0

# A correlation is reported if it is large enough to matter, and this many standard errors from 0.
_MATTERS, _CLEAR = 0.15, 4.0
# Subjects' own error variances are reported if their upper and lower deciles differ by more than
# this factor, beyond what chance explains.
_UNEQUAL = 2.5
# Counts are overdispersed if the median subject's deviance is above this for each of its rows.
_OVERDISPERSED = 2.0
# Subjects are too unlike to standardise if a tenth have under this share of the fullest's rows.
_RAGGED = 0.7


def named(subjects: pd.Index, what: str) -> Iterator[str]:
    if len(subjects):
        count = "1 subject" if len(subjects) == 1 else f"{len(subjects):,} subjects"
        yield f"{count} {what}: {listing(subjects, 10)}."


def about_fit(clustering: Clustering) -> Iterator[str]:
    """Warnings about convergence, the number of clusters, and responses that never vary."""
    if not clustering.converged:
        yield f"{_NOT_CONVERGED} = {clustering.options.max_iter}. Raise it, or try fewer clusters."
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
    yield from basis_warnings(clustering.design.basis)
    if clustering.design.family.is_gaussian and _is_exact(clustering):
        yield (
            "The clusters fit the response exactly, so the bands, probabilities and criteria mean "
            "nothing. The response is constant or free of noise, or the clusters are too many."
        )
    if not clustering.design.family.is_gaussian and (vague := _undetermined(clustering)):
        yield (
            f"The mean of cluster {listing(vague)} is not determined everywhere: somewhere its "
            "responses never vary, or it has none. The curve and its band mean little there."
        )


def kind_of(message: str) -> str | None:
    return "ConvergenceWarning" if message.startswith(_NOT_CONVERGED) else None


def _about_range(clustering: Clustering) -> Iterator[str]:
    best, tried = clustering.mixture.K, clustering.selection.index
    if len(tried) == 1 or best == 1 or best not in (tried.min(), tried.max()):
        return
    if clustering.options.K:
        side = "upper" if best == tried.max() else "lower"
        yield f"The best K, {best}, is at the {side} edge of the range. Widen it, or use K=None."
        return
    limit = "the most that it tries" if best == MOST_CLUSTERS else "a third of the subjects"
    yield (
        f"The search stopped at K = {best}, {limit}, with {clustering.options.criterion.upper()} "
        "still improving. Such clusters often slice up a continuum: choose K for your purpose, "
        "or pass a wider range."
    )


def _is_exact(clustering: Clustering) -> bool:
    freedom = sum(each.nobs - each.edf for each in clustering.estimates)
    return bool(clustering.mixture.variance < 100 * EXACT or freedom < 0.01)


def _undetermined(clustering: Clustering) -> list[int]:
    """The clusters whose standard error, on the link scale, is absurd at some design point."""
    x = clustering.reader.probes(clustering.covariates)
    variances = (np.vecdot(x @ each.covariance, x).max() for each in clustering.estimates)
    return [k for k, variance in enumerate(variances, 1) if variance > _ABSURD**2]


def about_residuals(sample: Frame, clustering: Clustering) -> list[str]:
    """Notes on the ways in which real curves most often depart from the model."""
    mixture, subject = clustering.mixture, ":".join(clustering.design.grouping.subject)
    piece = whole(sample, clustering.design.grouping)
    curves = clustering.reader.curves(piece, searching=True)
    posterior, _ = expect(curves, mixture)
    clustered = posterior.argmax(axis=0) < mixture.K
    residuals = curves.scores(mixture, posterior[: mixture.K].argmax(axis=0))[1]
    notes = []
    correlation, time = _serial_correlation(piece, residuals * clustered[piece.subject])
    if correlation:
        smooth = any(part.shared for term in clustering.design.basis.random for part in term.parts)
        notes.append(
            f"Residuals within subjects are correlated ({correlation:.2f} between neighbours in "
            f"{time}): subjects differ smoothly from their cluster, so the probabilities are too "
            "sure and BIC favours too many clusters. "
            + ("Judge K by stability()." if smooth else f"Try (s({time})|{subject}).")
        )
    if clustering.design.family.is_gaussian and not clustering.options.standardize:
        ratio = _unequal_variances(curves, residuals, clustered)
        if ratio > _UNEQUAL:
            notes.append(
                f"Some subjects are far noisier than others ({ratio:.1f} times the variance, from "
                "the quietest tenth to the noisiest), so clusters may sort them by amplitude. To "
                "cluster by shape, try standardize=True."
            )
    if clustering.options.standardize and _is_ragged(curves):
        notes.append(
            "Subjects differ much in how many rows they have, and each was standardised by its "
            "own. One shape seen over unlike times then looks like several, so clusters may sort "
            "subjects by when they were seen. Keep the times that most subjects share."
        )
    return [*notes, *_overdispersion(curves, residuals, clustering.design.family.name)]


def _is_ragged(curves: Curves) -> bool:
    few, many = np.quantile(curves.rows.by_subject(), [0.1, 0.9])
    return bool(few < _RAGGED * many)


def _overdispersion(curves: Curves, residuals: Array, family: str) -> Iterator[str]:
    if family not in ("poisson", "binomial"):
        return
    # A weight on a count stands for that many rows; on a proportion it is the trials.
    rows = curves.rows.by_subject(curves.rows.weight if family == "poisson" else None)
    ratio = np.median(curves.rows.by_subject(residuals**2) / rows)
    if ratio > _OVERDISPERSED:
        remedy = "family='negative_binomial'" if family == "poisson" else "more random effects"
        yield (
            f"A typical subject's deviance is {ratio:.3g} for each row, where the {family} family "
            "allows about 1, so the probabilities are too sure and BIC favours too many clusters. "
            f"If more clusters do not lower it, try {remedy}."
        )


def _serial_correlation(piece: Piece, residuals: Array) -> tuple[float, str]:
    """Between a subject's neighbouring times in one condition, or 0 if it is slight."""
    factors = piece.points.select_dtypes("category")
    numbers = piece.points.drop(columns=factors.columns)
    if numbers.columns.empty:
        return 0.0, ""
    time = str(numbers.nunique().idxmax())
    series = [
        piece.subject,
        *(each.cat.codes.to_numpy()[piece.point] for _, each in factors.items()),
    ]
    # Replicates are averaged, so that the order of the rows cannot matter.
    keys = [*series, numbers[time].rank(method="dense").to_numpy()[piece.point]]
    means = pd.Series(residuals).groupby(keys).mean()
    codes, values = np.array(means.index.codes[:-1]), means.to_numpy()
    follows = (codes[:, 1:] == codes[:, :-1]).all(axis=0)
    before, after = values[:-1][follows], values[1:][follows]
    correlation = before @ after / max(np.sqrt(before @ before * (after @ after)), 1e-300)
    clear = correlation > max(_MATTERS, _CLEAR / np.sqrt(max(len(before), 1)))
    return float(correlation) * clear, time


def _unequal_variances(curves: Curves, residuals: Array, clustered: Array) -> float:
    """The ratio of the outer deciles of subjects' residual variances, over that of a χ²."""
    rows = curves.rows.by_subject()
    enough = clustered & (rows >= 5)
    if enough.sum() < 30:
        return 1.0
    variances = (curves.rows.by_subject(residuals**2) / rows)[enough]
    low, high = np.quantile(variances, [0.1, 0.9])
    deviation = 1.2816 * np.sqrt(2 / (9 * (np.median(rows[enough]) - 1)))  # Wilson and Hilferty
    return float(high / max(low, 1e-12) / ((1 + deviation) / (1 - deviation)) ** 3)
