"""The negative binomial's size and curve against gss's, on small series of known truth.

python -m benchmarks.sizes

Each series is what MetaLonDA gives gss: five subjects' counts at ten times. It needs R, with gss.
"""

from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.tools import in_r, show
from ssanova import gssanova

TIMES = np.arange(1, 11)
PLACE = np.tile(np.arange(10), 5)
SCRIPT = """
library(gss)
for (rows in split(data, data$series)) {
  fit <- gssanova(y ~ t, "nbinomial", data = rows, skip.iter = TRUE, id.basis = 1:10)
  at <- predict(fit, data.frame(t = 1:10), se.fit = TRUE)
  cat(log(fit$nu) - at$fit, at$se.fit, fit$nu, "\n")
}
"""


def cross_validation(y: np.ndarray, eta: np.ndarray, se: np.ndarray, size: float) -> float:
    """gss's criterion, as a negative log-likelihood."""
    mean, variance = np.exp(eta[PLACE]), se[PLACE] ** 2
    p = size / (size + mean)
    optimism = variance.sum() * (y * p**2) @ (y - mean) / (len(y) - (mean * p) @ variance)
    return optimism - stats.nbinom.logpmf(y, size, p).sum()


def main() -> None:
    rng = np.random.default_rng(1)
    settings = list(product(range(3), [0.5, 2, 8, 30], [1, 3, 6], [0.3, 1.2]))
    sizes = np.array([size for _, size, _, _ in settings])[:, None]
    truth = np.array([a + b * np.sin(TIMES / 1.7 + rng.uniform(0, 6)) for *_, a, b in settings])
    counts = rng.negative_binomial(sizes, sizes / (sizes + np.exp(truth[:, PLACE])))
    tables = [pd.DataFrame({"series": j, "t": TIMES[PLACE], "y": y}) for j, y in enumerate(counts)]

    def ours(table: pd.DataFrame, method: str) -> list[float]:
        fit = gssanova("y ~ t", "nbinomial", table, method=method, skip_iter=True)
        at = fit.predict({"t": TIMES}, se=True, scale="link")
        return [*at["fit"], *at["se"], fit.nu]

    answers = {"gss": in_r(SCRIPT, pd.concat(tables))}
    answers |= {method: [ours(table, method) for table in tables] for method in ("gcv", "reml")}
    parts = {name: np.hsplit(np.reshape(x, (-1, 21)), [10, 20]) for name, x in answers.items()}
    for name, (eta, se, size) in parts.items():
        figures = {
            "size over the truth": float(np.exp(np.log(size / sizes).mean())),
            "error of the log mean": float(np.sqrt(np.mean((eta - truth) ** 2))),
            "coverage": float(np.mean(np.abs(eta - truth) < 1.96 * se)),
        }
        show(name, figures)
    theirs, mine = (
        np.array([cross_validation(*each).item() for each in zip(counts, *x, strict=True)])
        for x in (parts["gss"], parts["gcv"])
    )
    far = (np.abs(parts["gcv"][0] - parts["gss"][0]) > 0.1 * parts["gss"][1]).any(axis=1)
    figures = {"fits": len(far), "within 0.1 standard errors": int((~far).sum())}
    show(
        "gcv beside gss",
        figures | {"of the rest, with our score lower": int((mine < theirs)[far].sum())},
    )


if __name__ == "__main__":
    main()
