"""Several chains, and what is kept of them."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mixture.em.progress import Progress, progress_bar
from mixture.fit.clustering import Clustering
from mixture.sampling.chain import Chain, Target
from mixture.sampling.switching import Pivot
from ssanova.core import Array, DataError, in_parallel, jobs, single_threaded, whole

# Labels are kept from fewer of the draws if they would number more than this.
_MOST_LABELS = 10**8
# The most probabilities that are kept from the warm-up, from which the `Pivot` is made.
_MOST_WEIGHTS = 10**7
# With fewer pairs of a subject and a cluster, threads would only wait for each other.
_WORTH_THREADS = 30_000


@dataclass(frozen=True)
class Draws:
    """In the solver's units, and the fit's order of clusters. Arrays start with (chains, draws)."""

    ids: pd.Index
    probabilities: Array  # (K or K + 1, n), averaged over the draws
    labels: Array  # (·, n), from some or all of the draws
    shares: Array  # (·, ·, K or K + 1)
    coefficients: Array  # (·, ·, K, p), without those of the samples
    tuning: Array  # (·, ·, K, d)
    variances: Array  # (·, ·, K) of the errors
    errors: Array  # (·, ·, ·) the error model's parameters, and any log degrees of freedom
    effects: Array  # (·, ·, K, r) of the covariates on the proportions
    llf: Array  # (·, ·)


def sample(
    clustering: Clustering,
    draws: int,
    chains: int,
    seed: int,
    warmup: int | None,
    n_jobs: int | None,
    show_progress: bool | None,
) -> Draws:
    """The parameters are those of `MFDAResults.sample`."""
    draws, chains, seed = whole("draws", draws, 4), whole("chains", chains), whole("seed", seed, 0)
    warmup = max(draws // 2, 200) if warmup is None else whole("warmup", warmup, 0)
    family = clustering.design.family
    if not family.is_gaussian:
        name = "censored() values" if family.is_censored else family.name
        raise DataError(
            f"sample() is for the Gaussian family, not {name}. Judge the clusters by stability(); "
            "or, for counts, sample a Gaussian fit of their logarithms."
        )
    chunk = clustering.everyone("sample()")
    every = -(-chains * draws * len(chunk.ids) // _MOST_LABELS)
    n_jobs = jobs(n_jobs, -1 if len(chunk.ids) * clustering.mixture.K > _WORTH_THREADS else 1)

    def warm(number: int) -> tuple[Chain, list[Array]]:
        chain, seen = Chain(target, np.random.default_rng([seed, number])), []
        chain.disperse()
        for left in range(warmup, 0, -1):
            chain.sweep(warming=True)
            progress.tick()
            if left % gap == 0 and left <= 0.7 * warmup:
                seen.append(chain.weights)
        return chain, seen

    def run(chain: Chain) -> dict[str, Array]:
        return _record(chain, pivot, draws, every, clustering.design.basis.width, progress)

    with progress_bar(show_progress, chains * (warmup + draws)) as progress, single_threaded():
        target = Target.of(chunk, clustering.component, clustering.mixture)
        gap = max(5, chains * warmup * target.posterior.size // _MOST_WEIGHTS)
        warmed, seen = zip(*in_parallel(warm, range(chains), n_jobs), strict=True)
        pivot = Pivot.of(target.fit, target.posterior, [each for own in seen for each in own])
        runs = in_parallel(run, warmed, n_jobs)
    kept = {name: np.array([each.pop(name) for each in runs]) for name in list(runs[0])}
    probabilities, labels = kept.pop("probabilities").mean(axis=0), kept.pop("labels")
    return Draws(chunk.ids, probabilities, np.concatenate(labels), **kept)


def _record(
    chain: Chain, pivot: Pivot, draws: int, every: int, width: int, progress: Progress
) -> dict[str, Array]:
    kept, total = defaultdict(list), np.zeros(chain.weights.shape)
    for draw in range(draws):
        chain.sweep()
        order, mixture = pivot.order(chain.weights), chain.clusters.mixture()
        own = order[: mixture.K]
        values = {
            "shares": chain.proportions.shares[order],
            "coefficients": mixture.coefficients[own, :width],
            "tuning": mixture.tuning[own],
            "variances": np.exp(chain.clusters.x[own, -1]),
            "errors": chain.errors.values,
            "effects": chain.proportions.effects[own],
            "llf": chain.llf,
        }
        if draw % every == 0:
            places = np.argsort(order).astype(np.min_scalar_type(len(order)))
            values["labels"] = places[chain.labels]
        for name, value in values.items():
            kept[name].append(value)
        total += chain.weights[order]
        progress.tick()
    return {name: np.array(each) for name, each in kept.items()} | {"probabilities": total / draws}
