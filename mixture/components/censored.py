"""Gaussian curves that are seen only between two limits.

The solver sees them centred and scaled, as it does any Gaussian response, and nu is 1/σ there.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from mixture.components.likelihoods import LikelihoodComponent, LikelihoodCurves, Nu, nu_of
from mixture.components.parameters import LastPass, Mixture
from ssanova.core import Array, Chunks
from ssanova.design import DataChunk, Design
from ssanova.families import side_of
from ssanova.fitting import CL, Criterion, Solution

# Noise is the background cluster with its covariance inflated by one of these, each half as likely
# as the last.
_INFLATIONS = 2 * 4.0 ** np.arange(8)


class _AtLeastCommon(CL):
    """As GCV does, this judges a noisy cluster by its own variance; but none by less than σ².

    Rows far beyond a limit have next to no residual, so a cluster's own variance can seem tiny.
    """

    def loss(self, fit: Solution) -> Array:
        own = self.scale(fit)
        return (fit.rss / own + fit.rows * np.log(own)) / 2 + self.alpha * fit.trace

    def slopes(self, fit: Solution) -> Array:
        return fit.rss_slopes / (2 * self.scale(fit)[:, None]) + self.alpha * fit.trace_slopes

    def scale(self, fit: Solution) -> Array:
        return np.maximum(fit.rss / np.maximum(fit.rows, 1), self.variance)


class CensoredComponent(LikelihoodComponent):
    def scaled_to(self, chunks: Chunks[DataChunk]) -> Self:
        started = super().scaled_to(chunks)
        return replace(started, design=started.design.scaled_to(chunks.map(as_if_exact)))

    def fitted_design(self, mixture: Mixture) -> Design:
        return self._with_nu(nu_of(mixture) / self.design.y_scale)

    def price(self, nobs: int, cluster_size: float) -> float:
        return np.log(nobs)

    def criterion(self, method: str, alpha: float, mixture: Mixture) -> Criterion:
        return (
            _AtLeastCommon(alpha) if method == "gcv" else super().criterion(method, alpha, mixture)
        )

    def _curves(self, chunk: DataChunk, searching: bool) -> "CensoredCurves":
        design, rows = self.design, self.design.rows(chunk, self.extrapolate)
        y = rows.y.copy()
        y[:, :3] = (y[:, :3] - (rows.full_offset + design.centre)[:, None]) / design.y_scale
        family = self.family.with_nuisance(self.family.nuisance * design.y_scale)
        curves = CensoredCurves.of(replace(rows, y=y, offset=None), self.prior, family, searching)
        return replace(curves, y_scale=design.y_scale)


@dataclass(frozen=True, kw_only=True)
class CensoredCurves(LikelihoodCurves):
    """y was divided by ``y_scale``, but densities are in its own units."""

    y_scale: float = 1.0
    _noise: LastPass = field(default_factory=LastPass)

    def select(self, chosen: Array) -> Self:
        return replace(super().select(chosen), _noise=LastPass())

    def log_density(self, mixture: Mixture) -> Array:
        exact = self.rows.by_subject(side_of(self.rows.y) == 0)
        return super().log_density(mixture) - exact * np.log(self.y_scale)

    def log_noise(self, background: Mixture) -> Array:
        return self._noise.at(background, self._inflated)

    def _inflated(self, background: Mixture) -> Array:
        logs, rough = [], replace(self, exact=False)
        for j, inflation in enumerate(_INFLATIONS, 1):
            tuning = background.tuning * np.where(self.prior.is_variance, inflation, 1)
            nu = Nu(values=nu_of(background) / np.sqrt(inflation))
            wide = replace(background, tuning=tuning, nuisance=nu)
            logs.append(rough.under(wide).log_density(wide)[0] - j * np.log(2))
        return np.logaddexp.reduce(logs)


def as_if_exact(chunk: DataChunk) -> DataChunk:
    """With each censored value taken to be its limit."""
    return replace(chunk, y=chunk.y[:, 0], weight=chunk.y[:, 3] ** 2)
