"""The weighted least-squares problem that stands in for a likelihood near one linear predictor.

With slope u and curvature c of a row's log density at η, the row gets the weight c and the
response η + u/c. Everything here is for one chunk of subjects, and is mapped over the chunks.
"""

from dataclasses import dataclass, replace

import numpy as np

from ssanova.core import Array, inner, matvec
from ssanova.families.family import Family, LikelihoodFamily
from ssanova.fitting.solver.prior import Prior
from ssanova.fitting.solver.products import Need, Products, eliminate, predict_effects
from ssanova.fitting.solver.rows import Rows
from ssanova.fitting.solver.statistics import Statistics, Sums

# A weight is raised until u/c is no more than this many units of η. The mode stays where it is.
_LONGEST_RESIDUAL = 1e5
_LEAST_WEIGHT = 1e-100


@dataclass(frozen=True)
class Working:
    rows: Rows
    eta: Array  # (N,), offset included
    weight: Array  # (N,)
    residual: Array  # (N,) u/c
    statistics: Statistics
    sums: Sums
    unit: float = 1.0  # of η

    def reduced(self) -> Sums:
        return self.sums

    def products(self, prior: Prior, tuning: Array, need: Need) -> Products:
        return eliminate(self.sums, prior, tuning, need)

    def step(self, beta: Array, root: Array) -> "Step":
        """To the coefficients (p,) that solve this problem, given L (1, r, r) where D = LL'."""
        rows, statistics = self.rows, self.statistics
        eta = rows.full_offset + (rows.x @ beta)[rows.point]
        if not rows.z.shape[1]:
            return Step(self, eta, 0.0, statistics.zz)
        effects, (conditional,), left = predict_effects(statistics, root, beta[None])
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
        curvature = weight.sum() * self.origin.unit**2
        return np.array([weight * change @ change, slope, self.penalty, curvature])

    def deviance(self, family: Family, share: float = 1.0) -> float:
        return deviance_of(self.origin.rows, family, self._at(share))

    def linearised(self, family: Family, share: float = 1.0, expected: bool = False) -> Working:
        return linearised(self.origin.rows, family, self._at(share), expected)

    def unskewed(self, family: LikelihoodFamily) -> Working:
        """With each slope averaged over the random effects' posterior, to first order.

        Its solution has their means, where the mode has their likeliest values.
        """
        rows, pattern = self.origin.rows, self.origin.statistics.pattern
        z, working = rows.z[rows.point], self.linearised(family)
        variance = np.zeros(len(z))
        for j, column in enumerate(z.T):
            variance += column * np.vecdot(self.conditional[pattern[rows.subject], j], z)
        third = family.distribution.given(rows.y, family.nuisance).curvature_slope(self.eta)
        residual = working.residual - rows.weighted(third * variance / 2) / working.weight
        statistics, sums = reweighted(rows, working.weight, self.eta - rows.full_offset + residual)
        return replace(working, residual=residual, statistics=statistics, sums=sums)

    def count_convex(self, family: Family) -> int:
        return int(np.count_nonzero(family.derivatives(self.origin.rows.y, self.eta)[1] < 0))

    def total_variance(self, other: Statistics, sums: Sums, covariance: Array) -> float:
        """Σ w Var(η) / φ, for the weights that ``other`` and ``sums`` carry, given Cov β / φ.

        Var(x'β + z'b) is that of (x − X'Z M z)'β, plus z'Mz.
        """
        own = self.origin.statistics
        gain = self.conditional @ own.zx
        moved = gain @ covariance
        within = (self.conditional + moved @ gain.mT)[own.pattern]
        return float(
            inner(covariance, sums.gram[0, :-1, :-1])
            - 2 * np.vdot(moved[own.pattern], other.zx[other.pattern])
            + np.vdot(within, other.zz[other.pattern])
        )

    def _at(self, share: float) -> Array:
        return self.eta if share == 1 else self.origin.eta + share * (self.eta - self.origin.eta)


def deviance_of(rows: Rows, family: Family, eta: Array | None = None) -> float:
    """At η, or with no coefficients at all."""
    return family.deviance(rows.y, rows.full_offset if eta is None else eta, rows.full_weight)


def saturated_of(rows: Rows, family: Family, scale: float) -> float:
    return family.saturated(rows.y, rows.full_weight, scale)


def reweighted(rows: Rows, weight: Array, response: Array | None = None) -> tuple[Statistics, Sums]:
    """The least-squares problem with another weight and response, both (N,)."""
    y = np.zeros(len(weight)) if response is None else response
    weight = np.maximum(weight, _LEAST_WEIGHT)
    statistics = Statistics.of(replace(rows, y=y, weight=weight, offset=None))
    return statistics, statistics.weigh(np.ones((1, rows.subjects)))


def linearised(
    rows: Rows, family: Family, eta: Array | None = None, expected: bool = False
) -> Working:
    """For Newton's method, or with ``expected`` for Fisher's scoring."""
    eta = rows.full_offset if eta is None else eta
    slope, curvature = family.derivatives(rows.y, eta)
    curvature = family.information(rows.y, eta) if expected else curvature
    unit = family.unit_of(eta)
    curvature = np.maximum(curvature, np.abs(slope) / (_LONGEST_RESIDUAL * unit) + _LEAST_WEIGHT)
    weight, residual = rows.full_weight * curvature, slope / curvature
    statistics, sums = reweighted(rows, weight, eta - rows.full_offset + residual)
    return Working(rows, eta, weight, residual, statistics, sums, unit)
