"""The covariance behind ``errors="fpc(t)"``: its knots, and what has been learnt on them.

It is learnt from whole residual curves, the subjects' levels included. Whatever the formula's own
random effects can hold is then left to them, and the rest becomes the errors' correlation.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ssanova.core import Additive, Array
from ssanova.design.chunking import DataChunk
from ssanova.design.curve_knots import CurveKnots
from ssanova.fitting.errors.components import Components, Hats, SeriesSums, knot_scales
from ssanova.fitting.errors.process import Process


@dataclass(frozen=True)
class LearntSums(Additive):
    """What one chunk has learnt. Each field is multiplied by its number of ``series``."""

    series: float
    total: Array  # (M, M) `Components.total`
    noise: float
    kernel: Array  # (M, M) as in `CurveCovariance`
    variance: float  # the σ² that goes with that kernel, in the units of the residuals


@dataclass(frozen=True)
class CurveCovariance:
    """The errors of a series have the covariance σ²(I + H ``kernel`` H')."""

    knots: CurveKnots
    scales: Array  # (M,) of the columns of H
    kernel: Array  # (M, M)
    components: Components | None = None  # of the whole residual curves, in the units of y

    @classmethod
    def start(cls, chunk: DataChunk, series: Array, time: str, factors: list[str]) -> Self:
        """Independent errors, on knots that suit these series."""
        knots = CurveKnots.of(chunk, series, time, factors)
        position = knots.position(chunk.points)[chunk.point]
        scales = knot_scales(position, series, np.ones(len(series)), len(knots))
        return cls(knots, scales, np.zeros((len(knots), len(knots))))

    def sums(self, position: Array, series: Array, residuals: Array) -> SeriesSums:
        hats = Hats.at(position, self.scales)
        return SeriesSums.of(hats, series, residuals, np.ones(len(series)))

    def learn(
        self, position: Array, series: Array, residuals: Array, z: Array, power: float
    ) -> LearntSums:
        """From versions (J, N) of the residuals, of which the columns z (N, q) explain a part."""
        sums, n = self.sums(position, series, residuals), series.max() + 1.0
        found = sums.learn(self.components)
        effects = Hats.at(position, self.scales).span(z)
        errors = found.beside(effects, power)
        kernel = errors.loadings @ errors.loadings.T / errors.noise
        variance = sums.variance(errors, effects)
        return LearntSums(n, n * found.total, n * found.noise, n * kernel, n * variance)

    def updated(self, sums: LearntSums) -> Self:
        n = sums.series
        components = Components.of(sums.total / n, n, sums.noise / n)
        return replace(self, kernel=sums.kernel / n, components=components)

    def is_near(self, other: "CurveCovariance", series: float) -> bool:
        """Whether so many series could hardly tell the two kernels apart."""
        own, its = (each.kernel + np.eye(len(each.kernel)) for each in (self, other))
        return other.components is not None and other.components.is_alike(own, its, series)


class LearntProcess(Process):
    """Its times are places among the knots. It has no parameters that a gradient would move."""

    def __init__(self, covariance: CurveCovariance, power: float) -> None:
        self._covariance, self._power = covariance, power

    @property
    def bounds(self) -> Array:
        return np.empty((2, 0))

    def matrices(self, parameters: Array, times: Array) -> Array:
        scales, kernel = self._covariance.scales, self._covariance.kernel
        hats = Hats.at(times.ravel(), scales).times(np.eye(len(scales))).reshape(*times.shape, -1)
        return hats @ kernel @ hats.mT + np.eye(times.shape[1])

    def estimates(self, parameters: Array, unit: float) -> dict[str, float]:
        components = self._covariance.components
        count = 0 if components is None else len(components.variances)
        return {"components": float(count), "power": self._power}
