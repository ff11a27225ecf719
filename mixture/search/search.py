"""The search for the best mixture of K clusters, on one chunk of subjects.

Chains of rejection-controlled EM give the first candidates. The best is then improved by moves:
several clusters are split, EM runs, as many are dropped, and a move is kept if the fit is better.
"""

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from mixture.components.base import Component
from mixture.components.guide import evidence_of
from mixture.components.parameters import Curves, Mixture
from mixture.em.progress import Progress
from mixture.em.steps import expect, reject
from mixture.search.climb import Candidate, Climber
from mixture.search.geometry import smooth_directions, whitened_scores
from mixture.search.moves import drop, propose_splits, split
from mixture.search.options import Options
from mixture.search.pairing import Strata
from mixture.search.starts import k_means, one_hot
from ssanova.core import Array, Chunks, in_parallel
from ssanova.fitting import Coordinates, Problem

_MOST_CHAINS = 8
_FIRST_THRESHOLD, _THRESHOLD_DECAY, _PATIENCE = 0.9, 0.5, 3
_SPLIT_PASSES, _DROP_PASSES, _LAST_CHANCES = 3, 6, 3
# Moves are limited, since on a continuum there is always another small gain. A fit that starts from
# that of a nearby K gets fewer, because it inherits what the moves achieved there.
_MOST_MOVES, _MOVES_BESIDE = 24, 6
# A subject this many times the median distance from one cluster of all starts out as noise.
_WILD = 10
# In log-likelihood for each cluster: what chance may favour one pairing of strata by.
_UNDECIDED = 5.0
# M-steps that bring the smoothing of a fresh start to rest, and passes that a shift is given.
_TUNED, _SHIFT_PASSES = 12, 15


