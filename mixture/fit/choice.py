"""The choice of K by exact fits: each is searched for on the sample, and finished on everything."""

from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any, Literal

import pandas as pd

from mixture.components.base import Component
from mixture.fit.explore import Explorer, check_some_fit, guarded
from mixture.fit.prepare import Prepared
from mixture.fit.samples import Clusters, carried, with_sample_effects
from mixture.fit.subjects import initial_weights
from mixture.search.finish import Finished, Trial
from mixture.search.score import subject_criteria
from mixture.search.search import Search
from mixture.search.selection import table_of
from ssanova.core import Array, DataError, Finding, in_parallel, jobs, listing
from ssanova.design import Design, fit_wide_enough

# The share of a block's edf in its rougher half at which it is widened.
_CROWDED = 0.35
# The share of the rows that the means may use up. Beyond it they leave no error to judge them by.
_SATURATED = 0.7

#: What the scores describe: the final model; that model on the data less a baseline; the sketch;
#: or, in a file of format 2, the formula as it was written.
Scored = Literal["model", "net", "sketch", "formula"]


@dataclass(frozen=True)
class Choice:
    """The values of K that were tried, and what it takes to give the fit at any of them.

    A trial is a mixture in the ``design``, or the sketch's labels for some subjects.
    """

    K: int
    scores: pd.DataFrame
    scored: Scored
    design: Design
    trials: dict[int, Trial | pd.Series]
    failures: dict[int, str]
    findings: tuple[Finding, ...] = ()


@dataclass(frozen=True)
class Chosen:
    """A choice, with the data as its search left them, and the ``fit`` if that is at hand."""

    data: Prepared
    choice: Choice
    fit: Finished | None = None


def by_exact_fits(data: Prepared, init: Any = None, moves: bool = False) -> Chosen:
    """From labels ``init`` there is no search, but there may be ``moves``."""
    explorer, options = Explorer(data), data.options
    data.progress.plan(1 if init is not None else 2 * len(options.K or data.selector.ladder))
    if init is not None:
        explorer.from_weights(_initial_weights(init, data), moves)
    else:
        if options.K:
            explorer.among([K for K in options.K if data.selector.least <= K])
        else:
            explorer.up_the_ladder()
        explorer.seek_rare_clusters()
    component = data.net.component
    if data.baseline is None:
        found = Clusters(explorer.narrow, explorer.best(), data.chunks).in_model(component)
        component = with_sample_effects(found, options.sample_effects).component

    def attempt(design: Design) -> tuple[Chosen, Array]:
        contest = _Contest(explorer, replace(component, design=design))
        if init is None and not options.K:
            contest.freely()
        else:
            contest.among(sorted(explorer.found))
        chosen = contest.chosen()
        fit = contest.fits[chosen.choice.K]
        return chosen, fit.trial.mixture.proportions @ fit.each_cluster.column_edf

    return fit_wide_enough(component.design, attempt, _CROWDED)[1]


class _Contest:
    """The finished fits of one model at several K."""

    def __init__(self, explorer: Explorer, component: Component) -> None:
        self._explorer, self._data = explorer, explorer.data
        self._finisher = explorer.data.net.finisher(component)
        self.fits, self._criteria = dict[int, Finished](), dict[int, dict[str, float]]()
        self._failures = dict(explorer.failures)

    def among(self, Ks: list[int]) -> None:
        chunks = self._data.chunks
        threads = jobs(self._data.n_jobs) if len(chunks) == 1 and chunks.local else 1
        in_parallel(lambda K: guarded(self._finish, K, self._failures), Ks, threads)
        self._tidy(freely=False)

    def freely(self) -> None:
        while K := self._data.selector.next_K(self._scores()):
            self._explorer.visit(K)
            if K in self._explorer.found:
                guarded(self._finish, K, self._failures)
            else:
                self._failures[K] = self._explorer.failures[K]
            self._tidy(freely=True)

    def chosen(self) -> Chosen:
        check_some_fit(self.fits, self._failures)
        scores, data = self._scores(), self._data
        choice = Choice(
            K=data.selector.chosen(scores),
            scores=scores,
            scored="model" if data.baseline is None else "net",
            design=self._finisher.component.design,
            trials={K: fit.trial for K, fit in self.fits.items()},
            failures=self._failures,
        )
        return Chosen(data, choice, self.fits[choice.K] if data.baseline is None else None)

    def _finish(self, K: int) -> None:
        self._data.progress.announce(K, "fitting")
        explorer, component = self._explorer, self._finisher.component
        found, has_samples = explorer.found[K], component.design.grouping.crossed
        start = Trial(carried(found.mixture, explorer.narrow, component), True, found.history)
        if component.prior.absorbed:  # EM would take dozens of passes to find their variance
            means = Clusters(component, start.mixture, self._data.net.chunks)
            start = replace(start, mixture=means.with_fitted_variances())
        # The search has no columns for the samples, and so no units for their variances.
        units = None if has_samples else explorer.search.call(Search.coordinates, K)
        fit = self._finisher.finish(start, units)
        scores = fit.criteria(self._data.nobs)
        self.fits[K], self._criteria[K] = fit, scores | subject_criteria(scores, self._data.count)

    def _tidy(self, freely: bool) -> None:
        """Keep two kinds of trial from winning unfairly.

        Means that use up the rows have no error left. And a fit that has lost clusters belongs to
        the K that it ended with, if that was asked for too.
        """
        criterion = self._data.options.criterion
        for K in sorted(self.fits)[1:]:
            fit, criteria = self.fits[K], self._criteria[K]
            left = fit.trial.mixture.K
            if fit.trial.mixture.edf.sum() > _SATURATED * self._data.nobs:
                del self.fits[K]
                self._failures[K] = "its means have nearly a parameter for each row"
            elif (
                criteria[criterion] < self._criteria[left][criterion]
                if left in self.fits
                else freely
            ):
                self.fits[left] = replace(fit, trial=replace(fit.trial, empty=0, duplicates=0))
                self._criteria[left] = criteria

    def _scores(self) -> pd.DataFrame:
        rows: dict[int, dict[str, Any]] = {
            K: {"clusters": x.trial.mixture.K, **self._criteria[K], "converged": x.trial.converged}
            | x.reported
            for K, x in self.fits.items()
        }
        failed = {K: {"clusters": 0, "converged": False} for K in self._failures if K not in rows}
        return table_of(rows | failed)


def _initial_weights(init: Any, data: Prepared) -> Array:
    options, least = data.options, data.selector.least
    weights = initial_weights(init, data.sample_chunk.call(attrgetter("ids")), options.noise)
    if len(weights) < least:
        raise DataError(f"init has {len(weights)} clusters, but known has {least} classes.")
    if options.K not in ((), (len(weights),)):
        raise DataError(
            f"init has {len(weights)} clusters, but K is {listing(options.K)}. "
            "Leave K out, or make them agree."
        )
    return weights
