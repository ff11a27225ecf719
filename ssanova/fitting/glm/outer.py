"""Choose the tuning parameters of a penalised likelihood.

Performance iteration, which chooses them afresh for each working problem, is cheap and comes close.
From there the score itself is minimised, with a converged mode at every point. Slopes that the
score cannot give are forward differences, each of which takes about one step of IRLS.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from ssanova.core import Array
from ssanova.fitting.glm.irls import IRLS, Mode
from ssanova.fitting.glm.scores import Laplace, Score
from ssanova.fitting.glm.working import Step
from ssanova.fitting.smoothing.criteria import Criterion
from ssanova.fitting.smoothing.minimise import minimise
from ssanova.fitting.smoothing.tuning import Coordinates, Problem

# The step of the finite differences, in the search's coordinates.
_NUDGE = 1e-4
_ROUNDS = 30
# From so many tuning parameters on, the first Hessian is that of the working problem.
_MANY = 6
# From so many on, one start is followed, and only as far as makes a difference to the fit.
_VERY_MANY = 16
# In nats: a start need be no nearer than this to the working problem's minimum.
_ROUGHLY = 0.05
# How far the logarithm of the size, or of the dispersion, may move from its start.
_DISPERSION_BOUND = 12.0


@dataclass(frozen=True)
class Optimum:
    mode: Mode
    scale: float
    loss: float
    converged: bool


@dataclass(frozen=True)
class Freedom:
    """The tuning parameters that move: ``free`` ones, and ``tied`` ones in step with the first."""

    coordinates: Coordinates
    start: Array  # (1, d)
    free: Array
    tied: Array

    def tuning(self, x: Array) -> Array:
        everything = np.zeros(self.start.shape)
        everything[0, self.free] = x
        tuning = self.start.copy()
        tuning[0, self.free] = self.coordinates.to_tuning(everything)[0, self.free]
        tuning[0, self.tied] *= (tuning / np.where(self.start, self.start, 1))[0, self.free[:1]]
        return tuning

    def gradient(self, slopes: Array, x: Array) -> Array:
        """From the slopes in all the log variances and shears (d,), to those in x."""
        everything, slopes = np.zeros(self.start.shape), slopes.copy()
        everything[0, self.free] = x
        slopes[self.free[:1]] += slopes[self.tied].sum()
        return self.coordinates.gradient(slopes[None], everything)[0, self.free]


@dataclass(frozen=True)
class OuterIteration:
    irls: IRLS
    score: Score
    near: Array | None = None  # (1, d) the choice in a narrower basis, which spares the wide search

    def choose(self, mode: Mode, skip_iter: bool, large: bool) -> Optimum:
        """The lowest minimum found, setting out from any mode."""
        problem, starts = self._starts(mode, skip_iter)
        thorough = problem.is_cheap and not large and problem.prior.count < _VERY_MANY
        if not thorough:
            starts = [min(starts, key=lambda each: self._loss(each, each.rough_scale))]
        optima = [
            self._minimise(each, _freedom(problem, each, skip_iter), 1e-6 if thorough else 1e-3)
            for each in starts
        ]
        return min(optima, key=lambda each: each.loss)

    def iterate(self, mode: Mode, criterion: Criterion, skip_iter: bool) -> Optimum:
        """Performance iteration: until the working problem asks for the smoothing that it has."""
        for done in range(_ROUNDS):
            problem = Problem.of(mode.with_information().sums, self.irls.prior)
            if skip_iter:
                choice = problem.choose_lambda(criterion)
            elif done < 4:
                choice = problem.choose(criterion, problem.is_cheap)
            else:  # or it could swing between two minima
                choice = problem.refine(criterion, mode.solution.tuning, 1e-9)
            before, mode = mode, self.irls.mode(mode.family, mode.working, choice.x)
            moved = abs(mode.deviance - before.deviance) + abs(mode.penalty - before.penalty)
            if settled := moved < 1e-3 * mode.rough_scale:
                break
        scale = float(criterion.scale(mode.with_information().solution)[0])
        scale = scale if mode.family.distribution.has_dispersion else 1.0
        return Optimum(mode, scale, self._loss(mode, scale), settled and mode.converged)

    def choose_rest(self, start: Mode, held: Array, large: bool) -> Optimum:
        """From ``start``, keeping its size and the tuning parameters of the mask ``held``."""
        coordinates = Problem.of(start.with_information().sums, self.irls.prior).coordinates
        freedom = Freedom(
            coordinates, start.solution.tuning, np.flatnonzero(~held), np.empty(0, int)
        )
        return self._minimise(start, freedom, 1e-3 if large else 1e-6, sized=False)

    def hold(self, mode: Mode, tuning: Array) -> Optimum:
        """At these tuning parameters (1, d), with only the size or the dispersion left to find."""
        coordinates = Coordinates(self.irls.prior.is_variance, np.ones(tuning.shape))
        nothing = np.empty(0, int)
        mode = self.irls.mode(mode.family, mode.working, tuning)
        return self._minimise(mode, Freedom(coordinates, tuning, nothing, nothing), 1e-8)

    def _starts(self, mode: Mode, skip_iter: bool) -> tuple[Problem, list[Mode]]:
        """Modes from which to minimise the score.

        Two rounds of performance iteration use REML, which is stable. A third uses the Gaussian
        criterion that is most like the score, and so ends nearer to the score's own minimum.
        """
        problem = Problem.of(mode.with_information().sums, self.irls.prior)
        if self.near is not None and not skip_iter:
            return problem, [self._admitted(mode, problem.coordinates.confine(self.near))]
        reml = Laplace(self.score.rows, self.score.family).working_criterion
        own = self.score.working_criterion
        modes: list[Mode] = []
        for criterion in [reml, reml] if own == reml else [reml, reml, own]:
            if modes:
                problem = Problem.of(mode.with_information().sums, self.irls.prior)
            if skip_iter:
                choice = problem.choose_lambda(criterion)
            elif problem.prior.count < _VERY_MANY:
                choice = problem.choose(criterion, False)
            else:
                start = mode.solution.tuning if modes else problem.guess()
                choice = problem.refine(criterion, start, _ROUGHLY)
            tuning = choice.x if skip_iter else problem.coordinates.confine(choice.x)
            mode = self._admitted(mode, tuning)
            modes.append(mode)
        return problem, modes[-1:] if skip_iter else modes[1:]

    def _admitted(self, near: Mode, tuning: Array) -> Mode:
        """The mode at this tuning, or at a smoother one if that leaves no spread to estimate."""
        if not near.family.size_estimated:
            return self.irls.mode(near.family, near.working, tuning)
        for _ in range(6):
            with suppress(np.linalg.LinAlgError):
                mode = self.irls.mode(near.family, near.working, tuning)
                if np.isfinite(self._loss(mode, 1.0)):
                    return mode
            tuning = tuning / np.where(self.irls.prior.of_blocks, 30, 1)
        return near

    def _minimise(
        self, start: Mode, freedom: Freedom, tolerance: float, sized: bool = True
    ) -> Optimum:
        """The last coordinates are the logarithms of any nu or dispersion that the score has."""
        family, d = start.family, len(freedom.free)
        dispersed = sized and self.score.chooses_dispersion(start)
        irls = replace(self.irls, largest_nuisance=None) if dispersed or not sized else self.irls
        best = Optimum(start, start.rough_scale, np.inf, False)

        def at(x: Array, near: Mode) -> Optimum:
            factor = np.exp(x[d:])
            trial, scale, working = near.family, start.rough_scale, near.working
            if dispersed and family.size_estimated:
                trial = family.with_nuisance(family.nuisance * factor)
                if trial != near.family:
                    working = near.steps.map(Step.linearised, trial)
            else:
                scale *= float(factor.prod())
            mode = irls.mode(trial, working, freedom.tuning(x[:d]))
            return Optimum(mode, scale, self._loss(mode, scale), mode.converged)

        def objective(points: Array, _: Array) -> tuple[Array, Array]:
            nonlocal best
            here, slopes = at(points[0], best.mode), np.zeros(points.shape)
            if np.isfinite(here.loss):
                exact = self.score.slopes(here.mode, here.scale) if d else None
                first = 0 if exact is None else d
                if exact is not None:
                    slopes[0, :d] = freedom.gradient(exact, points[0, :d])
                nudged = points + _NUDGE * np.eye(points.shape[1])[first:]
                losses = np.array([at(each, here.mode).loss for each in nudged])
                slopes[0, first:] = np.where(np.isfinite(losses), losses - here.loss, 0) / _NUDGE
            best = here if here.loss < best.loss or np.isinf(best.loss) else best
            return np.array([here.loss]), slopes

        x = freedom.coordinates.from_tuning(freedom.start)[0, freedom.free]
        bound = freedom.coordinates.bound[freedom.free]
        if dispersed:
            more = np.zeros(max(len(family.nuisance), 1))
            x, bound = np.append(x, more), np.append(bound, more + _DISPERSION_BOUND)
        hessian = None
        if d >= _MANY:
            hessian = block_diag(
                self._working_curvature(start, freedom),
                *(_bend(lambda y: at(y, start).loss, x, j) for j in range(d, len(x))),
            )[None]
        minimum = minimise(objective, x[None], bound, tolerance, hessian)
        return replace(best, converged=best.converged and bool(minimum.converged[0]))

    def _working_curvature(self, mode: Mode, freedom: Freedom) -> Array:
        """In place of the score's own Hessian, which would take a mode for each entry."""
        problem = Problem(mode.with_information().sums, self.irls.prior, freedom.coordinates)
        hessian = problem.curvature(self.score.working_criterion, freedom.start)
        return hessian[np.ix_(freedom.free, freedom.free)]

    def _loss(self, mode: Mode, scale: float) -> float:
        return self.score.loss(mode, scale) if mode.converged else np.inf


def _bend(loss: Callable[[Array], float], x: Array, j: int) -> float:
    """The curvature in one coordinate, made positive."""
    below, at, above = (loss(x + step * np.eye(len(x))[j]) for step in (-0.01, 0, 0.01))
    bend = abs(below - 2 * at + above) / 0.01**2
    return max(bend, 1e-4) if np.isfinite(bend) else 1.0


def _freedom(problem: Problem, mode: Mode, skip_iter: bool) -> Freedom:
    """Every parameter is free, except that gss's ``skip.iter`` keeps the ratios of the θ."""
    tuning, blocks = mode.solution.tuning, problem.prior.of_blocks
    free, tied = np.arange(len(blocks)), np.empty(0, int)
    if skip_iter and blocks.any():
        lead = np.argmax(blocks * tuning / problem.coordinates.unit)
        free, tied = np.append(lead, free[~blocks]), free[blocks & (free != lead)]
        return Freedom(replace(problem.coordinates, floors=None), tuning, free, tied)
    return Freedom(problem.coordinates, tuning, free, tied)
