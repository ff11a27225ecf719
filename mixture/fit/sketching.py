"""``errors="auto"``: the errors and K are chosen on a sketch, and put into the model's terms."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from mixture.components.base import Component
from mixture.fit.choice import Choice, Chosen, by_exact_fits
from mixture.fit.prepare import Prepared
from mixture.fit.sketch_of import sketch_of
from mixture.fit.subjects import initial_weights
from mixture.search.options import Options
from mixture.search.selection import Selector
from mixture.sketch.choosing import beneath_variation, holder, ladder, vote
from mixture.sketch.matrix import Sketch, is_replicated
from mixture.sketch.models import SketchModel
from mixture.sketch.starts import Starts
from ssanova.core import Chunks, Finding, argument
from ssanova.design import DataChunk, Design, learn_errors, whole
from ssanova.formula import ErrorTerms, ModelFrame, fpc_term, student_term

# Fewer than so many can teach nothing about the errors.
_FEWEST_SUBJECTS = 6
# Under a full covariance, the starts seldom find more clusters than so many.
_FEW_CLUSTERS = 4


@dataclass(frozen=True)
class Sketched:
    """What a sketch has chosen. Unless ``labels`` are given, the clusters are to be sought anew."""

    terms: ErrorTerms
    agreements: list[float]
    K: int = 0
    scores: pd.DataFrame | None = None
    labels: dict[int, pd.Series] | None = None


def by_sketch(data: Prepared, init: Any) -> Chosen:
    found = Sketched(ErrorTerms(), [])
    family = data.component.design.family
    # Scores with few values are too coarse for a normal sketch, and have no errors to choose.
    if data.count >= _FEWEST_SUBJECTS and (
        family.is_gaussian or family.distribution.support == "count"
    ):
        found = data.sample.call(_choose, data.component, data.options, data.selector, init)
    design = data.component.design
    if found.terms.text:
        data = data.with_design(design := _with_errors(design, found.terms, data.chunks))
    if found.labels is None or found.scores is None:
        chosen = by_exact_fits(data, init)
    else:
        chosen = Chosen(data, Choice(found.K, found.scores, "sketch", design, {**found.labels}, {}))
    return replace(chosen, choice=replace(chosen.choice, findings=(_finding(found),)))


def _with_errors(design: Design, terms: ErrorTerms, chunks: Chunks[DataChunk]) -> Design:
    """New subjects will need the columns that these terms read."""
    spec = design.spec
    more = tuple(x for x in terms.groups if x not in (*spec.formula.groups, *spec.extra_groups))
    model = learn_errors(
        terms + design.errors.terms if design.errors else terms, chunks, spec.formula
    )
    return replace(
        design,
        spec=replace(spec, extra_groups=spec.extra_groups + more),
        errors=model if design.family.is_gaussian else replace(model, df=None),
    )


def _choose(
    frame: ModelFrame, component: Component, options: Options, selector: Selector, init: Any
) -> Sketched:
    sketch, of_samples = sketch_of(frame, component)
    # What replicates share is the subject's own response, which fpc() would take for noise.
    replicated = is_replicated(whole(frame, component.design.grouping), component)
    is_gaussian = component.design.family.is_gaussian
    powers = is_gaussian and sketch.time is not None and not replicated
    if init is not None:
        fit = holder(sketch, initial_weights(init, sketch.ids, options.noise), powers).fit
        return Sketched(_terms(fit.model, sketch, component) + of_samples, [])
    starts = Starts(sketch.balanced, options.seed)
    selector = replace(selector, auto=True, most=min(selector.most, len(sketch.ids)))
    fits, scores = ladder(
        sketch.balanced, starts, selector, [min(K, len(sketch.ids)) for K in options.K]
    )
    K = selector.chosen(scores)
    result = vote(sketch, starts, fits[K], powers)
    if powers:
        few = [each for each in fits if 1 < each <= _FEW_CLUSTERS]
        result = beneath_variation(sketch, starts, few, result)
        K = len(result.fit.weights)
    terms = _terms(result.fit.model, sketch, component) + of_samples
    guide = component.guide
    if (
        (result.is_plain and not of_samples.text)  # the paper's model, whose search is quick
        or sketch.time is None
        or not (options.auto or options.K == (K,))  # a criterion is to choose K, exactly
        or (guide is not None and guide.known is not None)
    ):
        return Sketched(terms, result.agreements)
    fits[K] = result.fit
    labels = {K: pd.Series(fit.labels + 1, sketch.ids) for K, fit in fits.items()}
    return Sketched(terms, result.agreements, K, scores, labels)


def _terms(model: SketchModel, sketch: Sketch, component: Component) -> ErrorTerms:
    design, terms = component.design, ErrorTerms()
    if model.df is not None and (design.family.is_gaussian or design.family.distribution.has_size):
        terms += student_term(design.spec.formula, design.grouping.subject)
    if model.power and sketch.time is not None:
        terms += fpc_term(design.spec.formula, sketch.time, model.power)
    return terms


def _finding(found: Sketched) -> Finding:
    text = found.terms.text
    what = argument("errors", text) if text else "independent errors of one variance"
    note = "The choice of errors fell on " + what + "."
    if found.agreements and found.K != 1:
        ends = dict.fromkeys(f"{x:.2f}" for x in (min(found.agreements), max(found.agreements)))
        note += (
            f" On a sketch of the data, the clusters of {len(found.agreements)} models agreed with "
            f"these by {' to '.join(ends)}, where 1 is perfect and 0 is chance."
        )
    return Finding("chosen_errors", note)
