"""The seam between EM and a family."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from mixture.components.common import TiedSolution
from mixture.components.guide import OutsideInformation, guided
from mixture.components.parameters import Curves, Mixture
from ssanova.core import Array, Chunks, Finding
from ssanova.design import DataChunk, Design
from ssanova.estimate import Estimate
from ssanova.fitting import (
    CRITERIA,
    AbsorbedSolution,
    Criterion,
    LevelProducts,
    Prior,
    Products,
    Solution,
)
from ssanova.inference import errors_table

# So weak that it tells only where a cluster has no data at all, as in a condition that it lacks.
_NULL_PENALTY = 1e-7
# Samples. From so many on, inverting the equations of their effects takes most of a fit's time.
_MANY_SAMPLES = 150


@dataclass(frozen=True)
class Component(ABC):
    """The model within a cluster, and everything about fitting it that depends on the family.

    ``covariates`` are some rows of the raw predictors that cover the design. With ``extrapolate``,
    a chunk may have rows beyond a spline's domain.
    """

    design: Design
    covariates: pd.DataFrame
    standardize: bool = False
    extrapolate: bool = False
    guide: OutsideInformation | None = None
    pseudo_counts: tuple[Array, ...] = ()  # see `Options`

    tolerance: ClassVar[float]  # of the final EM, in log-likelihood for each subject
    chain_budget: ClassVar[int]  # chains times clusters
    alone_as_population: ClassVar[bool]  # whether one cluster is tuned as `ssanova` would tune it

    @cached_property
    def prior(self) -> Prior:
        prior = self.design.parameters.prior(self.design.grouping, _NULL_PENALTY)
        return replace(prior, absorbed=self._absorbed(prior))

    def _absorbed(self, prior: Prior) -> int:
        """The samples, if they are many, and each row's error belongs to one of them alone."""
        design, grouping = self.design, self.design.grouping
        is_plain = design.family.is_gaussian and design.errors is None and not self.common.any()
        if not grouping.crossed or not is_plain or len(prior.column_shears.parameter):
            return 0
        samples = len(grouping.crossed_levels[-1])
        is_intercept = design.basis.random[grouping.crossed[-1]].width == 1
        return samples if is_intercept and samples >= _MANY_SAMPLES and prior.knots is None else 0

    @cached_property
    def common(self) -> Array:
        """Which columns (p,) have the same coefficients in every cluster."""
        columns = self.design.basis.term_columns(self.design.spec.formula.common)
        return np.pad(columns, (0, self.design.width - len(columns)))

    @cached_property
    def common_tuning(self) -> Array:
        """Which tuning parameters (d,) govern those columns, or a common covariance."""
        return (self.common @ self.prior.membership > 0) | self.common_covariance

    @cached_property
    def common_covariance(self) -> Array:
        """Which tuning parameters (d,) are those of the random terms in ``common()``."""
        tied, design = np.zeros(self.prior.count, bool), self.design
        for term, own in zip(
            design.spec.formula.random, design.parameters.covariances, strict=False
        ):
            tied[[*own.variance, *own.shears[:, 2]]] = term.common
        return tied

    def solve(self, products: Products, tuning: Array) -> Solution:
        """The regressions of all the clusters."""
        if isinstance(products, LevelProducts):
            return AbsorbedSolution(products, self.prior, tuning)
        if self.common.any():
            return TiedSolution(products, self.prior, tuning, self.common)
        return Solution(products, self.prior, tuning)

    @abstractmethod
    def nuisance_count(self, mixture: Mixture) -> float:
        """How many parameters the family and the errors have, σ² included."""

    def fitted_design(self, mixture: Mixture) -> Design:
        """The design with the mixture's nuisance parameters, as each cluster's results show it."""
        return self.design

    def nuisance_table(self, mixture: Mixture) -> pd.DataFrame:
        """The estimates of the terms of ``errors=``."""
        return errors_table(None, 1.0, [])

    def with_pseudo_counts(self, members: Array) -> Array:
        """The clusters' sizes (K,), each with its Dirichlet prior's, given in order of size."""
        if not self.pseudo_counts:
            return members
        given = self.pseudo_counts[min(len(members), len(self.pseudo_counts)) - 1]
        rank = np.argsort(np.argsort(-members, kind="stable"))
        return members + given[np.minimum(rank, len(given) - 1)]

    def scaled_to(self, chunks: Chunks[DataChunk]) -> Self:
        """With a design that brings the response to the solver's units."""
        return self

    def curves(self, chunk: DataChunk, searching: bool = False) -> Curves:
        """The chunk, ready for EM. A search leaves more of the small weights out of the M-step."""
        return guided(self._curves(chunk, searching), self.guide, chunk.ids)

    @abstractmethod
    def _curves(self, chunk: DataChunk, searching: bool) -> Curves:
        """Without any outside information."""

    @abstractmethod
    def update(self, mixture: Mixture, fit: Solution, sums: Any) -> Mixture:
        """The M-step, from the clusters' regressions and `Curves.nuisance_sums`, or None."""

    def criterion(self, method: str, alpha: float, mixture: Mixture) -> Criterion:
        """What chooses each cluster's smoothing."""
        return CRITERIA[method](alpha, mixture.variance)

    @abstractmethod
    def price(self, nobs: int, cluster_size: float) -> float:
        """What BIC charges for a parameter: the log of a sample size."""

    @abstractmethod
    def warnings(self, mixture: Mixture, estimates: Sequence[Estimate]) -> Iterator[Finding]:
        """About a fit whose curves or bands mean little."""

    @abstractmethod
    def residual_notes(
        self, curves: Curves, residuals: Array, clustered: Array
    ) -> Iterator[Finding]:
        """About standardised residuals (N,) that the family does not allow for.

        ``clustered`` (n,) is false for the noise.
        """
