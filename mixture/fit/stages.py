"""One fit, in one direction: prepare the data, choose, refine the choice, and conclude."""

from dataclasses import replace
from typing import Any

from mixture.em.progress import Progress
from mixture.fit.choice import Chosen, by_exact_fits
from mixture.fit.clustering import Clustering, conclude
from mixture.fit.prepare import prepare, with_design
from mixture.fit.reading import Subjects
from mixture.fit.rows import KeptRows
from mixture.fit.samples import Clusters, with_sample_effects
from mixture.fit.sketching import by_sketch
from mixture.search.finish import Finished, Trial
from mixture.search.options import Options
from mixture.sketch.matrix import is_replicated
from ssanova.core import single_threaded


def cluster(
    subjects: Subjects, options: Options, init: Any, n_jobs: int | None, progress: Progress
) -> Clustering:
    with single_threaded():
        data = prepare(subjects, options, n_jobs, progress)
        chosen = by_sketch(data, init) if subjects.chooses_errors else by_exact_fits(data, init)
        fit = chosen.fit or refine(chosen)
        return conclude(chosen, fit, KeptRows.of(subjects, chosen.data))


def refine(chosen: Chosen) -> Finished:
    """The exact fit at the chosen K, from what the choice kept of it."""
    data, choice = chosen.data, chosen.choice
    trial, component = choice.trials[choice.K], with_design(data.component, choice.design)
    if not isinstance(trial, Trial):
        moves = data.sample_chunk.call(is_replicated, component)
        exact = by_exact_fits(replace(data, options=replace(data.options, K=())), trial, moves)
        return exact.fit or refine(exact)
    if choice.scored != "model":
        found = Clusters(component, trial.mixture, data.chunks)
        full = with_sample_effects(found, data.options.sample_effects, data.baseline)
        if full is not found:
            start = replace(trial, mixture=full.with_fitted_variances())
            return data.finisher(full.component).finish(start)
    return Finished.of(component, trial, data.chunks.map(component.curves))
