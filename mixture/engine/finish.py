"""From the search's best to the final fit, on every subject.

Each cluster's λ and θ are chosen by the user's criterion, with the posterior as frequency weights.
Its B stays at the likelihood's choice, because B is part of the density that assigns the subjects:
GCV, which only wants to predict b, can inflate a smooth random curve until the clusters dissolve.
Then the tuning is held fixed, and exact EM runs to convergence.

One Gaussian cluster assigns nobody, and is tuned as `ssanova` would tune it. For counts that B can
be so far from the likelihood's that a second cluster would win just by mending it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mixture.engine.climb import Candidate, History
from mixture.engine.em import Maximiser, Tally, exact_pass, expect, tally
from mixture.engine.state import Curves, Mixture
from ssanova.fitting.chunks import Chunks
from ssanova.fitting.criteria import CRITERIA
from ssanova.fitting.linalg import Array
from ssanova.fitting.products import Need
from ssanova.fitting.solve import Solution
from ssanova.fitting.statistics import Sums
from ssanova.fitting.tuning import Coordinates, Problem, rebalance, refine_blocks

# Fewer subjects cannot tell signal from noise by themselves; they keep the search's smoothing,
# which borrows σ² from the other clusters.
_FEW_SUBJECTS = 3
# In log-likelihood, for each subject. A pass knows that of counts only to about a hundredth.
_TOLERANCE, _COUNT_TOLERANCE, _ROUGH_TOLERANCE = 2e-6, 1e-4, 1e-3
_MOST_ADAPTATIONS = 30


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
    tick: Callable[[], object]

    def __call__(self, candidate: Candidate, units: Coordinates) -> Finished:
        mixture = self._choose_smoothing(candidate.mixture, units)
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

    def _choose_smoothing(self, mixture: Mixture, units: Coordinates) -> Mixture:
        mixture, sums = self._adapt(mixture, units)
        # The dispersion of counts is known, and for a known σ² CL is what GCV approximates.
        known = not self.maximise.is_exact and self.method == "gcv"
        criterion = CRITERIA["cl" if known else self.method](self.alpha, mixture.variance)
        prior = self.maximise.prior
        if mixture.K == 1 and self.maximise.is_exact:
            problem = Problem.of(self.chunks.map(_sums, mixture), prior)
            tuning = problem.choose(criterion, problem.is_cheap).tuning
        else:
            choice = refine_blocks(sums.products, prior, criterion, mixture.tuning, 1e-3)
            trusted = (sums.products.subjects >= _FEW_SUBJECTS) & np.isfinite(choice.loss)
            tuning = np.where(trusted[:, None], choice.tuning, mixture.tuning)
            tuning = np.where(prior.of_blocks, tuning, units.release(tuning))
        return self.maximise(replace(mixture, tuning=tuning), sums)[0]

    def _adapt(self, mixture: Mixture, units: Coordinates) -> tuple[Mixture, Tally]:
        """The search's passes, on all subjects and all columns, until they gain little."""
        sums = self._pass(mixture, Need.ALL)
        for _ in range(min(self.max_iter, _MOST_ADAPTATIONS)):
            mixture, fit = self.maximise(mixture, sums)
            mixture = replace(mixture, tuning=units.confine(rebalance(fit, mixture.variance)))
            last, sums = sums, self._pass(mixture, Need.ALL)
            if abs(sums.llf - last.llf) < _ROUGH_TOLERANCE * sums.shares.sum():
                break
        return mixture, sums

    def _pass(self, mixture: Mixture, need: Need) -> Tally:
        self.tick()
        return self.chunks.sum(exact_pass, mixture, need)

    def _converge(self, mixture: Mixture) -> tuple[Mixture, list[float], bool]:
        """EM, with a leap along the last two steps wherever that does better (SQUAREM)."""
        trail: list[float] = []
        path, last, reach = [mixture], -np.inf, 2.0
        fallback: Mixture | None = None
        tolerance = _TOLERANCE if self.maximise.is_exact else _COUNT_TOLERANCE
        for _ in range(self.max_iter):
            sums = self._pass(path[-1], Need.FIT)
            objective = sums.llf - self._roughness(path[-1])
            if fallback is not None and not objective >= last:
                path, fallback, reach = [fallback], None, max(reach / 4, 2)
                continue
            trail.append(sums.llf)
            mixture, _ = self.maximise(path[-1], sums)
            if fallback is None and abs(objective - last) < tolerance * sums.shares.sum():
                return mixture, trail, True
            path, last, fallback = [*([] if fallback else path), mixture], objective, None
            if len(path) == 3:
                path, fallback, reach = [_leap(path, reach)], mixture, 2 * reach
        return mixture, trail, False

    def _roughness(self, mixture: Mixture) -> float:
        """The penalty, which EM weighs against the log-likelihood."""
        penalty = self.maximise.prior.penalty(mixture.tuning)
        return float((penalty * mixture.coefficients**2).sum() / (2 * mixture.variance))


def _leap(path: list[Mixture], reach: float) -> Mixture:
    """Extrapolate three successive iterates, by at most ``reach`` (Varadhan and Roland, 2008)."""

    def differences(values: list[Array]) -> tuple[Array, Array]:
        return values[1] - values[0], values[2] - 2 * values[1] + values[0]

    def ahead(values: list[Array]) -> Array:
        step, bend = differences(values)
        return values[0] + 2 * length * step + length**2 * bend

    # The proportions set the length: they have no units, and move as slowly as the slowest mean.
    last, shares = path[-1], [each.proportions for each in path]
    step, bend = map(np.linalg.norm, differences(shares))
    length = np.clip(step / (bend + 1e-300), 1, reach)
    change = np.clip(ahead(list(np.log(shares))) - np.log(last.proportions), -2, 2)
    proportions = last.proportions * np.exp(change)
    return replace(
        last,
        coefficients=ahead([each.coefficients for each in path]),
        proportions=proportions * (1 - last.noise) / proportions.sum(),
    )


def _sums(curves: Curves, mixture: Mixture) -> Sums:
    return curves.weigh(mixture, expect(curves, mixture)[0][: mixture.K])


def _census(curves: Curves, mixture: Mixture) -> _Census:
    weights, llf = expect(curves.precise(), mixture)
    labels, components = weights.argmax(axis=0), len(weights)
    return _Census(
        tally=tally(curves, mixture, weights, Need.ALL, False, llf),
        entropy=-float(np.vdot(weights, np.log(weights))),
        members=np.bincount(labels, minlength=components),
        certainty=np.bincount(labels, weights.max(axis=0), components),
    )
