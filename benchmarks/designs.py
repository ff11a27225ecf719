"""Random designs around known smooth curves, in which to hunt for confident wrong answers.

Each seed draws one to five conditions of unequal sizes, even, random or geometric times, gaps in
some conditions, replicates and the noise. The kind says what is observed there.
"""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mixture import mfda
from ssanova import ssanova
from ssanova.core import message_of

KINDS = "rows", "subjects", "counts", "clusters", "curves", "overlap"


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


def draw_fit(seed, kind):
    """A fit, or a mixture's two clusters, each with its truth on the link scale."""
    rng = np.random.default_rng(seed)
    points, geometric = draw_design(rng)
    truths = [Truth.draw(rng, geometric) for _ in range(2)]
    smooth = rng.choice(["s(t)", "s(t, kind='adaptive')"], p=[0.85, 0.15])
    formula = f"y ~ {smooth}" + " * g" * (points["g"].nunique() > 1)
    noise = rng.choice([0.1, 0.3, 0.6])
    if kind == "rows":
        data = points.assign(y=rng.normal(truths[0](points), noise))
        return [(ssanova(formula, data), truths[0])]
    if kind == "overlap":
        data = points.assign(x=rng.normal(points["t"] / 100, 0.15))

        def truth(table):
            return truths[0](table) + np.sin(3 * table["x"])

        return [
            (ssanova(formula + " + s(x)", data.assign(y=rng.normal(truth(data), noise))), truth)
        ]
    if kind == "curves":
        own = (Truth.draw(rng, geometric) for _ in range(12))
        means = (truths[0](points) + 0.3 * each(points[["t"]]) for each in own)
        data = pd.concat(points.assign(id=i, y=rng.normal(x, noise)) for i, x in enumerate(means))
        return [
            (ssanova(formula + " + (s(t)|id)", data.sample(frac=0.9, random_state=rng)), truths[0])
        ]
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


def errors_of(seed, kind):
    """A table for each curve, with each point's error ``z`` and whether the band ``covers`` it.

    And the warnings of the fit.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fits = draw_fit(seed, kind)
    tables = []
    for fit, truth in fits:
        curves = fit.curves()
        with warnings.catch_warnings(action="ignore"):
            band = fit.predict(curves.assign(depth=0.0), se=True, scale="link", extrapolate=True)
        true = truth(curves)
        z, covers = (
            (band["fit"] - true) / band["se"],
            (band["lower"] < true) & (true < band["upper"]),
        )
        tables.append(curves.assign(z=z, covers=covers))
    return tables, [message_of(each.message) for each in caught]
