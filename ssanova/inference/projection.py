"""Gu's (2004) Kullback-Leibler projection: how much of a fit fewer terms could reproduce.

The fitted means take the place of the response, and the chosen terms are fitted to them with only
as much penalty as stops them from interpolating. Random effects count as part of the offset.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssanova.basis import Basis
from ssanova.core import Array
from ssanova.estimate.records import Estimate
from ssanova.families.family import Family
from ssanova.formula import ModelFrame
from ssanova.inference.linear import mean_at, spans

# The ridge, as a share of the kernel's mean diagonal: the value that reproduces gss's answers.
_RIDGE = 1e-5
_STEPS = 50
# So slight a penalty uses columns that the fit had no need of. Up to this many rows, it gets them.
_FEW_ROWS, _COLUMNS = 5000, 600


@dataclass(frozen=True)
class Projection:
    """How well a reduced model reproduces a fit.

    Attributes
    ----------
    ratio : float
        `kl` as a share of the distance from the fit to a constant. Gu takes a few hundredths to
        mean that the other terms are small, which is not that they are absent: see `terms`.
    kl : float
        The distance from the fit to its projection. For Gaussian data, the mean squared difference.
    check : float
        The two legs, by way of the projection, over the direct distance. It should be near 1.
    """

    ratio: float
    kl: float
    check: float


def project(
    estimate: Estimate, frame: ModelFrame, linear: Array, terms: Collection[str]
) -> Projection:
    """From the linear predictor (N,), random effects and offset included."""
    basis, family = estimate.design.basis, estimate.design.family
    basis = _widened(basis, terms) if len(linear) <= _FEW_ROWS else basis
    weight = np.ones(len(linear)) if frame.weights is None else frame.weights
    own = mean_at(estimate, frame.values)[0]
    target = _Target(family, frame.values, linear, linear - own, weight / weight.mean())
    reduced, constant = (target.nearest(basis, {"1", *each}) for each in (terms, ()))
    kl, whole = target.distance(linear, reduced), target.distance(linear, constant) or np.nan
    return Projection(kl / whole, kl, (kl + target.distance(reduced, constant)) / whole)


def _widened(basis: Basis, terms: Collection[str]) -> Basis:
    blocks = [block for block in basis.blocks if block.penalised and block.term in terms]
    return basis.resized({b.label: max(b.width, _COLUMNS // len(blocks)) for b in blocks})


@dataclass(frozen=True)
class _Target:
    family: Family
    values: pd.DataFrame
    linear: Array  # (N,)
    offset: Array  # (N,)
    weight: Array  # (N,), of mean 1

    def distance(self, start: Array, end: Array) -> float:
        """The mean deviance; gss halves it, except for Gaussian data."""
        residuals = self.family.deviance_residuals(self.family.mean(start), end, self.weight)
        return float(np.mean(residuals**2)) / (1 if self.family.is_gaussian else 2)

    def nearest(self, basis: Basis, terms: set[str]) -> Array:
        """The linear predictor within the terms that is nearest, by Newton's method: (N,)."""
        block = basis.block_of[basis.term_columns(terms)]
        penalised = np.array([each.penalised for each in basis.blocks])[block]
        mean, linear = self.family.mean(self.linear), self.linear
        ridge = None
        for _ in range(1 if self.family.is_gaussian else _STEPS):
            slope, curvature = self.family.derivatives(mean, linear)
            weight, working = self.weight * curvature, linear - self.offset + slope / curvature
            gram, moment = np.zeros((len(block), len(block))), np.zeros(len(block))
            for span, x in self._features(basis, terms):
                gram += x.T @ (x * weight[span, None])
                moment += (weight * working)[span] @ x
            if ridge is None:
                ridge = _safeguard(gram, moment, block, penalised, len(linear))
            beta = np.linalg.solve(gram + np.diag(ridge), moment)
            previous, linear = linear, self.offset.copy()
            for span, x in self._features(basis, terms):
                linear[span] += x @ beta
            if np.abs(linear - previous).max() < 1e-7:
                break
        return linear

    def _features(self, basis: Basis, terms: set[str]) -> Iterator[tuple[slice, Array]]:
        used = basis.term_columns(terms)
        for span in spans(len(self.values), basis.width):
            yield span, basis.features(self.values.iloc[span], terms=terms)[:, used]


def _safeguard(gram: Array, moment: Array, block: Array, penalised: Array, rows: int) -> Array:
    """Each column's ridge, with the blocks' shares of the kernel set to make the penalty least."""
    if not penalised.any():
        return np.zeros(len(block))
    own = np.unique(block[penalised], return_inverse=True)[1]
    size = np.bincount(own, np.diag(gram)[penalised]) / rows
    ridge, share = np.zeros(len(block)), np.ones(len(size))
    for _ in range(10 if len(size) > 1 else 1):
        ridge[penalised] = (_RIDGE * size * share.sum() / share)[own]
        beta = np.linalg.solve(gram + np.diag(ridge), moment)
        share = np.sqrt(size * np.bincount(own, beta[penalised] ** 2)) + 1e-100
    return ridge
