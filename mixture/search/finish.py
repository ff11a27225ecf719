"""From the search's best to the final fit, on every subject.

Each cluster's λ and θ are chosen by the user's criterion, with the posterior as frequency weights.
The θ keep their floors, so that no curve mirrors or bulges where it has no data.
Its B stays at the likelihood's choice, because B is part of the density that assigns the subjects:
GCV, which only wants to predict b, can inflate a smooth random curve until the clusters dissolve.
Then the tuning is held fixed, and exact EM runs to convergence.
"""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from mixture.components.base import Component
from mixture.components.common import given_common
from mixture.components.parameters import Curves, Mixture
from mixture.em.loop import Squarem, run_em, small_change
from mixture.em.pinning import engaged
from mixture.em.progress import Progress
from mixture.em.steps import (
    Expectation,
    exact_pass,
    expect,
    last_pass,
    maximise,
    maximise_and_retune,
)
from mixture.search.climb import Candidate, History
from mixture.search.options import Options
from mixture.search.sample_means import sample_smoothing
from ssanova.core import Array, Chunks
from ssanova.estimate import choose_tuning
from ssanova.fitting import (
    Coordinates,
    Criterion,
    Need,
    Prior,
    Problem,
    Products,
    Solution,
    Sums,
    refine_blocks,
)

# Fewer subjects cannot tell signal from noise by themselves; they keep the search's smoothing,
# which borrows σ² from the other clusters.
_FEW_SUBJECTS = 3
# For the passes in which the tuning still moves: a log-likelihood for each subject, and a count.
_ROUGH_TOLERANCE, _MOST_ROUGH_PASSES = 1e-3, 30
# The shrinkage of outside information settles more slowly.
_GUIDED_TOLERANCE = 2e-5
_NEAR_SIZE, _SELDOM = 0.05, 4
# A scale can collapse in a cluster of up to about 1 + log₂(1 + a subject's rows / df) members.
_SMALL_CLUSTER = 12


@dataclass(frozen=True)
class Finished:
    """A converged mixture. It has fewer clusters than were asked for if some were removed."""

    mixture: Mixture
    solution: Solution
    last_pass: Expectation
    converged: bool
    history: History
    criteria: dict[str, float] = field(default_factory=dict)
    empty: int = 0  # clusters removed
    duplicates: int = 0


def finish(
    candidate: Candidate,
    units: Coordinates,
    chunks: Chunks[Curves],
    component: Component,
    options: Options,
    progress: Progress,
) -> Finished:
    sizes: list[float | None] = []

    def e_step(need: Need, mixture: Mixture) -> Expectation:
        """The spread moves with the tuning parameters, and is held when only the fit is needed."""
        progress.tick()
        sizes.append(mixture.size if mixture.has_one_size else None)
        spreads = need is not Need.FIT and not _may_rest(sizes)
        return chunks.sum(exact_pass, mixture, need, spreads)

    mixture, has_samples = candidate.mixture, bool(component.design.grouping.crossed)
    if (unseen := component.prior.is_variance & ~units.is_variance).any():
        # The search had no columns for the samples.
        mixture = replace(mixture, tuning=np.where(unseen, 1.0, mixture.tuning))
        units = own_units(chunks, mixture, component)
    mixture = with_scales_held(mixture, chunks) if has_samples else mixture
    mixture, sums, _ = run_em(
        engaged(mixture, component.guide, chunks),
        partial(e_step, Need.ALL),
        partial(maximise_and_retune, component, units),
        small_change(_ROUGH_TOLERANCE if component.guide is None else _GUIDED_TOLERANCE),
        min(options.max_iter, _MOST_ROUGH_PASSES),
    )
    criterion = component.criterion(options.method, options.alpha, mixture)
    parameters = component.design.parameters
    if has_samples:
        tuning = sample_smoothing(sums.products, component, mixture)
        tuning = np.where(component.prior.of_blocks, tuning, units.release(tuning))
    elif mixture.K == 1 and component.alone_as_population:
        problem = Problem.of(chunks.map(_sums, mixture), component.prior)
        tuning = choose_tuning(problem, criterion, component.design, lambda: component.covariates).x
    else:
        floored = replace(component.prior, floors=parameters.floors)
        own = given_common(sums.products, component.common, mixture.coefficients)
        tuning = parameters.raised(_smoothing(mixture, own, floored, criterion, units))
        tuning = np.where(component.common_tuning, mixture.tuning, tuning)
    mixture, _ = maximise(component, replace(mixture, tuning=tuning), sums)

    squarem = Squarem(component, mixture)
    mixture, sums, converged = run_em(
        mixture, partial(e_step, Need.FIT), squarem.step, squarem.settled, options.max_iter - 1
    )
    mixture = squarem.step(mixture, sums, may_leap=False)
    last = chunks.sum(last_pass, mixture)
    history = (*candidate.history, ("final", 0, (*squarem.trail, last.llf)))
    solution = component.solve(last.products, mixture.tuning)
    mixture = replace(mixture, anchor=None) if _has_subject_scales(mixture) else mixture
    return Finished(mixture, solution, last, bool(converged), history)


def with_scales_held(mixture: Mixture, chunks: Chunks[Curves]) -> Mixture:
    """With the subjects' own scales held as they stand, if a cluster is small.

    With an effect of each sample its mean could pass through one member, whose scale would then
    shrink without end.
    """
    if not _has_subject_scales(mixture) or mixture.anchor is not None:
        return mixture
    is_small = mixture.proportions.min() * chunks.sum(_count_subjects) < _SMALL_CLUSTER
    return replace(mixture, anchor=mixture) if is_small else mixture


def _has_subject_scales(mixture: Mixture) -> bool:
    return bool(mixture.errors and mixture.errors.terms.student)


def _count_subjects(curves: Curves) -> int:
    return curves.rows.subjects


def _may_rest(sizes: list[float | None]) -> bool:
    """Moving a negative binomial's size doubles a pass's cost, so once near it seldom moves."""
    before, now = [None, *sizes][-2:]
    return bool(before and now and abs(now / before - 1) < _NEAR_SIZE and len(sizes) % _SELDOM)


def own_units(chunks: Chunks[Curves], mixture: Mixture, component: Component) -> Coordinates:
    """The units of the tuning parameters, in these very clusters."""
    return Problem.of(chunks.map(_sums, mixture), component.prior).coordinates


def _smoothing(
    mixture: Mixture, products: Products, prior: Prior, criterion: Criterion, units: Coordinates
) -> Array:
    """Each cluster's θ by the criterion, beside the variances that it has: (K, d)."""
    choice = refine_blocks(products, prior, criterion, mixture.tuning, 1e-3)
    trusted = (products.subjects >= _FEW_SUBJECTS) & np.isfinite(choice.value)
    tuning = np.where(trusted[:, None], choice.x, mixture.tuning)
    return np.where(prior.of_blocks, tuning, units.release(tuning))


def _sums(curves: Curves, mixture: Mixture) -> Sums:
    return curves.weigh(mixture, expect(curves, mixture)[0][: mixture.K])
