"""How a fit of one population gets there when the family is not the Gaussian."""

from dataclasses import replace

import numpy as np

from ssanova.design.effects import SubjectEffects
from ssanova.design.memory import check_memory
from ssanova.design.pieces import Piece
from ssanova.design.spec import Design
from ssanova.errors import DataError
from ssanova.estimate import Fit, Settings, check_null_space, estimate_of, widen
from ssanova.fitting.chunks import Chunks
from ssanova.fitting.doubts import WEAK_PENALTY, doubts, is_separated
from ssanova.fitting.families import Family
from ssanova.fitting.irls import IRLS, Mode
from ssanova.fitting.linalg import Array, single_threaded
from ssanova.fitting.outer import Optimum, Search
from ssanova.fitting.products import Need
from ssanova.fitting.scores import SCORES, Score
from ssanova.fitting.statistics import Sums
from ssanova.fitting.tuning import Problem
from ssanova.fitting.working import Observed, Working

_FIRST_SIZE = 5.0
# At this multiple of the mean count, a size adds a thousandth to the Poisson's variance.
_LARGEST_SIZE = 1e3


def fit_generalized(design: Design, pieces: Chunks, settings: Settings) -> Fit:
    family = design.family
    if family.needs_size:
        family = replace(family, size=_FIRST_SIZE, size_estimated=True)
    design = replace(design, family=family, centre=_centre(design, pieces))
    design, (optimum, score) = widen(design, pieces, settings, _attempt)
    with single_threaded(design.size < 400):
        return _finish(replace(design, family=optimum.mode.family), optimum, score)


def _attempt(
    design: Design, pieces: Chunks, settings: Settings, large: bool
) -> tuple[tuple[Optimum, Score], Array]:
    """Fit at the design's present widths."""
    check_memory(design, pieces)
    observed = pieces.map(_observed, design)
    check_null_space(design, observed.map(_plain_sums))
    score = SCORES[settings.method](observed, design.family, settings.alpha, settings.varht)
    with single_threaded(design.size < 400):
        irls, mode = _first_mode(design, observed, score.need)
        if design.family.size_estimated:
            irls = replace(irls, largest_size=_LARGEST_SIZE * max(_means(design, pieces)[0], 1))
        search = Search(irls, score)
        if settings.smoothing is not None:
            tuning = design.parameters.tuning(settings.smoothing, mode.rows)
            optimum = search.hold(mode, tuning[None])
        elif settings.method != "reml" and design.left_to_reml.any():
            reml = Search(irls, SCORES["reml"](observed, design.family))
            start = reml.choose(mode, settings.skip_iter, large).mode
            optimum = search.choose_rest(start, design.left_to_reml, large)
        else:
            optimum = search.choose(mode, settings.skip_iter, large)
    return (optimum, score), optimum.mode.solution.column_edf[0]


def _first_mode(design: Design, observed: Chunks, need: Need) -> tuple[IRLS, Mode]:
    """A moderately smooth fit, which shows whether the unpenalised terms need a penalty too."""
    family, prior = design.family, design.parameters.prior(design.grouping)
    working = observed.map(_first_working, family)
    tuning = Problem.of(working.map(Working.reduced), prior).guess(1)
    can_separate = not family.distribution.has_dispersion and family.link not in (
        "identity",
        "sqrt",
    )
    guarded = IRLS(observed, replace(prior, null_penalty=WEAK_PENALTY * can_separate), need)
    mode = guarded.mode(family, working, tuning)
    if not np.isfinite(mode.deviance):
        raise DataError(
            f"No fit was found whose means are possible in the family {family}. "
            f"Use the {family.distribution.link} link, under which all are."
        )
    return guarded if is_separated(mode) else replace(guarded, prior=prior), mode


def _finish(design: Design, optimum: Optimum, score: Score) -> Fit:
    mode = optimum.mode.with_information()
    scale = score.scale(mode, optimum.scale)
    effects = Chunks([])
    if design.grouping.nested:
        beta, tuning = mode.solution.coefficients[0], mode.solution.tuning[0]
        effects = mode.working.map(_effects, design, beta, tuning)
    return Fit(
        estimate=estimate_of(design, mode.solution, 0, scale),
        subject_effects=effects,
        score=float(score.score(optimum.mode, optimum.scale)),
        llf=_log_likelihood(design, optimum.mode, score.observed, scale),
        converged=optimum.converged,
        warnings=doubts(mode),
    )


def _log_likelihood(design: Design, mode: Mode, observed: Chunks, scale: float) -> float:
    """At the fitted mean, with all random effects integrated out by Laplace's method."""
    quadratic, log_determinant = mode.solution.marginal(first_random=design.basis.size)
    penalty = (quadratic - mode.solution.quadratic)[0] + mode.effects_penalty
    saturated = observed.sum(Observed.saturated, mode.family, scale)
    return float(saturated - ((mode.deviance + penalty) / scale + log_determinant[0]) / 2)


def _centre(design: Design, pieces: Chunks) -> float:
    """The constant that gives about the mean response, at the mean offset."""
    if not design.recipe.formula.intercept:
        return 0.0
    mean, offset = _means(design, pieces)
    return float(design.family.linear(np.array([mean]))[0] - offset)


def _means(design: Design, pieces: Chunks) -> Array:
    """Of the response, moved off the edge of its range, and of the offset."""
    totals = pieces.sum(_totals, design.family)
    return totals[1:] / totals[0]


def _totals(piece: Piece, family: Family) -> Array:
    weight = np.ones(len(piece.y)) if piece.weight is None else piece.weight
    offset = 0.0 if piece.offset is None else weight @ piece.offset
    return np.array([weight.sum(), weight @ family.distribution.start(piece.y, weight), offset])


def _observed(piece: Piece, design: Design) -> Observed:
    return Observed.of(design.rows(piece), design.centre, piece)


def _plain_sums(observed: Observed) -> Sums:
    return observed.by_row[1]


def _first_working(observed: Observed, family: Family) -> Working:
    eta = family.linear(family.distribution.start(observed.rows.y, observed.weight))
    return observed.linearised(family, np.where(np.isfinite(eta), eta, observed.offset))


def _effects(working: Working, design: Design, beta: Array, tuning: Array) -> SubjectEffects:
    return SubjectEffects.of(working.observed.origin, working.statistics, design, beta, tuning)
