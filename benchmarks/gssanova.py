"""Time one population's fit in each family, as a ratio to gss's ``gssanova`` in the same run.

python -m benchmarks.gssanova [--rows 10000]

Both sides have their defaults, and are timed in CPU seconds from the table to the fit. The last
two columns are the root mean square errors of the linear predictors. It needs R, with gss.
"""

import argparse
import time

import numpy as np
import pandas as pd

from benchmarks.tools import in_r
from ssanova import gssanova

FAMILIES = ["binomial", "poisson", "nbinomial", "Gamma", "inverse.gaussian"]
MODELS = [
    *((family, "a", None) for family in FAMILIES),
    ("binomial", "a + b + c", None),
    ("poisson", "a * b", None),
    ("poisson", "a", "~1|id"),
]
SCRIPT = """
library(gss); data$id <- factor(data$id); set.seed(1)
random <- if (length(given) > 2) as.formula(given[3])
time <- system.time(fit <- gssanova(as.formula(given[2]), given[1], data = data, random = random))
eta <- if (given[1] == "nbinomial") log(fit$nu) - fit$eta else fit$eta
cat(sum(time[1:2]), sqrt(mean((eta - data$eta)^2)))
"""


def simulate(rows: int, family: str, terms: str, random: str | None) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    a, b, c = rng.random((3, rows))
    subject = rng.integers(100, size=rows)
    eta = np.sin(2 * np.pi * a) + ("b" in terms) * np.cos(5 * b) / 2 + ("c" in terms) * c**2
    eta += ("*" in terms) * (a - 0.5) * np.sin(4 * b)
    eta += bool(random) * rng.normal(0, 0.5, 100)[subject]
    mean = np.exp(eta)
    y = {
        "binomial": rng.binomial(1, mean / (1 + mean)),
        "poisson": rng.poisson(mean),
        "nbinomial": rng.negative_binomial(3, 3 / (3 + mean)),
        "Gamma": rng.gamma(3, mean / 3),
        "inverse.gaussian": rng.wald(mean, 5),
    }[family]
    return pd.DataFrame({"y": y, "a": a, "b": b, "c": c, "id": subject, "eta": eta})


def ours(table: pd.DataFrame, family: str, formula: str, random: str | None) -> list[float]:
    start = time.process_time()
    fit = gssanova(formula, family, table, random=random)
    seconds = time.process_time() - start
    error = fit.predict(scale="link", random=bool(random)) - table.eta
    return [seconds, np.sqrt(np.mean(error**2))]


def theirs(table: pd.DataFrame, family: str, formula: str, random: str | None) -> list[float]:
    return in_r(SCRIPT, table, family, formula, *filter(None, [random]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000)
    rows = parser.parse_args().rows
    ours(simulate(100, "poisson", "a", None), "poisson", "y ~ a", None)  # pays for the imports
    print(f"{'family':18}{'model':18}{'ours':>8}{'gss':>8}{'ratio':>8}{'error':>8}{'gss':>8}")
    for family, terms, random in MODELS:
        case = simulate(rows, family, terms, random), family, f"y ~ {terms}", random
        (seconds, error), (gss_seconds, gss_error) = ours(*case), theirs(*case)
        print(
            f"{family:18}{terms + ' ' + (random or ''):18}{seconds:8.2f}{gss_seconds:8.2f}"
            f"{seconds / gss_seconds:8.2f}{error:8.4f}{gss_error:8.4f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
