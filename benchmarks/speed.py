"""Time whole fits with default arguments, as ratios to a peer in the same run.

python -m benchmarks.speed [example cluster random_curves mixed tensor imports]

``mixed`` and ``tensor`` need R, with mgcv and gss.
"""

import statistics
import subprocess
import sys
from collections.abc import Callable

import numpy as np
import pandas as pd

from benchmarks import tools
from benchmarks.tools import GENOME, agreement, alternate, by_subject, in_r, show, timed
from mixture import mfda, simulate
from ssanova import datasets, ssanova

# Prints the seconds of a fit after a first one, and the error of its fitted values.
_BAM = """
suppressMessages(library(mgcv))
work <- function() bam(as.formula(given[1]), data = data, discrete = TRUE, nthreads = 2)
fit <- work()
cat(system.time(fit <- work())[3], sqrt(mean((fitted(fit) - data$truth)^2)))
"""
_GSS = """
library(gss); set.seed(1)
random <- if (length(given) > 1) as.formula(given[2])
seconds <- system.time(fit <- ssanova(as.formula(given[1]), data = data, random = random))[3]
cat(seconds, sqrt(mean((fitted(fit) - data$truth)^2)))
"""


def example() -> None:
    yeast = datasets.load("yeast")
    matrix = tools.as_matrix(yeast, "gene", ["experiment", "time"], "expression")
    _beside_mixture(
        "example",
        lambda: mfda("expression ~ s(time) * experiment + (1|gene)", yeast, K=5).labels,
        lambda: tools.gaussian_mixture(matrix, 5),
        by_subject(yeast, "gene", "phase"),
    )


def cluster() -> None:
    for seed in 200, 201, 202:
        data = simulate.genome(seed)
        matrix = tools.as_matrix(data, "gene", ["condition", "t"], "y")
        truth = by_subject(data, "gene", "cluster")
        _beside_mixture(
            f"cluster, seed {seed}",
            lambda data=data: mfda(GENOME, data, 28).labels,
            lambda matrix=matrix: tools.gaussian_mixture(matrix, 28),
            truth,
            oracle=agreement(by_subject(data, "gene", "oracle"), truth),
        )
    show("cluster", {"peak GiB": tools.in_new_process(_cluster_memory)})


def random_curves() -> None:
    data = simulate.genome(200)
    seconds, intercepts = alternate(
        lambda: mfda("y ~ s(t) * condition + (s(t)|gene)", data, 28),
        lambda: mfda(GENOME, data, 28),
        repeats=3,
    )
    show("random curves", {"seconds": seconds, "times random intercepts": seconds / intercepts})


def _cluster_memory() -> float:
    data = simulate.genome(200)
    return tools.with_memory(lambda: mfda(GENOME, data, 28))[1]


def _beside_mixture(
    title: str, ours: Callable, peer: Callable, truth: pd.Series, **more: float
) -> None:
    agreements = {"ARI": agreement(ours(), truth), "peer's ARI": agreement(peer(), truth), **more}
    seconds, peers = alternate(ours, peer)
    show(title, {"seconds": seconds, "peer": peers, "ratio": seconds / peers, **agreements})


def mixed() -> None:
    rng = np.random.default_rng(0)
    grid = pd.MultiIndex.from_product([range(300), np.linspace(0, 1, 30)], names=["subject", "t"])
    data = grid.to_frame(index=False)
    data["id"], data["g"] = data.subject.map("s{}".format), np.array(["a", "b"])[data.subject % 2]
    bump = (data.g == "b") * np.exp(-((data.t - 0.5) ** 2) / 0.02)
    data["truth"] = np.sin(2 * np.pi * data.t) + bump + rng.normal(0, 0.5, 300)[data.subject]
    data["y"] = data.truth + rng.normal(0, 0.4, len(data))
    formula = "y ~ s(t) * g + (1|id)"
    seconds = _beside_bam("mixed", formula, "y ~ g + s(t, by = g) + s(id, bs = 're')", data)
    peer, error = in_r(_GSS, data, "y ~ t * g", "~1|id")
    show("mixed", {"gss": peer, "times ours": peer / seconds, "its error": error})


def tensor() -> None:
    rng = np.random.default_rng(0)
    a, b = rng.random((2, 100_000))
    truth = np.sin(2 * np.pi * a) + np.cos(5 * b) + 2 * (a - 0.5) * np.sin(4 * b)
    data = pd.DataFrame({"a": a, "b": b, "truth": truth, "y": rng.normal(truth, 0.5)})
    _beside_bam("tensor", "y ~ a * b", "y ~ s(a) + s(b) + ti(a, b)", data)
    _beside_bam("tensor, te", "y ~ a * b", "y ~ te(a, b)", data)
    peer, error = in_r(_GSS, data[:20_000], "y ~ a * b")
    show("tensor", {"gss on 20,000 points": peer, "its error": error})


def _beside_bam(title: str, formula: str, theirs: str, data: pd.DataFrame) -> float:
    """Both sides are timed up to their fitted values."""
    error = float(np.sqrt(np.mean((ssanova(formula, data).fittedvalues - data.truth) ** 2)))
    rounds = [
        (timed(lambda: ssanova(formula, data).fittedvalues)[0], *in_r(_BAM, data, theirs))
        for _ in range(5)
    ]
    seconds, peer, peers_error = map(statistics.median, zip(*rounds, strict=True))
    figures = {"seconds": seconds, "bam": peer, "ratio": seconds / peer}
    show(title, {**figures, "error": error, "bam's error": peers_error})
    return seconds


def imports() -> None:
    def importing(modules: str) -> Callable:
        return lambda: subprocess.run([sys.executable, "-c", f"import {modules}"], check=True)

    floor = importing("numpy, pandas, scipy.linalg, formulaic")
    seconds, peer = alternate(importing("ssanova, mixture"), floor, repeats=9)
    show("imports", {"seconds": seconds, "floor": peer, "ratio": seconds / peer})


if __name__ == "__main__":
    tools.run([example, cluster, random_curves, mixed, tensor, imports])
