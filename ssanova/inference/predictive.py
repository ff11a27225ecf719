"""Intervals for a new observation: the family's own spread, about a mean that is uncertain."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ssanova.core import Array
from ssanova.design.design import Design
from ssanova.estimate.records import Estimate
from ssanova.families.family import Family
from ssanova.families.lifetimes import Lifetime
from ssanova.families.ordinal import ProportionalOdds
from ssanova.formula import FrameSpec
from ssanova.formula.several import precisions_of

# Gauss-Hermite nodes, to integrate over a normal distribution.
_NODES = 24
# Bisections for a quantile, which narrow its bracket by a factor of 1e9.
_HALVINGS = 30


def new_subject_variance(estimate: Estimate, table: pd.DataFrame) -> Array:
    """z'Bz over the random terms at raw rows, or NaN if they lack a column of z: (N,)."""
    spec, variance = estimate.design.spec, np.zeros(len(table))
    terms = [term for each in spec.formula.random for term in each.terms]
    expressions = list(dict.fromkeys(x for term in terms for x in term.expressions))
    if not set(spec.columns(expressions)) <= set(table):
        return variance + np.nan
    values = spec.values(table, expressions)
    for term, B in zip(estimate.design.basis.random, estimate.random_covariances, strict=True):
        z = term.columns(values, extrapolate=True)
        variance += np.vecdot(z @ B, z)
    return variance


def error_variance(estimate: Estimate, table: pd.DataFrame) -> Array:
    """The dispersion at raw rows of unit weight, or NaN if they lack a column of it: (N,)."""
    spec, errors = estimate.design.spec, estimate.design.errors
    if errors is None:
        return np.full(len(table), estimate.error_variance)
    factors, smooths = [x for each in errors.terms.factors for x in each], errors.terms.smooths
    if not set(spec.columns([*factors, *smooths])) <= set(table):
        return np.full(len(table), np.nan)
    relative = errors.relative_variance(spec.groups(table, factors), spec.values(table, smooths))
    if errors.process is not None and errors.terms.process != "known":
        times = np.zeros(1)
        if errors.curves is not None:
            names = list(errors.curves.knots.table)
            if not set(spec.columns(names)) <= set(table):
                return np.full(len(table), np.nan)
            times = errors.curves.knots.position(spec.values(table, names))
        own = errors.parameters[len(errors.centre) :]
        relative *= errors.process.matrices(own, np.nan_to_num(times)[:, None])[:, 0, 0]
    return estimate.scale * relative


def new_weights(spec: FrameSpec, table: pd.DataFrame) -> Array | float:
    """The fit's column of weights in raw rows, NaN where it is not positive; 1 if they lack it."""
    common = precisions_of(spec.state, spec.formula, table) if spec.formula.several else 1.0
    if spec.weights_column not in table:
        return common
    weights = pd.to_numeric(table[spec.weights_column], errors="coerce").astype(float)
    return common * weights.where(weights > 0).to_numpy()


def tail_freedom(design: Design) -> float:
    """The degrees of freedom of a new error, which under ``student`` has a t distribution."""
    return design.errors.df if design.errors and design.errors.df else np.inf


def observation_interval(
    family: Family, linear: Array, variance: Array, scale: Array, tail: float, freedom: float
) -> Array:
    """The ends (N, 2) that leave ``tail`` outside, when η has this mean and variance.

    ``scale`` is each row's dispersion over its weight, which for the binomial is one over the
    trials. A family that has no distribution here gets NaN.
    """
    from scipy import stats

    chances = np.array([tail / 2, 1 - tail / 2])
    if family.is_gaussian or family.is_censored:
        spread = np.sqrt(variance + scale)[:, None]
        return linear[:, None] + spread * stats.t.ppf(chances, freedom)
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES)
    eta, weights = linear + np.sqrt(variance) * nodes[:, None], weights / weights.sum()
    if isinstance(each := family.distribution, Lifetime):
        logs = getattr(stats, each.scipy)(eta, 1 / family.nuisance[0])
        return np.exp(np.column_stack([_quantile(logs, weights, chance) for chance in chances]))
    if isinstance(each, ProportionalOdds):
        levels = np.tensordot(weights, [each.probabilities(x, family.nuisance) for x in eta], 1)
        ends = 1 + (levels.cumsum(0)[..., None] < chances).sum(0)
        return np.where(np.isnan(levels[0])[:, None], np.nan, ends)
    means = family.mean(eta)
    low, high = family.distribution.means
    given = response_distribution(family, means.clip(low + 1e-100, min(high, 1e15)), scale)
    if given is None:
        return np.full((len(linear), 2), np.nan)
    ends = np.column_stack([_quantile(given, weights, chance) for chance in chances])
    return ends / np.round(1 / scale)[:, None] if family.name == "binomial" else ends


def within(interval: Callable[[float], Array], lower: Array, upper: Array, tail: float) -> Array:
    """An `observation_interval`, for a response that is censored at these limits (N,)."""
    return np.clip(interval(tail), lower[:, None], upper[:, None])


def response_distribution(family: Family, mean: Array, scale: Array) -> Any:
    """scipy's, where ``scale`` is each row's dispersion over its weight; None if it has none."""
    from scipy import stats

    match family.name:
        case "gaussian":
            return stats.norm(mean, np.sqrt(scale))
        case "binomial":
            return stats.binom(np.round(1 / scale), mean)
        case "poisson":
            return stats.poisson(mean)
        case "negative_binomial" if size := family.size:
            return stats.nbinom(size, size / (size + mean))
        case "gamma":
            return stats.gamma(1 / scale, scale=mean * scale)
        case "inverse_gaussian":
            return stats.invgauss(mean * scale, scale=1 / scale)
    return None


def _quantile(given: Any, weights: Array, chance: float) -> Array:
    """Of the mixture of distributions (nodes, N), by bisection on a nearly logarithmic scale."""
    mean, deviation = given.mean(), given.std()
    reach, unit = deviation / np.sqrt(min(chance, 1 - chance)), np.median(deviation, axis=0) / 100
    unit = np.maximum(unit, 1e-100)
    # Chebyshev's inequality brackets each node's quantile, and so the mixture's.
    low, high = np.arcsinh([(mean - reach).min(0) / unit - 1, (mean + reach).max(0) / unit])
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        below = weights @ given.cdf(unit * np.sinh(middle)) < chance
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    end = unit * np.sinh(high)
    return np.abs(np.round(end)) if hasattr(given, "pmf") else end