@dataclass(frozen=True)
class Search:
    curves: Curves
    options: Options
    n_jobs: int
    climber: Climber
    pooled: Mixture  # one cluster of all
    typical: Array  # (n,) who is in it
    directions: Array  # (p, r)
    strata: Sequence[Strata] = ()

    @classmethod
    def of(
        cls,
        curves: Curves,
        component: Component,
        options: Options,
        n_jobs: int = 1,
        progress: Progress | None = None,
    ) -> Self:
        """Fit one cluster, from which every chain sets out."""
        prior, n = curves.prior, curves.rows.subjects
        pooled, typical = curves.first_guess(1.0 * prior.is_variance[None]), np.ones(n, bool)
        problem = Problem.of(Chunks([curves.weigh(pooled, np.ones((1, n)))]), prior)
        climber = Climber(curves, component, problem.coordinates.unit, progress or Progress())
        pooled = climber.fit(replace(pooled, tuning=problem.guess(0)), 1.0 * typical[None], 6)
        if options.noise:
            for _ in range(2):
                misfit = curves.misfit(pooled, np.zeros(n, int)) / curves.rows.lengths
                typical = misfit <= _WILD * np.median(misfit)
                pooled = climber.fit(pooled, 1.0 * typical[None], 6)
            pooled = replace(pooled, proportions=np.array([0.99]), noise=0.01, background=pooled)
        # Far more directions than a subject has rows would only add noise to its score.
        most, own = 4 + 2 * len(curves.rows.y) // n, ~component.common[:, None]
        directions = own * smooth_directions(curves.rows.gram() * own * own.T, prior)[:, -most:]
        return cls(curves, options, n_jobs, climber, pooled, typical, directions)

    def best(self, K: int, neighbours: Iterable[Mixture] = ()) -> Candidate:
        """From fits of other K, and from chains, of which there need then be fewer."""
        if K == 1:
            return self._settle(self.pooled, "chain", 1)
        resized = [self._resized(each, K) for each in neighbours]
        chains = range(1, 1 + (self.options.chains or self._enough_chains(K, bool(resized))))
        found = in_parallel(partial(self._chain, K), chains, self.n_jobs) + resized
        found += [self._resized(start, K) for start in self._from_known()]
        history = sum((each.history for each in found), ())
        best = replace(max(found, key=lambda each: each.merit), history=history)
        most = _MOVES_BESIDE if resized else _MOST_MOVES
        if best.mixture.has_own_scales and not resized:
            best = self._split_and_drop(best, most, alike=True)
        return self._paired(self._split_and_drop(best, most))

    def challenge(self, holder: Candidate, neighbour: Mixture) -> Candidate:
        """The better of a candidate and what a fit of another K leads to."""
        rival = self._resized(neighbour, holder.mixture.K)
        if rival.merit < holder.merit + self.climber.tolerance:
            return holder
        rival = replace(rival, history=holder.history + rival.history)
        return self._paired(self._split_and_drop(rival, _MOVES_BESIDE))

    def from_weights(self, weights: Array) -> Candidate:
        """EM from the user's own weights (K, n), with no other chain and no moves."""
        return self._settle(self._start(weights), "chain", 1)

    def coordinates(self, K: int) -> Coordinates:
        return self.climber.coordinates(K)

    def _from_known(self) -> list[Mixture]:
        """A cluster of the known members of each class, if there are any."""
        evidence = evidence_of(self.curves)
        if evidence is None or not (members := evidence.members()).any():
            return []
        return [self._settle(self._start(members[members.any(axis=1)]), "chain").mixture]

    def _enough_chains(self, K: int, has_neighbour: bool) -> int:
        """Moves do the work when clusters are many; fresh starts, when they are few and cheap."""
        budget = self.climber.component.chain_budget
        return min(budget // 4 // K if has_neighbour else max(budget // K, 1), _MOST_CHAINS)

    def _chain(self, K: int, chain: int) -> Candidate:
        rng = np.random.default_rng([self.options.seed, K, chain])
        labels = np.full(len(self.typical), -1)
        labels[self.typical] = k_means(self._points(chain), K, rng)
        start = self._start(one_hot(labels, K))
        passes, thin = self.options.chain_iter, self._rejection_control(rng)
        return self.climber.climb(start, passes, thin, _PATIENCE, ("chain", chain))

    def _points(self, chain: int) -> Array:
        """Curves with their random effects partly taken out.

        The pooled fit credits those with some of what parts the clusters, so chains differ in
        how far they believe it.
        """
        prior, belief = self.curves.prior, 0.03 ** ((chain - 1) % 3)
        shrunk = np.where(prior.is_variance & ~prior.of_blocks, belief, 1)
        pooled = replace(self.pooled, tuning=self.pooled.tuning * shrunk)
        pooled = pooled if chain % 2 else pooled.with_scales_alike()
        points = whitened_scores(self.curves, pooled, self.typical[None], self.directions)[0][0]
        if pooled.scales is None or chain % 2:
            return points
        # Clusters with variances of their own may differ in nothing else.
        loudness = np.log((points**2).mean(axis=1, keepdims=True) + 1e-9)
        return np.hstack([points / np.exp(loudness / 2), 4 * loudness])

    def _rejection_control(self, rng: np.random.Generator) -> Callable[[Array], Array]:
        """At each call the threshold falls, from near 1 to the user's. A user's 0 is plain EM."""
        last, steps = self.options.threshold, itertools.count()
        first = _FIRST_THRESHOLD if last else 0
        return lambda weights: reject(
            weights, max(first * _THRESHOLD_DECAY ** next(steps), last), rng
        )

    def _start(self, weights: Array, steps: int = 2) -> Mixture:
        clusters = np.arange(len(weights))
        mixture = self.climber.loosen(self.pooled.take(0 * clusters), weights, clusters)
        if self.options.noise:
            weights = np.vstack([weights, np.maximum(1 - weights.sum(axis=0), 0.01)])
        return self.climber.fit(mixture, weights, steps)

    def _settle(self, mixture: Mixture, stage: str, chain: int = 0) -> Candidate:
        return self.climber.climb(mixture, self.options.chain_iter, name=(stage, chain))

    def _resized(self, mixture: Mixture, K: int) -> Candidate:
        while mixture.K < K:
            mixture, _ = self._grow(mixture, min(K - mixture.K, (mixture.K + 1) // 2))
        if mixture.K > K:
            mixture = self._shrink(mixture, mixture.K - K)
        return self._settle(mixture, "neighbour")

    def _split_and_drop(self, best: Candidate, most: int, alike: bool = False) -> Candidate:
        """Moves of ever fewer clusters, until the few most promising single splits have failed."""
        K, trail = best.mixture.K, list[float]()
        count, skip = min(max(K // 4, 2), K), 0
        while skip < min(_LAST_CHANCES, K) and len(trail) < min(most, self.options.chain_iter):
            grown, halves = self._grow(best.mixture, count, skip, alike, to_keep=False)
            # To drop a half of the only split would just undo it.
            moved = self._shrink(grown, count, halves if count == 1 else ())
            rival = self.climber.climb(moved, _DROP_PASSES)
            if rival.merit < best.merit + self.climber.tolerance:
                count, skip = (count // 2, 0) if count > 1 else (1, skip + 1)
            if rival.merit > best.merit:
                best = replace(rival, history=best.history)
            trail.append(best.llf)
        return replace(best, history=(*best.history, ("moves", 0, tuple(trail))))

    def _paired(self, best: Candidate) -> Candidate:
        """With the nearest curves of each stratum joined, unless the curves then fit worse.

        The proportions have no say: a class may well be commoner in one stratum than in another.
        """

        def merit(candidate: Candidate) -> float:
            shares = candidate.mixture.shares
            return candidate.merit - len(self.typical) * shares @ np.log(shares)

        for strata in self.strata:
            if strata.common:
                best = self._shifted(best, strata)
                continue
            posterior = expect(self.curves, best.mixture)[0][: best.mixture.K]
            if (weights := strata.paired(best.mixture.coefficients, posterior)) is not None:
                rival = self._settle(self._start(weights, _TUNED), "pairing")
                if merit(rival) > merit(best) - _UNDECIDED * best.mixture.K:
                    best = replace(rival, history=best.history + rival.history)
        return best

    def _shifted(self, best: Candidate, strata: Strata) -> Candidate:
        """Each stratum's classes are tried one step up and one down."""
        for level, step in itertools.product(range(len(strata.x)), (-1, 1)):
            posterior = expect(self.curves, best.mixture)[0]
            own = posterior[: best.mixture.K]
            own[:] = strata.shifted(best.mixture.coefficients, own, level, step)
            rival = self.climber.climb(self.climber.fit(best.mixture, posterior, 2), _SHIFT_PASSES)
            if rival.merit > best.merit + self.climber.tolerance:
                best = replace(self._settle(rival.mixture, "shift"), history=best.history)
        return best

    def _grow(
        self, mixture: Mixture, count: int, skip: int = 0, alike: bool = False, to_keep: bool = True
    ) -> tuple[Mixture, Array]:
        """Split the ``count`` most promising clusters after the first ``skip``, and run EM.

        The places of the halves come back too. With ``alike``, splits ignore subjects' own scales.
        A mixture that is not ``to_keep`` is spared the costly step of a negative binomial's size.
        """
        posterior, _ = expect(self.curves, mixture)
        judged = mixture.with_scales_alike() if alike else mixture
        gains, new_share = propose_splits(self.curves, judged, posterior, self.directions)
        which = np.argsort(-gains, kind="stable")[skip : skip + count]
        mixture, weights = split(mixture, posterior, new_share, which)
        halves = np.append(which, np.arange(mixture.K - count, mixture.K))
        mixture = self.climber.loosen(mixture, weights, halves)
        mixture = self.climber.fit(mixture, weights, spreads=to_keep or not mixture.has_one_size)
        return self.climber.climb(mixture, _SPLIT_PASSES).mixture, halves

    def _shrink(self, mixture: Mixture, count: int, spared: ArrayLike = ()) -> Mixture:
        return self.climber.fit(*drop(self.curves, mixture, count, spared))
