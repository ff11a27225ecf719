"""Split the chosen clusters' means into smooth curves and effects of the samples.

The clusters, and their number, are found with the formula as it is written. If the subjects share
their design points and the means show effects of those, EM is then finished once more with them.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from mixture.components.base import Component
from mixture.components.parameters import Mixture
from mixture.em.progress import Progress
from mixture.em.steps import Expectation, exact_pass, maximise
from mixture.fit.clustering import Clustering, Trial, described
from mixture.search.climb import Candidate
from mixture.search.finish import finish, own_units, with_scales_held
from mixture.search.sample_means import SampleMeans, sample_smoothing
from ssanova.basis import Basis
from ssanova.core import Array, Chunks
from ssanova.design import DataChunk, Design, with_point_effects
from ssanova.fitting import Need

# Twice the log-likelihood ratio by which an adaptive spline must beat one of even smoothness.
_BETTER_PACE = 4.0


@dataclass(frozen=True)
class _Start:
    """The clusters that were found, in a model with sample effects, and a pass over the data."""

    component: Component
    mixture: Mixture
    sums: Expectation

    @classmethod
    def of(cls, component: Component, mixture: Mixture, chunks: Chunks[DataChunk]) -> Self:
        return cls(component, mixture, chunks.sum(_pass, component, mixture))

    @cached_property
    def means(self) -> SampleMeans:
        return SampleMeans.of(self.sums.products, self.component, self.mixture)

    def shows_point_effects(self) -> bool:
        theta = self.mixture.tuning[:, self.component.prior.of_blocks][:, :-1]
        if not self.means.z.size or self.means.explained(theta):
            return False
        points = self.component.design.grouping.crossed_levels[-1]
        return self.means.allowing_for_pace(points).needs_last()

    def at_best_pace(self, chunks: Chunks[DataChunk]) -> Self:
        """With curves that may bend faster where the samples are denser, if REML prefers that.

        One smoothness for all times would put a fast early response down to the samples, or else
        let the curves swing, and their bands balloon, between the late ones.
        """
        rivals = [self._in(basis, chunks) for basis in self.component.design.basis.paces()]
        if not rivals:
            return self
        evidence = [each.means.evidence() for each in (self, *rivals)]
        evidence[0] += _BETTER_PACE
        return [self, *rivals][np.argmax(evidence)]

    def _in(self, basis: Basis, chunks: Chunks[DataChunk]) -> Self:
        """The same means at the design points, in another basis."""
        design, rows = self.component.design, self.component.covariates
        values = design.spec.values(rows, design.spec.formula.predictors)
        x = basis.features(values)
        scale = np.linalg.norm(x, axis=0) + 1e-300
        move = np.linalg.lstsq(x / scale, design.basis.features(values))[0] / scale[:, None]
        move = block_diag(move, np.eye(design.width - design.basis.width))
        component = replace(self.component, design=replace(design, basis=basis))
        return self.of(component, _moved(self.mixture, move), chunks)


def with_sample_effects(
    clustering: Clustering, chunks: Chunks[DataChunk], progress: Progress
) -> Clustering:
    """Unchanged, unless there are signs of such effects, or a baseline has to be put back."""
    plain, baseline = clustering.design, clustering.baseline
    design = (clustering.options.sample_effects and with_point_effects(plain, chunks)) or plain
    if not design.grouping.crossed:
        return clustering
    mixture, is_new = _with_new_term(clustering.mixture, design), design is not plain
    if baseline is not None:
        mixture = baseline.restored(mixture, design)
    first = _Start.of(_component(clustering, design), mixture, chunks)
    if is_new and baseline is None and not first.shows_point_effects():
        if not plain.grouping.crossed:
            return clustering
        first, is_new = _Start.of(_component(clustering, plain), clustering.mixture, chunks), False
    start = first.at_best_pace(chunks)
    if start is first and not is_new and baseline is None:
        return clustering
    return replace(clustering, **_finished(start, clustering, chunks, progress), trial_design=plain)


def _component(clustering: Clustering, design: Design) -> Component:
    """The fit's model in another design, with a negative binomial's size free to move again."""
    if design.family.size_estimated:
        design = replace(design, family=replace(design.family, size=None))
    return replace(clustering.component, design=design)


def _finished(
    start: _Start, clustering: Clustering, chunks: Chunks[DataChunk], progress: Progress
) -> dict[str, Any]:
    """The fields of the clustering that change."""
    component, sums = start.component, start.sums
    tuning = sample_smoothing(sums.products, component, start.mixture)
    curves, options = chunks.map(component.curves), clustering.options
    mixture = replace(with_scales_held(start.mixture, curves), tuning=tuning)
    mixture = maximise(component, mixture, sums)[0]
    while True:
        units = own_units(curves, mixture, component)
        fit = finish(Candidate(mixture, sums.llf), units, curves, component, options, progress)
        occupied = np.flatnonzero(fit.last_pass.members[: mixture.K])
        if len(occupied) in (0, mixture.K):
            break
        mixture = fit.mixture.take(occupied)
    empty = clustering.empty + clustering.mixture.K - mixture.K
    history = tuple(("samples", chain, trail) for _, chain, trail in fit.history)
    converged = fit.converged and clustering.converged
    trial = Trial(fit.mixture, converged, history, empty, clustering.duplicates)
    fields = described(trial, fit.solution, fit.last_pass, component.design)
    fields["history"] = pd.concat([clustering.history, fields["history"]], ignore_index=True)
    return fields


def _with_new_term(mixture: Mixture, design: Design) -> Mixture:
    """The same densities in a design that may have one more crossed term."""
    more = len(design.parameters.names) - mixture.tuning.shape[1]
    tuning = np.pad(mixture.tuning, [(0, 0), (0, more)], constant_values=1.0)
    wider = mixture.embedded(np.arange(mixture.coefficients.shape[1]), design.width)
    return replace(wider, tuning=tuning)


def _moved(mixture: Mixture, move: Array) -> Mixture:
    background = mixture.background and _moved(mixture.background, move)
    return replace(mixture, coefficients=mixture.coefficients @ move.T, background=background)


def _pass(chunk: DataChunk, component: Component, mixture: Mixture) -> Expectation:
    return exact_pass(component.curves(chunk), mixture, Need.FIT)
