"""Models of the errors: how well one population's bands cover, and what each costs a mixture.

python -m benchmarks.errors [coverage cost growth]
"""

import warnings

import numpy as np
import pandas as pd

from benchmarks import tools
from benchmarks.tools import GENOME, agreement, alternate, by_subject, show, timed
from mixture import mfda, simulate
from ssanova import ssanova

_FIRST_SEED, _SUBJECTS, _TIMES = 2000, 40, 15
_TERMS = "var(g)", "var(s(t))", "student(id)", "student()", "ar1(t)", "matern(t)"


def _curves(errors: str, rng: np.random.Generator) -> pd.DataFrame:
    """Two groups about sin 2πt at uneven times, with errors of the kind that ``errors`` names."""
    t, first = np.linspace(0, 1, _TIMES) ** 1.5, np.arange(_SUBJECTS)[:, None] < _SUBJECTS // 4
    distance, noise = np.abs(t[:, None] - t) / 0.2, rng.normal(0, 0.4, (_SUBJECTS, _TIMES))
    level, own = rng.normal(0, 0.5, first.shape), rng.gamma(2, 1 / 2, noise.shape) ** -0.5

    def serial(correlation: np.ndarray) -> np.ndarray:
        return noise @ np.linalg.cholesky(0.9 * correlation + 0.1 * np.eye(_TIMES)).T

    deviations = {
        "var(g)": level + noise * np.where(first, 3, 1),
        "var(s(t))": level + noise * np.exp(2 * t - 1),
        "student(id)": (level + noise) * own[:, :1],
        "student()": level + noise * own,
        "ar1(t)": level + serial(np.exp(-distance)),
        "matern(t)": level + serial((1 + 3**0.5 * distance) * np.exp(-(3**0.5) * distance)),
    }
    who, place = np.divmod(np.arange(noise.size), _TIMES)
    y = np.sin(2 * np.pi * t) + deviations[errors]
    return pd.DataFrame(
        {"id": who, "t": t[place], "g": np.where(first[who, 0], "a", "b"), "y": y.ravel()}
    )


def coverage(replicates: int = 100) -> None:
    for errors in _TERMS:
        covered = []
        for seed in range(_FIRST_SEED, _FIRST_SEED + replicates):
            with warnings.catch_warnings(action="ignore"):
                band = ssanova(
                    "y ~ s(t) * g + (1|id)",
                    _curves(errors, np.random.default_rng(seed)),
                    errors=errors,
                ).curves()
            covered.append(
                np.sin(2 * np.pi * band["t"]).between(band["lower"], band["upper"]).mean()
            )
        show(
            errors,
            {
                "95% bands cover": np.mean(covered),
                "standard error": np.std(covered) / replicates**0.5,
            },
        )


def cost() -> None:
    data = simulate.genome(_FIRST_SEED)
    data["sample"] = data["condition"].astype(str) + data["t"].astype(str)
    truth = by_subject(data, "gene", "cluster")
    terms = (
        "var(sample)",
        "var(s(t))",
        "var(cluster)",
        "student(gene)",
        "student()",
        "ar1(t)",
        "matern(t)",
    )
    for errors in (*terms, "auto"):
        ours, plain = alternate(
            lambda errors=errors: mfda(GENOME, data, 28, errors=errors),
            lambda: mfda(GENOME, data, 28),
            repeats=3,
        )
        found = agreement(mfda(GENOME, data, 28, errors=errors).labels, truth)
        show(errors, {"times the plain fit": ours / plain, "agreement": found})


def growth() -> None:
    """The recommended call, on ever more genes."""
    for genes in 2000, 20_000, 200_000:
        data = simulate.genome(_FIRST_SEED, genes=genes)
        seconds, fit = timed(lambda data=data: mfda(GENOME, data, "auto", errors="auto"))
        truth, oracle = (by_subject(data, "gene", name) for name in ("cluster", "oracle"))
        figures = {"agreement": agreement(fit.labels, truth), "oracle": agreement(oracle, truth)}
        show(f"{genes:,} genes", {"seconds": seconds, "K": fit.K, **figures})


if __name__ == "__main__":
    tools.run([coverage, cost, growth])
