"""The fit at another of the values of K that were tried."""

from dataclasses import replace

import numpy as np

from mixture.em.progress import Progress
from mixture.em.steps import last_pass
from mixture.fit.baseline import less_baseline
from mixture.fit.clustering import Clustering, described, with_assignments
from mixture.fit.samples import with_sample_effects
from mixture.search.sample_means import integration_loss
from ssanova.core import DataError, listing, single_threaded


def clustering_at(clustering: Clustering, K: int) -> Clustering:
    """Its parameters were kept, so one pass over the data gives the rest."""
    if K in clustering.failures:
        raise DataError(f"The fit at K = {K} failed: {clustering.failures[K]}.")
    if K not in clustering.selection.index:
        raise DataError(
            f"K = {K} was not tried. Choose from {listing(clustering.selection.index, 60)}, or fit "
            f"again with K={K}."
        )
    if K not in clustering.trials:
        raise DataError(
            f"This model was saved by a release that kept only the chosen K. Fit again with K={K}."
        )
    trial, design = clustering.trials[K], clustering.trial_design or clustering.design
    mixture, chunks = trial.mixture, clustering.chunks(f"at({K})")
    component = replace(clustering.component, design=design)
    net, component = less_baseline(clustering.baseline, chunks, component)
    with single_threaded():
        last = net.map(component.curves).sum(last_pass, mixture)
        solution = component.solve(last.products, mixture.tuning)
    llf = last.llf - integration_loss(solution, design.basis.width, mixture.variance)
    if not np.isclose(llf, clustering.selection.loc[K, "llf"], rtol=1e-6):
        raise DataError(f"The data have changed since they were fitted. Fit again with K={K}.")
    other = replace(
        clustering,
        **described(trial, solution, last, design),
        options=replace(clustering.options, K=(K,)),
        asked=K,
        warnings=clustering.data_warnings,
    )
    with single_threaded():
        other = with_sample_effects(other, chunks, Progress())
    return with_assignments(other, chunks)
