"""Coverage, false alarms and power on repeated measures, with default arguments.

Forty subjects in two groups are each measured at 20 times. Run as
``python -m benchmarks.repeated [data sets]``.
"""

import sys

import numpy as np
import pandas as pd

from ssanova import ssanova

FORMULA = "y ~ s(t) * g + (1|id)"
# The bump is a Gaussian curve, about a quarter of the range wide at half its height.
CENTRE, WIDTH = 0.5, 0.1


def truth(t: pd.Series, g: pd.Series, bump: float) -> pd.Series:
    return np.sin(2 * np.pi * t) + bump * (g == "b") * np.exp(-(((t - CENTRE) / WIDTH) ** 2) / 2)


def simulate(seed: int, bump: float = 0.0) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    subject = np.repeat(np.arange(40), 20)
    data = pd.DataFrame({"id": subject, "t": np.tile(np.linspace(0, 1, 20), 40)})
    data["g"] = np.where(subject < 20, "a", "b")
    noise = rng.normal(0, 0.5, 40)[subject] + rng.normal(0, 0.4, len(data))
    return data.assign(y=truth(data["t"], data["g"], bump) + noise)


def trial(seed: int, bump: float) -> dict[str, float]:
    fit = ssanova(FORMULA, simulate(seed, bump))
    pointwise, simultaneous = fit.curves(), fit.curves(simultaneous=True)
    true, pvalues = truth(pointwise["t"], pointwise["g"], bump), fit.terms["pvalue"]
    return {
        "pointwise band covers, share of the curve": covered(pointwise, true).mean(),
        "simultaneous band covers both whole curves": covered(simultaneous, true).all(),
        "difference() finds a difference": fit.difference("g", "b", "a").pvalue < 0.05,
        "the test of g rejects": pvalues["g"] < 0.05,
        "the test of s(t):g rejects": pvalues["s(t):g"] < 0.05,
    }


def covered(band: pd.DataFrame, true: pd.Series) -> pd.Series:
    return true.between(band["lower"], band["upper"])


def main(count: int = 500) -> None:
    table = {
        title: pd.DataFrame([trial(seed, bump) for seed in range(count)]).mean()
        for title, bump in [("no difference", 0.0), ("bump of height 1", 1.0)]
    }
    print(f"{FORMULA}, {count} data sets a column, at 95% and 5%")
    print(pd.DataFrame(table).to_string(float_format="{:.1%}".format))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
