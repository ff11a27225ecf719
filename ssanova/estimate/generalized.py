"""The fit of one population, when the family is not the Gaussian."""

from dataclasses import replace
from functools import partial

import numpy as np

from ssanova.core import Array, Chunks, DataError, single_threaded
from ssanova.design.chunking import DataChunk
from ssanova.design.data import covariates
from ssanova.design.design import Design
from ssanova.design.effects import SubjectEffects
from ssanova.design.memory import check_memory
from ssanova.estimate.curves import covariance_error, learn_curves, learnable
from ssanova.estimate.gaps import always_floored, needs_floors
from ssanova.estimate.gaussian import check_null_space, narrow_start, widen
from ssanova.estimate.records import Fit, Settings, estimate_of
from ssanova.estimate.spectrum import raised_beside_curves
from ssanova.families.family import Family, LikelihoodFamily
from ssanova.fitting.glm.diagnosis import WEAK_PENALTY, is_separated, mode_warnings
from ssanova.fitting.glm.irls import IRLS, Mode
from ssanova.fitting.glm.nuisance import Profile
from ssanova.fitting.glm.outer import Optimum, OuterIteration
from ssanova.fitting.glm.scores import SCORES, Score
from ssanova.fitting.glm.working import Step, Working, linearised, reweighted, saturated_of
from ssanova.fitting.smoothing.criteria import CRITERIA, REML
from ssanova.fitting.smoothing.tuning import Problem
from ssanova.fitting.solver.products import Need
from ssanova.fitting.solver.rows import Rows
from ssanova.fitting.solver.statistics import Sums

# At this multiple of the mean count, a size adds a thousandth to the Poisson's variance.
_LARGEST_SIZE = 1e3


def fit_generalized(design: Design, chunks: Chunks[DataChunk], settings: Settings) -> Fit:
    design = replace(design, family=_started(design.family, chunks), centre=_centre(design, chunks))
    if learnable(design):
        design = _with_learnt_curves(design, chunks)
    design, (optimum, score) = widen(design, chunks, settings, partial(_attempt, earlier=[]))
    with single_threaded():
        return _finish(replace(design, family=optimum.mode.family), chunks, optimum, score)


def _with_learnt_curves(design: Design, chunks: Chunks[DataChunk]) -> Design:
    """From the working problem of a fit under the splines' own covariance.

    That understates the variances, so the fit that follows estimates their sizes again.
    """
    narrow = narrow_start(design, chunks)
    (optimum, _), _ = _attempt(narrow, chunks, Settings("reml", 1.0), large=True, earlier=[])
    family, fitted = optimum.mode.family, chunks.zip(optimum.mode.steps)
    known = REML(
        variance=optimum.scale if family.distribution.has_dispersion else 1, profiled=False
    )
    return learn_curves(
        design, narrow, chunks, lambda each: fitted.map(_working_sums, each, family), known
    )


def _working_sums(pair: tuple[DataChunk, Step], design: Design, family: Family) -> Sums:
    return linearised(_centred_rows(pair[0], design), family, pair[1].eta, expected=True).sums


def _started(family: Family, chunks: Chunks[DataChunk]) -> Family:
    """With a first value for any size or nu that is to be estimated."""
    first = family.distribution.first_nuisance(chunks.collect(_tally, family))
    if not family.needs_size:
        return family
    return replace(family.with_nuisance(first), size_estimated=bool(len(first)))


def _tally(chunk: DataChunk, family: Family) -> Array:
    weight = np.ones(len(chunk.y)) if chunk.weight is None else chunk.weight
    return family.distribution.tally(chunk.y, weight)


