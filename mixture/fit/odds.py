"""The odds ratios of the concomitant model, with intervals that allow for uncertain labels.

By Louis (1982), the information is that of known labels, less the variance that the labels give
to the scores. Curves and effects compete to explain who is where, so both are in it, and σ² too.
A curve's scores are differences of the log density, which every family and error model has.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from mixture.components.base import Component
from mixture.components.guide import Concomitant, evidence_of
from mixture.components.mixing import VAGUE
from mixture.components.parameters import Curves, Mixture
from mixture.em.steps import expect
from ssanova.core import Array, Chunks, weighted_grams
from ssanova.estimate import Estimate
from ssanova.formula import Term, Variable
from ssanova.inference import normal_multiplier

# A direction of a curve is left out if its prior supplies this share of the information on it.
# The clusters together keep at most the second number of directions.
_PRIOR_ALONE = 0.98
_MOST_DIRECTIONS = 1500
# Standard errors: the step of the finite differences.
_NUDGE = 0.1
# A subject with this posterior has lost no information to its label.
_CERTAIN = 1 - 1e-4
# An effect is undetermined if the data leave it this share of its vague prior's variance.
# A smooth's slope can hide behind its bends, so its log odds ratio must be huge as well.
_UNDETERMINED = 0.08
_HUGE = 6.0
# A smooth covariate is compared at these with its median.
_QUANTILES = [0.1, 0.3, 0.7, 0.9]


def odds_ratios(
    concomitant: Concomitant,
    curves: Chunks[Curves],
    component: Component,
    mixture: Mixture,
    estimates: Sequence[Estimate],
) -> pd.DataFrame:
    """Of each cluster against the first, for each comparison that the terms call for."""
    names, contrasts = contrasts_of(concomitant)
    K, (count, r) = mixture.K, contrasts.shape
    effects, covariance = np.zeros((K, r)), np.zeros((K, r, K, r))
    if mixture.mixing is not None and K > 1:
        effects = mixture.mixing.effects[:, :r]
        directions = _directions(component, mixture, estimates)
        covariance = _covariance(curves, mixture, directions, mixture.mixing.variances[:r])
    own = np.einsum("kikj->kij", covariance)
    against_first = (own + own[0] - covariance[0].swapaxes(0, 1) - covariance[:, :, 0])[1:]

    def variances(x: Array) -> Array:
        return np.einsum("ci,kij,cj->kc", x, against_first, x)

    log_odds, se = ((effects[1:] - effects[0]) @ contrasts.T).ravel(), np.sqrt(variances(contrasts))
    vague = contrasts * (concomitant.blocks < 0)
    separated = variances(vague) > _UNDETERMINED * 2 * VAGUE * (vague**2).sum(axis=1)
    separated &= (vague == contrasts).all(axis=1) | (np.abs(log_odds).reshape(se.shape) > _HUGE)
    return _table(np.arange(2, K + 1).repeat(count), names * (K - 1), log_odds, se, separated)


def _table(
    clusters: Array, names: list[str], log_odds: Array, se: Array, separated: Array
) -> pd.DataFrame:
    from scipy.special import ndtr

    se = se.ravel()
    with np.errstate(over="ignore"):  # for a unit far beyond the covariate's range
        ratio, lower, upper = np.exp(
            log_odds + normal_multiplier(0.95) * se * np.array([[0], [-1], [1]])
        )
    return pd.DataFrame(
        {
            "cluster": clusters,
            "term": names,
            "odds_ratio": ratio,
            "lower": lower,
            "upper": upper,
            "log_odds_ratio": log_odds,
            "se": se,
            "pvalue": 2 * ndtr(-np.abs(log_odds) / np.maximum(se, 1e-300)),
            "separated": separated.ravel(),
        }
    )


def _directions(component: Component, mixture: Mixture, estimates: Sequence[Estimate]) -> Array:
    """Steps of one standard error in each cluster's coefficients, independent given the labels.

    Those that the data determine best come first: (m, K, p).
    """
    covariance = np.array([each.covariance for each in estimates]) / component.design.y_scale**2
    values, vectors = np.linalg.eigh(covariance)
    root = vectors * np.sqrt(np.maximum(values, 0))[:, None]
    penalty = component.prior.penalty(mixture.tuning) / mixture.variance
    shares, axes = np.linalg.eigh(root.mT * penalty[:, None] @ root)
    count = min((shares < _PRIOR_ALONE).sum(axis=1).max(), _MOST_DIRECTIONS // mixture.K)
    return np.moveaxis(root @ axes[..., :count], -1, 0)


def _covariance(
    curves: Chunks[Curves], mixture: Mixture, directions: Array, variances: Array
) -> Array:
    """Of the effects: (K, r, K, r)."""
    K, r = mixture.K, len(variances)
    complete, missing = curves.sum(_information, mixture, directions)
    prior = np.concatenate([np.tile(1 / variances, K), np.ones(K * len(directions)), [1e-9]])
    root = np.linalg.cholesky(complete + np.diag(prior))
    # At a maximum, less than all of the information is missing. EM may stop just short of one.
    lost, axes = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, missing).T))
    half = np.linalg.solve(root.T, axes / np.sqrt(np.maximum(1 - lost, 1e-3)))[: K * r]
    return (half @ half.T).reshape(K, r, K, r)


def _information(curves: Curves, mixture: Mixture, directions: Array) -> Array:
    """The information if the labels were known, and the part of it that is missing: (2, ·, ·).

    The parameters are the effects, the curves' ``directions`` and log σ². In the first matrix the
    curves' block, which is the identity, is left for the caller to add.
    """
    from scipy.linalg import block_diag

    curves = curves.precise().under(mixture)
    evidence, K, m = evidence_of(curves), mixture.K, len(directions)
    assert evidence is not None and mixture.mixing is not None
    weights = expect(curves, mixture)[0][:K]
    prior, u = evidence.prior(mixture.mixing.effects, mixture.proportions), evidence.features
    clustered, size = weights.sum(axis=0), K * (u.shape[1] + m) + 1
    information = np.zeros((2, size, size))

    weighted = (np.sqrt(clustered) * prior).T[:, :, None] * u[:, None]
    weighted = weighted.reshape(len(u), -1)
    logit = block_diag(*weighted_grams(u, clustered * prior)) - weighted.T @ weighted
    information[0, : len(logit), : len(logit)] = logit
    information[0, -1, -1] = curves.rows.lengths @ clustered / 2

    unsure = np.flatnonzero((weights.max(axis=0) < _CERTAIN * clustered) & (clustered > 0.01))
    if not len(unsure):
        return information
    scores = _curve_scores(curves.select(unsure).precise().under(mixture), mixture, directions)
    mean = np.zeros((len(unsure), size))
    for k, weight in enumerate(weights[:, unsure]):
        own = np.hstack([u[unsure], scores[:, k].T])
        places = np.r_[
            k * u.shape[1] + np.arange(u.shape[1]), len(logit) + k * m + np.arange(m), -1
        ]
        information[1][np.ix_(places, places)] += own.T * weight @ own
        mean[:, places] += weight[:, None] * own
    information[1] -= mean.T / clustered[unsure] @ mean
    return information


def _curve_scores(curves: Curves, mixture: Mixture, directions: Array) -> Array:
    """The log density's slopes along each direction, and then in log σ²: (m + 1, K, n)."""

    def slope(step: Array | float, log_variance: float) -> Array:
        up, down = (
            replace(
                mixture,
                coefficients=mixture.coefficients + nudge * step,
                variance=mixture.variance * np.exp(nudge * log_variance),
            )
            for nudge in (_NUDGE, -_NUDGE)
        )
        return (curves.log_density(up) - curves.log_density(down)) / (2 * _NUDGE)

    return np.array([*(slope(step, 0) for step in directions), slope(0, 1)])


