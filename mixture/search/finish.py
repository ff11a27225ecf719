"""From the search's best to the final fit, on every subject.

A fit is finished in rounds. First the variances and the nuisance parameters move with the means.
Then each cluster's λ and θ are chosen by the user's criterion, with the posterior as frequency
weights, and with floors, so that no curve mirrors or bulges where it has no data. Then all of those
are held, and exact EM runs to convergence. Another round follows if the memberships have moved
enough to change what was held, or if a cluster has turned out empty or a duplicate.

B stays at the likelihood's choice, because B is part of the density that assigns the subjects:
GCV, which only wants to predict b, can inflate a smooth random curve until the clusters dissolve.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from mixture.components.base import Component
from mixture.components.common import TiedSolution, given_common, rebalance_tied
from mixture.components.parameters import Curves, Mixture, under
from mixture.em.loop import Squarem, run_em
from mixture.em.pinning import engaged
from mixture.em.progress import Progress
from mixture.em.steps import (
    Expectation,
    exact_pass,
    expect,
    last_pass,
    maximise,
    maximise_and_retune,
)
from mixture.search.climb import History
from mixture.search.moves import without_duplicates
from mixture.search.options import Options
from mixture.search.reporting import replication, sureness
from mixture.search.sample_means import integration_loss, sample_smoothing
from mixture.search.score import criteria, parameter_count, trace_bic
from ssanova.core import Array, Chunks, Handle
from ssanova.estimate import choose_tuning
from ssanova.fitting import Coordinates, Need, Problem, Solution, Sums, refine_blocks

# Subjects. Fewer cannot tell signal from noise by themselves, so they keep the search's smoothing,
# which borrows σ² from the other clusters.
_FEW_SUBJECTS = 3
# Log-likelihood for each subject. The variances stop moving once a pass gains less.
_ROUGH_TOLERANCE = 1e-3
# The same for later rounds, and for outside information, whose shrinkage settles slowly.
_FINE_TOLERANCE = 2e-5
# Log-likelihood for each subject. If exact EM gains more, the variances must follow it.
_MOVED = 3e-3
# Log-likelihood. A round that changes it by less, or promises less, is the last.
_NEGLIGIBLE = 0.05
# Passes in a round in which the variances move.
_MOST_ROUGH_PASSES = 30
# Passes between the steps of nuisance parameters that have settled.
_RESTING_PASSES = 4
# Rounds, apart from those after a cluster was removed. More would only chase rounding.
_MOST_ROUNDS = 4


@dataclass(frozen=True)
class Trial:
    """What is kept of the fit at one K. It has fewer clusters than K if some were removed."""

    mixture: Mixture
    converged: bool
    history: History
    empty: int = 0  # clusters removed
    duplicates: int = 0


@dataclass(frozen=True)
class Finished:
    """A trial in its model, and its last pass over the data."""

    component: Component
    trial: Trial
    last_pass: Expectation
    solution: Solution

    @classmethod
    def of(cls, component: Component, trial: Trial, chunks: Chunks[Curves]) -> "Finished":
        last = chunks.sum(last_pass, trial.mixture)
        return cls(component, trial, last, component.solve(last.products, trial.mixture.tuning))

    @cached_property
    def llf(self) -> float:
        """With any sample effects integrated out."""
        width, variance = self.component.design.basis.width, self.trial.mixture.variance
        return self.last_pass.llf - integration_loss(self.solution, width, variance)

    @cached_property
    def each_cluster(self) -> Solution:
        """The solution as each cluster reports it, with the whole of any common terms."""
        return self.solution.apart() if isinstance(self.solution, TiedSolution) else self.solution

    @property
    def reported(self) -> dict[str, float]:
        """The columns of `MFDAResults.selection` that choose nothing."""
        last, trial = self.last_pass, self.trial
        certainty = last.certainty / np.maximum(last.members, 1)
        sure = sureness(trial.mixture.K, last.members, certainty, last.entropy)
        return sure | replication(trial.history, last.members.sum())

    def criteria(self, nobs: int) -> dict[str, float]:
        """The likelihood has integrated b out, so only the paper's count includes its trace."""
        component, mixture, last = self.component, self.trial.mixture, self.last_pass
        edf = self.solution.column_edf[:, : component.design.basis.width].sum()
        return criteria(
            self.llf,
            parameter_count(component, mixture, edf),
            component.price(nobs, last.members.sum() / mixture.K),
            last.entropy,
            trace_bic(component, mixture, last.llf, self.solution.trace.sum(), nobs),
        )


