"""What each subject's own rows add to its cluster's curve.

In cluster k, and given β, a subject's random effects are normal with mean M Z'W(y − Xβ) and
covariance σ²M, as they are for one population. For other families that holds of the working
response at the mode. Which cluster it is remains uncertain, so every result is averaged over the
clusters by the subject's probabilities.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from mixture.components.base import Component
from mixture.components.errors import with_errors
from mixture.components.gaussian import standardized
from mixture.components.parameters import Curves, Mixture
from mixture.em.steps import expect
from ssanova.core import Array
from ssanova.design import DataChunk, Design, whole
from ssanova.fitting import Statistics, predict_effects
from ssanova.formula import ModelFrame

# A cluster that is less likely than this has no say in a subject's results.
_UNLIKELY = 1e-8
# The factor that takes a variance away.
_NONE = 1e-12


@dataclass(frozen=True)
class Effects:
    """The random effects of m subjects if they are in cluster k, in the solver's units."""

    k: int
    members: Array  # (m,) their places among all the subjects
    mean: Array  # (m, q)
    conditional: Array  # (G, q, q) M
    variance: Array  # (m,) the σ² that multiplies it
    statistics: Statistics

    @cached_property
    def gain(self) -> Array:
        """M Z'WX, by which the mean falls as β rises: (G, q, p)."""
        return self.conditional @ self.statistics.zx

    def places(self, subject: Array) -> tuple[Array, Array]:
        """Which of some rows belong to the members, and to which member each does."""
        rows = np.flatnonzero(np.isin(subject, self.members))
        return rows, np.searchsorted(self.members, subject[rows])


@dataclass(frozen=True)
class SubjectFits:
    """The n subjects of a frame, under a fitted mixture."""

    frame: ModelFrame
    component: Component
    mixture: Mixture

    @property
    def design(self) -> Design:
        return self.component.design

    @cached_property
    def chunk(self) -> DataChunk:
        return whole(self.frame, self.design.grouping)

    @cached_property
    def curves(self) -> Curves:
        return self.component.curves(self.chunk).precise().under(self.mixture)

    @cached_property
    def labels(self) -> Array:
        """Each subject's most probable cluster, from 1, or 0 for the noise: (n,)."""
        return (expect(self.curves, self.mixture)[0].argmax(axis=0) + 1) % (self.mixture.K + 1)

    @cached_property
    def posterior(self) -> Array:
        """The probabilities (K, n), given that a subject is not noise."""
        weights = expect(self.curves, replace(self.mixture, background=None))[0]
        weights[weights < _UNLIKELY] = 0
        return weights / weights.sum(axis=0)

    @cached_property
    def units(self) -> tuple[Array, Array]:
        """Each subject's origin and unit (n,), which take the solver's values to the link scale."""
        design, ones = self.design, np.ones(len(self.chunk.ids))
        if not self.component.standardize:
            return design.centre * ones, design.y_scale * ones
        rows = design.gaussian_rows(self.chunk, self.component.extrapolate)
        scores = standardized(rows)[0].y
        unit = rows.by_subject(rows.y * scores) / np.maximum(rows.by_subject(scores**2), 1e-300)
        return rows.by_subject(rows.y) / rows.lengths, unit

    @cached_property
    def untempered(self) -> "SubjectFits":
        """Under the whole covariance that ``fpc`` has learnt, for predicting and for drawing.

        A power below 1 helps to part the clusters, but understates how far subjects deviate.
        """
        model, mixture, prior = self.design.errors, self.mixture, self.component.prior
        if model is None or model.curves is None or model.terms.power == 1:
            return self
        if (learnt := model.curves.components) is None:
            return self
        kernel = learnt.loadings @ learnt.loadings.T / learnt.noise
        model = replace(model, curves=replace(model.curves, kernel=kernel))
        variance = learnt.noise / self.design.y_scale**2
        # The random effects are in that covariance, unless a subject has several series.
        has_several = set(model.terms.series) - set(self.design.grouping.subject)
        kept = mixture.variance / variance if has_several else _NONE
        tuning = mixture.tuning * np.where(prior.is_variance & ~prior.of_blocks, kept, 1)
        mixture = with_errors(replace(mixture, variance=variance, tuning=tuning), model=model)
        component = replace(self.component, design=replace(self.design, errors=model))
        return SubjectFits(self.frame, component, mixture)

    def on_link_scale(self, values: Array, subject: Array) -> Array:
        origin, unit = self.units
        return origin[subject] + unit[subject] * values

    def effects_in(self, k: int, members: Array) -> Effects:
        """``k`` counts from 0, and ``members`` are in order."""
        mixture = self.mixture
        statistics = Statistics.of(self.curves.working_rows(mixture, k).select(members))
        root = self.component.prior.root(mixture.tuning[k, None])
        mean, conditional, _ = predict_effects(statistics, root, mixture.coefficients[k, None])
        variance = np.full(len(members), mixture.variance * mixture.scales[k])
        if statistics.precision is not None:
            variance /= statistics.precision
        return Effects(k, members, mean, conditional[0], variance, statistics)

    def each_cluster(self) -> Iterator[Effects]:
        """For the subjects who may be in it."""
        for k, weights in enumerate(self.posterior):
            if weights.any():
                yield self.effects_in(k, np.flatnonzero(weights))

    @cached_property
    def fitted(self) -> Array:
        """Each row's mean, with its random effects and its offset: (N,)."""
        rows, chunk, total = self.curves.rows, self.chunk, np.zeros(len(self.chunk.y))
        for effects in self.each_cluster():
            own, member = effects.places(rows.subject)
            subject, point = rows.subject[own], rows.point[own]
            linear = (rows.x @ self.mixture.coefficients[effects.k])[point]
            linear += np.vecdot(rows.z[point], effects.mean[member])
            linear = self.on_link_scale(linear, subject)
            linear += 0 if chunk.offset is None else chunk.offset[own]
            total[own] += self.posterior[effects.k, subject] * self.design.family.mean(linear)
        return total

    @cached_property
    def mean_effects(self) -> Array:
        """The posterior mean of each subject's working effects, on the link scale: (n, q)."""
        total = np.zeros((len(self.chunk.ids), self.curves.rows.z.shape[1]))
        for effects in self.each_cluster():
            weights = self.posterior[effects.k, effects.members]
            total[effects.members] += weights[:, None] * effects.mean
        return total * self.units[1][:, None]

    @cached_property
    def effect_columns(self) -> dict[int, Array]:
        """For each nested term, its columns of Z_i: (slots, effects)."""
        columns, first = {}, 0
        for j, slots in zip(self.design.grouping.nested, self.chunk.slots, strict=True):
            count, width = int(slots.max()) + 1, self.design.basis.random[j].width
            columns[j] = first + np.arange(count * width).reshape(count, width)
            first += count * width
        return columns


