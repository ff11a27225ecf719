"""How good the clusters are, with default arguments, beside k-means and a Gaussian mixture.

python -m benchmarks.clusters [paper genome free_search]

Agreement is the adjusted Rand index. The peers are told the true K.
"""

import numpy as np
import pandas as pd

from benchmarks import tools
from benchmarks.tools import GENOME, agreement, as_matrix, by_subject, show, timed
from mixture import MFDAResults, mfda, simulate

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


if __name__ == "__main__":
    tools.run([paper, genome, free_search])
