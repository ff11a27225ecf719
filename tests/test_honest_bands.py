"""A hunt for confident wrong curves, over random designs around known smooth curves.

Each seed draws one to five conditions of unequal sizes, even, random or geometric times, gaps in
some conditions, replicates, subjects, a family and the noise. Raise SEEDS to hunt further.
"""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from mixture import mfda
from ssanova import ssanova

SEEDS = 24
FLAT = 1048  # whose criterion is flat to rounding in two of the θ
MANY = 6.0  # standard errors


@dataclass
class Truth:
    """A shared curve, and for each condition a shift and perhaps a departure of its own."""

    waves: np.ndarray
    shifts: np.ndarray
    log_time: bool

    @classmethod
    def draw(cls, rng, log_time):
        sizes = np.array([1, *[rng.choice([0, 0.3, 1])] * 5])[:, None, None]
        waves = sizes * rng.normal(size=(6, 2, 4)) / np.arange(1, 5) ** 1.5
        return cls(waves, rng.choice([0, 1]) * rng.normal(size=5), log_time)

    def __call__(self, table):
        t, g = table["t"].to_numpy(), table["g"].to_numpy(int) if "g" in table else 0
        u = np.log1p(t) / np.log(101) if self.log_time else t / 100
        angles = np.pi * u[:, None] * np.arange(1, 5)
        waves = self.waves[0] + self.waves[1 + g]
        return (np.stack([np.sin(angles), np.cos(angles)], 1) * waves).sum((1, 2)) + self.shifts[g]


def draw_design(rng):
    """The design points with their replicates, and whether the times are geometric."""
    count, spacing = rng.integers(8, 30), rng.choice(["even", "random", "geometric"])
    times = {
        "even": np.linspace(0, 100, count),
        "random": rng.uniform(0, 100, count),
        "geometric": np.geomspace(1, 101, count) - 1,
    }[spacing]
    rows = []
    for g in range(rng.integers(1, 6)):
        kept = np.sort(times)
        if g and rng.random() < 0.5:
            start = rng.integers(count - count // 3)
            kept = np.delete(kept, range(start, start + count // 3))
        rows += [(t, g) for t in kept.repeat(rng.integers(1, 5))]
    return pd.DataFrame(rows, columns=["t", "g"]).astype({"g": "category"}), spacing == "geometric"


def draw_fit(seed):
    """A fit's curves on the link scale, each with its truth."""
    rng = np.random.default_rng(seed)
    points, geometric = draw_design(rng)
    truths = [Truth.draw(rng, geometric) for _ in range(2)]
    smooth = rng.choice(["s(t)", "s(t, kind='adaptive')"], p=[0.85, 0.15])
    formula = f"y ~ {smooth}" + " * g" * (points["g"].nunique() > 1)
    noise, kind = rng.choice([0.1, 0.3, 0.6]), ["rows", "subjects", "counts", "clusters"][seed % 4]
    if kind == "rows":
        data = points.assign(y=rng.normal(truths[0](points), noise))
        return [(ssanova(formula, data), truths[0])]
    if kind == "counts":
        data = points.assign(y=rng.poisson(10 * np.exp(truths[0](points))), depth=np.log(10))
        return [(ssanova(formula, data, family="poisson", offset="depth"), truths[0])]
    sizes = [20, 12] if kind == "clusters" else [12]
    subjects = (
        points.assign(id=i, y=rng.normal(truths[k](points) + rng.normal(0, 0.3), 2 * noise))
        for i, k in enumerate(np.arange(len(sizes)).repeat(sizes))
    )
    data = pd.concat(subjects).sample(frac=0.9, random_state=rng)
    if kind == "subjects":
        return [(ssanova(formula + " + (1|id)", data), truths[0])]
    fit = mfda(formula + " + (1|id)", data, K=2, n_jobs=1)
    return [(fit.cluster(k + 1), truths[k]) for k in range(2)]


def errors_of(seed):
    """Each point's error in standard errors, whether it is supported, and any warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fits = draw_fit(seed)
    tables = []
    for fit, truth in fits:
        curves = fit.curves()
        band = fit.predict(curves.assign(depth=0.0), se=True, scale="link", extrapolate=True)
        tables.append(curves.assign(z=(band["fit"] - truth(curves)) / band["se"]))
    return pd.concat(tables), [str(each.message) for each in caught]


@pytest.mark.parametrize("seed", [*range(SEEDS), FLAT])
def test_no_curve_lies_many_standard_errors_from_the_truth_in_silence(seed):
    table, messages = errors_of(seed)
    assert messages or table["z"].abs().max() < MANY
