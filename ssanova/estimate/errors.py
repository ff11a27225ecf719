"""One Gaussian population whose errors have a model.

The error parameters maximise the restricted likelihood, with the smoothing chosen afresh at each
trial. Under Student's t that alternates with the E-step for the precisions. Then the parameters are
held, and the user's criterion smooths the whitened rows as it would any others.
"""

from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter

import numpy as np

from ssanova.core import Array, Chunks, matvec, single_threaded, square_root
from ssanova.design.chunking import DataChunk
from ssanova.design.curve_covariance import LearntSums
from ssanova.design.design import Design
from ssanova.design.errors import ErrorModel
from ssanova.design.grouping import distinct
from ssanova.design.memory import check_memory
from ssanova.estimate.gaussian import check_null_space, criterion_of, fit_gaussian, widen
from ssanova.estimate.records import Fit, Settings
from ssanova.families.nuisance import newton_step
from ssanova.fitting.errors import student
from ssanova.fitting.errors.whitening import Layout
from ssanova.fitting.smoothing.criteria import REML, Criterion
from ssanova.fitting.smoothing.tuning import Problem
from ssanova.fitting.solver.prior import Prior
from ssanova.fitting.solver.products import Need, eliminate, predict_effects
from ssanova.fitting.solver.rows import Rows
from ssanova.fitting.solver.solve import Solution
from ssanova.fitting.solver.statistics import Statistics, Sums

# Rounds of updates to the errors' parameters, in case they never settle.
_ROUNDS = 40
# The largest move of a parameter in a round that counts as convergence.
_SETTLED = 2e-3
# The log-likelihood by which variances must fit better when they scale whole subjects.
_LEAST_GAIN_BY_SUBJECT = 2.0


@dataclass(frozen=True)
class _Rows:
    """A chunk as it is given, with the precisions that Student's t has found in it so far."""

    rows: Rows
    layout: Layout
    precision: Array  # of each subject (n,), or of each row (N,)


def fit_with_errors(design: Design, chunks: Chunks[DataChunk], settings: Settings) -> Fit:
    assert design.errors is not None
    plain = replace(design, errors=None).scaled_to(chunks)
    _, (errors, parts) = widen(plain, chunks, settings, partial(_attempt, design.errors))
    weighted = chunks.zip(parts).map(_with_precisions, errors)
    share = 1.0
    if errors.df is not None:
        rows, units, _ = parts.sum(_totals)
        share = student.information_share(rows / units, errors.df)
    # Estimated precisions pass more noise on to the fit than known ones would.
    settings = replace(settings, alpha=settings.alpha / share)
    fit = fit_gaussian(replace(design, errors=errors), weighted, settings)
    estimate = replace(fit.estimate, covariance=fit.estimate.covariance / share)
    if errors.terms.as_in_gss:
        fit = replace(
            fit,
            score=_gss_score(fit.score, settings, -parts.sum(_log_weight, errors) / estimate.nobs),
        )
    return replace(fit, estimate=estimate, llf=fit.llf + parts.sum(_log_excess, errors))


def _gss_score(whitened: float, settings: Settings, log_determinant: float) -> float:
    """With log|C| / N, and on the scale that gss reports."""
    if settings.method == "reml":
        return float(whitened * np.exp(log_determinant))
    own = whitened / settings.varht if settings.method == "cl" else np.log(whitened)
    return float(own + log_determinant)


def _attempt(
    errors: ErrorModel, design: Design, chunks: Chunks[DataChunk], settings: Settings, large: bool
) -> tuple[tuple[ErrorModel, Chunks[_Rows]], Array]:
    check_memory(design, chunks)
    parts, prior = chunks.map(_rows, design, errors), design.parameters.prior(design.grouping)
    check_null_space(design, parts.map(_sums, errors))
    criterion: Criterion = REML()
    with single_threaded():
        tuning = Problem.of(parts.map(_sums, errors), prior).choose(criterion, not large).x
        if errors.terms.as_in_gss and settings.method != "reml":
            # From independence, cross-validation lets a rough curve take the correlation, and
            # stays there. So it starts where the likelihood has told the two apart.
            errors = _maximise(parts, errors, prior, criterion, tuning)[0]
            criterion = criterion_of(replace(design, errors=errors), settings)
            tuning = Problem.of(parts.map(_sums, errors), prior).choose(criterion, not large).x
        for _ in range(_ROUNDS):
            before = errors
            errors, fit = _maximise(parts, errors, prior, criterion, tuning)
            if errors.df is not None:
                parts, errors, fit = _reweigh(parts, errors, fit)
            if errors.curves is not None:
                learnt = parts.sum(_learn_curves, errors, fit, design.y_scale)
                curves = errors.curves.updated(learnt)
                if not curves.is_near(errors.curves, learnt.series):
                    errors = replace(errors, curves=curves)
            tuning = fit.tuning
            if _has_settled(before, errors):
                break
        if design.grouping.nested and errors.levels and all(parts.collect(_by_subject)):
            errors = _perhaps_whole_subjects(parts, errors, fit)
    return (errors, parts), fit.column_edf[0]


