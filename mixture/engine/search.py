"""The search for the best mixture of K clusters, on one chunk of subjects.

Chains of rejection-controlled EM give the first candidates. The best then *breathes*: several
clusters are split, EM runs, as many are dropped, and the move is kept if the likelihood rose.
Throughout, each pass takes one cheap step towards REML's tuning parameters. `finish` chooses them
by the criterion that the user asked for.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice, repeat
from typing import Self

import numpy as np

from mixture.engine.em import Maximiser, expect, reject, tally
from mixture.engine.geometry import smooth_directions, whitened_scores
from mixture.engine.moves import EDF_PRICE, drop, propose_splits, split
from mixture.engine.starts import k_means, one_hot
from mixture.engine.state import Curves, Mixture
from ssanova.fitting.chunks import Chunks, spread
from ssanova.fitting.linalg import Array
from ssanova.fitting.products import Need
from ssanova.fitting.tuning import Coordinates, Problem, rebalance

# (stage, chain, the log-likelihood after each iteration)
History = tuple[tuple[str, int, tuple[float, ...]], ...]

_PATIENCE = 3
# Chains times clusters.
_CHAIN_BUDGET, _COUNT_CHAIN_BUDGET, _MOST_CHAINS = 60, 36, 8
_FIRST_THRESHOLD, _THRESHOLD_DECAY = 0.9, 0.5
_MOVE_PASSES, _LAST_CHANCES = 6, 3
# On a continuum there is always another small gain. A neighbour's fit has had moves already.
_MOST_MOVES, _MOVES_BESIDE = 24, 6
# A subject this many times the median distance from one cluster of all starts out as noise.
_WILD = 10
# In units of `Coordinates`: the least θ of a new cluster, which must be free to bend.
_PLIANT = 1e3


@dataclass(frozen=True)
class Plan:
    """The user's settings for a search."""

    chains: int | None
    threshold: float
    max_iter: int
    noise: bool
    seed: int
    n_jobs: int = 1
    tick: Callable[[], object] | None = None


@dataclass(frozen=True)
class Candidate:
    mixture: Mixture
    llf: float
    history: History = ()

    @property
    def merit(self) -> float:
        return self.llf - EDF_PRICE * self.mixture.edf.sum()


