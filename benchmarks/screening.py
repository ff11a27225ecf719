"""The screen's false discovery rate and power, beside limma and edgeR on the same data.

python -m benchmarks.screening [gaussian counts]

Each peer is run with natural splines of 2 to 5 degrees of freedom, and with a mean for each time,
and is credited with whichever found most.
"""

import itertools

import numpy as np
import pandas as pd

from benchmarks import tools
from mixture import screen

_GENES, _CHANGING, _LEVEL = 2000, 0.15, 0.05
_SEEDS = range(2000, 2005)
# Times, conditions and replicates.
DESIGNS = {
    "8 times × 3": (np.arange(8), 1, 3),
    "6 uneven times × 2 conditions × 3": (np.array([0, 15, 30, 60, 120, 180]), 2, 3),
    "12 times, no replicates": (np.arange(12), 1, 1),
}
_PEERS = """
suppressMessages({library(edgeR); library(splines)})
for (each in split(data, data$seed)) {
  s <- each[each$gene == 0, ]
  y <- matrix(each$y, ncol = nrow(s), byrow = TRUE)
  for (df in c(2:5, length(unique(s$t)) - 1)) {
    x <- if (df > 5) model.matrix(~ factor(s$t))[, -1] else ns(s$t, df)
    design <- if (max(s$condition) > 0) model.matrix(~ x * s$condition) else model.matrix(~ x)
    tested <- 2:ncol(design)
    if (ncol(design) == nrow(s)) {
      p <- rep(1, nrow(y))
    } else if (given == "gaussian") {
      p <- topTable(eBayes(lmFit(y, design)), tested, Inf, sort.by = "none")$P.Value
    } else {
      d <- estimateDisp(scaleOffset(DGEList(y), s$offset), design, tagwise = FALSE)
      p <- glmQLFTest(glmQLFit(d, design), tested)$table$PValue
    }
    cat(p.adjust(p, "BH"), "\\n")
  }
}
"""


def simulate(seed: int, design: str, family: str) -> pd.DataFrame:
    """A changing gene follows a Gaussian process in the times' ranks, as in `simulate.genome`.

    Variances are inverse χ² on 6 degrees of freedom. Dispersions fall with the mean, and scatter
    log-normally about that trend. The means of counts range from under 1 to thousands.
    """
    rng = np.random.default_rng(seed)
    times, conditions, replicates = DESIGNS[design]
    cells = itertools.product(range(conditions), range(len(times)), range(replicates))
    condition, step, _ = np.array(list(cells)).T
    u = np.linspace(0, 1, len(times))
    kernels = [np.exp(-0.5 * ((u - u[:, None]) / scale) ** 2) for scale in (0.15, 0.3, 0.6)]
    roots = np.linalg.cholesky(np.array(kernels) + 1e-9 * np.eye(len(u)))
    draws = rng.normal(size=(_GENES, 1 + conditions, len(u))) @ rng.choice(roots, _GENES).mT
    curves = draws[:, 0, step] + 0.5 * draws[:, 1 + condition, step]
    truth = np.arange(_GENES) < _CHANGING * _GENES
    signal = truth[:, None] * curves * 3 / np.sqrt(len(step))
    offset = np.zeros(len(step))
    if family == "gaussian":
        sd = 0.5 * np.sqrt(6 / rng.chisquare(6, (_GENES, 1)))
        y = rng.normal(rng.normal(8, 2, (_GENES, 1)) + 1.2 * signal, sd)
    else:
        offset, level = rng.normal(0, 0.3, len(step)), rng.normal(4, 2, (_GENES, 1))
        size = 1 / ((0.05 + 0.5 * np.exp(-level / 2)) * rng.lognormal(0, 0.5, (_GENES, 1)))
        y = rng.negative_binomial(size, size / (size + np.exp(level + offset + 0.9 * signal)))
    samples = {"t": times[step], "condition": condition, "offset": offset}
    return pd.DataFrame(
        {
            "seed": seed,
            "gene": np.repeat(np.arange(_GENES), len(step)),
            "truth": np.repeat(truth, len(step)),
            **{name: np.tile(column, _GENES) for name, column in samples.items()},
            "y": y.ravel(),
        }
    )


def _ours(data: pd.DataFrame, family: str) -> np.ndarray:
    terms = "s(t) * factor(condition)" if data.condition.any() else "s(t)"
    return screen(f"y ~ {terms} + (1|gene)", data, family=family, offset="offset").qvalue.to_numpy()


def _rates(qvalues: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean share of discoveries that are false, and the power, over the first axis."""
    found, truth = qvalues < _LEVEL, np.arange(_GENES) < _CHANGING * _GENES
    false = found[..., ~truth].sum(axis=-1) / np.maximum(found.sum(axis=-1), 1)
    return false.mean(axis=0), found[..., truth].mean(axis=(0, -1))


def _compare(family: str, peer: str) -> None:
    for design in DESIGNS:
        tables = [simulate(seed, design, family) for seed in _SEEDS]
        fdr, power = _rates(np.array([_ours(each, family) for each in tables]))
        printed = tools.in_r(_PEERS, pd.concat(tables), family)
        peer_fdr, peer_power = _rates(np.reshape(printed, (len(tables), -1, _GENES)))
        best = peer_power.argmax()
        figures = {"FDR": fdr, "power": power}
        figures |= {f"{peer}'s FDR": peer_fdr[best], f"{peer}'s power": peer_power[best]}
        tools.show(f"{family}, {design}", figures)


def gaussian() -> None:
    _compare("gaussian", "limma")


def counts() -> None:
    _compare("negative_binomial", "edgeR")


if __name__ == "__main__":
    tools.run([gaussian, counts])
