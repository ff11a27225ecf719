"""A family's parameters beside η, nu, which move together with the coefficients.

A cut of an ordinal response trades off against the constant, and a lifetime's spread against every
slope. So nu's curvature is taken with the coefficients following it: the Schur complement in the
joint Hessian. How far they follow is one more solve of the working problem for each parameter.
"""

from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from ssanova.core import Array, Chunks
from ssanova.families.family import Family
from ssanova.families.nuisance import Derivatives
from ssanova.fitting.glm.working import Step, Working, reweighted
from ssanova.fitting.solver.products import Need
from ssanova.fitting.solver.solve import Solution


@dataclass(frozen=True)
class Profile:
    """The log-likelihood in log nu, with the coefficients at their best for each value."""

    slope: Array  # (k,)
    curvature: Array  # (k, k)
    following: Array  # (k, p): minus the coefficients' slopes in log nu

    @classmethod
    def of(cls, family: Family, steps: Chunks[Step], solution: Solution) -> Self:
        prior, tuning = solution.prior, solution.tuning
        derivatives = steps.map(_derivatives, family)
        slope, curvature = derivatives.sum(_part, "slope"), derivatives.sum(_part, "curvature")
        following, absorbed = np.empty((len(slope), solution.penalty.shape[1])), []
        for j in range(len(slope)):
            working = steps.zip(derivatives).map(_towards, j)
            products = working.sum(Working.products, prior, tuning, Need.FIT)
            following[j] = Solution(products, prior, tuning).coefficients[0]
            moved = working.map(Working.step, following[j], prior.root(tuning))
            absorbed.append(moved.zip(derivatives).sum(_absorbed))
        left = curvature - np.array(absorbed)
        # Far from the maximum the joint Hessian need not be definite, and nu then moves alone.
        return cls(slope, left if np.linalg.eigvalsh(left)[0] > 0 else curvature, following)

    @property
    def added_covariance(self) -> Array:
        """What the error in nu adds to the covariance of the coefficients: (p, p)."""
        return self.following.T @ np.linalg.solve(self.curvature, self.following)


def _derivatives(step: Step, family: Family) -> Derivatives:
    rows = step.origin.rows
    return family.distribution.nuisance_derivatives(
        rows.y, step.eta, family.nuisance, rows.full_weight
    )


def _part(derivatives: Derivatives, name: str) -> Array:
    return cast(Array, getattr(derivatives, name))


def _towards(pair: tuple[Step, Derivatives], j: int) -> Working:
    working = pair[0].origin
    statistics, sums = reweighted(
        working.rows, working.weight, pair[1].mixed[:, j] / working.weight
    )
    return replace(working, statistics=statistics, sums=sums)


def _absorbed(pair: tuple[Step, Derivatives]) -> Array:
    return (pair[0].eta - pair[0].origin.rows.full_offset) @ pair[1].mixed
