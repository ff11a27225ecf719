"""New responses from a fitted model, for the rows that it was fitted to."""

from typing import Any

import numpy as np
import pandas as pd

from ssanova.core import Array, square_root
from ssanova.design.chunking import whole
from ssanova.design.design import Design
from ssanova.design.grouping import factorize
from ssanova.estimate.records import Estimate
from ssanova.families.family import Family
from ssanova.families.lifetimes import Lifetime
from ssanova.families.ordinal import ProportionalOdds
from ssanova.formula import ModelFrame
from ssanova.inference.labels import response_levels
from ssanova.inference.linear import mean_at
from ssanova.inference.predictive import response_distribution


def simulated(estimate: Estimate, frame: ModelFrame, rng: np.random.Generator) -> Array:
    """A response laid out as the frame's own, with new effects for every level."""
    design = estimate.design
    linear = mean_at(estimate, frame.values[list(frame.formula.predictors)])[0]
    linear = linear if frame.offset is None else linear + frame.offset
    nested = np.zeros(len(linear))
    for j, term in enumerate(design.basis.random):
        codes, levels = factorize(frame.groups, term.group)
        root = square_root(estimate.random_covariances[j])
        effects = rng.standard_normal((len(levels), root.shape[1])) @ root.T
        own = np.vecdot(term.columns(frame.values), effects[codes])
        linear, nested = (
            (linear, nested + own) if j in design.grouping.nested else (linear + own, nested)
        )
    if design.errors is not None:
        return linear + _modelled_errors(estimate, frame, nested, rng)
    weights = np.ones(len(linear)) if frame.weights is None else frame.weights
    return draw(design.family, frame.response, linear + nested, weights, estimate.scale, rng)


def draw(
    family: Family, y: Array, eta: Array, weights: Array, scale: float, rng: np.random.Generator
) -> Array:
    """Independent responses, laid out as y, from which they take any sizes, limits or entries."""
    distribution, nuisance = family.distribution, family.nuisance
    if isinstance(distribution, ProportionalOdds):
        below = distribution.probabilities(eta, nuisance).cumsum(axis=0)[:-1]
        return 1.0 * (below < rng.random(len(eta))).sum(axis=0)
    if isinstance(distribution, Lifetime):
        return np.column_stack(
            [_lifetimes(distribution, y, eta, nuisance[0], rng), np.ones(len(y)), y[:, 2]]
        )
    if distribution.support == "sized_count":
        return np.column_stack(
            [rng.negative_binomial(y[:, 1], y[:, 1] / (y[:, 1] + np.exp(eta))), y[:, 1]]
        )
    if distribution.support == "censored":
        uncensored = rng.normal(eta, 1 / (nuisance[0] * y[:, 3]))
        return np.column_stack([uncensored.clip(y[:, 1], y[:, 2]), y[:, 1:]])
    if family.name == "binomial":
        trials = np.maximum(np.round(weights), 1).astype(int)
        return rng.binomial(trials, family.mean(eta)) / trials
    given = response_distribution(family, family.mean(eta), scale / weights)
    return 1.0 * given.rvs(random_state=rng)


def as_response(design: Design, frame: ModelFrame, y: Array) -> pd.Series | pd.DataFrame:
    """A frame's response as the user gives it: with a column for each of ``cbind``'s."""
    names, index = frame.formula.response, frame.values.index
    if levels := response_levels(design):
        ranks = pd.Categorical.from_codes(y.astype(int), list(levels), ordered=True)
        return pd.Series(ranks, index, name=names[0])
    support = design.family.distribution.support
    if support == "proportion" and len(names) == 2:
        counts = np.round(np.array([y, 1 - y]) * frame.weights)
        return pd.DataFrame(counts.T, index, list(names))
    if support == "lifetime":
        return pd.DataFrame(y[:, : len(names)], index, list(names))
    return pd.Series(y if y.ndim == 1 else y[:, 0], index, name=names[0])


def _lifetimes(
    distribution: Lifetime, y: Array, eta: Array, inverse_scale: float, rng: np.random.Generator
) -> Array:
    """Uncensored, and each beyond its row's entry."""
    from scipy import stats

    logs: Any = getattr(stats, distribution.scipy)(eta, 1 / inverse_scale)
    with np.errstate(divide="ignore"):
        surviving = logs.sf(np.log(y[:, 2]))
    return np.exp(logs.isf(surviving * (1 - rng.random(len(eta)))))


def _modelled_errors(
    estimate: Estimate, frame: ModelFrame, effects: Array, rng: np.random.Generator
) -> Array:
    """Errors under ``errors=``, plus the subjects' ``effects`` (N,), which a scale may multiply."""
    design, errors = estimate.design, estimate.design.errors
    assert errors is not None
    chunk = whole(frame, design.grouping)
    whitening = errors.whitening(errors.layout(chunk), design.rows(chunk))
    noise = whitening.colour(rng.normal(0, np.sqrt(estimate.scale), len(effects)))
    if errors.whole_subjects:
        effects = effects * np.sqrt(errors.relative_variance(frame.groups, frame.values))
    if errors.df is None:
        return effects + noise
    if errors.terms.student == ():
        return effects + noise / np.sqrt(rng.chisquare(errors.df, len(noise)) / errors.df)
    precision = rng.chisquare(errors.df, len(chunk.ids)) / errors.df
    return (effects + noise) / np.sqrt(precision)[chunk.subject]
