"""Fit one K or several, each from its neighbours' fits, and compare them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from mixture.components.base import Component
from mixture.components.parameters import Curves, Mixture
from mixture.em.progress import Progress
from mixture.em.steps import expect
from mixture.search.climb import Candidate
from mixture.search.finish import Finished, finish
from mixture.search.levels import Levels
from mixture.search.moves import drop_costs, merge_into
from mixture.search.options import Options
from mixture.search.sample_means import integration_loss
from mixture.search.search import Search
from ssanova.core import Array, Chunks, Handle, in_parallel

_LADDER = 1.5
_SATURATED = 0.7
# A cluster is a duplicate if its neighbour takes its subjects for less log-likelihood than this.
_DUPLICATE = 0.5


@dataclass
class Selector:
    """The search has a narrow basis, whose columns are ``columns`` of the component's."""

    search: Handle[Search]
    sample: Handle[Curves]  # the search's subjects, in the component's basis
    chunks: Chunks[Curves]  # all the subjects
    component: Component
    columns: Array
    options: Options
    nobs: int
    progress: Progress
    found: dict[int, Candidate] = field(default_factory=dict)  # kept when the basis is widened
    trials: dict[int, Finished] = field(default_factory=dict)
    failures: dict[int, str] = field(default_factory=dict)

    @property
    def best(self) -> int:
        """By the criterion."""
        return min(sorted(self.trials), key=self._value)

    @property
    def levels(self) -> Levels:
        table = pd.DataFrame({K: trial.criteria for K, trial in self.trials.items()}).T
        subjects = self.trials[self.best].last_pass.members.sum()
        return Levels.of(table["llf"], table["parameters"], self.best, subjects)

    @property
    def chosen(self) -> int:
        return self.levels.clearest if self.options.auto else self.best

    def from_weights(self, weights: Array) -> None:
        self.found[len(weights)] = self.search.call(Search.from_weights, weights)
        self._finish(len(weights))

    def among(self, Ks: Sequence[int], n_jobs: int) -> None:
        """Up through the values of K, and down again to pass on what the larger ones found."""
        for K in sorted(Ks):
            self._guarded(self._explore, K)
        for K in sorted(self.found)[-2::-1]:
            self._guarded(self._revisit, K)
        in_parallel(lambda K: self._guarded(self._finish, K), sorted(self.found), n_jobs)
        self._tidy()

    def freely(self, most: int, least: int = 1) -> None:
        """Up a ladder until it is well past the best; then halve the gaps beside the choice."""
        K = least
        while True:
            self._visit(K)
            if most == K or (self.trials and (self.best + 2 <= K or self._has_seen_enough(K))):
                break
            K = min(max(K + 1, round(K * _LADDER)), most)
        if self.trials and (self.options.auto or self.levels.runs_high):
            while gap := self._beside(self.levels.clearest):
                self._visit(gap)
        while self.trials and not self.options.auto and (gap := self._beside(self.best)):
            self._visit(gap)
            if self.best == most:  # still improving at the limit, where fits cost most
                break

    def _has_seen_enough(self, K: int) -> bool:
        """For "auto" on curves that are plainly real, where the criterion would never stop."""
        is_real = self.options.auto and K in self.trials and self.trials[K].mixture.scales_differ
        return is_real and self.levels.is_fading

    @property
    def _tried(self) -> list[int]:
        return sorted({*self.trials, *self.failures})

    def _beside(self, best: int) -> int | None:
        """Halfway across the wider gap beside the best.

        Past the true K the criterion is flat and noisy, so following its slope could strand the
        search there, with the other gap unseen.
        """
        tried = self._tried
        place = tried.index(best)
        others = tried[max(place - 1, 0) : place + 2]
        apart = [each for each in others if abs(each - best) > 1]
        return (best + max(apart, key=lambda K: abs(np.log(K / best)))) // 2 if apart else None

    def _value(self, K: int) -> float:
        return self.trials[K].criteria[self.options.criterion] if K in self.trials else np.inf

    def _visit(self, K: int) -> None:
        if self._guarded(self._explore, K):
            self._guarded(self._finish, K)
            self._tidy(freely=True)

    def _tidy(self, freely: bool = False) -> None:
        """Keep two kinds of trial from winning unfairly.

        Means that use up the rows have no error left. And a fit that has lost clusters belongs to
        the K that it ended with, if that was asked for too.
        """
        for K in sorted(self.trials)[1:]:
            trial = self.trials[K]
            left = trial.mixture.K
            if trial.mixture.edf.sum() > _SATURATED * self.nobs:
                del self.trials[K]
                self.failures[K] = "its means have nearly a parameter for each row"
            elif (freely or left in self.trials) and self._value(K) < self._value(left):
                self.trials[left] = replace(trial, empty=0, duplicates=0)

    def _guarded(self, work: Callable[[int], None], K: int) -> bool:
        """One K that fails must not end the search over the others."""
        try:
            work(K)
        except (np.linalg.LinAlgError, FloatingPointError) as error:
            self.failures[K] = str(error)
            return False
        return True

    def _neighbours(self, K: int) -> list[Mixture]:
        below = sorted(each for each in self.found if each < K)[-1:]
        above = sorted(each for each in self.found if each > K)[:1]
        return [self.found[each].mixture for each in below + above]

    def _explore(self, K: int) -> None:
        if K in self.found:
            return
        self.progress.announce(K)
        self.found[K] = self.search.call(Search.best, K, self._neighbours(K))

    def _revisit(self, K: int) -> None:
        above = self._neighbours(K)[-1]
        self.found[K] = self.search.call(Search.challenge, self.found[K], above)

    def _finish(self, K: int) -> None:
        """Finish; and while a cluster is empty or a duplicate, remove it and finish again."""
        units, width = self.search.call(Search.coordinates, K), self.component.design.width
        candidate, empty, duplicates = self.found[K], 0, 0
        candidate = replace(candidate, mixture=candidate.mixture.embedded(self.columns, width))
        while True:
            fit = finish(candidate, units, self.chunks, self.component, self.options, self.progress)
            vacant = fit.last_pass.members[: fit.mixture.K] == 0
            pruned = self.sample.call(_prune, fit.mixture, vacant)
            if pruned.K == fit.mixture.K:
                break
            removed = fit.mixture.K - pruned.K
            empty += min(int(vacant.sum()), removed)
            duplicates += max(removed - int(vacant.sum()), 0)
            candidate = replace(candidate, mixture=pruned)
        if not np.isfinite(fit.last_pass.llf):
            raise FloatingPointError("the likelihood is not finite")
        self.trials[K] = replace(
            fit, criteria=self._criteria(fit), empty=empty, duplicates=duplicates
        )

    def _criteria(self, fit: Finished) -> dict[str, float]:
        """The likelihood has integrated b out, so only the paper's count includes its trace."""
        mixture, last, trace = fit.mixture, fit.last_pass, fit.solution.trace.sum()
        outside = mixture.mixing.edf if mixture.mixing else 0
        others = mixture.variance_parameters + len(mixture.shares) - 1 + outside
        others -= (mixture.K - 1) * self.component.common_tuning.sum()
        width = self.component.design.basis.width
        llf = last.llf - integration_loss(fit.solution, width, mixture.variance)
        edf = fit.solution.column_edf[:, :width].sum()
        # One population's count has no θ, so here only those of further clusters count.
        shared = self.component.shared_parameters - self.component.design.parameters.thetas
        parameters = edf + others + shared
        price = self.component.price(self.nobs, last.members.sum() / mixture.K)
        bic = -2 * llf + price * parameters
        return {
            "llf": llf,
            "parameters": float(parameters),
            "bic": float(bic),
            "bic_trace": float(-2 * last.llf + np.log(self.nobs) * (trace + others)),
            "icl": float(bic + 2 * last.entropy),
            "aic": float(-2 * llf + 2 * parameters),
        }


def _prune(curves: Curves, mixture: Mixture, vacant: Array) -> Mixture:
    """Without the vacant clusters, or if there are none, without the duplicates."""
    if vacant.any() and not vacant.all():
        return mixture.take(np.flatnonzero(~vacant))
    while mixture.K > 1:
        posterior, _ = expect(curves, mixture)
        costs, heirs = drop_costs(posterior, mixture)
        # A rare cluster may be missing from a sample without being a duplicate.
        costs[posterior[: mixture.K].sum(axis=1) < 0.5] = np.inf
        if mixture.mixing is not None and mixture.mixing.classes is not None:
            costs[mixture.mixing.classes >= 0] = np.inf
        k = int(costs.argmin())
        if costs[k] >= _DUPLICATE:
            break
        mixture = merge_into(mixture, k, heirs[k])
    return mixture
