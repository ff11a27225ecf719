"""The fit of one Gaussian population."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ssanova.core import Array, Chunks, Finding, single_threaded
from ssanova.design.chunking import DataChunk
from ssanova.design.data import covariates
from ssanova.design.design import Design
from ssanova.design.effects import SubjectEffects
from ssanova.design.memory import check_memory
from ssanova.design.surface import Surface
from ssanova.design.widths import fit_wide_enough, narrowed, with_room_for_levels
from ssanova.estimate.curves import covariance_error, learn_curves, learnable
from ssanova.estimate.gaps import always_floored, needs_floors
from ssanova.estimate.records import Fit, Settings, estimate_of
from ssanova.estimate.spectrum import raised_beside_curves
from ssanova.fitting.smoothing.criteria import (
    CRITERIA,
    GCV,
    REML,
    CorrelatedGCV,
    Criterion,
    Whitened,
)
from ssanova.fitting.smoothing.minimise import Minimum
from ssanova.fitting.smoothing.tuning import Problem
from ssanova.fitting.solver.products import Need
from ssanova.fitting.solver.solve import EXACT, Solution
from ssanova.fitting.solver.statistics import Statistics, Sums

# With more design points than this, a fit starts narrower and is less keen to widen.
_MANY_POINTS = 5000
# The share of the rows' degrees of freedom at which a fit all but interpolates them.
_INTERPOLATING = 0.8
_WITH_KNOTS = 600

_EXACT = Finding(
    "exact_fit",
    "The model fits the response exactly, or the response is constant, so the standard errors "
    "and tests mean nothing.",
    "warning",
)


def fit_gaussian(design: Design, chunks: Chunks[DataChunk], settings: Settings) -> Fit:
    design = design.scaled_to(chunks)
    if learnable(design):
        start, sums_of = narrow_start(design, chunks), partial(_checked_sums, chunks)
        design = learn_curves(design, start, chunks, sums_of, REML())
    surface = Surface.of(design, chunks)
    found = None if surface is None else _on_surface(design, chunks, settings, surface)
    design, outcome = found or widen(design, chunks, settings, partial(_attempt, earlier=[]))
    return _finish(design, chunks, *outcome)


def _on_surface(
    design: Design, chunks: Chunks[DataChunk], settings: Settings, surface: Surface
) -> tuple[Design, Any] | None:
    """As `widen`, from the surface's sums. None if those turn out to be too coarse."""
    attempt = partial(_attempt, earlier=[])
    design, (_, _, first, _) = widen(design, chunks, settings, partial(attempt, surface=surface))
    corrected = surface.corrected(design, chunks, first.coefficients[0], first.column_edf[0])
    if corrected is None:
        return None
    return design, attempt(design, chunks, settings, large=True, surface=corrected)[0]


def widen(
    design: Design,
    chunks: Chunks[DataChunk],
    settings: Settings,
    attempt: Callable[..., tuple[Any, Array]],
) -> tuple[Design, Any]:
    """Call ``attempt`` on a narrow design, and then on wider ones for as long as they help."""
    large = _is_large(chunks)
    fit = partial(attempt, chunks=chunks, settings=settings, large=large)
    return fit_wide_enough(narrow_start(design, chunks), fit, 0.15 if large else 0.04)


def narrow_start(design: Design, chunks: Chunks[DataChunk]) -> Design:
    # In gss's function space every column shapes the few functions that there are.
    columns = _WITH_KNOTS if design.basis.knots is not None else 120 if _is_large(chunks) else 200
    return with_room_for_levels(narrowed(design, columns))


def criterion_of(design: Design, settings: Settings, log_null_gram: float = 0.0) -> Criterion:
    correlated = design.errors is not None and design.errors.terms.as_in_gss
    kind = CorrelatedGCV if correlated and settings.method == "gcv" else CRITERIA[settings.method]
    criterion = kind(settings.alpha, settings.varht / design.y_scale**2, log_null_gram)
    has_curves = any(term.is_curve for term in design.basis.random)
    return Whitened(inner=criterion) if has_curves and kind is not REML else criterion


def check_null_space(design: Design, sums: Chunks[Sums]) -> None:
    """Refuse unpenalised terms that the data cannot tell apart."""
    m = design.basis.null_width
    design.basis.check_null_space(sums.sum(_null_gram, m), round(sums.sum(_count_rows)))


def _attempt(
    design: Design,
    chunks: Chunks[DataChunk],
    settings: Settings,
    large: bool,
    earlier: list[Array],
    surface: Surface | None = None,
) -> tuple[tuple[Chunks[Sums], Criterion, Solution, bool], Array]:
    """Fit at the design's present widths, and add its tuning to those of ``earlier`` widths."""
    check_memory(design, chunks)
    sums = _checked_sums(chunks, design, surface)
    log_null_gram = np.linalg.slogdet(sums.sum(_null_gram, design.basis.null_width))[1]
    criterion = criterion_of(design, settings, log_null_gram)
    with single_threaded():
        problem = Problem.of(sums, design.parameters.prior(design.grouping))
        if settings.smoothing is not None:
            rows = sums.sum(_count_rows)
            tuning, converged = design.parameters.tuning(settings.smoothing, rows)[None], True
        else:
            outline = partial(covariates, chunks)
            problem = replace(problem, near=earlier[-1] if earlier else None)
            choice = choose_tuning(problem, criterion, design, outline, settings.skip_iter, large)
            tuning, converged = choice.x, bool(choice.converged[0])
            if learnable(design):
                tuning = raised_beside_curves(design.basis, problem.solve(tuning, Need.FIT), tuning)
        solution = problem.solve(tuning, Need.ALL)
    earlier.append(tuning)
    return (sums, criterion, solution, converged), solution.column_edf[0]


