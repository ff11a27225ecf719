"""The clustering of negative binomial counts.

python -m benchmarks.counts [accuracy size]
"""

import numpy as np
import pandas as pd

from benchmarks import tools
from benchmarks.tools import COUNTS, GENOME, agreement, by_subject, show
from mixture import mfda, simulate

_FIRST_SEED = 1000


def _logged(data: pd.DataFrame) -> pd.DataFrame:
    return data.assign(y=np.log1p(data.y / np.exp(data.offset)))


def accuracy() -> None:
    rows, found = [], []
    for seed in range(_FIRST_SEED, _FIRST_SEED + 40):
        data = simulate.counts(seed)
        matrix = tools.as_matrix(_logged(data), "gene", ["condition", "t"], "y")
        free = mfda(GENOME, data, **COUNTS)
        labels = {
            "ours": mfda(GENOME, data, 8, **COUNTS).labels,
            "ours with K=None": free.labels,
            "oracle": by_subject(data, "gene", "oracle"),
            "ours on log counts": mfda(GENOME, _logged(data), 8).labels,
            "k-means": tools.k_means(matrix, 8),
            "Gaussian mixture": tools.gaussian_mixture(matrix, 8),
        }
        truth = by_subject(data, "gene", "cluster")
        rows.append({name: agreement(each, truth) for name, each in labels.items()})
        found.append(free.K)
    show("counts, 40 replicates", {**pd.DataFrame(rows).mean(), "K=None finds": sorted(found)})


def size() -> None:
    rows = pd.DataFrame(tools.in_new_process(_measure, _FIRST_SEED + each) for each in range(8))
    worst = (rows["oracle"] - rows["ARI"]).max()
    show("20,000 genes, K = 20, 8 replicates", {**rows.mean(), "furthest from the oracle": worst})


def _measure(seed: int) -> dict[str, float]:
    data = simulate.counts(seed, genes=20_000, K=20)
    logged, truth = _logged(data), by_subject(data, "gene", "cluster")
    (gaussian,) = tools.alternate(lambda: mfda(GENOME, logged, 20), repeats=3)
    seconds, peak, _, fit = tools.with_memory(lambda: mfda(GENOME, data, 20, **COUNTS))
    return {
        "seconds": seconds,
        "Gaussian": gaussian,
        "ratio": seconds / gaussian,
        "peak GiB": peak,
        "ARI": agreement(fit.labels, truth),
        "oracle": agreement(by_subject(data, "gene", "oracle"), truth),
    }


if __name__ == "__main__":
    tools.run([accuracy, size])
