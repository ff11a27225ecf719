"""EM as the search runs it: on one chunk, with the tuning parameters moving as it goes.

Each pass takes one cheap step towards REML's tuning. `finish` applies the user's criterion.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from mixture.engine.em import Maximiser, expect, reject, tally
from mixture.engine.moves import EDF_PRICE
from mixture.engine.state import Curves, Mixture
from ssanova.fitting.linalg import Array
from ssanova.fitting.products import Need, eliminate
from ssanova.fitting.solve import Solution
from ssanova.fitting.tuning import Coordinates, rebalance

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
    maximise: Maximiser
    units: Array  # (1, d) of the tuning parameters, for one cluster of all the subjects
    tick: Callable[[], object]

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

    def fit(self, mixture: Mixture, weights: Array, steps: int = 1) -> Mixture:
        """M-steps at the same weights."""
        for _ in range(steps):
            mixture = self._step(mixture, weights, sized=True)
        return mixture

    def climb(
        self,
        mixture: Mixture,
        thresholds: Iterable[float],
        rng: np.random.Generator | None = None,
        patience: int = 1,
        name: tuple[str, int] = ("", 0),
    ) -> Candidate:
        """A pass for each threshold of rejection control, under the paper's stopping rule.

        That is: the best state, once ``patience`` passes in a row have failed to beat it.
        """
        weights, llf = expect(self.curves, mixture)
        best, trail, stale = Candidate(mixture, llf), [llf], 0
        for threshold in thresholds:
            mixture = self._step(mixture, reject(weights, threshold, rng) if rng else weights)
            weights, llf = expect(self.curves, mixture)
            trail.append(llf)
            stale = 0 if llf > best.llf + self.tolerance else stale + 1
            best = Candidate(mixture, llf) if llf > best.llf else best
            if stale >= patience:
                break
        return replace(best, history=((*name, tuple(trail)),))

    def _step(self, mixture: Mixture, weights: Array, sized: bool = False) -> Mixture:
        self.tick()
        sums = tally(self.curves, mixture, weights, Need.LIKELIHOOD, sized)
        mixture, fit = self.maximise(mixture, sums)
        tuning = self.coordinates(mixture.K).confine(rebalance(fit, mixture.variance))
        return replace(mixture, tuning=tuning)
