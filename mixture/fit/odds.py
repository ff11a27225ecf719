"""The odds ratios of the concomitant model, with intervals that allow for uncertain labels."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from mixture.components.base import Component
from mixture.components.guide import Concomitant
from mixture.components.mixing import VAGUE
from mixture.components.parameters import Curves, Mixture
from mixture.fit.information import Uncertainty
from ssanova.core import Array, Chunks
from ssanova.estimate import Estimate
from ssanova.formula import Term, Variable
from ssanova.inference import normal_multiplier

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
        covariance = Uncertainty.of(curves, component, mixture, estimates).of_effects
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
