"""Latent class trajectories: agreement with lcmm, the test of K, later outcomes and forecasts.

Run as ``python -m benchmarks.cohorts [lcmm] [number] [outcomes] [forecasts]``.
"""

import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.special import softmax
from scipy.stats import norm

from benchmarks.tools import by_subject, run, show
from mixture import MFDAResults, mfda, simulate
from ssanova import datasets

OVERLAP = "y ~ s(t) + (1|subject)"
# Of hlme(y ~ t, mixture = ~t, random = ~t) in lcmm 1.9.2, the best of six random starts.
LCMM = {1: -1525.929, 2: -1499.142, 3: -1474.930}
# Of overlap's clusters, on average over its covariate.
PROPORTIONS = softmax(np.outer(norm.ppf(np.linspace(0, 1, 10_001)[1:-1]), [0, 2, -2]), 1).mean(0)
# The outcomes' true values in overlap's three clusters.
MEANS = np.array([1.0, 0.0, -1.0])
SHARES = np.array([0.6, 0.3, 0.1])
HAZARDS = np.array([1.0, 0.5, 0.2])


def lcmm() -> None:
    visits = datasets.load("pbcseq")
    data = visits.assign(t=visits["day"] / 365.25, y=np.log(visits["bili"]))
    ours = partial(mfda, "y ~ fixed(t) + common(1 + t|id)", data)
    for K, llf in LCMM.items():
        fit = ours(K=K)
        figures = {"llf less lcmm's": fit.llf - llf, **fit.selection.loc[K]}
        names = "llf less lcmm's", "parameters", "bic_subjects", "relative_entropy"
        sizes = {"sizes": fit.labels.value_counts().tolist()}
        show(f"K = {K}", {name: figures[name] for name in names} | sizes)
    works = lambda: [ours(K=K) for K in LCMM], partial(mfda, "y ~ s(t) + (1|id)", data, K=3)
    three, plain = np.median([[_cpu_seconds(work) for work in works] for _ in range(5)], axis=0)
    show("CPU seconds", {"all three": three, "plain fit at K = 3": plain, "ratio": three / plain})


def number(sets: int = 20, overlaps: int = 3) -> None:
    for K in 2, 3:
        tables = (simulate.overlap(seed, subjects=300) for seed in range(sets))
        fits = (mfda(OVERLAP, data[data["cluster"] > 4 - K], K=K) for data in tables)
        rejected = sum(_rejects(fit, K, seed) for seed, fit in enumerate(fits))
        show(f"A true K of {K - 1}", {"sets": sets, "rejected": rejected})
    fits = (mfda(OVERLAP, simulate.overlap(seed), K=3) for seed in range(overlaps))
    found = sum(_rejects(fit, 3, seed) for seed, fit in enumerate(fits))
    show("overlap", {"sets": overlaps, "third cluster found": found})


def _rejects(fit: MFDAResults, K: int, seed: int) -> bool:
    """At the level 0.05, if the data gain more than all of 19 draws. Two often settle it."""
    tests = (fit.test_K(draws, seed, n_jobs=1) for draws in (2, 19))
    return K == fit.K and all(test.statistic > test.null.max() for test in tests)


def outcomes(sets: int = 100) -> None:
    for subjects, concomitant in (1500, None), (200, "~ x"), (200, None):
        trials = pd.DataFrame(_outcome_trial(seed, subjects, concomitant) for seed in range(sets))
        means = {name: np.mean(np.stack(trials[name].dropna()), axis=0) for name in trials}
        figures = {
            name: float(np.abs(mean).max() if "bias" in name else np.mean(mean))
            for name, mean in means.items()
        }
        show(f"{subjects} subjects, concomitant={concomitant!r}", figures)


