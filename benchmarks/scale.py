"""How time and memory grow with the number of genes.

python -m benchmarks.scale [one_pass million layouts dask]
"""

import pickle
from typing import Any

import numpy as np

from benchmarks import tools
from benchmarks.tools import GENOME, agreement, alternate, by_subject, in_new_process, show
from mixture import MFDA, mfda, simulate
from mixture.em.steps import exact_pass, maximise
from ssanova.core.chunks import Chunks
from ssanova.core.threads import single_threaded
from ssanova.fitting.solver.products import Need

_SEED = 300


def one_pass() -> None:
    """An E-step and an M-step, beside their two matrix products and one exponential."""
    data = simulate.genome(_SEED, genes=1_000_000)
    model = MFDA(GENOME, data)
    clustering = model.fit(28)._clustering
    mixture, component = clustering.mixture, clustering.component
    chunks = Chunks(model._subjects.chunks.collect(component.curves), n_jobs=-1)
    y, means = data.y.to_numpy().reshape(-1, 23), np.random.default_rng(0).normal(size=(23, 28)) / 9

    def ours() -> None:
        with single_threaded():
            maximise(component, mixture, chunks.sum(exact_pass, mixture, Need.FIT))

    seconds, floor = alternate(ours, lambda: np.exp(y @ means).T @ y, repeats=9)
    show("pass", {"seconds": seconds, "floor": floor, "ratio": seconds / floor})
    out = len(pickle.dumps(mixture))
    back = len(pickle.dumps(exact_pass(chunks.items[0], mixture, Need.FIT)))
    show("bytes in a pass, for each chunk", {"out": out, "back": back})


def million() -> None:
    tenth, whole = (in_new_process(_measure, genes, {}) for genes in (100_000, 1_000_000))
    show("100,000 genes", tenth)
    show("1,000,000 genes", {**whole, "times a tenth": whole["seconds"] / tenth["seconds"]})


def layouts() -> None:
    for name, layout in {
        "complete": {},
        "gaps": {"missing": 0.15},
        "own times": {"irregular": True},
    }.items():
        for genes in 10_000, 30_000, 100_000:
            show(f"{name}, {genes:,} genes", in_new_process(_measure, genes, layout))


def _measure(genes: int, layout: dict[str, Any]) -> dict[str, float]:
    data = simulate.genome(_SEED, genes=genes, **layout)
    mfda(GENOME, simulate.genome(genes=50, K=2), 2)  # pays for the imports
    seconds, _, extra, labels = tools.with_memory(lambda: mfda(GENOME, data, 28).labels)
    truth = by_subject(data, "gene", "cluster")
    return {
        "seconds": seconds,
        "GiB beyond the input": extra,
        "ARI": agreement(labels, truth),
        "oracle": agreement(by_subject(data, "gene", "oracle"), truth),
    }


def dask() -> None:
    import dask.dataframe as dd
    from distributed import Client

    data = simulate.genome(_SEED, genes=200_000)[["gene", "t", "condition", "y"]]
    local_seconds, local = tools.timed(lambda: mfda(GENOME, data, 28))
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None):
        table = dd.from_pandas(data.sample(frac=1, random_state=0), 7, sort=False).persist()
        mfda(GENOME, dd.from_pandas(data[:2300], 2), 2)  # pays for the workers' imports
        seconds, remote = tools.timed(lambda: mfda(GENOME, table, 28))
        same = agreement(remote.labels.compute(), local.labels)
    figures = {"seconds": seconds, "in memory": local_seconds, "agreement": same}
    show("200,000 shuffled genes on two workers", {**figures, "llf gap": remote.llf - local.llf})


if __name__ == "__main__":
    tools.run([one_pass, million, layouts, dask])
