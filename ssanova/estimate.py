"""What a fit of one population arrives at, and how the Gaussian fit gets there."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ssanova.design.effects import RandomEffects, SubjectEffects
from ssanova.design.memory import check_memory
from ssanova.design.pieces import Piece
from ssanova.design.spec import Design
from ssanova.design.widths import fit_wide_enough, narrowed, with_room_for_levels
from ssanova.fitting.chunks import Chunks
from ssanova.fitting.criteria import CRITERIA, REML, Criterion
from ssanova.fitting.linalg import Array, single_threaded
from ssanova.fitting.products import Need
from ssanova.fitting.solve import EXACT, Solution
from ssanova.fitting.statistics import Statistics, Sums
from ssanova.fitting.tuning import Choice, Problem

# With more design points than this, a fit starts narrower and is less keen to widen.
_MANY_POINTS = 5000

_EXACT = (
    "The model fits the response exactly, or the response is constant, so the standard errors "
    "and tests mean nothing."
)
_CONFOUNDED = (
    "Each level of the grouping factor has one row, so its variance cannot be told from the "
    "error's. Drop the random effect, or name a factor whose levels repeat."
)


@dataclass(frozen=True)
class Settings:
    """How the smoothing is chosen. ``smoothing`` holds it fixed."""

    method: str
    alpha: float
    varht: float = 1.0
    skip_iter: bool = False
    smoothing: pd.Series | None = None


@dataclass(frozen=True)
class Estimate:
    """One population's mean and variances, in the units of y."""

    design: Design
    coefficients: Array  # (p,)
    covariance: Array  # (p, p)
    column_edf: Array  # (p,)
    tuning: Array  # (d,)
    scale: float
    edf: float  # tr A, random effects included
    nobs: float
    subjects: float

    @property
    def random_covariances(self) -> tuple[Array, ...]:
        """B for each random term, in its working columns."""
        terms = self.design.parameters.covariances
        return tuple(self.scale * term.ratio(self.tuning) for term in terms)


@dataclass(frozen=True)
class Fit:
    """An estimate, and what else is known when a population is fitted by itself."""

    estimate: Estimate
    subject_effects: Chunks  # of `SubjectEffects`; none without a nested term
    score: float
    llf: float
    converged: bool
    warnings: tuple[str, ...] = ()

    @property
    def effects(self) -> RandomEffects:
        estimate = self.estimate
        covariances = estimate.random_covariances
        return RandomEffects(
            estimate.design, tuple(self.subject_effects.fetch()), estimate.coefficients, covariances
        )


def fit_gaussian(design: Design, pieces: Chunks, settings: Settings) -> Fit:
    design, outcome = widen(design.scaled_to(pieces), pieces, settings, _attempt)
    return _finish(design, pieces, *outcome)


def widen(
    design: Design, pieces: Chunks, settings: Settings, attempt: Callable[..., tuple[Any, Array]]
) -> tuple[Design, Any]:
    """Call ``attempt`` on a narrow design, and then on wider ones for as long as they help."""
    large = sum(pieces.collect(_count_points)) > _MANY_POINTS
    fit = partial(attempt, pieces=pieces, settings=settings, large=large)
    start = with_room_for_levels(narrowed(design, 120 if large else 200))
    return fit_wide_enough(start, fit, 0.15 if large else 0.04)


def estimate_of(design: Design, solution: Solution, k: int, variance: float) -> Estimate:
    """Population k of a batch, given σ² in the solver's units."""
    scale = variance * design.spread**2
    return Estimate(
        design=design,
        coefficients=design.unscale(solution.coefficients[k]),
        covariance=scale * solution.covariance[k],
        column_edf=solution.column_edf[k],
        tuning=solution.tuning[k],
        scale=scale,
        edf=float(solution.trace[k]),
        nobs=float(solution.rows[k]),
        subjects=float(solution.products.subjects[k]),
    )


