"""From the search's best to the final fit, on every subject.

The smoothing of each cluster is chosen by the user's criterion, with the posterior as frequency
weights. Then it is held fixed, and exact EM runs to convergence.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mixture.engine.em import Maximiser, Tally, exact_pass, expect, tally
from mixture.engine.search import Candidate, History
from mixture.engine.state import Curves, Mixture
from ssanova.fitting.chunks import Chunks
from ssanova.fitting.criteria import CRITERIA
from ssanova.fitting.linalg import Array
from ssanova.fitting.products import Need
from ssanova.fitting.solve import Solution
from ssanova.fitting.statistics import Sums
from ssanova.fitting.tuning import Problem

# Fewer subjects cannot tell signal from noise by themselves; they keep the search's smoothing,
# which borrows σ² from the other clusters.
_FEW_SUBJECTS = 3
# In log-likelihood, for each subject.
_TOLERANCE = 2e-6


@dataclass(frozen=True)
class Finished:
    """A converged mixture, and its last E-step."""

    mixture: Mixture
    solution: Solution
    llf: float
    entropy: float
    members: Array  # (K or K + 1,) by highest posterior
    certainty: Array  # the sum of the members' posteriors
    converged: bool
    history: History


@dataclass(frozen=True)
class _Census:
    tally: Tally
    entropy: float
    members: Array
    certainty: Array

    def __add__(self, other: "_Census") -> "_Census":
        return _Census(
            self.tally + other.tally,
            self.entropy + other.entropy,
            self.members + other.members,
            self.certainty + other.certainty,
        )


@dataclass(frozen=True)
class Finisher:
    chunks: Chunks  # of `Curves`
    maximise: Maximiser
    method: str
    alpha: float
    max_iter: int
    tick: Callable[[], object] | None = None

    def __call__(self, candidate: Candidate) -> Finished:
        mixture = self._choose_smoothing(candidate.mixture)
        mixture, trail, converged = self._converge(mixture)
        census = self.chunks.sum(_census, mixture)
        return Finished(
            mixture=mixture,
            solution=Solution(census.tally.products, self.maximise.prior, mixture.tuning),
            llf=census.tally.llf,
            entropy=census.entropy,
            members=census.members,
            certainty=census.certainty,
            converged=converged,
            history=(*candidate.history, ("final", 0, (*trail, census.tally.llf))),
        )

    def _choose_smoothing(self, mixture: Mixture) -> Mixture:
        # The dispersion of counts is known, and for a known σ² CL is what GCV approximates.
        known = self.maximise.probes is not None and self.method == "gcv"
        criterion = CRITERIA["cl" if known else self.method](self.alpha, mixture.variance)
        problem = Problem.of(self.chunks.map(_sums, mixture), self.maximise.prior, mixture.K)
        if mixture.K == 1:
            return replace(mixture, tuning=problem.choose(criterion, problem.is_cheap).tuning)
        choice = problem.refine(criterion, mixture.tuning, 1e-3)
        subjects = problem.products(mixture.tuning, Need.FIT).subjects
        trusted = (subjects >= _FEW_SUBJECTS) & np.isfinite(choice.loss)
        return replace(mixture, tuning=np.where(trusted[:, None], choice.tuning, mixture.tuning))

    def _converge(self, mixture: Mixture) -> tuple[Mixture, list[float], bool]:
        """EM, with a leap along the last two steps wherever that does better (SQUAREM)."""
        trail: list[float] = []
        path, last, reach = [mixture], -np.inf, 2.0
        fallback: Mixture | None = None
        for _ in range(self.max_iter):
            sums = self.chunks.sum(exact_pass, path[-1], Need.FIT)
            if self.tick:
                self.tick()
            objective = sums.llf - self._roughness(path[-1])
            if fallback is not None and not objective >= last:
                path, fallback, reach = [fallback], None, max(reach / 4, 2)
                continue
            trail.append(sums.llf)
            mixture, _ = self.maximise(path[-1], sums)
            if fallback is None and abs(objective - last) < _TOLERANCE * sums.shares.sum():
                return mixture, trail, True
            path, last, fallback = [*([] if fallback else path), mixture], objective, None
            if len(path) == 3:
                path, fallback, reach = [_leap(*path, reach=reach)], mixture, 2 * reach
        return mixture, trail, False

    def _roughness(self, mixture: Mixture) -> float:
        """The penalty, which EM weighs against the log-likelihood."""
        penalty = self.maximise.prior.penalty(mixture.tuning)
        return float((penalty * mixture.coefficients**2).sum() / (2 * mixture.variance))


def _leap(first: Mixture, second: Mixture, third: Mixture, reach: float) -> Mixture:
    """Extrapolate three successive iterates, by at most ``reach`` (Varadhan and Roland, 2008)."""
    means = [each.coefficients for each in (first, second, third)]
    logs = [np.log(each.proportions) for each in (first, second, third)]
    step, bend = means[1] - means[0], means[2] - 2 * means[1] + means[0]
    # The proportions have no units, and move as slowly as the slowest of the means.
    shares = [each.proportions for each in (first, second, third)]
    ratio = np.linalg.norm(shares[1] - shares[0]) / max(
        float(np.linalg.norm(shares[2] - 2 * shares[1] + shares[0])), 1e-300
    )
    length = float(np.clip(ratio, 1, reach))
    log_step, log_bend = logs[1] - logs[0], logs[2] - 2 * logs[1] + logs[0]
    log_shares = logs[0] + 2 * length * log_step + length**2 * log_bend
    proportions = third.proportions * np.exp(np.clip(log_shares - logs[2], -2, 2))
    return replace(
        third,
        coefficients=means[0] + 2 * length * step + length**2 * bend,
        proportions=proportions * (1 - third.noise) / proportions.sum(),
    )


def _sums(curves: Curves, mixture: Mixture) -> Sums:
    return curves.weigh(mixture, expect(curves, mixture)[0][: mixture.K])[0]


def _census(curves: Curves, mixture: Mixture) -> _Census:
    weights, llf = expect(curves, mixture)
    labels, components = weights.argmax(axis=0), len(weights)
    return _Census(
        tally=tally(curves, mixture, weights, Need.ALL, llf),
        entropy=float(-np.vdot(weights, np.log(weights))),
        members=np.bincount(labels, minlength=components),
        certainty=np.bincount(labels, weights.max(axis=0), components),
    )