def _has_settled(before: ErrorModel, after: ErrorModel) -> bool:
    if before.curves is not after.curves:
        return False
    if after.df is None and not after.knots:
        return True
    moves = [
        *(after.parameters - before.parameters)[: len(after.centre)] / 10,
        1 / (after.df or 1) - 1 / (before.df or 1),
    ]
    return bool(np.abs(moves).max() < _SETTLED)


def _profile(
    parts: Chunks[_Rows], errors: ErrorModel, prior: Prior, criterion: Criterion, tuning: Array
) -> tuple[float, Solution]:
    """The least loss over the tuning parameters, and the fit there."""
    problem = Problem.of(parts.map(_sums, errors), prior)
    best = problem.refine(criterion, tuning, 1e-7)
    loss = best.value[0] - parts.sum(_log_weight, errors) / 2
    return float(loss), problem.solve(best.x, criterion.need)


def _maximise(
    parts: Chunks[_Rows], errors: ErrorModel, prior: Prior, criterion: Criterion, tuning: Array
) -> tuple[ErrorModel, Solution]:
    """The best error parameters at these precisions. The tuning's own slope is zero throughout."""
    from scipy.optimize import minimize

    fit = _profile(parts, errors, prior, criterion, tuning)[1]
    if not len(errors.parameters):
        return errors, fit
    information = parts.sum(_slopes, errors, fit, criterion.scale(fit)[0])[1:, 1:-1]
    errors = errors.restiffened(information) if errors.parameters.any() else errors
    penalty, best = errors.penalty, (np.inf, errors, fit)
    unit = 1 / np.sqrt(np.diag(information + penalty) + 1)

    def objective(x: Array) -> tuple[float, Array]:
        nonlocal best
        trial = replace(errors, parameters=x * unit)
        loss, fit = _profile(parts, trial, prior, criterion, best[2].tuning)
        penalty_gradient = penalty @ trial.parameters
        loss += penalty_gradient @ trial.parameters / 2
        best = min(best, (loss, trial, fit), key=itemgetter(0))
        return loss, (_gradient(parts, trial, criterion, fit) + penalty_gradient) * unit

    options = {"ftol": 1e-12, "gtol": 1e-3, "maxfun": 80, "maxls": 8}
    start, bounds = errors.parameters / unit, (errors.bounds / unit).T
    minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return best[1:]


def _gradient(
    parts: Chunks[_Rows], errors: ErrorModel, criterion: Criterion, fit: Solution
) -> Array:
    """Of the loss: exact for REML, and by differences for gss's other criteria."""
    if isinstance(criterion, REML):
        return -parts.sum(_slopes, errors, fit, criterion.scale(fit)[0])[1:, -1]

    def loss(parameters: Array) -> float:
        trial = replace(errors, parameters=parameters)
        products = parts.map(_sums, trial).sum(eliminate, fit.prior, fit.tuning, criterion.need)
        whitened = criterion.loss(Solution(products, fit.prior, fit.tuning))[0]
        return whitened - parts.sum(_log_weight, trial) / 2

    nudges = 1e-4 * np.eye(len(errors.parameters))
    return (
        np.array([loss(errors.parameters + x) - loss(errors.parameters - x) for x in nudges]) / 2e-4
    )


def _reweigh(
    parts: Chunks[_Rows], errors: ErrorModel, fit: Solution
) -> tuple[Chunks[_Rows], ErrorModel, Solution]:
    """A few steps of EM for Student's t, at the same tuning.

    At the maximum the precisions average 1, and holding them to that speeds EM up greatly.
    """
    for _ in range(4):
        distances = parts.map(_distances, errors, fit)
        slope, curvature = distances.sum(_df_slopes, errors.df)
        df = newton_step(errors.df or 1, slope, curvature, student.DF_BOUNDS)[0].item()
        errors = replace(errors, df=df)
        parts = parts.zip(distances).map(_reweighed, errors.df)
        _, units, total = parts.sum(_totals)
        parts = parts.map(_rescaled, units / total)
        products = parts.map(_sums, errors).sum(eliminate, fit.prior, fit.tuning, Need.FIT)
        fit = Solution(products, fit.prior, fit.tuning)
    return parts, errors, fit


def _perhaps_whole_subjects(parts: Chunks[_Rows], errors: ErrorModel, fit: Solution) -> ErrorModel:
    """Subjects who vary more about their own level often differ more in level too."""
    whole = replace(errors, whole_subjects=True)
    losses = [_profile(parts, each, fit.prior, REML(), fit.tuning)[0] for each in (errors, whole)]
    return whole if losses[1] < losses[0] - _LEAST_GAIN_BY_SUBJECT else errors


