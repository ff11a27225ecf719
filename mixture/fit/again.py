"""Going on from a finished fit, with its own rows and model: another K, or one cluster divided."""

from dataclasses import replace
from typing import Any

import numpy as np

from mixture.components.parameters import Curves, Mixture
from mixture.em.loop import run_em
from mixture.em.steps import Expectation, expect, expected_sums, maximise_and_retune
from mixture.fit.baseline import less_baseline
from mixture.fit.choice import Choice, Chosen, by_exact_fits
from mixture.fit.clustering import Clustering, conclude
from mixture.fit.prepare import Prepared, with_design
from mixture.fit.stages import refine
from mixture.search.climb import Candidate
from mixture.search.finish import Finished, Trial, own_units
from mixture.search.options import Options
from mixture.search.resolution import narrowest
from mixture.search.search import Search
from mixture.search.selection import Selector, table_of
from ssanova.core import Array, Chunks, DataError, argument, listing, single_threaded
from ssanova.design import DataChunk, whole
from ssanova.fitting import Need

# The most parts that K="auto" tries in one cluster, and the members that each needs on average.
_MOST_PARTS = 9
_LEAST_EACH = 3
# Log-likelihood for each member, below which a pass has gained nothing.
_TOLERANCE = 1e-4


def cluster_at(clustering: Clustering, K: int) -> Clustering:
    """The same choice, refined and concluded at another K."""
    choice, rows = clustering.choice, clustering.rows
    if K in choice.failures:
        raise DataError(f"The fit at K = {K} failed: {choice.failures[K]}.")
    if K not in choice.scores.index:
        raise DataError(
            f"K = {K} was not tried. Choose from {listing(choice.scores.index, 60)}, or fit "
            f"again with K={K}."
        )
    if K not in choice.trials:
        raise DataError(
            f"This model was saved by a release that kept only the chosen K. Fit again with K={K}."
        )
    with single_threaded():
        data = _prepared(clustering, replace(clustering.options, K=(K,)), f"at({K})")
        chosen = Chosen(data, replace(choice, K=K))
        return conclude(chosen, refine(chosen), rows)


def refit(
    clustering: Clustering, K: Any, init: Any = None, keeps_errors: bool = True
) -> Clustering:
    """The same model at another K, as `mfda` takes it: by a new search, or from ``init``."""
    asked = Options.checked(K or None)
    if max(asked.K, default=0) > (count := int(clustering.members.sum())):
        raise DataError(f"K = {max(asked.K)} is more clusters than the {count:,} subjects.")
    options = replace(clustering.options, K=asked.K, auto=asked.auto)
    with single_threaded():
        data = _prepared(clustering, options, "Another K")
        if not keeps_errors:
            data = data.with_design(replace(data.component.design, errors=None))
        chosen = by_exact_fits(data, init)
        return conclude(chosen, chosen.fit or refine(chosen), clustering.rows)


def split(clustering: Clustering, k: int, K: Any) -> Clustering | None:
    """With cluster k divided into K parts, or None if it is left to us and no parts are found.

    Each subject keeps its probability of every other cluster, so their curves stay as they are.
    """
    asked = Options.checked(K)
    options = replace(clustering.options, K=asked.K, auto=asked.auto, noise=False)
    with single_threaded():
        chunk = clustering.everyone("split()")
        curves = clustering.curves(chunk)
        posterior = expect(curves, clustering.mixture)[0]
        members = np.flatnonzero(posterior.argmax(axis=0) == k - 1)
        if max(options.K, default=0) > len(members) or options.K == (1,):
            raise DataError(
                f"Cluster {k} has {len(members):,} members, so cannot be divided into "
                f"{max(options.K)}. Give " + argument("K", text="K") + " the number of parts."
            )
        shares = _parts(clustering, chunk, members, options)
        if len(shares) == 1:
            return None
        trial = _settled(clustering, curves, posterior, k - 1, shares)
        return _concluded(clustering, Finished.of(clustering.component, trial, Chunks([curves])))