def _outcome_trial(seed: int, subjects: int, concomitant: str | None) -> dict[str, np.ndarray]:
    data, rng = simulate.overlap(seed, subjects=subjects), np.random.default_rng([seed, 1])
    fit, truth = mfda(OVERLAP, data, K=3, concomitant=concomitant), _truth(data)
    if fit.K < 3 or fit.posterior.sum().min() < 2:
        return {}
    ours = _matched(fit, truth)
    noise = pd.Series(rng.normal(size=subjects), truth.index)
    number, event = noise + MEANS[truth], (0 * noise + rng.random(subjects)) < SHARES[truth]
    life, end = 0 * noise + rng.exponential(1 / HAZARDS[truth]), rng.uniform(0, 6, subjects)
    means = fit.outcome(number).table.loc[ours]
    curves = fit.outcome(life.clip(upper=end), life < end).table
    at_one = curves[curves["time"] <= 1].groupby("cluster").last().loc[ours]
    error = fit.proportions[ours].to_numpy() - PROPORTIONS
    true_curves = data.groupby(["cluster", "t"])["mean"].first()
    gap = fit.difference(*ours[:2], newdata={"t": true_curves[1].index}, simultaneous=False)
    return {
        "largest bias": means["estimate"].to_numpy() - MEANS,
        "largest bias of modal labels": number.groupby(fit.labels).mean().reindex(ours) - MEANS,
        "means covered": _covers(means, MEANS),
        "shares covered": _covers(fit.outcome(event).table.loc[ours], SHARES),
        "survival covered": _covers(at_one, np.exp(-HAZARDS)),
        "an unrelated number is significant": np.array([fit.outcome(noise).pvalue < 0.05]),
        "proportions covered": np.abs(error) < 1.96 * fit.proportions_se[ours].to_numpy(),
        "difference covered": _covers(gap.table, (true_curves[1] - true_curves[2]).to_numpy()),
    }


def forecasts(sets: int = 10) -> None:
    """Of overlap's clusters with random slopes too, and new subjects seen at the first 4 times."""
    for subjects in 200, 1500:
        trials = pd.DataFrame(_forecast_trial(seed, subjects) for seed in range(sets))
        show(f"{subjects} subjects, share covered", trials.mean().to_dict())


def _forecast_trial(seed: int, subjects: int) -> dict[str, float]:
    def cohort(seed: int) -> pd.DataFrame:
        data, rng = simulate.overlap(seed, subjects=subjects), np.random.default_rng([seed, 2])
        level, slope = rng.normal(0, 0.5, (2, subjects))[:, pd.factorize(data["subject"])[0]]
        own = data["mean"] + level + slope * data["t"]
        return data.assign(own=own, y=own + rng.normal(0, 0.9, len(data)))

    data, new = cohort(seed), cohort(1000 + seed)
    fit, times = mfda("y ~ s(t) + common(1 + t|subject)", data, K=3), {"t": data["t"].unique()}
    fitted = data.merge(fit.subject_curves(newdata=times), on=["subject", "t"])
    ahead = fit.subject_curves(data=new[new["t"] < 0.5], newdata=times)
    ahead = new.merge(ahead, on=["subject", "t"])
    covered = pd.Series(_covers(ahead, ahead["own"])).groupby(ahead["supported"]).mean()
    return {
        "fitted subjects": _covers(fitted, fitted["own"]).mean(),
        "new subjects where seen": covered[True],
        "their forecasts": covered[False],
    }


def _truth(data: pd.DataFrame) -> pd.Series:
    return by_subject(data, "subject", "cluster").astype(int) - 1


def _matched(fit: MFDAResults, truth: pd.Series) -> list[int]:
    """The fit's number for each true cluster."""
    shared = fit.posterior.groupby(truth).sum().to_numpy()
    return (linear_sum_assignment(shared, maximize=True)[1] + 1).tolist()


def _covers(table: pd.DataFrame, true: np.ndarray) -> np.ndarray:
    return np.asarray((table["lower"].to_numpy() <= true) & (true <= table["upper"].to_numpy()))


def _cpu_seconds(work) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run([lcmm, number, outcomes, forecasts])
