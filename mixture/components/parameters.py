"""The parameters of a mixture, and what it needs from a chunk of subjects."""

from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from mixture.components.mixing import Mixing
from ssanova.core import Additive, Array
from ssanova.design import ErrorModel
from ssanova.fitting import Prior, Rows, Sums


@dataclass(frozen=True)
class Mixture:
    """K clusters, in the solver's units. The proportions and ``noise`` add up to one."""

    proportions: Array  # (K,)
    coefficients: Array  # (K, p)
    tuning: Array  # (K, d)
    edf: Array  # (K,) of the means
    variance: float = 1.0  # σ², which is 1 for counts
    size: float | None = None  # of a negative binomial
    noise: float = 0.0
    background: "Mixture | None" = None  # one cluster, about which the noise is spread
    errors: ErrorModel | None = None
    error_step: Array | None = None  # the last step of its parameters, while they still move
    scales: Array | None = None  # (K,) each cluster's variance over σ², if it has its own
    dispersion: Array | None = None  # the trend of the subjects' own log sizes, and their deviation
    anchor: "Mixture | None" = None  # from which own sizes or precisions were worked out
    mixing: Mixing | None = None  # of outside information

    @property
    def K(self) -> int:
        return len(self.proportions)

    @property
    def shares(self) -> Array:
        """The proportions, and then the noise's if there is such a component."""
        if self.background is None:
            return self.proportions
        return np.append(self.proportions, self.noise)

    @property
    def variance_parameters(self) -> int:
        """How many the clusters have of their own: the tuning parameters, and any scales."""
        return self.tuning.size + (0 if self.scales is None else self.K - 1)

    def scale_of(self, k: int) -> float:
        return 1.0 if self.scales is None else float(self.scales[k])

    @property
    def has_one_size(self) -> bool:
        return self.size is not None and self.dispersion is None

    @property
    def has_own_scales(self) -> bool:
        """Whether each subject has a scale or a dispersion of its own."""
        return self.dispersion is not None or bool(self.errors and self.errors.terms.student)

    @property
    def scales_differ(self) -> bool:
        """Whether those were found to differ much, as they do in real data."""
        if self.dispersion is not None:
            return bool(self.dispersion[-1] > 0.3)
        return self.errors is not None and self.has_own_scales and (self.errors.df or 0) < 30

    def with_scales_alike(self) -> Self:
        """With the subjects' own scales or dispersions drawn close together.

        Own scales let a group of strong curves hide as the loud members of a cluster of weak ones.
        This way they stand out.
        """
        if self.dispersion is not None:
            return replace(self, dispersion=np.append(self.dispersion[:-1], 0.05), anchor=None)
        if self.errors and self.has_own_scales:
            return replace(self, errors=replace(self.errors, df=100.0))
        return self

    def take(self, which: Array) -> Self:
        """These clusters, which may repeat, with their proportions scaled to the same total."""
        proportions = self.proportions[which]
        return replace(
            self,
            proportions=proportions * (1 - self.noise) / proportions.sum(),
            coefficients=self.coefficients[which],
            tuning=self.tuning[which],
            edf=self.edf[which],
            scales=None if self.scales is None else self.scales[which],
            mixing=self.mixing and self.mixing.take(which),
        )

    def embedded(self, columns: Array, width: int) -> "Mixture":
        """The same means in a wider basis of ``width`` columns, of which these are ``columns``."""
        coefficients = np.zeros((self.K, width))
        coefficients[:, columns] = self.coefficients
        background = self.background and self.background.embedded(columns, width)
        return replace(self, coefficients=coefficients, background=background, anchor=None)


class Curves(Protocol):
    """A chunk of subjects, as one family sees it. Labels (n,) count clusters from 0."""

    @property
    def rows(self) -> Rows: ...

    @property
    def prior(self) -> Prior: ...

    def precise(self) -> "Curves":
        """With none of the shortcuts that are good enough for the passes of EM."""

    def select(self, chosen: Array) -> "Curves":
        """Some of the subjects."""

    def first_guess(self, tuning: Array) -> Mixture:
        """One cluster, from which `weigh` leads to a fit."""

    def log_density(self, mixture: Mixture) -> Array:
        """log f_k(y_i), with the random effects integrated out, as a new array: (K, n)."""

    def log_noise(self, background: Mixture) -> Array:
        """The log density of a curve that fits nowhere: (n,)."""

    def weigh(self, mixture: Mixture, weights: Array) -> Sums:
        """The M-step's regressions, for the weights (K, n)."""

    def spread_sums(self, mixture: Mixture, weights: Array) -> Additive | None:
        """What `Component.update` needs to move a size or the errors' parameters, if any."""

    def scores(self, mixture: Mixture, labels: Array) -> tuple[Array, Array]:
        """Each row's V⁻¹(y − μ) in its subject's cluster, and its standardised residual: (N,)."""

    def misfit(self, mixture: Mixture, labels: Array) -> Array:
        """Each subject's squared distance from its cluster, about χ² on its rows: (n,)."""