def _prepared(clustering: Clustering, options: Options, purpose: str) -> Prepared:
    rows, design = clustering.rows, clustering.choice.design
    return Prepared(
        options=options,
        chunks=clustering.chunks(purpose),
        sample=rows.sample,
        sample_chunk=rows.sample.derive(whole, design.grouping),
        component=with_design(clustering.component, design),
        baseline=clustering.baseline,
        count=int(clustering.members.sum()),
        nobs=rows.nobs,
        share=1.0 if rows.frames is None else 0.0,
    )


def _parts(clustering: Clustering, chunk: DataChunk, members: Array, options: Options) -> Array:
    """A search among the members alone, and every subject's probabilities of its parts (·, n)."""
    unguided = replace(clustering.component, guide=None)
    net, component = less_baseline(clustering.baseline, Chunks([chunk]), unguided)
    component = narrowest(net.items[0], component, options)
    curves = component.curves(net.items[0], searching=True)
    search, found = Search.of(curves.select(members), component, options), dict[int, Candidate]()
    most = min(_MOST_PARTS, max(len(members) // _LEAST_EACH, 1))
    selector = Selector(options.criterion, options.auto, len(members), 1, most)

    def scores() -> Any:
        return table_of({K: search.criteria(each) for K, each in found.items()})

    waiting = list(options.K)
    while K := (waiting and waiting.pop(0)) if options.K else selector.next_K(scores()):
        found[K] = search.best(K, [found[each].mixture for each in sorted(found) if each < K][-1:])
    mixture = found[selector.chosen(scores())].mixture
    return expect(curves.under(mixture), mixture)[0]


def _settled(
    clustering: Clustering, curves: Curves, posterior: Array, k: int, shares: Array
) -> Trial:
    """EM in which the parts, who come last, compete only for their parent's weight."""
    component, parent, count = clustering.component, clustering.mixture, len(shares)
    others = np.delete(np.arange(parent.K), k)
    start = parent.take(np.append(others, np.full(count, k)))
    is_part, trail = np.arange(start.K) >= len(others), list[float]()
    units = own_units(Chunks([curves]), start, component)

    def e_step(mixture: Mixture) -> Expectation:
        own, llf = shares, -np.inf
        if mixture is not start:
            joint = curves.log_density(mixture)[is_part]
            joint += np.log(mixture.proportions[is_part])[:, None]
            total = np.logaddexp.reduce(joint, axis=0)
            own, llf = np.exp(joint - total), float(total @ posterior[k])
        weights = np.vstack([posterior[others], posterior[k] * own, posterior[parent.K :]])
        return expected_sums(curves, mixture, weights, Need.ALL, False, llf)

    def m_step(mixture: Mixture, sums: Expectation) -> Mixture:
        moved = maximise_and_retune(component, units, mixture, sums)
        is_free = is_part[:, None] & ~component.common_tuning
        return replace(moved, tuning=np.where(is_free, moved.tuning, mixture.tuning))

    def stop(mixture: Mixture, sums: Expectation) -> bool:
        trail.append(sums.llf)
        return len(trail) > 2 and abs(trail[-1] - trail[-2]) < _TOLERANCE * posterior[k].sum()

    mixture, _, converged = run_em(start, e_step, m_step, stop, clustering.options.max_iter)
    return Trial(mixture, converged, ())


def _concluded(parent: Clustering, fit: Finished) -> Clustering:
    K = fit.trial.mixture.K
    fit = replace(fit, trial=replace(fit.trial, history=(("final", 0, (fit.llf,)),)))
    row = {"clusters": K, **fit.criteria(parent.nobs), "converged": fit.trial.converged}
    choice = Choice(K, table_of({K: row}), "model", parent.choice.design, {}, {})
    data = _prepared(parent, replace(parent.options, K=(K,), auto=False), "split()")
    return conclude(Chosen(data, choice), fit, parent.rows)
