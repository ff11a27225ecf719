"""How good the clusters are, with default arguments, beside k-means and a Gaussian mixture.

python -m benchmarks.clusters [paper genome free_search yeast growth phoneme]

Agreement is the adjusted Rand index. The peers are told the true K. ``growth`` and ``phoneme`` read
growth.csv (id, sex, age, height; the Berkeley growth study) and phoneme.csv (id, class and 150
frequencies) from the folder named by the environment variable SSANOVA_DATA.
"""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import tools
from benchmarks.tools import GENOME, agreement, as_matrix, by_subject, show, timed
from mixture import MFDAResults, mfda, simulate
from ssanova import datasets

# The defaults were chosen on seeds below 100.
_FIRST_SEED = 1000
# The free search was also developed on the seeds above, so it is measured on others.
_FIRST_FREE_SEED = 5000


def _agreements(labels: pd.Series, matrix: pd.DataFrame, truth: pd.Series) -> dict[str, float]:
    K = truth.nunique()
    return {
        "ours": agreement(labels, truth),
        "k-means": agreement(tools.k_means(matrix, K), truth),
        "Gaussian mixture": agreement(tools.gaussian_mixture(matrix, K), truth),
    }


def _simulated(fit: MFDAResults, data: pd.DataFrame, subject: str) -> dict[str, float]:
    truth, matrix = (
        by_subject(data, subject, "cluster"),
        as_matrix(data, subject, ["condition", "t"], "y"),
    )
    oracle = agreement(by_subject(data, subject, "oracle"), truth)
    return {**_agreements(fit.labels, matrix, truth), "oracle": oracle}


def paper() -> None:
    rows = []
    for seed in range(_FIRST_SEED, _FIRST_SEED + 100):
        data = simulate.paper(seed)
        fit = mfda("y ~ s(t) + condition + (1|subject)", data, range(2, 7))
        rows.append(
            {
                **_simulated(fit, data, "subject"),
                "K = 4": fit.K == 4,
                "K = 4 by bic_trace": fit.selection["bic_trace"].idxmin() == 4,
                "error variance": fit.scale,
                "coverage of 95% bands": _coverage(fit, data),
            }
        )
    show("paper, 100 replicates", pd.DataFrame(rows).mean().to_dict())


def _coverage(fit: MFDAResults, data: pd.DataFrame) -> float:
    """The share of the true means, at the design points, within their cluster's band."""
    points = data[["t", "condition"]].drop_duplicates()
    t, shift = points.t.to_numpy(), np.where(points.condition == "b", 1, -1)
    damped = 3 * np.sin(6 * np.pi * t) * (1 - t)
    peaks = 1980 * t**7 * (1 - t) ** 3 + 858 * t**2 * (1 - t) ** 10 - 2
    means = damped + shift, damped, peaks, 3 * np.sin(2 * np.pi * t) + shift
    found = pd.crosstab(by_subject(data, "subject", "cluster"), fit.labels).idxmax(axis=1)
    bands = [fit.cluster(k).predict(points, se=True) for k in found]
    inside = [(b.lower <= mean) & (mean <= b.upper) for b, mean in zip(bands, means, strict=True)]
    return float(np.mean(inside))


def genome() -> None:
    for missing in 0, 0.15:
        tables = (simulate.genome(_FIRST_SEED + j, missing=missing) for j in range(30))
        rows = pd.DataFrame(_simulated(mfda(GENOME, data, 28), data, "gene") for data in tables)
        gap = rows["oracle"] - rows["ours"]
        figures = {**rows.mean(), "mean gap": gap.mean(), "worst gap": gap.max()}
        show(f"genome, {missing:.0%} missing, 30 replicates", figures)


def free_search() -> None:
    rows, found = [], []
    for seed in range(_FIRST_FREE_SEED, _FIRST_FREE_SEED + 20):
        data = simulate.genome(seed)
        one, _ = timed(lambda data=data: mfda(GENOME, data, 28))
        seconds, fit = timed(lambda data=data: mfda(GENOME, data))
        rows.append({**_simulated(fit, data, "gene"), "times one fit": seconds / one})
        found.append(fit.K)
    table = pd.DataFrame(rows)
    figures = {**table.mean(), "at most": table["times one fit"].max(), "K": sorted(found)}
    show("genome, K=None, 20 replicates", figures)


def _real(
    title: str,
    formula: str,
    data: pd.DataFrame,
    matrix: pd.DataFrame,
    truth: pd.Series,
    **more: Any,
) -> None:
    """At the default seed, and then over ten others."""
    fits = [mfda(formula, data, truth.nunique(), seed=seed, **more) for seed in range(11)]
    others = [agreement(fit.labels, truth) for fit in fits[1:]]
    spread = {"other seeds' mean": np.mean(others), "from": min(others), "to": max(others)}
    show(title, {**_agreements(fits[0].labels, matrix, truth), **spread})


def yeast() -> None:
    data, formula = datasets.load("yeast"), "expression ~ s(time) * experiment + (1|gene)"
    matrix = as_matrix(data, "gene", ["experiment", "time"], "expression")
    phases = by_subject(data, "gene", "phase")
    _real("yeast", formula, data, matrix, phases)
    scaled = matrix.sub(matrix.mean(axis=1), axis=0).div(matrix.std(axis=1), axis=0)
    _real("yeast, standardised", formula, data, scaled, phases, standardize=True)


def _read(name: str) -> pd.DataFrame | None:
    path = Path(os.environ.get("SSANOVA_DATA", "."), name)
    if path.exists():
        return pd.read_csv(path)
    print(f"{name}: skipped. Set SSANOVA_DATA to the folder that holds it.")
    return None


def growth() -> None:
    if (data := _read("growth.csv")) is not None:
        matrix = as_matrix(data, "id", ["age"], "height")
        _real("growth", "height ~ s(age) + (1|id)", data, matrix, by_subject(data, "id", "sex"))


def phoneme() -> None:
    if (wide := _read("phoneme.csv")) is not None:
        matrix = wide.set_index("id").drop(columns="class").copy()
        data = matrix.reset_index().melt("id", var_name="t", value_name="y").astype({"t": float})
        _real("phoneme", "y ~ s(t) + (s(t)|id)", data, matrix, wide.set_index("id")["class"])


if __name__ == "__main__":
    tools.run([paper, genome, free_search, yeast, growth, phoneme])
