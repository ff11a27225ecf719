"""Part the chosen clusters' means into smooth curves and effects of the samples.

The clusters, and their number, are found with the formula as it is written. If the subjects share
their design points and the means show effects of those, EM is then finished once more with them.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from mixture.components.base import Component
from mixture.components.parameters import Mixture
from mixture.em.progress import Progress
from mixture.em.steps import Expectation, exact_pass, maximise
from mixture.fit.clustering import Clustering, Trial, described
from mixture.search.climb import Candidate
from mixture.search.finish import finish, own_units
from mixture.search.sample_means import SampleMeans, sample_smoothing
from ssanova.core import Chunks
from ssanova.design import DataChunk, Design, with_point_effects
from ssanova.fitting import Need


def with_sample_effects(
    clustering: Clustering, chunks: Chunks[DataChunk], progress: Progress
) -> Clustering:
    """Unchanged, unless there are signs of such effects, or a baseline has to be put back."""
    plain, baseline = clustering.design, clustering.baseline
    design = (clustering.options.sample_effects and with_point_effects(plain, chunks)) or plain
    if design is plain and baseline is None:
        return clustering
    if design.family.size_estimated:
        design = replace(design, family=replace(design.family, size=None))
    component = replace(clustering.component, design=design)
    mixture = _with_new_term(clustering.mixture, design)
    mixture = baseline.restored(mixture, design) if baseline else mixture
    sums = chunks.sum(_pass, component, mixture)
    if baseline is None and not _has_signs(sums, component, mixture):
        return clustering

    tuning = sample_smoothing(sums.products, component, mixture)
    start = Candidate(maximise(component, replace(mixture, tuning=tuning), sums)[0], sums.llf)
    curves = chunks.map(component.curves)
    units = own_units(curves, start.mixture, component)
    fit = finish(start, units, curves, component, clustering.options, progress)
    history = tuple(("samples", chain, trail) for _, chain, trail in fit.history)
    converged = fit.converged and clustering.converged
    trial = Trial(fit.mixture, converged, history, clustering.empty, clustering.duplicates)
    fields = described(trial, fit.solution, fit.last_pass, design)
    fields["history"] = pd.concat([clustering.history, fields["history"]], ignore_index=True)
    return replace(clustering, **fields, trial_design=plain)


def _has_signs(sums: Expectation, component: Component, mixture: Mixture) -> bool:
    means = SampleMeans.of(sums.products, component, mixture.variance)
    if not means.z.size or means.explained(mixture.tuning[:, component.prior.of_blocks][:, :-1]):
        return False
    return means.allowing_for_pace(component.design.grouping.crossed_levels[-1]).needs_last()


def _with_new_term(mixture: Mixture, design: Design) -> Mixture:
    """The same densities in a design that may have one more crossed term."""
    more = len(design.parameters.names) - mixture.tuning.shape[1]
    tuning = np.pad(mixture.tuning, [(0, 0), (0, more)], constant_values=1.0)
    wider = mixture.embedded(np.arange(mixture.coefficients.shape[1]), design.width)
    return replace(wider, tuning=tuning)


def _pass(chunk: DataChunk, component: Component, mixture: Mixture) -> Expectation:
    return exact_pass(component.curves(chunk), mixture, Need.FIT)
