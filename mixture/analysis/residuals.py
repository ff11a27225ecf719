"""Findings on the ways in which real curves most often depart from the model.

They all read one table of standardised residuals, which takes one pass over the search's sample.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from mixture.components.parameters import Curves
from mixture.em.steps import expect
from mixture.fit.clustering import Clustering
from mixture.fit.noisy import noisy_samples
from ssanova.core import Array, Finding, argument, listing
from ssanova.design import DataChunk, Design, whole
from ssanova.formula import ModelFrame
from ssanova.inference import reuse_note, serial_correlation, time_and_series

# A correlation between neighbouring residuals that is large enough to matter.
_SERIAL = 0.15


@dataclass(frozen=True)
class Residuals:
    """Each row's standardised residual, in its subject's likeliest cluster."""

    frame: ModelFrame
    chunk: DataChunk
    design: Design
    curves: Curves
    values: Array  # (N,)
    clustered: Array  # (n,) false for the noise

    @classmethod
    def of(cls, frame: ModelFrame, clustering: Clustering) -> Self:
        mixture, chunk = clustering.mixture, whole(frame, clustering.design.grouping)
        curves = clustering.curves(chunk)
        posterior, _ = expect(curves, mixture)
        values = curves.scores(mixture, posterior[: mixture.K].argmax(axis=0))[1]
        clustered = posterior.argmax(axis=0) < mixture.K
        return cls(frame, chunk, clustering.design, curves, values, clustered)


def residual_findings(residuals: Residuals, clustering: Clustering) -> Iterator[Finding]:
    """A level of its own in each condition makes residuals correlated too, so it is named alone."""
    yield from _noisy_samples(residuals)
    yield from list(_levels_by_condition(residuals)) or _correlated(residuals)
    yield from clustering.component.residual_notes(
        residuals.curves, residuals.values, residuals.clustered
    )


def _noisy_samples(residuals: Residuals) -> Iterator[Finding]:
    design = residuals.design
    term, ratios = noisy_samples(residuals.frame, design.grouping, residuals.values)
    if not len(ratios):
        return
    remedy = "Check them, or leave them out."
    if term and design.family.is_gaussian:
        remedy = "Weigh them down with " + _errors_with(term, design) + "."
    yield Finding(
        "noisy_samples",
        f"Some samples are far noisier than the rest, with up to {ratios.iloc[0]:.0f} times "
        f"the usual variance: {listing(ratios.index, 3)}. They can make clusters of their own. "
        + remedy,
    )


def _levels_by_condition(residuals: Residuals) -> Iterator[Finding]:
    """Ids such as 1, 2, 3 may start again in each group. Names hardly ever do."""
    chunk, design = residuals.chunk, residuals.design
    subject = design.grouping.subject
    own = [x for j, x in enumerate(design.basis.random) if j not in design.grouping.crossed]
    if len(subject) > 1 or len(own) != 1 or design.spec.formula.random[0].terms:
        return
    factors = chunk.points.select_dtypes("category").iloc[chunk.point]
    is_numbered = chunk.ids.astype(str).str.fullmatch(r"\D{0,8}\d{1,3}").all()
    for name in factors:
        if reused := reuse_note(residuals.values, chunk.subject, factors[[name]], subject[0]):
            yield Finding(
                "levels_by_condition",
                f"Each {subject[0]} has a level of its own in each {name}, and the clusters may "
                f"sort subjects by that. If it is of no interest, as between separate experiments, "
                f"write (1|{subject[0]}/{name})." + (" " + reused if is_numbered else ""),
            )
            return


def _correlated(residuals: Residuals) -> Iterator[Finding]:
    chunk = residuals.chunk
    correlation, time = _serial_correlation(
        chunk, residuals.values * residuals.clustered[chunk.subject]
    )
    if correlation:
        yield Finding(
            "serial_correlation",
            f"Residuals within subjects are correlated ({correlation:.2f} between neighbours in "
            f"{time}): subjects differ smoothly from their cluster, so the probabilities are too "
            "sure and BIC favours too many clusters. "
            + _serial_remedy(residuals.frame, residuals.design, time),
        )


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
    return serial_correlation(values[:-1][follows], values[1:][follows], _SERIAL), time