def _rows(chunk: DataChunk, design: Design, errors: ErrorModel) -> _Rows:
    units = len(chunk.y) if errors.terms.student == () else len(chunk.ids)
    return _Rows(design.gaussian_rows(chunk), errors.layout(chunk), np.ones(units))


def _weighted(part: _Rows, errors: ErrorModel) -> Rows:
    if errors.terms.student == ():
        return replace(part.rows, weight=part.rows.weighted(part.precision))
    return part.rows if errors.df is None else replace(part.rows, precision=part.precision)


def _with_precisions(pair: tuple[DataChunk, _Rows], errors: ErrorModel) -> DataChunk:
    rows = _weighted(pair[1], errors)
    return replace(pair[0], weight=rows.weight, precision=rows.precision)


def _whitened(part: _Rows, errors: ErrorModel) -> Rows:
    return errors.whitened(part.layout, _weighted(part, errors))


def _sums(part: _Rows, errors: ErrorModel) -> Sums:
    return Statistics.of(_whitened(part, errors)).weigh(np.ones((1, part.rows.subjects)))


def _log_weight(part: _Rows, errors: ErrorModel) -> float:
    return _whitened(part, errors).log_weight


def _errors(part: _Rows, errors: ErrorModel, fit: Solution, variance: float) -> tuple[Array, Array]:
    """y − Xβ (N,), and F (N, ·), where FF' = E(εε' | y) / σ².

    F's first column is the residual. Then come roots of the posterior variances of b given β,
    and of β.
    """
    rows = _weighted(part, errors)
    statistics = Statistics.of(errors.whitened(part.layout, rows))
    effects, (conditional,), _ = predict_effects(
        statistics, fit.prior.root(fit.tuning), fit.coefficients
    )
    z, pattern = rows.z[rows.point], statistics.pattern[rows.subject]
    marginal, root = (
        rows.y - (rows.x @ fit.coefficients[0])[rows.point],
        square_root(fit.covariance[0]),
    )
    beta_root, gain = (rows.x @ root)[rows.point], conditional @ statistics.zx @ root
    for j, column in enumerate(z.T):
        beta_root -= column[:, None] * gain[pattern, j]
    residual = (marginal - np.vecdot(z, effects[rows.subject])) / np.sqrt(variance)
    scale = 1 if rows.precision is None else np.sqrt(rows.precision)[rows.subject, None]
    own = matvec(square_root(conditional).mT[pattern], z)
    return marginal, np.hstack([scale * residual[:, None], own, scale * beta_root])


def _learn_curves(part: _Rows, errors: ErrorModel, fit: Solution, y_scale: float) -> LearntSums:
    variance, rows = REML().scale(fit)[0], _weighted(part, errors)
    marginal, moments = _errors(part, errors, fit, variance)
    scale = 1 if rows.precision is None else np.sqrt(rows.precision)[rows.subject]
    own = moments[:, 0] * np.sqrt(variance) * y_scale
    effects = marginal * y_scale * scale - own
    return errors.learn_curves(part.layout, rows, own[None], effects[None])


def _slopes(part: _Rows, errors: ErrorModel, fit: Solution, variance: float) -> Array:
    whitening = errors.whitening(part.layout, _weighted(part, errors))
    return whitening.slopes(_errors(part, errors, fit, variance)[1], np.ones(len(part.rows.y)))


def _distances(part: _Rows, errors: ErrorModel, fit: Solution) -> tuple[Array, Array | int]:
    """Each unit's squared standardised distance, and its number of rows."""
    variance, rows = REML().scale(fit)[0], part.rows
    marginal, moments = _errors(part, errors, fit, variance)
    whitening = errors.whitening(part.layout, rows)
    if errors.terms.student == ():
        return whitening.weight * np.vecdot(moments, moments), 1
    quadratic_terms = whitening.precision_times(marginal) * moments[:, 0]
    return rows.by_subject(quadratic_terms) / np.sqrt(variance * part.precision), rows.lengths


def _df_slopes(distances: tuple[Array, Array | int], df: float) -> Array:
    return student.df_slopes(*distances, df)


def _reweighed(pair: tuple[_Rows, tuple[Array, Array | int]], df: float) -> _Rows:
    return replace(pair[0], precision=student.expected_precision(*pair[1], df))


def _rescaled(part: _Rows, factor: float) -> _Rows:
    return replace(part, precision=part.precision * factor)


def _totals(part: _Rows) -> Array:
    """The rows, the units, and the sum of their precisions."""
    return np.array([len(part.rows.y), len(part.precision), part.precision.sum()])


def _log_excess(part: _Rows, errors: ErrorModel) -> float:
    if errors.df is None:
        return 0.0
    rows = 1 if errors.terms.student == () else part.rows.lengths
    return float(student.log_excess(part.precision, rows, errors.df).sum())


def _by_subject(part: _Rows) -> bool:
    """Whether the variance is constant within each subject."""
    return len(distinct([part.rows.subject, part.layout.cell])[1]) == part.rows.subjects