def _attempt(
    design: Design, chunks: Chunks[DataChunk], settings: Settings, large: bool, earlier: list[Mode]
) -> tuple[tuple[Optimum, Score], Array]:
    """Fit at the design's present widths, from the mode in ``earlier``, which it replaces."""
    check_memory(design, chunks)
    narrower = earlier.pop() if earlier else None
    rows = chunks.map(_centred_rows, design)
    check_null_space(design, rows.map(_plain_sums))
    score = SCORES[settings.method](rows, design.family, settings.alpha, settings.varht)
    with single_threaded():
        irls, mode = _first_mode(design, rows, score.need, narrower)
        if design.family.size_estimated:
            irls = replace(irls, largest_nuisance=_largest_nuisance(design, chunks))
        floored = replace(irls, prior=replace(irls.prior, floors=design.parameters.floors))

        def choose(each: IRLS) -> Optimum:
            outer = OuterIteration(each, score, narrower.solution.tuning if narrower else None)
            return _choose(outer, mode, design, settings, large)

        if settings.smoothing is not None:
            tuning = design.parameters.tuning(settings.smoothing, mode.rows)
            by_reml = design.family.size_estimated and design.left_to_reml.any()
            sizing = SCORES["reml"](rows, design.family) if by_reml else score
            optimum = OuterIteration(irls, sizing).hold(mode, tuning[None])
        elif always_floored(design):
            optimum = choose(floored)
        else:
            optimum = choose(irls)
            working = Problem.of(optimum.mode.sums, irls.prior)
            if needs_floors(
                design, lambda: covariates(chunks), working, optimum.mode.solution.tuning
            ):
                optimum = choose(floored)
        if settings.smoothing is None and any(term.learnt for term in design.basis.random):
            chosen = optimum.mode.solution
            tuning = raised_beside_curves(design.basis, chosen, chosen.tuning)
            raised = OuterIteration(irls, score).hold(optimum.mode, tuning)
            optimum = replace(raised, converged=raised.converged and optimum.converged)
    earlier.append(optimum.mode)
    return (optimum, score), optimum.mode.solution.column_edf[0]


def _largest_nuisance(design: Design, chunks: Chunks[DataChunk]) -> float:
    family = design.family
    if not isinstance(family, LikelihoodFamily):
        return _LARGEST_SIZE * max(_means(design, chunks)[0], 1)
    # A lifetime's nu starts at one over the spread of all the log times.
    return np.inf if family.distribution.has_cuts else _LARGEST_SIZE * family.nuisance[0]


def _choose(
    outer: OuterIteration, mode: Mode, design: Design, settings: Settings, large: bool
) -> Optimum:
    if settings.by_performance:
        criterion = CRITERIA[settings.method](settings.alpha, settings.varht)
        return outer.iterate(mode, criterion, settings.skip_iter)
    if settings.method == "reml" or not design.left_to_reml.any():
        return outer.choose(mode, settings.skip_iter, large)
    reml = replace(outer, score=SCORES["reml"](outer.irls.rows, design.family))
    start = reml.choose(mode, settings.skip_iter, large).mode
    return outer.choose_rest(start, design.left_to_reml, large)


def _first_mode(
    design: Design, rows: Chunks[Rows], need: Need, narrower: Mode | None
) -> tuple[IRLS, Mode]:
    """A moderately smooth fit, or one as smooth as a ``narrower`` basis chose.

    It shows whether the unpenalised terms need a penalty too.
    """
    family, prior = design.family, design.parameters.prior(design.grouping)
    if narrower is None:
        working = rows.map(_first_working, family)
        tuning = Problem.of(working.map(Working.reduced), prior).guess(1)
    else:
        working = rows.zip(narrower.steps).map(_working_from, family)
        coordinates = Problem.of(working.map(Working.reduced), prior).coordinates
        tuning = coordinates.confine(narrower.solution.tuning)
    is_open_ended = family.is_censored or family.link not in ("identity", "sqrt")
    can_separate = is_open_ended and not family.distribution.has_dispersion
    weak = WEAK_PENALTY * can_separate / family.unit**2
    guarded = IRLS(rows, replace(prior, null_penalty=weak), need)
    mode = guarded.mode(family, working, tuning)
    if not np.isfinite(mode.deviance):
        raise DataError(
            f"No fit was found whose means are possible in the family {family}. "
            f"Use the {family.distribution.link} link, under which all are."
        )
    return guarded if is_separated(mode) else replace(guarded, prior=prior), mode


