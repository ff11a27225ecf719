"""The weighted least-squares problem that stands in for a likelihood near one linear predictor.

With slope u and curvature c of a row's log density at η, the row gets the weight c and the
response η + u/c. Each class here is one chunk of subjects, and its methods are mapped over chunks.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ssanova.fitting.families import Family
from ssanova.fitting.linalg import Array, inner, matvec
from ssanova.fitting.prior import Prior
from ssanova.fitting.products import Need, Products, conditional_covariance, eliminate
from ssanova.fitting.rows import Rows
from ssanova.fitting.statistics import Statistics, Sums

# A weight is raised until u/c is no more than this. The mode stays where it is.
_LONGEST_RESIDUAL = 1e5
_LEAST_WEIGHT = 1e-100


@dataclass(frozen=True)
class Observed:
    """Rows with the response as given, and with a weight and an offset filled in."""

    rows: Rows
    weight: Array  # (N,)
    offset: Array  # (N,)
    origin: Any = None  # whatever the rows came from, so that it stays with their chunk

    @classmethod
    def of(cls, rows: Rows, centre: float, origin: Any = None) -> Self:
        """The centre joins the offset, so that coefficients of zero give a reasonable fit."""
        ones = np.ones(len(rows.y))
        offset = centre * ones if rows.offset is None else centre + rows.offset
        return cls(rows, rows.weighted(ones), offset, origin)

    @cached_property
    def by_row(self) -> tuple[Statistics, Sums]:
        return self.statistics(self.weight)

    @cached_property
    def by_event(self) -> tuple[Statistics, Sums]:
        return self.statistics(self.weight * self.rows.y)

    def deviance(self, family: Family, eta: Array | None = None) -> float:
        """At η, or with no coefficients at all."""
        return family.deviance(self.rows.y, self.offset if eta is None else eta, self.weight)

    def saturated(self, family: Family, scale: float) -> float:
        return family.saturated(self.rows.y, self.weight, scale)

    def statistics(self, weight: Array, response: Array | None = None) -> tuple[Statistics, Sums]:
        y = np.zeros(len(weight)) if response is None else response
        rows = replace(self.rows, y=y, weight=np.maximum(weight, _LEAST_WEIGHT), offset=None)
        statistics = Statistics.of(rows)
        return statistics, statistics.weigh(np.ones((1, rows.subjects)))

    def linearised(
        self, family: Family, eta: Array | None = None, expected: bool = False
    ) -> "Working":
        """For Newton's method, or with ``expected`` for Fisher's scoring."""
        eta = self.offset if eta is None else eta
        slope, curvature = family.derivatives(self.rows.y, eta)
        curvature = family.information(eta) if expected else curvature
        curvature = np.maximum(curvature, np.abs(slope) / _LONGEST_RESIDUAL + _LEAST_WEIGHT)
        weight, residual = self.weight * curvature, slope / curvature
        statistics, sums = self.statistics(weight, eta - self.offset + residual)
        return Working(self, eta, weight, residual, statistics, sums)


@dataclass(frozen=True)
class Working:
    observed: Observed
    eta: Array  # (N,), offset included
    weight: Array  # (N,)
    residual: Array  # (N,) u/c
    statistics: Statistics
    sums: Sums

    def reduced(self) -> Sums:
        return self.sums

    def products(self, prior: Prior, tuning: Array, need: Need) -> Products:
        return eliminate(self.sums, prior, tuning, need)

    def step(self, beta: Array, root: Array) -> "Step":
        """To the coefficients (p,) that solve this problem, given L (1, r, r) where D = LL'."""
        rows, statistics = self.observed.rows, self.statistics
        eta = self.observed.offset + (rows.x @ beta)[rows.point]
        if not rows.z.shape[1]:
            return Step(self, eta, 0.0, statistics.zz)
        conditional, _ = conditional_covariance(rows.effects.expand(root), statistics.zz)
        left = statistics.zy - (statistics.zx @ beta)[statistics.pattern]
        effects = matvec(conditional[statistics.pattern], left)
        # D⁻¹b, without the inverse of a D that may be singular.
        left -= matvec(statistics.zz[statistics.pattern], effects)
        eta += np.vecdot(rows.z[rows.point], effects[rows.subject])
        return Step(self, eta, float(np.vdot(effects, left)), conditional)


@dataclass(frozen=True)
class Step:
    """From a working problem's η to that of its solution."""

    origin: Working
    eta: Array  # (N,)
    penalty: float  # Σ b'D⁻¹b
    conditional: Array  # (G, q, q) M

    def measures(self) -> Array:
        """Its squared length, the penalty's slope along it at its end, that penalty, and Σ c."""
        weight, change = self.origin.weight, self.eta - self.origin.eta
        slope = 2 * weight * change @ (self.origin.residual - change)
        return np.array([weight * change @ change, slope, self.penalty, weight.sum()])

    def deviance(self, family: Family, share: float = 1.0) -> float:
        return self.origin.observed.deviance(family, self._at(share))

    def linearised(self, family: Family, share: float = 1.0, expected: bool = False) -> Working:
        return self.origin.observed.linearised(family, self._at(share), expected)

    def size_derivatives(self, family: Family, share: float) -> Array:
        observed = self.origin.observed
        derivatives = family.distribution.size_derivatives(
            observed.rows.y, self._at(share), family.size
        )
        return np.array(derivatives) @ observed.weight

    def total_variance(self, covariance: Array, by_event: bool) -> float:
        """Σ w Var(η) / φ over the rows, or ``by_event`` Σ w y Var(η), given Cov β / φ.

        Var(x'β + z'b) is that of (x − X'Z M z)'β, plus z'Mz.
        """
        own, observed = self.origin.statistics, self.origin.observed
        other, sums = observed.by_event if by_event else observed.by_row
        gain = self.conditional @ own.zx
        spread = gain @ covariance
        within = (self.conditional + spread @ gain.mT)[own.pattern]
        return float(
            inner(covariance, sums.gram[0, :-1, :-1])
            - 2 * np.vdot(spread[own.pattern], other.zx[other.pattern])
            + np.vdot(within, other.zz[other.pattern])
        )

    def _at(self, share: float) -> Array:
        return self.eta if share == 1 else self.origin.eta + share * (self.eta - self.origin.eta)
