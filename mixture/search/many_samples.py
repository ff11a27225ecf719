"""REML on the clusters' means at hundreds of samples, in time that grows with their number.

`SampleMeans` would invert a matrix with a row for each sample, at every step. With so many, each
cluster can tell its own variance of the samples, and the steps need only an `AbsorbedSolution`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mixture.components.parameters import Mixture
from ssanova.core import Array, diagonal
from ssanova.fitting import AbsorbedSolution, LevelProducts, Prior

# Fellner and Schall's steps, and the change in each cluster's deviance at which they stop.
_MOST_STEPS = 40
_SETTLED = 0.02
# In units of the noise: the variance that stands for zero, and the samples' least at the start.
_ZERO = 1e-6
_MODERATE = 0.3
# Twice a log-likelihood ratio that chance exceeds about once in 400 times.
SIGNIFICANT = 8.0


@dataclass(frozen=True)
class ManySamples:
    """It answers as `SampleMeans` does. ``start`` has the tuning from which the steps set out."""

    products: LevelProducts
    prior: Prior
    start: Mixture

    @cached_property
    def fit(self) -> tuple[Array, float]:
        """The variances (K, J) of ``prior.of_blocks``, and −2 log-likelihood there."""
        tuning = self.start.tuning.copy()
        tuning[:, self._last] = np.maximum(
            tuning[:, self._last], _MODERATE * self._unit[:, self._last]
        )
        return self._steps(tuning, self.prior.of_blocks)

    def evidence(self) -> float:
        """Twice the log-likelihood ratio of the curves and effects to the noise alone."""
        return self._deviance(self._solve(_ZERO**2 * self._unit)) - self.fit[1]

    def shows_last(self, thetas: Array, points: pd.MultiIndex) -> bool:
        """Whether a likelihood ratio finds clear signs of the samples' effects."""
        variances, deviance = self.fit
        if (variances[:, -1] < 0.1 * self._unit[:, self._last]).all():
            return False
        tuning, moving = self.start.tuning.copy(), self.prior.of_blocks.copy()
        tuning[:, self._last], moving[self._last] = _ZERO * self._unit[:, self._last], False
        return self._steps(tuning, moving)[1] - deviance > SIGNIFICANT

    @property
    def _last(self) -> int:
        return int(self.prior.column_variance[-1])

    @cached_property
    def _unit(self) -> Array:
        """The variances (K, d) at which a block, or one sample's effect, adds as much as noise."""
        products = self.products
        information = (
            diagonal(products.g1[0])[:, :-1] @ self.prior.membership[: -self.prior.absorbed]
        )
        information[:, self._last] = products.counts.mean(axis=1)
        return 1 / np.where(information > 1e-30, information, 1)

    def _steps(self, tuning: Array, moving: Array) -> tuple[Array, float]:
        deviance, blocks = np.inf, self.prior.of_blocks
        for _ in range(_MOST_STEPS):
            solution = self._solve(tuning)
            value = self._deviance(solution)
            deviance, change = value, abs(value - deviance)
            if change < _SETTLED * len(tuning):
                break
            squares = (solution.penalty * solution.coefficients**2) @ self.prior.membership
            edf = np.maximum(solution.column_edf @ self.prior.membership, 1e-300)
            ratio = np.clip(squares / self.start.variance / edf, 0.02, 50)
            tuning = np.where(moving, np.maximum(tuning * ratio, _ZERO * self._unit), tuning)
        return tuning[:, blocks], deviance

    def _solve(self, tuning: Array) -> AbsorbedSolution:
        return AbsorbedSolution(self.products, self.prior, tuning)

    def _deviance(self, solution: AbsorbedSolution) -> float:
        return float((solution.penalised / self.start.variance + solution.log_determinant).sum())
