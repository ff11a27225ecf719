"""``errors="auto"`` for a mixture.

The likeliest model of the errors is often not the best for clustering, because a flexible
covariance can absorb the very differences that are sought. But structure that is real tends to be
found under several models. So a few are fitted, from the paper's to a flexible one. Those whose
clusters agree best with the others' are trusted, and BIC chooses among them.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mixture.components.dispersions import ABUNDANCES
from mixture.em.steps import expect
from mixture.fit.clustering import Clustering, computed
from mixture.fit.noisy import noisy_samples, sample_factor
from mixture.fit.reading import Subjects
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


def cluster_with_chosen_errors(
    read: Callable[[str | None], Subjects],
    plain: Subjects,
    options: Options,
    run: Callable[[Subjects, Options], Clustering],
) -> Clustering:
    """``read`` gives the data under a text for ``errors=``, and ``run`` clusters them.

    The candidates are compared at one K. If that is open, the first with own scales chooses it, and
    the winner then chooses again.
    """
    if not plain.design.family.is_gaussian:
        return _counts(read, plain, options, run)
    frame, grouping = plain.data.frames.first(), plain.data.grouping
    sample, texts = frame.call(_variance_term, grouping), frame.call(_candidates, grouping)
    first = " + ".join([texts[0][0], *filter(None, [sample])])
    pilot = run(read(first), options)
    fixed = replace(options, K=(pilot.asked,), auto=False)
    fits: dict[str | None, Clustering] = {None: run(plain, fixed)}
    variance = sample or fits[None].on_sample(_noisy_term)
    for terms in texts:
        own = [each for each in terms if not (variance and each.startswith("var("))]
        text = " + ".join([*own, *filter(None, [variance])])
        with suppress(DataError, FormulaError):  # such as a series that is too long
            fits[text] = pilot if text == first else run(read(text), fixed)
    choice, note = _choose(fits)
    chosen = fits[choice]
    if chosen is not pilot and options != fixed:
        chosen = run(read(choice), options)
        if options.auto and chosen.mixture.K == 1 < pilot.mixture.K and pilot.mixture.scales_differ:
            return replace(pilot, notes=(_absorbed(first, str(choice)),))
    return replace(chosen, notes=(note,))


def _absorbed(kept: str, set_aside: str) -> str:
    return (
        "The choice fell on " + argument("errors", kept) + f". Under {set_aside}, one cluster is "
        "enough: so these clusters may be no more than slices of smooth variation between subjects."
    )


def _counts(
    read: Callable[[str | None], Subjects],
    plain: Subjects,
    options: Options,
    run: Callable[[Subjects, Options], Clustering],
) -> Clustering:
    """Own dispersions, unless they turn out alike and the abundances lie close together."""
    design = plain.design
    if not design.family.distribution.has_size:
        return replace(
            run(plain, options),
            notes=(f"The {design.family.name} family has only one model for the errors.",),
        )
    text = f"student({spelt(design.spec.formula, *design.grouping.subject)})"
    own = run(read(text), options)
    deviation, logs = (
        own.errors["estimate"].iloc[-1],
        own.sample.call(_log_abundances, design.grouping),
    )
    sizes = np.interp(logs, np.log(ABUNDANCES), np.log(own.errors["estimate"].iloc[:-1]))
    if np.hypot(deviation, sizes.std()) < _ALIKE and logs.std() < _CLOSE:
        return replace(
            run(plain, options),
            notes=("The subjects' dispersions are alike, so they share one size.",),
        )
    note = "The subjects differ much in dispersion or abundance, so the choice fell on "
    return replace(own, notes=(note + argument("errors", text) + ".",))


def _log_abundances(frame: ModelFrame, grouping: Grouping) -> Array:
    subject = factorize(frame.groups, grouping.subject)[0]
    return np.log(np.bincount(subject, frame.response) / np.bincount(subject))


def _choose(fits: dict[str | None, Clustering]) -> tuple[str | None, str]:
    labels = [computed(fit.assignments["cluster"]).to_numpy() for fit in fits.values()]
    agreement = np.array([[adjusted_rand_index(a, b) for b in labels] for a in labels])
    others = (agreement.sum(axis=1) - 1) / max(len(fits) - 1, 1)
    bic = np.array([fit.selection.loc[fit.asked, "bic"] for fit in fits.values()])
    best = int(np.argmin(np.where(others >= others.max() - _NEAR, bic, np.inf)))
    choice, rest = list(fits)[best], np.delete(agreement[best], best)
    span = " to ".join(dict.fromkeys(f"{x:.2f}" for x in (rest.min(), rest.max())))
    what = argument("errors", choice) if choice else "independent errors of one variance"
    return choice, (
        f"Of {len(fits)} models for the errors, the choice fell on "
        + what
        + ". Its clusters agree "
        f"with the others' by {span}, where "
        "1 is perfect and 0 is chance."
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
    """Own scales; with rough serial errors too; and with smooth ones whose variance changes.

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