def _checked_sums(
    chunks: Chunks[DataChunk], design: Design, surface: Surface | None = None
) -> Chunks[Sums]:
    sums = chunks.map(_sums, design) if surface is None else _surface_sums(surface, design, chunks)
    if not design.grouping.subject:
        sums = sums.join(Sums.pooled)
    check_null_space(design, sums)
    return sums


def choose_tuning(
    problem: Problem,
    criterion: Criterion,
    design: Design,
    covariates: Callable[[], pd.DataFrame],
    skip_iter: bool = False,
    large: bool = False,
) -> Minimum:
    """The tuning of one population. ``covariates`` is as in `needs_floors`."""
    thorough, learnt = problem.is_cheap and not large, design.parameters.learnt
    if np.isfinite(learnt).any():
        problem = problem.holding(np.isfinite(learnt), learnt[None])
    if not isinstance(criterion, REML) and design.left_to_reml.any():
        # The likelihood is well behaved in the variance of intercepts, so one start will do.
        slopes = any(term.terms for term in design.spec.formula.random)
        reml = problem.choose(REML(), thorough and slopes)
        problem = problem.holding(design.left_to_reml, reml.x)

    def choose(each: Problem) -> Minimum:
        if skip_iter:
            return each.choose_lambda(criterion)
        minima = each.minima(criterion, thorough)
        if isinstance(criterion, GCV) and criterion.alpha < 1 / _INTERPOLATING:
            # GCV is 0/0 at interpolation, and in a small sample is sometimes lowest there.
            fit = each.solve(minima.x, Need.ALL)
            values = np.where(fit.trace > _INTERPOLATING * fit.rows, np.inf, minima.value)
            if np.isinf(values).all():
                return each.choose(REML(), thorough)
            minima = replace(minima, value=values)
        return minima.best()

    if not always_floored(design):
        free = choose(problem)
        if not needs_floors(design, covariates, problem, free.x):
            return free
    return choose(problem.floored(design.parameters.floors))


def _finish(
    design: Design,
    chunks: Chunks[DataChunk],
    sums: Chunks[Sums],
    criterion: Criterion,
    solution: Solution,
    converged: bool,
) -> Fit:
    estimate = estimate_of(design, solution, 0, float(criterion.scale(solution)[0]))
    estimate = estimate.with_added(covariance_error(design, chunks, sums, solution))
    effects = Chunks[SubjectEffects]([])
    if design.grouping.nested:
        effects = chunks.map(_effects, design, solution.coefficients[0], estimate.tuning)
    exact = solution.rss[0] < 100 * EXACT * estimate.nobs or estimate.nobs - estimate.edf < 0.01
    return Fit(
        estimate=estimate,
        subject_effects=effects,
        score=float(criterion.score(solution)[0]) * design.y_scale**2,
        llf=_log_likelihood(design, solution) + chunks.sum(_log_weight, design) / 2,
        converged=converged or bool(exact),
        warnings=(_EXACT,) if exact else (),
    )


def _log_likelihood(design: Design, solution: Solution) -> float:
    """At the fitted mean, with all random effects integrated out and σ² at its maximum."""
    quadratic, log_determinant = solution.marginal(first_random=design.basis.width)
    N = solution.rows[0]
    variance = quadratic[0] / N * design.y_scale**2
    return float(-(N * np.log(2 * np.pi * variance) + N + log_determinant[0]) / 2)


def _sums(chunk: DataChunk, design: Design) -> Sums:
    return Statistics.of(design.whitened_rows(chunk)).weigh(np.ones((1, len(chunk.ids))))


def _surface_sums(surface: Surface, design: Design, chunks: Chunks[DataChunk]) -> Chunks[Sums]:
    """There are no random effects, so any one row gives the empty cells."""
    first = chunks.items[0]
    row = replace(first, subject=first.subject[:1], point=np.zeros(1, np.int32), y=first.y[:1])
    row = replace(row, weight=None, offset=None, points=first.points[:1])
    rows = np.array([float(len(surface.y))])
    return Chunks([replace(_sums(row, design), rows=rows, gram=surface.gram(design))])


def _effects(chunk: DataChunk, design: Design, beta: Array, tuning: Array) -> SubjectEffects:
    statistics = Statistics.of(design.whitened_rows(chunk))
    return SubjectEffects.of(chunk, statistics, design, beta, tuning)


def _is_large(chunks: Chunks[DataChunk]) -> bool:
    return sum(chunks.collect(_count_points)) > _MANY_POINTS


def _count_points(chunk: DataChunk) -> int:
    return len(chunk.points)


def _log_weight(chunk: DataChunk, design: Design) -> float:
    if design.errors is not None:
        return design.whitened_rows(chunk).log_weight
    return 0.0 if chunk.weight is None else float(np.log(chunk.weight).sum())


def _count_rows(sums: Sums) -> float:
    return float(sums.rows.sum())


def _null_gram(sums: Sums, size: int) -> Array:
    return sums.gram[:, :size, :size].sum(0)