@dataclass(frozen=True)
class Search:
    curves: Curves
    plan: Plan
    maximise: Maximiser
    units: Array  # (1, d) for one cluster of all
    pooled: Mixture  # that cluster
    tame: Array  # (n,) who is in it
    directions: Array  # (p, r)

    @classmethod
    def of(cls, curves: Curves, plan: Plan, maximise: Maximiser) -> Self:
        """Fit one cluster, from which every chain sets out."""
        prior, n = curves.prior, curves.rows.subjects
        pooled, tame = curves.first_guess(1.0 * prior.is_variance[None]), np.ones(n, bool)
        problem = Problem.of(Chunks([curves.weigh(pooled, np.ones((1, n)))]), prior)
        units, directions = problem.coordinates.unit, smooth_directions(curves)
        search = cls(curves, plan, maximise, units, pooled, tame, directions)
        pooled = search._fit(replace(pooled, tuning=problem.guess(0)), 1.0 * tame[None], 6)
        for _ in range(2 * plan.noise):
            misfit = curves.misfit(pooled, np.zeros(n, int)) / curves.rows.by_subject()
            tame = misfit <= _WILD * np.median(misfit)
            pooled = search._fit(pooled, 1.0 * tame[None], 6)
        if plan.noise:
            pooled = replace(pooled, proportions=np.array([0.99]), noise=0.01, background=pooled)
        return replace(search, pooled=pooled, tame=tame)

    def best(self, K: int, neighbours: Iterable[Mixture] = ()) -> Candidate:
        """From chains, and from fits of other K, of which there need then be fewer."""
        if K == 1:
            return self._settle(self.pooled, "chain", 1)
        resized = [self.resized(each, K) for each in neighbours]
        chains = self.plan.chains or self._enough_chains(K, bool(resized))
        found = spread(lambda chain: self._chain(K, chain), range(1, chains + 1), self.plan.n_jobs)
        found += resized
        history = sum((each.history for each in found), ())
        best = replace(max(found, key=lambda each: each.merit), history=history)
        return self._breathe(best, _MOVES_BESIDE if resized else _MOST_MOVES)

    def challenge(self, holder: Candidate, neighbour: Mixture) -> Candidate:
        """The better of a candidate and what a fit of another K leads to."""
        rival = self.resized(neighbour, holder.mixture.K)
        if rival.merit < holder.merit + self._tolerance:
            return holder
        return self._breathe(replace(rival, history=holder.history + rival.history), _MOVES_BESIDE)

    def from_weights(self, weights: Array) -> Candidate:
        """EM from the user's own weights (K, n), with no other chain and no moves."""
        return self._settle(self._start(weights), "chain", 1)

    def resized(self, mixture: Mixture, K: int) -> Candidate:
        while mixture.K < K:
            mixture = self._grow(mixture, min(K - mixture.K, (mixture.K + 1) // 2))
        if mixture.K > K:
            mixture = self._fit(*drop(self.curves, mixture, mixture.K - K))
        return self._settle(mixture, "neighbour")

    def _breathe(self, best: Candidate, most: int) -> Candidate:
        """Moves of ever fewer clusters, until the few most promising single splits have failed."""
        K, trail = best.mixture.K, list[float]()
        count, skip = min(max(K // 4, 2), K), 0
        while skip < min(_LAST_CHANCES, K) and len(trail) < min(most, self.plan.max_iter):
            grown = self._grow(best.mixture, count, skip)
            moved = self._climb(self._fit(*drop(self.curves, grown, count)), [0] * _MOVE_PASSES)
            if moved.merit < best.merit + self._tolerance:
                count, skip = (count // 2, 0) if count > 1 else (1, skip + 1)
            if moved.merit > best.merit:
                best = replace(moved, history=best.history)
            trail.append(best.llf)
        return replace(best, history=(*best.history, ("moves", 0, tuple(trail))))

    def _step(self, mixture: Mixture, weights: Array, sized: bool = False) -> Mixture:
        """An M-step, and a step on the tuning parameters."""
        sums = tally(self.curves, mixture, weights, Need.LIKELIHOOD, sized)
        mixture, fit = self.maximise(mixture, sums)
        if self.plan.tick:
            self.plan.tick()
        tuning = self.coordinates(mixture.K).confine(rebalance(fit, mixture.variance))
        return replace(mixture, tuning=tuning)

    def _enough_chains(self, K: int, has_neighbour: bool) -> int:
        """Moves do the work when clusters are many; fresh starts, when they are few and cheap."""
        budget = _CHAIN_BUDGET if self.maximise.is_exact else _COUNT_CHAIN_BUDGET
        return min(budget // 4 // K if has_neighbour else max(budget // K, 1), _MOST_CHAINS)

    @property
    def _tolerance(self) -> float:
        """A rise in log-likelihood that is not worth another pass."""
        return 0.1 + 1e-3 * self.curves.rows.subjects

    def coordinates(self, K: int) -> Coordinates:
        """The units of the tuning parameters, in a cluster of average size."""
        prior = self.curves.prior
        return Coordinates(prior.is_variance, self.units * np.where(prior.of_blocks, K, 1))

    def _chain(self, K: int, chain: int) -> Candidate:
        rng = np.random.default_rng([self.plan.seed, K, chain])
        labels = np.full(len(self.tame), -1)
        labels[self.tame] = k_means(self._points(chain), K, rng)
        start = self._start(one_hot(labels, K))
        return self._climb(start, self._thresholds(), rng, "chain", chain, _PATIENCE)

    def _points(self, chain: int) -> Array:
        """Curves with their random effects partly taken out.

        The pooled fit credits those with some of what parts the clusters, so chains differ in
        how far they believe it.
        """
        prior, belief = self.curves.prior, 0.03 ** ((chain - 1) % 3)
        shrunk = np.where(prior.is_variance & ~prior.of_blocks, belief, 1)
        pooled = replace(self.pooled, tuning=self.pooled.tuning * shrunk)
        return whitened_scores(self.curves, pooled, self.tame[None], self.directions)[0][0]

    def _thresholds(self) -> Iterator[float]:
        last = self.plan.threshold
        threshold = max(_FIRST_THRESHOLD, last) if last else 0.0
        while True:
            yield threshold
            threshold = max(threshold * _THRESHOLD_DECAY, last)

    def _start(self, weights: Array) -> Mixture:
        mixture = self._pliant(self.pooled.take(np.zeros(len(weights), int)), slice(None))
        if self.plan.noise:
            weights = np.vstack([weights, np.maximum(1 - weights.sum(axis=0), 0.01)])
        return self._fit(mixture, weights, 2)

    def _grow(self, mixture: Mixture, count: int, skip: int = 0) -> Mixture:
        """Split the ``count`` most promising clusters after the first ``skip``, and run EM."""
        posterior, _ = expect(self.curves, mixture)
        gains, new_share = propose_splits(self.curves, mixture, posterior, self.directions)
        which = np.argsort(-gains, kind="stable")[skip : skip + count]
        mixture, weights = split(mixture, posterior, new_share, which)
        halves = np.append(which, np.arange(mixture.K - count, mixture.K))
        mixture = self._fit(self._pliant(mixture, halves), weights)
        return self._climb(mixture, [0] * (_MOVE_PASSES // 2)).mixture

    def _pliant(self, mixture: Mixture, which: Array | slice) -> Mixture:
        tuning, blocks = mixture.tuning.copy(), self.curves.prior.of_blocks
        least = np.where(blocks, _PLIANT * self.coordinates(mixture.K).unit, -np.inf)
        tuning[which] = np.maximum(tuning[which], least)
        return replace(mixture, tuning=tuning)

    def _fit(self, mixture: Mixture, weights: Array, steps: int = 1) -> Mixture:
        for _ in range(steps):
            mixture = self._step(mixture, weights, sized=True)
        return mixture

    def _settle(self, mixture: Mixture, stage: str, chain: int = 0) -> Candidate:
        return self._climb(mixture, repeat(0.0), None, stage, chain)

    def _climb(
        self,
        mixture: Mixture,
        thresholds: Iterable[float],
        rng: np.random.Generator | None = None,
        stage: str = "",
        chain: int = 0,
        patience: int = 1,
    ) -> Candidate:
        """The paper's stopping rule: the best state, once ``patience`` passes fail to beat it."""
        weights, llf = expect(self.curves, mixture)
        best, trail, stale = Candidate(mixture, llf), [llf], 0
        for threshold in islice(thresholds, self.plan.max_iter):
            mixture = self._step(mixture, reject(weights, threshold, rng) if rng else weights)
            weights, llf = expect(self.curves, mixture)
            trail.append(llf)
            stale = 0 if llf > best.llf + self._tolerance else stale + 1
            best = Candidate(mixture, llf) if llf > best.llf else best
            if stale >= patience:
                break
        return replace(best, history=((stage, chain, tuple(trail)),))
