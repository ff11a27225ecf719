"""Gu's (2004) Kullback-Leibler projection: how much of a fit fewer terms could reproduce.

The fitted means take the place of the response, and the chosen terms are fitted to them with only
as much penalty as stops them from interpolating. Random effects count as part of the offset.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from ssanova.basis import Basis
from ssanova.core import Array
from ssanova.estimate.records import Estimate
from ssanova.families.family import Family, LikelihoodFamily
from ssanova.families.likelihood import Likelihood
from ssanova.formula import ModelFrame
from ssanova.inference.linear import mean_at, spans

# The ridge, as a share of the kernel's unweighted mean diagonal. This value gives gss's answers.
_RIDGE = 1e-5
_STEPS = 50
# Under so slight a penalty, rough columns matter that the fit had no need of. So the kept terms are
# widened, up to this many rows, where that is cheap.
_FEW_ROWS = 5000
# Columns, about, that the widened terms have in all.
_COLUMNS = 600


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
    """``linear`` is the fitted linear predictor, random effects and offset included: (N,)."""
    basis, family = estimate.design.basis, estimate.design.family
    basis = _widened(basis, terms) if len(linear) <= _FEW_ROWS else basis
    weight = np.ones(len(linear)) if frame.weights is None else frame.weights
    own = mean_at(estimate, frame.values)[0]
    kind = _LikelihoodTarget if isinstance(family, LikelihoodFamily) else _Target
    fit = _Model(linear, family)
    target = kind(fit, frame.values, frame.response, linear - own, weight / weight.mean())
    reduced, constant = (target.nearest(basis, {"1", *each}) for each in (terms, ()))
    kl, whole = target.distance(fit, reduced), target.distance(fit, constant) or np.nan
    return Projection(kl / whole, kl, (kl + target.distance(reduced, constant)) / whole)


def _widened(basis: Basis, terms: Collection[str]) -> Basis:
    blocks = [block for block in basis.blocks if block.penalised and block.term in terms]
    return basis.resized({b.label: max(b.width, _COLUMNS // len(blocks)) for b in blocks})


class _Model(NamedTuple):
    linear: Array  # (N,)
    family: Family


@dataclass(frozen=True)
class _Target:
    fit: _Model
    values: pd.DataFrame
    y: Array
    offset: Array  # (N,)
    weight: Array  # (N,), of mean 1

    def distance(self, start: _Model, end: _Model) -> float:
        """The mean deviance; gss halves it, except for Gaussian data."""
        family = start.family
        residuals = family.deviance_residuals(family.mean(start.linear), end.linear, self.weight)
        return float(np.mean(residuals**2)) / (1 if family.is_gaussian else 2)

    def nearest(self, basis: Basis, terms: set[str]) -> _Model:
        """The model in these terms alone that is nearest to the fit, by Newton's method."""
        block = basis.block_of[basis.term_columns(terms)]
        penalised = np.array([each.penalised for each in basis.blocks])[block]
        squares = np.sum([(x**2).sum(0) for _, x in self._features(basis, terms)], axis=0)
        model, ridge = self.fit, None
        for _ in range(1 if model.family.is_gaussian else _STEPS):
            slope, curvature = self._derivatives(model)
            weight = self.weight * curvature
            working = model.linear - self.offset + slope / curvature
            gram, moment = np.zeros((len(block), len(block))), np.zeros(len(block))
            for span, x in self._features(basis, terms):
                gram += x.T @ (x * weight[span, None])
                moment += (weight * working)[span] @ x
            if ridge is None:
                ridge = _safeguard(gram, moment, block, penalised, squares / len(weight))
            beta = np.linalg.solve(gram + np.diag(ridge), moment)
            previous, linear = model.linear, self.offset.copy()
            for span, x in self._features(basis, terms):
                linear[span] += x @ beta
            model = self._moved(model, linear)
            if np.abs(model.linear - previous).max() < 1e-7:
                break
        return model

    def _derivatives(self, model: _Model) -> tuple[Array, Array]:
        return model.family.derivatives(self.fit.family.mean(self.fit.linear), model.linear)

    def _moved(self, model: _Model, linear: Array) -> _Model:
        return _Model(linear, model.family)

    def _features(self, basis: Basis, terms: set[str]) -> Iterator[tuple[slice, Array]]:
        used = basis.term_columns(terms)
        for span in spans(len(self.values), basis.width):
            yield span, basis.features(self.values.iloc[span], terms=terms)[:, used]


class _LikelihoodTarget(_Target):
    """A lifetime is compared only over the stretch in which it was watched."""

    def distance(self, start: _Model, end: _Model) -> float:
        divergence = self._likelihood.divergence(self.y, _pair(start), *_pair(end))
        return float(np.mean(self.weight * divergence))

    def _derivatives(self, model: _Model) -> tuple[Array, Array]:
        score = self._likelihood.expected_score(self.y, _pair(self.fit), *_pair(model))
        return score, model.family.information(self.y, model.linear)

    def _moved(self, model: _Model, linear: Array) -> _Model:
        """Fisher's scoring overshoots in the tails, so a step is halved until it gains."""
        if model is not self.fit:
            before = self.distance(self.fit, model) * 1.001
            for _ in range(20):
                if self.distance(self.fit, _Model(linear, model.family)) <= before:
                    break
                linear = (linear + model.linear) / 2
        nu = self._likelihood.nearer(_pair(self.fit), linear, model.family.nuisance, self.weight)
        return _Model(linear, model.family.with_nuisance(nu))

    @property
    def _likelihood(self) -> Likelihood:
        return cast(Likelihood, self.fit.family.distribution)


def _pair(model: _Model) -> tuple[Array, Array]:
    return model.linear, model.family.nuisance


def _safeguard(gram: Array, moment: Array, block: Array, penalised: Array, squares: Array) -> Array:
    """Each column's ridge, with the blocks' shares of the kernel set to make the penalty least."""
    if not penalised.any():
        return np.zeros(len(block))
    own = np.unique(block[penalised], return_inverse=True)[1]
    size = np.bincount(own, squares[penalised])
    ridge, share = np.zeros(len(block)), np.ones(len(size))
    for _ in range(10 if len(size) > 1 else 1):
        ridge[penalised] = (_RIDGE * size * share.sum() / share)[own]
        beta = np.linalg.solve(gram + np.diag(ridge), moment)
        share = np.sqrt(size * np.bincount(own, beta[penalised] ** 2)) + 1e-100
    return ridge