def fitted_values(frame: ModelFrame, component: Component, mixture: Mixture) -> pd.Series:
    return pd.Series(SubjectFits(frame, component, mixture).fitted, frame.labels, name="fit")


def residuals(frame: ModelFrame, component: Component, mixture: Mixture) -> pd.Series:
    """As for one population: plain for Gaussian data, and otherwise those of the deviance."""
    family, fitted = component.design.family, SubjectFits(frame, component, mixture).fitted
    weights = None if family.is_gaussian else frame.weights
    values = family.deviance_residuals(frame.response, family.linear(fitted), weights)
    return pd.Series(values, frame.labels, name="resid")


def nested_effects(
    frame: ModelFrame, component: Component, mixture: Mixture, group: tuple[str, ...]
) -> pd.DataFrame:
    """The effects of one grouping factor within the subject, with a row for each level."""
    fits, design, tables = SubjectFits(frame, component, mixture), component.design, []
    for j, nesting in zip(design.grouping.nested, fits.chunk.nestings, strict=True):
        term = design.basis.random[j]
        if term.group == group:
            columns = fits.effect_columns[j][nesting.slot]
            values = fits.mean_effects[nesting.owner[:, None], columns] @ term.to_effects.T
            tables.append(pd.DataFrame(values, nesting.levels, list(term.names)))
    return pd.concat(tables, axis=1)


def crossed_effects(design: Design, mixture: Mixture) -> dict[str, pd.DataFrame]:
    """The effects of samples. Each cluster has its own, so there is a column for each."""
    tables, grouping = {}, design.grouping
    clusters = pd.RangeIndex(1, mixture.K + 1, name="cluster")
    for c, (j, levels) in enumerate(zip(grouping.crossed, grouping.crossed_levels, strict=True)):
        start, end = design.crossed_starts[c : c + 2]
        values = design.y_scale * mixture.coefficients[:, start:end].T
        tables[":".join(design.basis.random[j].group)] = pd.DataFrame(values, levels, clusters)
    return tables
