"""How time and memory grow with the number of genes.

python -m benchmarks.scale [one_pass million layouts dask]
"""

import pickle
from functools import partial

import numpy as np
import pandas as pd

from benchmarks import tools
from benchmarks.tools import COUNTS, GENOME, agreement, alternate, by_subject, in_new_process, show
from mixture import MFDA, mfda, simulate
from mixture.em.steps import exact_pass, maximise
from ssanova.core.chunks import Chunks
from ssanova.core.threads import single_threaded
from ssanova.fitting.solver.products import Need

_SEED = 300
_SEEDS = range(_SEED, _SEED + 5)
_LAYOUTS = {
    "complete": simulate.genome,
    "gaps": partial(simulate.genome, missing=0.15),
    "own times": partial(simulate.genome, irregular=True),
    "counts": partial(simulate.counts, K=28),
}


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
    tenth, whole = (in_new_process(_measure, genes) for genes in (100_000, 1_000_000))
    show("100,000 genes", tenth)
    show("1,000,000 genes", {**whole, "times a tenth": whole["seconds"] / tenth["seconds"]})


def layouts() -> None:
    """Each layout's time as a ratio to the complete matrix's, in turns, and then its memory."""
    for genes in 10_000, 30_000, 100_000:
        seconds = pd.DataFrame([_in_turns(seed, genes) for seed in _SEEDS], columns=[*_LAYOUTS])
        for layout, ratios in seconds.div(seconds["complete"], axis=0).items():
            figures = in_new_process(_measure, genes, layout)
            figures |= {"seconds": seconds[layout].median(), "ratio": ratios.median()}
            show(f"{layout}, {genes:,} genes", {**figures, "by seed": ratios.round(2).tolist()})


def _in_turns(seed: int, genes: int) -> list[float]:
    works = [partial(_labels, draw(seed, genes=genes)) for draw in _LAYOUTS.values()]
    return alternate(*works, repeats=3)


def _labels(data: pd.DataFrame) -> pd.Series:
    return mfda(GENOME, data, 28, **(COUNTS if "offset" in data else {})).labels


def _measure(genes: int, layout: str = "complete") -> dict[str, float]:
    data = _LAYOUTS[layout](_SEED, genes=genes)
    mfda(GENOME, simulate.genome(genes=50, K=2), 2)  # pays for the imports
    seconds, _, extra, labels = tools.with_memory(lambda: _labels(data))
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
