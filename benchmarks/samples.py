"""The curves, bands and tests of clusters whose members share their samples.

python -m benchmarks.samples [accuracy unreplicated absence cost many] [folder of real curves]
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import tools
from benchmarks.tools import GENOME, agreement, by_subject, show
from mixture import MFDAResults, mfda, simulate

_FIRST_SEED = 1000
FORMULA = "y ~ s(t) * g + (1|gene)"
_GRID = pd.DataFrame({"t": np.tile(np.linspace(0, 168, 57), 3), "g": np.repeat(list("abc"), 57)})


def judge(fit: MFDAResults, data: pd.DataFrame) -> pd.DataFrame:
    """A row for each cluster, against the true curve of most of its members."""
    truth, rows = by_subject(data, "gene", "cluster"), []
    for k in range(1, fit.K + 1):
        h, m, w = np.array(data.attrs["steps"][truth[fit.labels == k].mode()[0] - 1]).T[..., None]
        first, second = h * np.tanh((_GRID.t.to_numpy() - m) / (2 * w))
        curve, cluster = first + (_GRID.g == "c") * second, fit.cluster(k)
        band = cluster.curves(_GRID)
        rows.append(
            {
                "error": np.sqrt(np.mean((band.fit - curve) ** 2)),
                "coverage": curve.between(band.lower, band.upper).mean(),
                "equal groups differ": cluster.difference("g", "a", "b").pvalue < 0.05,
                "unequal groups differ": cluster.difference("g", "a", "c").pvalue < 0.05,
                "ARI": agreement(fit.labels, truth),
            }
        )
    return pd.DataFrame(rows)


def accuracy() -> None:
    for formula in FORMULA, FORMULA + " + (1|sample)":
        draws = map(simulate.samples, range(_FIRST_SEED, _FIRST_SEED + 20))
        table = pd.concat(judge(mfda(formula, data, 6), data) for data in draws)
        show(f"{formula}, {len(table)} clusters", table.mean().to_dict())


def three_curves(kind: np.ndarray, t: np.ndarray) -> np.ndarray:
    return np.choose(kind, [1.3 * np.sin(5 * t), 2.4 * (t - 0.5), 1.3 * np.cos(5 * t)])


def one_sample_a_time(seed: int, subjects: int, times: int, sd: float) -> pd.DataFrame:
    """Three clusters, each with an effect of each sample. Intercepts have 0.4, and errors 0.3."""
    rng = np.random.default_rng(seed)
    subject, sample = np.divmod(np.arange(subjects * times), times)
    t, kind = sample / (times - 1), subject % 3
    y = three_curves(kind, t) + rng.normal(0, sd, (3, times))[kind, sample]
    y += rng.normal(0, 0.4, subjects)[subject] + rng.normal(0, 0.3, len(y))
    return pd.DataFrame({"id": subject, "t": t, "y": y})


def unreplicated() -> None:
    """The bands' coverage where a few samples leave their effects in doubt."""
    for case in (60, 10, 0.2), (60, 10, 0.1), (60, 10, 0), (300, 16, 0.05), (300, 6, 0.15):
        rows = []
        for seed in range(_FIRST_SEED, _FIRST_SEED + 40):
            fit = mfda("y ~ s(t) + (1|id)", one_sample_a_time(seed, *case), 3)
            kinds = (
                (fit.labels.index.to_series() % 3).groupby(fit.labels).agg(lambda x: x.mode()[0])
            )
            band = fit.curves()
            true = pd.Series(three_curves(kinds[band.cluster].to_numpy(), band.t.to_numpy()))
            rows.append([len(fit.cov_re[1]) > 1, true.between(band.lower, band.upper).mean()])
        found, coverage = np.mean(rows, axis=0)
        show("{} subjects, {} times, sd {}".format(*case), {"found": found, "coverage": coverage})


def absence() -> None:
    """How often sample effects are found where the paper's model holds."""
    seeds = range(_FIRST_SEED, _FIRST_SEED + 20)
    fits = {
        "paper": lambda seed: mfda("y ~ s(t) + condition + (1|subject)", simulate.paper(seed), 4),
        "genome": lambda seed: mfda(GENOME, simulate.genome(seed), 28),
        "genome, K = 3": lambda seed: mfda(GENOME, simulate.genome(seed, genes=600, K=3), 3),
        "samples, sd 0": lambda seed: mfda(FORMULA, simulate.samples(seed, sd=0), 6),
    }
    found = {name: sum(len(fit(s).cov_re[1]) > 1 for s in seeds) for name, fit in fits.items()}
    show(f"found in {len(seeds)} replicates", found)


def cost() -> None:
    """The time of a fit that looks for sample effects and finds none, beside one that does not."""
    cases = {
        "paper": ("y ~ s(t) + condition + (1|subject)", simulate.paper(_FIRST_SEED), range(2, 7)),
        "genome": (GENOME, simulate.genome(_FIRST_SEED), 28),
    }
    for name, case in cases.items():
        looking, blind = tools.alternate(
            lambda case=case: mfda(*case), lambda case=case: mfda(*case, sample_effects=False)
        )
        show(name, {"seconds": looking, "without looking": blind, "ratio": looking / blind})


def many() -> None:
    """The time with effects of hundreds of design points, beside the same fit without them."""
    cases = {
        f"{times} times": (one_sample_a_time(_FIRST_SEED, 300, times, 0.1), 3)
        for times in (250, 500, 1000)
    }
    for folder in sys.argv[1:]:
        if (path := Path(folder, "german_sibilants.csv.gz")).exists():
            cases["german_sibilants"] = pd.read_csv(path), 2
    for name, case in cases.items():
        fit = partial(mfda, "y ~ s(t) + (1|id)", *case)
        seconds, plain = tools.alternate(fit, partial(fit, sample_effects=False), repeats=3)
        show(name, {"seconds": seconds, "without effects": plain, "ratio": seconds / plain})


if __name__ == "__main__":
    tools.run([accuracy, unreplicated, absence, cost, many])