@dataclass(frozen=True)
class Finisher:
    """One model, and all the subjects in it. ``sample`` has the search's, unless those are all."""

    component: Component
    chunks: Chunks[Curves]
    sample: Handle[Curves] | None
    options: Options
    progress: Progress

    def finish(self, start: Trial, units: Coordinates | None = None) -> Finished:
        """``units`` are those of the tuning parameters, if the search's serve this model."""
        run = _Run(self, self.chunks.map(under, start.mixture), units)
        trial = replace(start, mixture=engaged(start.mixture, self.component.guide, run.chunks))
        reached = [-np.inf]  # the log-likelihood after each round
        while True:
            fit, gains = run.one_round(trial, is_first=len(reached) == 1)
            trial = self._pruned(fit, run.chunks)
            if trial.mixture.K < fit.trial.mixture.K:
                run, reached = _Run(self, run.chunks, units), [-np.inf]
                continue
            is_last = len(reached) == _MOST_ROUNDS or abs(fit.llf - reached[-1]) < _NEGLIGIBLE
            if is_last or not trial.converged or run.is_at_rest(fit, gains):
                break
            reached.append(fit.llf)
        if not np.isfinite(fit.last_pass.llf):
            raise FloatingPointError("the likelihood is not finite")
        final = np.array(gains) + (fit.llf - fit.last_pass.llf)
        history = (*start.history, ("final", 0, (*final[:-1].tolist(), fit.llf)))
        converged = start.converged and trial.converged
        return replace(fit, trial=replace(trial, history=history, converged=converged))

    def _pruned(self, fit: Finished, chunks: Chunks[Curves]) -> Trial:
        """Without the empty clusters, or if there are none, without the duplicates."""
        trial, mixture = fit.trial, fit.trial.mixture
        occupied = np.flatnonzero(fit.last_pass.members[: mixture.K])
        if 0 < len(occupied) < mixture.K:
            empty = trial.empty + mixture.K - len(occupied)
            return replace(trial, mixture=mixture.take(occupied), empty=empty)
        sample = chunks.first() if self.sample is None else self.sample.derive(under, mixture)
        fewer = sample.call(without_duplicates, mixture)
        return replace(trial, mixture=fewer, duplicates=trial.duplicates + mixture.K - fewer.K)


