"""What the studies share: clocks, peers, and the agreement of two labellings."""

import multiprocessing
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture

GENOME = "y ~ s(t) * condition + (1|gene)"
COUNTS = {"family": "negative_binomial", "offset": "offset"}


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def alternate(*works: Callable[[], Any], repeats: int = 5) -> list[float]:
    """The median seconds of each. They take turns, so that a busy spell falls on all of them."""
    rounds = [[timed(work)[0] for work in works] for _ in range(repeats)]
    return [statistics.median(seconds) for seconds in zip(*rounds, strict=True)]


def in_r(script: str, table: pd.DataFrame, *arguments: str) -> list[float]:
    """The numbers that a script prints. It finds the table in ``data``, and ``given`` arguments."""
    with tempfile.TemporaryDirectory() as folder:
        path, csv = Path(folder, "script.R"), Path(folder, "table.csv")
        table.to_csv(csv, index=False)
        path.write_text(
            "data <- read.csv(commandArgs(TRUE)[1], stringsAsFactors = TRUE)\n"
            f"given <- commandArgs(TRUE)[-1]\n{script}"
        )
        printed = subprocess.check_output(["Rscript", str(path), str(csv), *arguments], text=True)
    return list(map(float, printed.split()))


def in_new_process(work: Callable[..., Any], *arguments: Any) -> Any:
    """So that its peak memory is its own."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(work, arguments)


def with_memory(work: Callable[[], Any]) -> tuple[float, float, float, Any]:
    """Seconds, the process's peak in GiB, how far that is above the start, and the result."""
    if sys.platform == "linux":  # forget the peak that making the data reached
        Path("/proc/self/clear_refs").write_text("5")
    before = _peak()
    seconds, result = timed(work)
    return seconds, _peak(), _peak() - before, result


def _peak() -> float:
    if sys.platform == "linux":
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**20
    if sys.platform == "win32":
        import psutil  # Dask brings it.

        return psutil.Process().memory_info().peak_wset / 2**30
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**30


def agreement(labels: pd.Series, truth: pd.Series) -> float:
    """The adjusted Rand index."""
    return adjusted_rand_score(truth[labels.index], labels)


def by_subject(data: pd.DataFrame, subject: str, column: str) -> pd.Series:
    return data.groupby(subject, observed=True)[column].first()


def as_matrix(data: pd.DataFrame, subject: str, columns: list[str], value: str) -> pd.DataFrame:
    """Subjects by samples, for the peers. They allow no gaps, so a gap gets its column's mean."""
    matrix = data.pivot(index=subject, columns=columns, values=value)
    return matrix.fillna(matrix.mean())


def gaussian_mixture(matrix: pd.DataFrame, K: int) -> pd.Series:
    model = GaussianMixture(K, covariance_type="tied", n_init=5, random_state=0)
    return pd.Series(model.fit_predict(np.asarray(matrix)), matrix.index)


def k_means(matrix: pd.DataFrame, K: int) -> pd.Series:
    model = KMeans(K, n_init=10, random_state=0)
    return pd.Series(model.fit_predict(np.asarray(matrix)), matrix.index)


def show(title: str, figures: Mapping[str, Any]) -> None:
    cells = (
        f"{name} {value:.4g}" if isinstance(value, float) else f"{name} {value}"
        for name, value in figures.items()
    )
    print(f"{title}: {', '.join(cells)}", flush=True)


def run(studies: list[Callable[[], None]]) -> None:
    """Those named on the command line, or all."""
    for study in studies:
        if study.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            study()
