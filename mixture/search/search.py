"""The search for the best mixture of K clusters, on one chunk of subjects.

Chains of rejection-controlled EM give the first candidates. The best is then improved by moves:
several clusters are split, EM runs, as many are dropped, and a move is kept if the fit is better.
"""

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from mixture.components.base import Component
from mixture.components.guide import evidence_of
from mixture.components.parameters import Curves, Mixture
from mixture.em.progress import Progress
from mixture.em.steps import reject
from mixture.search.climb import Candidate, Climber, State
from mixture.search.geometry import smooth_directions, whitened_scores
from mixture.search.moves import drop, propose_splits, split
from mixture.search.options import Options
from mixture.search.pairing import Strata
from mixture.search.score import criteria, parameter_count
from mixture.search.starts import best_k_means, k_means, one_hot
from ssanova.core import Array, Chunks, in_parallel
from ssanova.fitting import Coordinates, Problem, tabulate

# Chains for one K. Beyond so many, moves gain more than fresh starts do.
_MOST_CHAINS = 8
# Runs of k-means on whitened points, where every direction is a local optimum.
_WHITENED_RUNS = 12
# Rejection control's first threshold, and the factor by which it falls in each pass.
_FIRST_THRESHOLD = 0.9
_THRESHOLD_DECAY = 0.5
# Passes without a gain after which a chain ends. Rejection control makes single passes noisy.
_PATIENCE = 3
# M-steps that fit one cluster of all the subjects.
_POOLED_STEPS = 6
# Passes of EM after a move's splits, and after its drops.
_SPLIT_PASSES = 3
_DROP_PASSES = 6
# Single splits, the most promising first, that must fail before the moves end.
_LAST_CHANCES = 3
# Moves. On a continuum there is always another small gain.
_MOST_MOVES = 24
# Moves for a start from a nearby K, which inherits what the moves achieved there.
_MOVES_BESIDE = 6
# Times the median distance from one cluster of all. A subject further out starts as noise.
_WILD = 10
# Log-likelihood for each cluster, by which chance may favour one pairing of strata.
_UNDECIDED = 5.0
# M-steps that bring the smoothing of a fresh start to rest.
_TUNING_STEPS = 12
# Passes of EM that a shift of one stratum's classes is given to prove itself.
_SHIFT_PASSES = 15


