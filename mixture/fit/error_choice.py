"""``errors="auto"`` for a mixture.

The likeliest model of the errors is often not the best for clustering, because a flexible
covariance can absorb the very differences that are sought. But structure that is real tends to be
found under several models. So a few are fitted, from the paper's to a flexible one. Those whose
clusters agree best with the others' are trusted, and BIC chooses among them.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from mixture.components.dispersions import ABUNDANCES
from mixture.em.progress import Progress
from mixture.em.steps import expect
from mixture.fit.clustering import Clustering, computed
from mixture.fit.noisy import noisy_samples, sample_factor
from mixture.fit.reading import Subjects
from mixture.fit.stages import completed, find_clusters
from mixture.search.options import Options
from ssanova.core import Array, DataError, FormulaError, argument
from ssanova.design import Grouping, distinct, factorize, whole
from ssanova.formula import ModelFrame
from ssanova.inference import distinct_rows, spelt, time_and_series

# A candidate is trusted if its mean agreement with the others is within this of the best.
_NEAR = 0.1
# Standard deviations, on the log scale, of sizes that are alike and of abundances that are close.
_ALIKE, _CLOSE = 0.35, 1.2
# The rows for each subject and design point from which a design counts as replicated.
_REPLICATED = 1.5
# Noisy samples get a variance each if they are at most this many; more are a trend.
_FEW = 3
_PLAIN = "independent errors of one variance"

# Clusters the data under a text for ``errors=``.
_Run = Callable[[str | None, Options], Clustering]


def cluster_with_chosen_errors(
    read: Callable[[str], Subjects],
    plain: Subjects,
    options: Options,
    init: Any,
    n_jobs: int | None,
    progress: Progress,
) -> Clustering:
    """``read`` gives the data under a text for ``errors=``, and ``plain`` has them under none."""

    @cache
    def subjects(errors: str | None) -> Subjects:
        return (
            replace(read(errors), guide=plain.guide, warnings=plain.warnings) if errors else plain
        )

    def run(errors: str | None, options: Options) -> Clustering:
        return find_clusters(subjects(errors), options, init, n_jobs, progress)

    choose = _for_gaussian if plain.design.family.is_gaussian else _for_counts
    chosen, note = choose(run, plain, options)
    errors = chosen.design.errors.terms.text if chosen.design.errors else None
    return completed(replace(chosen, notes=(note,)), subjects(errors), n_jobs, progress)


def _for_gaussian(run: _Run, plain: Subjects, options: Options) -> tuple[Clustering, str]:
    """The candidates are compared at one K.

    If K is open, a pilot fit with the simplest candidate chooses it, and the winner chooses again.
    """
    frame, grouping = plain.data.frames.first(), plain.data.grouping
    sample, candidates = frame.call(_variance_term, grouping), frame.call(_candidates, grouping)
    first = _text(candidates[0], sample)
    pilot = run(first, options)
    fixed = replace(options, K=(pilot.asked,), auto=False)
    fits: dict[str | None, Clustering] = {None: run(None, fixed)}
    variance = sample or fits[None].on_sample(_noisy_term)
    for text in (_text(terms, variance) for terms in candidates):
        with suppress(DataError, FormulaError):  # such as a series that is too long
            fits[text] = pilot if text == first else run(text, fixed)
    if len(fits) == 1:
        fits[first] = pilot
    choice, note = _choose(fits)
    if fits[choice] is pilot or options == fixed:
        return fits[choice], note
    chosen = run(choice, options)
    if options.auto and chosen.mixture.K == 1 < pilot.mixture.K and pilot.mixture.scales_differ:
        return pilot, (
            "The choice fell on " + argument("errors", first) + f". Under {choice or _PLAIN}, one "
            "cluster is enough: so these clusters may be no more than slices of smooth variation "
            "between subjects."
        )
    return chosen, note


def _text(terms: list[str], variance: str) -> str:
    """A candidate's terms, with any ``variance`` term in place of its own."""
    if variance:
        terms = [*(each for each in terms if not each.startswith("var(")), variance]
    return " + ".join(terms)


