"""One population: the adaptive spline's accuracy, and the time of four hard models, beside R.

python -m benchmarks.curves [adaptive surface pairs thin_plate poisson_pairs]

All need R, with mgcv and gss.
"""

import statistics
import subprocess
from io import StringIO
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import tools
from benchmarks.tools import in_r, show, timed
from ssanova import datasets, ssanova

# Prints the mean squared error of the rows left out, for each column of folds.
_FOLDS = """
suppressMessages(library(mgcv))
for (fold in data[grep("fold", names(data))]) cat(mean(unlist(lapply(0:9, function(k) {
  fit <- gam(accel ~ s(times, bs = "ad"), data = data[fold != k, ], method = given[1])
  (predict(fit, data[fold == k, ]) - data$accel[fold == k])^2
}))), "")
"""
# Prints the seconds of a fit after a first one, and its fitted values.
_TIMED = """
suppressMessages({library(mgcv); library(gss)})
if ("a" %in% names(data)) data$ab <- I(cbind(data$a, data$b))
work <- function() eval(parse(text = given[1]))
fit <- work()
cat(system.time(fit <- work())[3], fitted(fit))
"""


def adaptive() -> None:
    """Five rounds of ten-fold cross-validation on mcycle, with the same folds on both sides."""
    data = datasets.load("mcycle")
    folds = {f"fold{step}": np.arange(len(data)) * step // 7 % 10 for step in (7, 10, 23, 31, 46)}
    errors = {}
    for kind in "adaptive", "cubic":
        formula, missed = f"accel ~ s(times, kind='{kind}')", []
        for out in (fold == k for fold in folds.values() for k in range(10)):
            predicted = ssanova(formula, data[~out]).predict(data[out], extrapolate=True)
            missed += list(predicted - data["accel"][out])
        errors[kind] = float(np.mean(np.square(missed)))
    for method in "GCV.Cp", "REML":
        errors[f"mgcv by {method}"] = statistics.mean(in_r(_FOLDS, data.assign(**folds), method))
    show("mcycle, mean squared error", errors)


def surface() -> None:
    rng = np.random.default_rng(1)
    theirs = "bam(y ~ te(a, b, k = 10), data = data, discrete = TRUE, nthreads = 2)"
    for rows in 100_000, 1_000_000:
        a, b = rng.random((2, rows))
        truth = np.sin(2 * np.pi * a) + np.cos(5 * b) + 2 * (a - 0.5) * np.sin(4 * b)
        data = pd.DataFrame({"a": a, "b": b, "y": rng.normal(truth, 0.5)})
        _beside(f"surface, {rows:,} points", data, "y ~ a * b", theirs, truth)


def pairs() -> None:
    script = "data(ozone, package = 'gss'); write.csv(ozone, row.names = FALSE)"
    data = pd.read_csv(StringIO(subprocess.check_output(["Rscript", "-e", script], text=True)))
    formula = "log10(upo3) ~ (ibtp + sbtp + dgpg + ibht + vsty)^2"
    theirs = f"ssanova({formula}, data = data, id.basis = 1:330, skip.iter = TRUE)"
    _beside("pairs", data, formula, theirs, np.log10(data["upo3"]), skip_iter=True)


def thin_plate() -> None:
    rng = np.random.default_rng(0)
    t, a, b = rng.random((3, 100))
    truth = np.sin(6 * t) + 3 * (a - 0.5) ** 2 + t * np.sin(4 * b)
    data = pd.DataFrame({"t": t, "a": a, "b": b, "y": rng.normal(truth, 0.3)})
    theirs = "ssanova0(y ~ t * ab, data = data)"
    _beside("cubic by thin plate", data, "y ~ t * s(a, b)", theirs, truth)


def poisson_pairs() -> None:
    """Four variables and their pairs, on 2,000 counts."""
    rng = np.random.default_rng(0)
    a, b, c, d = rng.random((4, 2000))
    eta = 1 + np.sin(2 * np.pi * a) / 2 + np.cos(5 * b) / 3 + c**2 / 2 + (a - 0.5) * np.sin(4 * d)
    data = pd.DataFrame({"u": a, "v": b, "w": c, "x": d, "y": rng.poisson(np.exp(eta))})
    terms = " + ".join(f"ti({', '.join(x)})" for k in (1, 2) for x in combinations("uvwx", k))
    theirs = f"gam(y ~ {terms}, poisson, data, method = 'REML')"
    for method in "reml", "gcv":
        options = {"family": "poisson", "method": method}
        _beside(
            f"poisson pairs, {method}",
            data,
            "y ~ (u + v + w + x)^2",
            theirs,
            np.exp(eta),
            **options,
        )


def _beside(
    title: str, data: pd.DataFrame, formula: str, theirs: str, target: np.ndarray, **options: Any
) -> None:
    """Both sides are timed up to their fitted values, whose errors are against ``target``."""
    rounds = []
    for _ in range(5):
        seconds, ours = timed(lambda: ssanova(formula, data, **options).fittedvalues)
        peer, *fitted = in_r(_TIMED, data, theirs)
        rounds.append((seconds, peer))
    seconds, peer = map(statistics.median, zip(*rounds, strict=True))
    error, peers = (float(np.sqrt(np.mean((np.array(x) - target) ** 2))) for x in (ours, fitted))
    figures = {"seconds": seconds, "peer": peer, "ratio": seconds / peer}
    show(title, {**figures, "error": error, "peer's error": peers})


if __name__ == "__main__":
    tools.run([adaptive, surface, pairs, thin_plate, poisson_pairs])
