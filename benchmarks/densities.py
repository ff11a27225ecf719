"""Densities and hazards: time and error beside gss's, the coverage of bands, and a million values.

python -m benchmarks.densities [speed] [coverage] [million]

Both programs have their defaults, and are timed in CPU seconds from the table to the fit. An error
is the root mean square of that in the log density or log hazard, at the data. Where gss fails,
its time is that until then, and it has no error. `speed` needs R with gss, which is very slow on
the last two models.
"""

import time

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.tools import in_r, run, show
from ssanova import ssden, sshzd

ROWS = 10_000
REPLICATES = 200
SCRIPT = """
library(gss); set.seed(1); formula <- as.formula(given[1]); is_density <- length(formula) == 2
time <- system.time(fit <- try((if (is_density) ssden else sshzd)(formula, data = data)))
if (inherits(fit, "try-error")) { cat(sum(time[1:2]), "nan"); quit() }
rate <- (if (is_density) dssden else hzdrate.sshzd)(fit, data[all.vars(formula[[length(formula)]])])
cat(sum(time[1:2]), sqrt(mean((log(rate) - data$truth)^2)))
"""


def sample(formula: str, rows: int, seed: int) -> pd.DataFrame:
    """x has two modes; y is normal about a curve in x; and the group g depends on x."""
    rng = np.random.default_rng(seed)
    x = np.where(rng.random(rows) < 0.4, rng.normal(-1.5, 0.5, rows), rng.normal(1, 1, rows))
    y, chance = rng.normal(np.sin(x)), stats.logistic.cdf(x)
    g = rng.random(rows) < chance
    truth = np.log(0.4 * stats.norm.pdf(x, -1.5, 0.5) + 0.6 * stats.norm.pdf(x, 1, 1))
    truth += ("y" in formula) * stats.norm.logpdf(y, np.sin(x))
    truth += ("g" in formula) * np.log(np.where(g, chance, 1 - chance))
    return pd.DataFrame({"x": x, "y": y, "g": np.where(g, "b", "a"), "truth": truth})


def log_hazard(terms: str, time: np.ndarray, x: np.ndarray, is_b: np.ndarray) -> np.ndarray:
    """A bathtub, with effects that are proportional or, where the terms cross, change in time."""
    effect = ("x" in terms) * np.sin(4 * x) / 2 + ("g" in terms) * (is_b - 0.5)
    return np.log(0.5 + 3 * (time - 0.6) ** 2) + effect * (1 - ("*" in terms) * time)


def cohort(terms: str, rows: int, seed: int, truncated: bool = False) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    x, is_b = rng.random(rows), rng.random(rows) < 0.5
    start, end = truncated * rng.uniform(0, 0.4, rows), rng.uniform(0.5, 1.5, rows)
    # Thinning: candidates come at a rate above any hazard, and each is kept in proportion.
    highest, life, alive = 10.0, start.copy(), np.ones(rows, bool)
    while (watched := alive & (life < end)).any():
        life += watched * rng.exponential(1 / highest, rows)
        alive &= ~watched | (highest * rng.random(rows) > np.exp(log_hazard(terms, life, x, is_b)))
    time = np.minimum(life, end)
    columns = {"time": time, "status": 1 * (life < end), "start": start, "x": x}
    truth = log_hazard(terms, time, x, is_b)
    return pd.DataFrame({**columns, "g": np.where(is_b, "b", "a"), "truth": truth})


def ours(formula: str, data: pd.DataFrame) -> tuple[float, float]:
    is_density, start = formula.startswith("~"), time.process_time()
    fit = (ssden if is_density else sshzd)(formula, data)
    seconds, data = time.process_time() - start, data[:ROWS]
    rate = fit.pdf(data) if is_density else fit.predict(data)
    return seconds, float(np.sqrt(np.mean((np.log(rate) - data["truth"]) ** 2)))


def cases(rows: int) -> dict[str, pd.DataFrame]:
    densities = {f"~ {terms}": sample(terms, rows, 1) for terms in ["x", "x * g", "x * y"]}
    hazards = ["time", "time * g", "time + x", "time * x"]
    return densities | {f"Surv(time, status) ~ {x}": cohort(x, rows, 1) for x in hazards}


def speed() -> None:
    ours("~ x", sample("x", 100, 0))  # pays for the imports
    for formula, data in cases(ROWS).items():
        (seconds, error), (gss_seconds, gss_error) = (
            ours(formula, data),
            in_r(SCRIPT, data, formula),
        )
        times = {"seconds": seconds, "gss": gss_seconds, "ratio": seconds / gss_seconds}
        show(formula, times | {"error": error, "gss's error": gss_error})


def coverage() -> None:
    """Of pointwise 95% bands, on average over the subjects' own times and covariates."""
    for terms, truncated in (
        ("time", False),
        ("time * g", False),
        ("time + x", True),
        ("time * x", False),
    ):
        covered = []
        for seed in range(REPLICATES):
            data = cohort(terms, 400, seed, truncated)
            band = sshzd(f"Surv(time, status, start) ~ {terms}", data).predict(se=True)
            covered.append(np.exp(data["truth"]).between(band["lower"], band["upper"]).mean())
        error = np.std(covered) / np.sqrt(REPLICATES)
        show(terms, {"truncated": truncated, "coverage": np.mean(covered), "its se": error})


def million() -> None:
    for formula, data in (
        ("~ x", sample("x", 10**6, 2)),
        ("Surv(time, status) ~ time", cohort("time", 10**6, 2)),
    ):
        show(formula, dict(zip(["seconds", "error"], ours(formula, data), strict=True)))


if __name__ == "__main__":
    run([speed, coverage, million])