def _finish(design: Design, chunks: Chunks[DataChunk], optimum: Optimum, score: Score) -> Fit:
    family = design.family
    # Without a smooth, the standard errors are those of survreg and polr. With one, gss's.
    plain = isinstance(family, LikelihoodFamily) and not design.parameters.thetas
    mode = optimum.mode.with_information(observed=plain)
    scale = score.scale(mode, optimum.scale)
    warnings, effects = mode_warnings(mode), Chunks[SubjectEffects]([])
    if design.grouping.nested and family.is_censored:
        # A subject who stays at a limit may lie far beyond it, which the mode leaves out.
        working, solution = mode.steps.map(Step.unskewed, family), mode.solution
        mode = Mode.of(family, working, solution.prior, solution.tuning, Need.ALL)
    if design.grouping.nested:
        beta, tuning = mode.solution.coefficients[0], mode.solution.tuning[0]
        effects = chunks.zip(mode.working).map(_effects, design, beta, tuning)
    estimate = estimate_of(design, mode.solution, 0, scale)
    estimate = estimate.with_added(covariance_error(design, chunks, mode.sums, mode.solution))
    # But gss's also take a lifetime's spread as known, which under heavy censoring is far out.
    if (
        isinstance(family, LikelihoodFamily)
        and family.size_estimated
        and (plain or not family.distribution.has_cuts)
    ):
        added = Profile.of(family, optimum.mode.steps, optimum.mode.solution).added_covariance
        tested = None if plain else estimate.tested or estimate
        estimate = replace(estimate, covariance=estimate.covariance + added, tested=tested)
    return Fit(
        estimate=estimate,
        subject_effects=effects,
        score=float(score.score(optimum.mode, optimum.scale)),
        llf=_log_likelihood(design, optimum.mode, score.rows, scale),
        converged=optimum.converged,
        warnings=warnings,
    )


def _log_likelihood(design: Design, mode: Mode, rows: Chunks[Rows], scale: float) -> float:
    """At the fitted mean, with all random effects integrated out by Laplace's method."""
    quadratic, log_determinant = mode.solution.marginal(first_random=design.basis.width)
    penalty = (quadratic - mode.solution.quadratic)[0] + mode.effects_penalty
    saturated = rows.sum(saturated_of, mode.family, scale)
    return float(saturated - ((mode.deviance + penalty) / scale + log_determinant[0]) / 2)


def _centre(design: Design, chunks: Chunks[DataChunk]) -> float:
    """The constant that gives about the mean response, at the mean offset."""
    if not design.spec.formula.intercept:
        return 0.0
    mean, offset = _means(design, chunks)
    return float(design.family.start_linear(np.array([mean]))[0] - offset)


def _means(design: Design, chunks: Chunks[DataChunk]) -> Array:
    """Of the response, moved off the edge of its range, and of the offset."""
    totals = chunks.sum(_totals, design.family)
    return totals[1:] / totals[0]


def _totals(chunk: DataChunk, family: Family) -> Array:
    weight = np.ones(len(chunk.y)) if chunk.weight is None else chunk.weight
    offset = 0.0 if chunk.offset is None else weight @ chunk.offset
    return np.array([weight.sum(), weight @ family.distribution.start(chunk.y, weight), offset])


def _centred_rows(chunk: DataChunk, design: Design) -> Rows:
    """The centre joins the offset, so that coefficients of zero give a reasonable fit."""
    rows = design.rows(chunk)
    return replace(rows, offset=rows.full_offset + design.centre)


def _plain_sums(rows: Rows) -> Sums:
    return reweighted(rows, rows.full_weight)[1]


def _first_working(rows: Rows, family: Family) -> Working:
    eta = family.start_linear(family.distribution.start(rows.y, rows.full_weight))
    return linearised(rows, family, np.where(np.isfinite(eta), eta, rows.full_offset))


def _working_from(pair: tuple[Rows, Step], family: Family) -> Working:
    return linearised(pair[0], family, pair[1].eta)


def _effects(
    pair: tuple[DataChunk, Working], design: Design, beta: Array, tuning: Array
) -> SubjectEffects:
    return SubjectEffects.of(pair[0], pair[1].statistics, design, beta, tuning)