class _Run:
    """The passes of one finish. ``chunks`` are kept `under` the latest nuisance parameters."""

    def __init__(
        self, finisher: Finisher, chunks: Chunks[Curves], units: Coordinates | None
    ) -> None:
        self.chunks, self._units = chunks, units
        self._component, self._options = finisher.component, finisher.options
        self._progress = finisher.progress

    def one_round(self, trial: Trial, is_first: bool) -> tuple[Finished, list[float]]:
        """The fit after it, and the log-likelihood at each pass of its exact EM."""
        component, mixture, most = self._component, trial.mixture, self._options.max_iter
        if self._units is None:
            self._units = own_units(self.chunks, mixture, component)
        mixture, sums = self._move_variances(mixture, self._units, is_first)
        tuning = self._smoothing(mixture, sums, self._units)
        mixture = self._after(maximise(component, replace(mixture, tuning=tuning), sums)[0], sums)

        squarem, e_step = Squarem(component, mixture), partial(self._pass, Need.FIT, False)
        mixture, sums, converged = run_em(mixture, e_step, squarem.step, squarem.settled, most - 1)
        mixture = squarem.step(mixture, sums, may_leap=False)
        trial = replace(trial, mixture=mixture, converged=bool(converged))
        fit = Finished.of(component, trial, self.chunks)
        return fit, [*squarem.trail, fit.last_pass.llf]

    def is_at_rest(self, fit: Finished, trail: list[float]) -> bool:
        """Whether exact EM has changed too little for another round to matter."""
        mixture, solution, subjects = fit.trial.mixture, fit.solution, fit.last_pass.shares.sum()
        if len(mixture.shares) == 1:
            return True
        # What one step of the random effects' variances would gain, to second order.
        slopes = solution.penalised_slopes / mixture.variance + solution.log_determinant_slopes
        moving = solution.prior.is_variance & ~solution.prior.of_blocks
        stepped = rebalance_tied(solution, mixture.variance, self._component.common_covariance)
        steps = np.log(stepped[:, moving] / mixture.tuning[:, moving])
        promise = -np.vdot(slopes[:, moving], steps) / 4
        moved = abs(trail[-2] - trail[0])
        is_small = promise < max(_NEGLIGIBLE, _FINE_TOLERANCE * 2 * subjects)
        return bool(is_small and moved < _MOVED * subjects)

    def _move_variances(
        self, mixture: Mixture, units: Coordinates, is_first: bool
    ) -> tuple[Mixture, Expectation]:
        """EM in which the variances and the nuisance parameters move; at first, the θ too."""
        component, trail = self._component, [-np.inf]
        is_rough = is_first and component.guide is None
        tolerance = _ROUGH_TOLERANCE if is_rough else max(_FINE_TOLERANCE, component.tolerance)
        held = np.zeros(component.prior.count, bool) if is_first else component.prior.of_blocks
        # With crossed effects REML chooses the smoothing, and it has no use for the residuals.
        need = Need.LIKELIHOOD if component.design.grouping.crossed else Need.ALL

        def e_step(mixture: Mixture) -> Expectation:
            may_rest = mixture.nuisance.settled and (len(trail) - 1) % _RESTING_PASSES
            return self._pass(need, not may_rest, mixture)

        def m_step(mixture: Mixture, sums: Expectation) -> Mixture:
            moved = maximise_and_retune(component, units, mixture, sums)
            tuning = np.where(held, mixture.tuning, moved.tuning)
            return self._after(replace(moved, tuning=tuning), sums)

        def stop(mixture: Mixture, sums: Expectation) -> bool:
            trail.append(sums.llf)
            is_flat = abs(trail[-1] - trail[-2]) < tolerance * sums.shares.sum()
            return bool(is_flat and mixture.nuisance.settled)

        most = min(self._options.max_iter, _MOST_ROUGH_PASSES)
        return run_em(mixture, e_step, m_step, stop, most)[:2]

    def _smoothing(self, mixture: Mixture, sums: Expectation, units: Coordinates) -> Array:
        """Each cluster's θ by the criterion, beside the variances that it has: (K, d)."""
        component, prior, options = self._component, self._component.prior, self._options
        design, products = component.design, sums.products
        criterion = component.criterion(options.method, options.alpha, mixture)
        if design.grouping.crossed:
            tuning = sample_smoothing(products, component, mixture)
            return np.where(
                prior.of_blocks | component.common_tuning, tuning, units.release(tuning)
            )
        if mixture.K == 1 and component.alone_as_population:
            problem = Problem.of(self.chunks.map(_sums, mixture), prior)
            return choose_tuning(problem, criterion, design, lambda: component.covariates).x
        own = given_common(products, component.common, mixture.coefficients)
        floored = replace(prior, floors=design.parameters.floors)
        choice = refine_blocks(own, floored, criterion, mixture.tuning, 1e-3)
        trusted = (products.subjects >= _FEW_SUBJECTS) & np.isfinite(choice.value)
        tuning = np.where(trusted[:, None], choice.x, mixture.tuning)
        tuning = design.parameters.raised(np.where(prior.of_blocks, tuning, units.release(tuning)))
        return np.where(component.common_tuning, mixture.tuning, tuning)

    def _pass(self, need: Need, with_nuisance: bool, mixture: Mixture) -> Expectation:
        self._progress.tick()
        return self.chunks.sum(exact_pass, mixture, need, with_nuisance)

    def _after(self, mixture: Mixture, sums: Expectation) -> Mixture:
        """The result of an M-step on these sums, with the chunks brought up to date."""
        if sums.nuisance is not None:
            self.chunks = self.chunks.map(under, mixture)
        return mixture


def own_units(chunks: Chunks[Curves], mixture: Mixture, component: Component) -> Coordinates:
    """The units of the tuning parameters, in these very clusters."""
    return Problem.of(chunks.map(_sums, mixture), component.prior).coordinates


def _sums(curves: Curves, mixture: Mixture) -> Sums:
    return curves.weigh(mixture, expect(curves, mixture)[0][: mixture.K])