def check_null_space(design: Design, sums: Chunks) -> None:
    """Refuse unpenalised terms that the data cannot tell apart."""
    m = design.basis.null_size
    design.basis.check_null_space(sums.sum(_null_gram, m), round(sums.sum(_count_rows)))


def _attempt(
    design: Design, pieces: Chunks, settings: Settings, large: bool
) -> tuple[tuple[Criterion, Solution, bool], Array]:
    """Fit at the design's present widths."""
    check_memory(design, pieces)
    sums = pieces.map(_sums, design)
    if not design.grouping.subject:
        sums = sums.join(Sums.pooled)
    check_null_space(design, sums)
    log_null_gram = np.linalg.slogdet(sums.sum(_null_gram, design.basis.null_size))[1]
    variance = settings.varht / design.spread**2
    criterion = CRITERIA[settings.method](settings.alpha, variance, log_null_gram)
    with single_threaded(design.size < 400):
        problem = Problem.of(sums, design.parameters.prior(design.grouping))
        if settings.smoothing is not None:
            rows = sums.sum(_count_rows)
            tuning, converged = design.parameters.tuning(settings.smoothing, rows)[None], True
        else:
            choice = _choose(problem, criterion, design, settings, problem.is_cheap and not large)
            tuning, converged = choice.tuning, bool(choice.converged[0])
        solution = problem.solve(tuning, Need.ALL)
    return (criterion, solution, converged), solution.column_edf[0]


def _choose(
    problem: Problem, criterion: Criterion, design: Design, settings: Settings, thorough: bool
) -> Choice:
    if settings.method != "reml" and design.left_to_reml.any():
        problem = problem.holding(design.left_to_reml, problem.choose(REML(), thorough).tuning)
    if settings.skip_iter:
        return problem.choose_lambda(criterion)
    return problem.choose(criterion, thorough)


def _finish(
    design: Design, pieces: Chunks, criterion: Criterion, solution: Solution, converged: bool
) -> Fit:
    estimate = estimate_of(design, solution, 0, float(criterion.scale(solution)[0]))
    effects = Chunks([])
    if design.grouping.nested:
        effects = pieces.map(_effects, design, solution.coefficients[0], estimate.tuning)
    exact = solution.rss[0] < 100 * EXACT * estimate.nobs or estimate.nobs - estimate.edf < 0.01
    confounded = bool(design.grouping.nested) and estimate.subjects == estimate.nobs
    return Fit(
        estimate=estimate,
        subject_effects=effects,
        score=float(criterion.score(solution)[0]) * design.spread**2,
        llf=_log_likelihood(design, solution) + pieces.sum(_log_weight) / 2,
        converged=converged or bool(exact),
        warnings=(_EXACT,) * bool(exact) + (_CONFOUNDED,) * confounded,
    )


def _log_likelihood(design: Design, solution: Solution) -> float:
    """At the fitted mean, with all random effects integrated out and σ² at its maximum."""
    quadratic, log_determinant = solution.marginal(first_random=design.basis.size)
    N = solution.rows[0]
    variance = quadratic[0] / N * design.spread**2
    return float(-(N * np.log(2 * np.pi * variance) + N + log_determinant[0]) / 2)


def _sums(piece: Piece, design: Design) -> Sums:
    return Statistics.of(design.gaussian_rows(piece)).weigh(np.ones((1, len(piece.ids))))


def _effects(piece: Piece, design: Design, beta: Array, tuning: Array) -> SubjectEffects:
    statistics = Statistics.of(design.gaussian_rows(piece))
    return SubjectEffects.of(piece, statistics, design, beta, tuning)


def _count_points(piece: Piece) -> int:
    return len(piece.points)


def _log_weight(piece: Piece) -> float:
    return 0.0 if piece.weight is None else float(np.log(piece.weight).sum())


def _count_rows(sums: Sums) -> float:
    return float(sums.rows.sum())


def _null_gram(sums: Sums, size: int) -> Array:
    return sums.gram[:, :size, :size].sum(0)
