"""Censored values, ordered scores, and several responses at once.

python -m benchmarks.scores [ceiling cost several hidden]

``several`` reads tables of id, t, label and the responses from $SSANOVA_DATA/several.
"""

import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import tools
from benchmarks.real import FOLDER
from benchmarks.tools import agreement, by_subject, show
from mixture import mfda, simulate

_FIRST_SEED = 1000


def _one_population(seed: int, subjects: int = 300) -> pd.DataFrame:
    """A fifth of the values are above 30. The mean is 29 − t/2."""
    rng = np.random.default_rng(seed)
    who, t = np.divmod(np.arange(subjects * 6), 6)
    slopes = rng.normal(-0.5, 0.4, subjects)
    y = rng.normal(29, 2, subjects)[who] + slopes[who] * t + rng.normal(size=len(t))
    return pd.DataFrame({"id": who, "t": t, "uncapped": y, "y": np.minimum(y, 30)})


def ceiling() -> None:
    t = np.arange(6)
    for left in "uncapped", "y", "censored(y, upper=30)":
        found, errors = [], []
        for seed in range(_FIRST_SEED, _FIRST_SEED + 10):
            fit = mfda(f"{left} ~ s(t) + (t|id)", _one_population(seed), K="auto")
            found.append(fit.K)
            errors.append(fit.at(1).curves({"t": t})["fit"] - (29 - t / 2))
        figures = {"K = 1 in": found.count(1), "bias at t = 0": np.mean(errors, axis=0)[0]}
        show(f"{left}, 10 replicates", figures | {"RMS error": np.sqrt(np.mean(np.square(errors)))})


def _seconds(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


def cost() -> None:
    """CPU seconds, beside the Gaussian fit of the same values before they were capped or graded."""
    genome = "s(t) * condition + (1|gene)"
    workloads = {
        "300 subjects, a random slope": (
            _one_population(_FIRST_SEED),
            "uncapped",
            "s(t) + (t|id)",
            3,
        ),
        "paper": (simulate.paper(_FIRST_SEED), "y", "s(t) + condition + (1|subject)", 4),
        "1,000 genes": (simulate.genome(_FIRST_SEED, genes=1000, K=8), "y", genome, 8),
        "genome": (simulate.genome(_FIRST_SEED), "y", genome, 28),
    }
    for name, (data, column, right, K) in workloads.items():
        y = data[column]
        cuts = y.quantile([0.2, 0.4, 0.6, 0.8]).to_numpy()
        data = data.assign(capped=y.clip(upper=cuts[-1]), top=cuts[-1], grade=np.digitize(y, cuts))
        calls = {
            "Gaussian": (column, "gaussian"),
            "censored": ("censored(capped, upper=top)", "gaussian"),
            "ordered": ("ordered(grade)", "polr"),
        }
        seconds, figures = {kind: [] for kind in calls}, {}
        for kind, (left, family) in [*calls.items()] * 3:
            spent, fit = _seconds(lambda: mfda(f"{left} ~ {right}", data, K, family=family))  # noqa: B023
            seconds[kind].append(spent)
            if "cluster" in data:
                truth = by_subject(data, fit.labels.index.name, "cluster")
                figures[f"{kind} ARI"] = agreement(fit.labels, truth)
        gaussian = np.median(seconds.pop("Gaussian"))
        ratios = {f"{kind} ratio": np.median(each) / gaussian for kind, each in seconds.items()}
        show(name, {"Gaussian seconds": gaussian, **ratios, **figures})


def several() -> None:
    found = {}
    for path in sorted(FOLDER.glob("several/*.csv.gz")):
        data = pd.read_csv(path)
        truth, formula = (
            by_subject(data, "id", "label"),
            f"mvbind({', '.join(data.columns[3:])}) ~ s(t)",
        )
        found[path.name.partition(".")[0]] = {
            str(errors): agreement(
                mfda(formula, data, truth.nunique(), subject="id", errors=errors).labels, truth
            )
            for errors in (None, "auto")
        }
    for errors, each in pd.DataFrame(found).iterrows():
        show(f"errors={errors}", {**each, "mean": each.mean()})


def _two_responses(seed: int, subjects: int = 200) -> pd.DataFrame:
    """Levels that rise together within a cluster, while the clusters differ the other way.

    So each response alone is one cloud. The second is in units 1,000 times smaller.
    """
    rng = np.random.default_rng(seed)
    who, t = np.divmod(np.arange(subjects * 8), 8)
    level, side = rng.normal(0, 1.5, subjects)[who], np.where(who % 2, 0.5, -0.5)
    a, b = (level + sign * side + np.sin(t) + rng.normal(0, 0.4, len(t)) for sign in (1, -1))
    return pd.DataFrame({"id": who, "t": t, "cluster": who % 2, "a": a, "b": 1000 * b})


def hidden() -> None:
    for left, errors in ("a", None), ("b", None), ("mvbind(a, b)", None), ("mvbind(a, b)", "auto"):
        rows = []
        for seed in range(_FIRST_SEED, _FIRST_SEED + 10):
            data = _two_responses(seed)
            fit = mfda(f"{left} ~ s(t) + (1|id)", data, 2, errors=errors)
            rows.append(agreement(fit.labels, by_subject(data, "id", "cluster")))
        show(f"{left}, errors={errors}, 10 replicates", {"ARI": np.mean(rows), "least": min(rows)})


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    tools.run([ceiling, cost, several, hidden])
