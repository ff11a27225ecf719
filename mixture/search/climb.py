"""EM as the search runs it: on one chunk, with the tuning parameters moving as it goes.

Each pass takes one cheap step towards REML's tuning. `finish` applies the user's criterion.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mixture.components.base import Component
from mixture.components.parameters import Curves, Mixture
from mixture.em.loop import Patience, run_em
from mixture.em.progress import Progress
from mixture.em.steps import expect, expected_sums, maximise_and_retune
from mixture.search.score import merit
from ssanova.core import Array
from ssanova.fitting import Coordinates, Need, Solution, eliminate

# (stage, chain, the log-likelihood after each iteration)
History = tuple[tuple[str, int, tuple[float, ...]], ...]

# In units of `Coordinates`: the values of θ from which a new cluster may start.
_STARTING_THETAS = np.array([[1e3], [3e5], [1e8]])


@dataclass(frozen=True)
class State:
    """A mixture, and the search's subjects `under` it."""

    curves: Curves
    mixture: Mixture

    @classmethod
    def of(cls, curves: Curves, mixture: Mixture) -> Self:
        return cls(curves.under(mixture), mixture)

    def at(self, mixture: Mixture) -> Self:
        """Other clusters, with the same nuisance parameters."""
        return replace(self, mixture=mixture)

    def expect(self) -> tuple[Array, float]:
        return expect(self.curves, self.mixture)

    def strict(self) -> Self:
        """See `Nuisance.strict`."""
        is_robust = self.mixture.nuisance.is_robust
        return self.of(self.curves, self.mixture.strict()) if is_robust else self


@dataclass(frozen=True)
class Candidate:
    """Where a run of EM has led. ``curves`` are left behind when it leaves the search."""

    mixture: Mixture
    llf: float
    history: History = ()
    curves: Curves | None = None

    @property
    def merit(self) -> float:
        return merit(self.llf, self.mixture)

    @property
    def state(self) -> State:
        assert self.curves is not None
        return State(self.curves, self.mixture)


@dataclass(frozen=True)
class Climber:
    component: Component
    units: Array  # (1, d) of the tuning parameters, for one cluster of all the subjects
    subjects: int
    progress: Progress

    @property
    def tolerance(self) -> float:
        """A rise in log-likelihood that is not worth another pass."""
        return 0.1 + 1e-3 * self.subjects

    def coordinates(self, K: int) -> Coordinates:
        """The units of the tuning parameters, in a cluster of average size."""
        prior = self.component.prior
        return Coordinates(prior.is_variance, self.units * np.where(prior.of_blocks, K, 1))

    def loosen(self, state: State, weights: Array, new: Array) -> State:
        """Give the clusters ``new`` the θ that their weights call for, whatever their parent's.

        From too stiff a start, small steps never notice a shape that is all in the fine detail.
        """
        prior, mixture, tuning = self.component.prior, state.mixture, state.mixture.tuning.copy()
        sums = state.curves.weigh(mixture.take(new), weights[new])
        products = eliminate(sums, prior, tuning[new], Need.FIT)
        thetas = _STARTING_THETAS * self.coordinates(mixture.K).unit
        tunings = np.maximum(tuning[new], np.where(prior.of_blocks, thetas, -np.inf)[:, None])
        fits = (Solution(products, prior, each) for each in tunings)
        losses = [fit.penalised / mixture.variance + fit.log_determinant for fit in fits]
        tuning[new] = tunings[np.argmin(losses, axis=0), np.arange(len(new))]
        return state.at(replace(mixture, tuning=tuning))

    def fit(self, state: State, weights: Array, steps: int = 1, nuisance: bool = True) -> State:
        """M-steps at the same weights, with or without steps of the ``nuisance`` parameters."""
        for _ in range(steps):
            state = self._step(state, weights, nuisance)
        return state

    def climb(
        self,
        start: State,
        passes: int,
        thin: Callable[[Array], Array] = lambda weights: weights,
        patience: int = 1,
        name: tuple[str, int] = ("", 0),
    ) -> Candidate:
        """The best state in up to ``passes`` of EM. ``thin`` is rejection control, if any."""

        def m_step(state: State, expectation: tuple[Array, float]) -> State:
            return self._step(state, thin(expectation[0]), nuisance=False)

        stop = Patience(start, patience, self.tolerance)
        run_em(start, State.expect, m_step, stop, passes)
        best = stop.best
        return Candidate(best.mixture, stop.llf, ((*name, tuple(stop.trail)),), best.curves)

    def _step(self, state: State, weights: Array, nuisance: bool) -> State:
        self.progress.tick()
        curves, mixture = state.curves, state.mixture
        nuisance = nuisance or not mixture.nuisance.settled
        sums = expected_sums(curves, mixture, weights, Need.LIKELIHOOD, nuisance)
        mixture = maximise_and_retune(self.component, self.coordinates(mixture.K), mixture, sums)
        return state.at(mixture) if sums.nuisance is None else State.of(curves, mixture)