@dataclass(frozen=True)
class Search:
    options: Options
    n_jobs: int
    climber: Climber
    pooled: State  # one cluster of all, from which every chain sets out
    typical: Array  # (n,) who is in it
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
        prior, n = curves.prior, curves.rows.subjects
        pooled = State.of(curves, curves.first_guess(1.0 * prior.is_variance[None]))
        typical = np.ones(n, bool)
        problem = Problem.of(Chunks([pooled.curves.weigh(pooled.mixture, np.ones((1, n)))]), prior)
        climber = Climber(component, problem.coordinates.unit, n, progress or Progress())
        pooled = pooled.at(replace(pooled.mixture, tuning=problem.guess(0)))
        pooled = climber.fit(pooled, 1.0 * typical[None], _POOLED_STEPS)
        if options.noise:
            for _ in range(2):
                misfit = pooled.curves.misfit(pooled.mixture, np.zeros(n, int))
                misfit /= curves.rows.lengths
                typical = misfit <= _WILD * np.median(misfit)
                pooled = climber.fit(pooled, 1.0 * typical[None], _POOLED_STEPS)
            one = pooled.mixture
            noisy = replace(one, proportions=np.array([0.99]), noise=0.01, background=one)
            pooled = State.of(pooled.curves, noisy)
        return cls(options, n_jobs, climber, pooled, typical)

    @cached_property
    def directions(self) -> Array:
        """(p, r). Far more of them than a subject has rows would only add noise to its score."""
        rows, component = self.pooled.curves.rows, self.climber.component
        most, own = 4 + 2 * len(rows.y) // rows.subjects, ~component.common[:, None]
        return own * smooth_directions(rows.gram() * own * own.T, component.prior)[:, -most:]

    def best(self, K: int, neighbours: Iterable[Mixture] = ()) -> Candidate:
        """From fits of other K, and from chains, of which there need then be fewer."""
        if K == 1:
            return _alone(self._settle(self.pooled, "chain", 1))
        resized = [self._resized(self.state(each), K) for each in neighbours]
        chains = range(1, 1 + (self.options.chains or self._enough_chains(K, bool(resized))))
        found = in_parallel(partial(self._chain, K), chains, self.n_jobs) + resized
        found += [self._resized(start, K) for start in self._from_known()]
        history = sum((each.history for each in found), ())
        best = replace(max(found, key=lambda each: each.merit), history=history)
        most = _MOVES_BESIDE if resized else _MOST_MOVES
        if best.mixture.nuisance.is_robust and not resized:
            best = self._split_and_drop(best, most, strictly=True)
        return _alone(self._paired(self._split_and_drop(best, most)))

    def challenge(self, holder: Candidate, neighbour: Mixture) -> Candidate:
        """The better of a candidate and what a fit of another K leads to."""
        rival = self._resized(self.state(neighbour), holder.mixture.K)
        if rival.merit < holder.merit + self.climber.tolerance:
            return holder
        rival = replace(rival, history=holder.history + rival.history)
        return _alone(self._paired(self._split_and_drop(rival, _MOVES_BESIDE)))

    def improve(self, found: Candidate) -> Candidate:
        """A few more moves, for a candidate that was found on other subjects."""
        start = self._settle(self.state(found.mixture), "outliers")
        start = replace(start, history=found.history + start.history)
        return _alone(self._split_and_drop(start, _MOVES_BESIDE, strictly=True))

    def from_weights(self, weights: Array, moves: bool = False) -> Candidate:
        """EM from given weights (K, n), with no other chain, and perhaps a few moves."""
        found = self._settle(self._start(weights), "chain", 1)
        if moves and len(weights) > 1:
            found = self._split_and_drop(found, 2 * _MOVES_BESIDE)
        return _alone(found)

    def state(self, mixture: Mixture) -> State:
        return State.of(self.pooled.curves, mixture)

    def coordinates(self, K: int) -> Coordinates:
        return self.climber.coordinates(K)

    def criteria(self, found: Candidate) -> dict[str, float]:
        """Those of a candidate as it stands, on the search's own subjects."""
        component, mixture, rows = self.climber.component, found.mixture, self.pooled.curves.rows
        parameters = parameter_count(component, mixture, mixture.edf.sum())
        price = component.price(len(rows.y), rows.subjects / mixture.K)
        return criteria(found.llf, parameters, price, entropy=0)

    def _from_known(self) -> list[State]:
        """A cluster of the known members of each class, if there are any."""
        evidence = evidence_of(self.pooled.curves)
        if evidence is None or not (members := evidence.members()).any():
            return []
        return [self._settle(self._start(members[members.any(axis=1)]), "chain").state]

    def _enough_chains(self, K: int, has_neighbour: bool) -> int:
        """Moves do the work when clusters are many; fresh starts, when they are few and cheap."""
        budget = self.climber.component.chain_budget
        return min(budget // 4 // K if has_neighbour else max(budget // K, 1), _MOST_CHAINS)

    def _chain(self, K: int, chain: int) -> Candidate:
        rng = np.random.default_rng([self.options.seed, K, chain])
        labels = np.full(len(self.typical), -1)
        rows = self.pooled.curves.rows
        if chain == 2 and rows.unit is not None and rows.z.size:
            labels[self.typical] = best_k_means(self._whitened_effects(), K, rng, _WHITENED_RUNS)
            start = self._start(one_hot(labels, K), _TUNING_STEPS)  # B is far from the pooled one
        else:
            labels[self.typical] = k_means(self._points(chain), K, rng)
            start = self._start(one_hot(labels, K))
        passes, thin = self.options.chain_iter, self._rejection_control(rng)
        return self.climber.climb(start, passes, thin, _PATIENCE, ("chain", chain))

    def _points(self, chain: int) -> Array:
        """Curves with their random effects partly taken out.

        The pooled fit credits those with some of what parts the clusters, so chains differ in
        how far they believe it.
        """
        prior, belief = self.climber.component.prior, 0.03 ** ((chain - 1) % 3)
        shrunk = np.where(prior.is_variance & ~prior.of_blocks, belief, 1)
        mixture = replace(self.pooled.mixture, tuning=self.pooled.mixture.tuning * shrunk)
        pooled = self.pooled.at(mixture) if chain % 2 else self.pooled.at(mixture).strict()
        members = self.typical[None]
        points = whitened_scores(pooled.curves, pooled.mixture, members, self.directions)[0][0]
        if not mixture.has_cluster_scales or chain % 2:
            return points
        # Clusters with variances of their own may differ in nothing else.
        log_variance = np.log((points**2).mean(axis=1, keepdims=True) + 1e-9)
        return np.hstack([points / np.exp(log_variance / 2), 4 * log_variance])

    def _whitened_effects(self) -> Array:
        """Several responses may part clusters by a contrast of levels that hardly varies."""
        curves, rows = self.pooled.curves, self.pooled.curves.rows
        scores = curves.scores(self.pooled.mixture, np.zeros(rows.subjects, int))[0]
        effects = (tabulate(rows, scores) @ rows.z)[self.typical]
        return np.linalg.svd(effects - effects.mean(axis=0), full_matrices=False)[0]

    def _rejection_control(self, rng: np.random.Generator) -> Callable[[Array], Array]:
        """At each call the threshold falls, from near 1 to the user's. A user's 0 is plain EM."""
        last, steps = self.options.threshold, itertools.count()
        first = _FIRST_THRESHOLD if last else 0
        return lambda weights: reject(
            weights, max(first * _THRESHOLD_DECAY ** next(steps), last), rng
        )

    def _start(self, weights: Array, steps: int = 2) -> State:
        clusters = np.arange(len(weights))
        copies = self.pooled.at(self.pooled.mixture.take(0 * clusters))
        state = self.climber.loosen(copies, weights, clusters)
        if self.options.noise:
            weights = np.vstack([weights, np.maximum(1 - weights.sum(axis=0), 0.01)])
        return self.climber.fit(state, weights, steps)

    def _settle(self, state: State, stage: str, chain: int = 0) -> Candidate:
        return self.climber.climb(state, self.options.chain_iter, name=(stage, chain))

    def _resized(self, state: State, K: int) -> Candidate:
        while (now := state.mixture.K) < K:
            state, _ = self._grow(state, min(K - now, (now + 1) // 2))
        if now > K:
            state = self._shrink(state, now - K)
        return self._settle(state, "neighbour")

    def _split_and_drop(self, best: Candidate, most: int, strictly: bool = False) -> Candidate:
        """Moves of ever fewer clusters, until the few most promising single splits have failed."""
        K, trail = best.mixture.K, list[float]()
        count, skip = min(max(K // 4, 2), K), 0
        while skip < min(_LAST_CHANCES, K) and len(trail) < min(most, self.options.chain_iter):
            grown, halves = self._grow(best.state, count, skip, strictly, on_trial=True)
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

        def of_curves(candidate: Candidate) -> float:
            shares = candidate.mixture.shares
            return candidate.merit - len(self.typical) * shares @ np.log(shares)

        for strata in self.strata:
            if strata.common:
                best = self._shifted(best, strata)
                continue
            posterior = best.state.expect()[0][: best.mixture.K]
            if (weights := strata.paired(best.mixture.coefficients, posterior)) is not None:
                rival = self._settle(self._start(weights, _TUNING_STEPS), "pairing")
                if of_curves(rival) > of_curves(best) - _UNDECIDED * best.mixture.K:
                    best = replace(rival, history=best.history + rival.history)
        return best

    def _shifted(self, best: Candidate, strata: Strata) -> Candidate:
        """Each stratum's classes are tried one step up and one down."""
        for level, step in itertools.product(range(len(strata.x)), (-1, 1)):
            posterior = best.state.expect()[0]
            own = posterior[: best.mixture.K]
            own[:] = strata.shifted(best.mixture.coefficients, own, level, step)
            rival = self.climber.climb(self.climber.fit(best.state, posterior, 2), _SHIFT_PASSES)
            if rival.merit > best.merit + self.climber.tolerance:
                best = replace(self._settle(rival.state, "shift"), history=best.history)
        return best

    def _grow(
        self,
        state: State,
        count: int,
        skip: int = 0,
        strictly: bool = False,
        on_trial: bool = False,
    ) -> tuple[State, Array]:
        """Split the ``count`` most promising clusters after the first ``skip``, and run EM.

        The places of the halves come back too. With ``strictly``, the splits are proposed under
        `Nuisance.strict`. Those ``on_trial`` will be followed by as many drops.
        """
        posterior, judge = state.expect()[0], state.strict() if strictly else state
        gains, new_share = propose_splits(judge.curves, judge.mixture, posterior, self.directions)
        which = np.argsort(-gains, kind="stable")[skip : skip + count]
        mixture, weights = split(state.mixture, posterior, new_share, which)
        halves = np.append(which, np.arange(mixture.K - count, mixture.K))
        state = self.climber.loosen(state.at(mixture), weights, halves)
        nuisance = not on_trial or mixture.nuisance.follows_splits
        state = self.climber.fit(state, weights, nuisance=nuisance)
        return self.climber.climb(state, _SPLIT_PASSES).state, halves

    def _shrink(self, state: State, count: int, spared: ArrayLike = ()) -> State:
        mixture, posterior = drop(state.curves, state.mixture, count, spared)
        return self.climber.fit(state.at(mixture), posterior)


def _alone(candidate: Candidate) -> Candidate:
    """Without the data, which stay where the search runs."""
    return replace(candidate, curves=None)