def _for_counts(run: _Run, plain: Subjects, options: Options) -> tuple[Clustering, str]:
    """A dispersion for each subject, unless those turn out alike and the abundances are close."""
    design, name = plain.design, plain.design.family.name
    if not design.family.distribution.has_size:
        return run(None, options), f"The {name} family has only one model for the errors."
    text = f"student({spelt(design.spec.formula, *design.grouping.subject)})"
    own = run(text, options)
    *trend, deviation = own.errors["estimate"]
    logs = own.sample.call(_log_abundances, design.grouping)
    sizes = np.interp(logs, np.log(ABUNDANCES), np.log(trend))
    if np.hypot(deviation, sizes.std()) < _ALIKE and logs.std() < _CLOSE:
        return run(None, options), "The subjects' dispersions are alike, so they share one size."
    note = "The subjects differ much in dispersion or abundance, so the choice fell on "
    return own, note + argument("errors", text) + "."


def _log_abundances(frame: ModelFrame, grouping: Grouping) -> Array:
    subject = factorize(frame.groups, grouping.subject)[0]
    return np.log(np.bincount(subject, frame.response) / np.bincount(subject))


def _choose(fits: dict[str | None, Clustering]) -> tuple[str | None, str]:
    labels = [computed(fit.assignments["cluster"]).to_numpy() for fit in fits.values()]
    agreement = np.array([[adjusted_rand_index(a, b) for b in labels] for a in labels])
    others = (agreement.sum(axis=1) - 1) / max(len(fits) - 1, 1)
    bic = np.array([fit.criteria["bic"] for fit in fits.values()])
    best = int(np.argmin(np.where(others >= others.max() - _NEAR, bic, np.inf)))
    choice, rest = list(fits)[best], np.delete(agreement[best], best)
    span = " to ".join(dict.fromkeys(f"{x:.2f}" for x in (rest.min(), rest.max())))
    what = argument("errors", choice) if choice else _PLAIN
    return choice, (
        f"Of {len(fits)} models for the errors, the choice fell on " + what + ". Its clusters "
        f"agree with those of the rest by {span}, where 1 is perfect and 0 is chance."
    )


def adjusted_rand_index(a: Array, b: Array) -> float:
    """Hubert and Arabie's agreement of two labellings (n,), which count from 0."""

    def pairs(labels: Array) -> float:
        counts = np.bincount(labels).astype(float)
        return float(counts @ (counts - 1))

    both, chance = pairs(a * (b.max() + 1) + b), pairs(a) * pairs(b) / max(pairs(0 * a), 1)
    room = (pairs(a) + pairs(b)) / 2 - chance
    return (both - chance) / room if room else 1.0


def _candidates(frame: ModelFrame, grouping: Grouping) -> list[list[str]]:
    """A scale for each subject: alone, with rough serial errors, and with smooth ones.

    Replicates are separate samples. What they share is the subject's own response, which a serial
    process would take for noise, so with replicates there is none.
    """
    own = f"student({spelt(frame.formula, *grouping.subject)})"
    found = time_and_series(frame, grouping.subject)
    points = distinct(
        [factorize(frame.groups, grouping.subject)[0], distinct_rows(frame.values)[1]]
    )[1]
    if found is None or len(frame.response) >= _REPLICATED * len(points):
        return [[own]]
    time, series = found
    return [
        [own],
        [own, f"ar1({time}|{series})"],
        [own, f"matern({time}|{series})", f"var(s({time}))"],
    ]


def _variance_term(frame: ModelFrame, grouping: Grouping) -> str:
    group = sample_factor(frame, grouping)
    return f"var({spelt(frame.formula, *group)})" if group else ""


def _noisy_term(frame: ModelFrame, clustering: Clustering) -> str:
    chunk, mixture = whole(frame, clustering.design.grouping), clustering.mixture
    curves = clustering.component.curves(chunk, searching=True)
    residuals = curves.scores(mixture, expect(curves, mixture)[0][: mixture.K].argmax(axis=0))[1]
    term, ratios = noisy_samples(frame, clustering.design.grouping, residuals)
    return term if 0 < len(ratios) <= _FEW else ""