def contrasts_of(concomitant: Concomitant) -> tuple[list[str], Array]:
    """Each comparison's name, and its difference in the features: (·, r)."""
    terms = concomitant.spec.formula.terms
    found = dict(pair for term in terms for pair in _of_term(concomitant, term))
    x = np.reshape(list(found.values()), (len(found), concomitant.basis.width))
    return list(found), np.pad(x / concomitant.scale, [(0, 0), (0, 1)])


def _of_term(concomitant: Concomitant, term: Term) -> Iterator[tuple[str, Array]]:
    """An interaction compares comparisons, so its odds ratios are ratios of odds ratios."""
    values = concomitant.values
    for steps in product(*(_steps(variable, values) for variable in term.variables)):
        corners = pd.DataFrame(product(*(step[1:] for step in steps)), columns=term.expressions)
        corners = corners.astype(values.dtypes[corners.columns].to_dict())
        signs = np.prod(list(product([1, -1], repeat=len(steps))), axis=1)
        x = concomitant.basis.features(corners, terms=[term.label], extrapolate=True)
        yield ":".join(step[0] for step in steps), signs @ x


def _steps(variable: Variable, values: pd.DataFrame) -> list[tuple[str, Any, Any]]:
    """The name of each comparison within a variable, where it ends and where it starts."""
    if len(variable.expressions) > 1:
        return []
    column, label = values[variable.expressions[0]], variable.label
    if column.dtype == "category":
        first, *others = column.cat.categories
        return [(f"{label}[T.{level}]", level, first) for level in others]
    middle = column.quantile(0.5, interpolation="nearest")
    if variable.kind == "fixed" and column.dtype.kind == "f":
        return [(label, middle + 1, middle)]
    shown = "{:.3g}".format if column.dtype.kind == "f" else str
    others = column.quantile(_QUANTILES, interpolation="nearest").drop_duplicates()
    return [(f"{label}[{shown(x)} vs {shown(middle)}]", x, middle) for x in others if x != middle]
