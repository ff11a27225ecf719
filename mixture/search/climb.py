"""EM as the search runs it: on one chunk, with the tuning parameters moving as it goes.

Each pass takes one cheap step towards REML's tuning. `finish` applies the user's criterion.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mixture.components.base import Component
from mixture.components.parameters import Curves, Mixture
from mixture.em.loop import Patience, run_em
from mixture.em.progress import Progress
from mixture.em.steps import expect, expected_sums, maximise_and_retune
from mixture.search.moves import EDF_PRICE
from ssanova.core import Array
from ssanova.fitting import Coordinates, Need, Solution, eliminate

# (stage, chain, the log-likelihood after each iteration)
History = tuple[tuple[str, int, tuple[float, ...]], ...]

# In units of `Coordinates`: the values of θ from which a new cluster may start.
_PLIANT = np.array([[1e3], [3e5], [1e8]])


@dataclass(frozen=True)
class Candidate:
    mixture: Mixture
    llf: float
    history: History = ()

    @property
    def merit(self) -> float:
        return self.llf - EDF_PRICE * self.mixture.edf.sum()


@dataclass(frozen=True)
class Climber:
    curves: Curves
    component: Component
    units: Array  # (1, d) of the tuning parameters, for one cluster of all the subjects
    progress: Progress

    @property
    def tolerance(self) -> float:
        """A rise in log-likelihood that is not worth another pass."""
        return 0.1 + 1e-3 * self.curves.rows.subjects

    def coordinates(self, K: int) -> Coordinates:
        """The units of the tuning parameters, in a cluster of average size."""
        prior = self.curves.prior
        return Coordinates(prior.is_variance, self.units * np.where(prior.of_blocks, K, 1))

    def loosen(self, mixture: Mixture, weights: Array, new: Array) -> Mixture:
        """Give the clusters ``new`` the θ that their weights call for, whatever their parent's.

        From too stiff a start, small steps never notice a shape that is all in the fine detail.
        """
        prior, tuning = self.curves.prior, mixture.tuning.copy()
        sums = self.curves.weigh(mixture.take(new), weights[new])
        products = eliminate(sums, prior, tuning[new], Need.FIT)
        least = np.where(prior.of_blocks, _PLIANT * self.coordinates(mixture.K).unit, -np.inf)
        tunings = np.maximum(tuning[new], least[:, None])
        fits = (Solution(products, prior, each) for each in tunings)
        losses = [fit.penalised / mixture.variance + fit.log_determinant for fit in fits]
        tuning[new] = tunings[np.argmin(losses, axis=0), np.arange(len(new))]
        return replace(mixture, tuning=tuning)

    def fit(
        self, mixture: Mixture, weights: Array, steps: int = 1, spreads: bool = True
    ) -> Mixture:
        """M-steps at the same weights."""
        for _ in range(steps):
            mixture = self._step(mixture, weights, spreads)
        return mixture

    def climb(
        self,
        mixture: Mixture,
        passes: int,
        thin: Callable[[Array], Array] = lambda weights: weights,
        patience: int = 1,
        name: tuple[str, int] = ("", 0),
    ) -> Candidate:
        """The best state in up to ``passes`` of EM. ``thin`` is rejection control, if any."""

        def m_step(mixture: Mixture, expectation: tuple[Array, float]) -> Mixture:
            return self._step(mixture, thin(expectation[0]))

        stop = Patience(mixture, patience, self.tolerance)
        run_em(mixture, partial(expect, self.curves), m_step, stop, passes)
        return Candidate(stop.best, stop.llf, ((*name, tuple(stop.trail)),))

    def _step(self, mixture: Mixture, weights: Array, spreads: bool = False) -> Mixture:
        self.progress.tick()
        spreads = spreads or mixture.error_step is not None
        sums = expected_sums(self.curves, mixture, weights, Need.LIKELIHOOD, spreads)
        return maximise_and_retune(self.component, self.coordinates(mixture.K), mixture, sums)
