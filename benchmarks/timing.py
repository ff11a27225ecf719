"""Coverage of the intervals for landmarks and delays, and how often a false one is found.

    python -m benchmarks.timing [population mixture]

The environment's ``SETS`` is the number of data sets in each row, and ``SEED`` the first seed.
"""

import os
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

from benchmarks import tools
from mixture import mfda
from ssanova import ssanova

SETS, SEED = int(os.environ.get("SETS", "200")), int(os.environ.get("SEED", "70000"))
Curve = Callable[[np.ndarray], np.ndarray]
_FINE = np.linspace(0, 1, 4001)
_FAMILIES = {"gaussian": {}, "counts": {"family": "negative_binomial"}}


def shape(name: str, rng: np.random.Generator) -> Curve:
    """A curve on [0, 1] with a random place and width, that rises or falls by about 1.5."""
    middle, width = rng.uniform(0.35, 0.5), rng.uniform(0.09, 0.16)
    height = rng.choice([-1, 1]) * rng.uniform(1, 2)
    shapes = {
        "bump": lambda t: np.exp(-(((t - middle) / width) ** 2) / 2),
        "pulse": lambda t: (u := np.maximum(t, 0) / (middle - 0.15)) ** 2 * np.exp(2 - 2 * u),
        "step": lambda t: (1 + np.tanh((t - middle) / width)) / 2,
        "wave": lambda t: np.sin(2 * np.pi * (t - middle / 2 + 0.05)) / 2,
        "flat": lambda t: 0 * t,
    }
    return lambda t: height * shapes[name](t)


def truth(curve: Curve) -> dict[str, float]:
    """The landmarks, less a peak or trough that is no turning point: those are always covered."""
    values = curve(_FINE) - curve(_FINE[:1])
    change = values[np.abs(values).argmax()]
    if not change:
        return {}
    found = {"change": change, "half_time": _FINE[(values / change >= 0.5).argmax()]}
    for name, signed in ("peak_time", values), ("trough_time", -values):
        if signed.max() > max(signed[0], signed[-1]) + 0.02:
            found[name] = _FINE[signed.argmax()]
    return found


def subjects(
    rng: np.random.Generator, curves: dict[str, Curve], count: int, family: str, crossed: bool
) -> pd.DataFrame:
    """Each is seen at 12 times: in both groups if ``crossed``, and otherwise in one."""
    index = pd.MultiIndex.from_product([curves, range(count), np.linspace(0, 1, 12)])
    data = index.to_frame(index=False, name=["g", "id", "t"])
    data["id"] += 0 if crossed else count * (data["g"] == "b")
    mean = np.where(data["g"] == "a", curves["a"](data["t"].values), curves["b"](data["t"].values))
    mean += rng.normal(0, 0.5, 2 * count)[data["id"]]
    if family == "gaussian":
        return data.assign(y=mean + rng.normal(0, 0.4, len(data)))
    return data.assign(y=rng.negative_binomial(5, 5 / (5 + np.exp(2.5 + mean))))


def pair(curve: Curve, delayed: bool, rng: np.random.Generator) -> tuple[dict[str, Curve], float]:
    """The second curve always has another level and height."""
    lag, height = delayed * rng.uniform(0.03, 0.15), rng.uniform(0.5, 1.5)
    return {"a": curve, "b": lambda t: 0.3 + height * curve(t - lag)}, lag


def judged(fit, curves: dict[str, Curve], lag: float) -> list[tuple[str, bool]]:
    table, rows = fit.landmarks().set_index(["g", "landmark"]), []
    for g, curve in curves.items():
        own = table.loc[g]
        for name, value in (true := truth(curve)).items():
            rows.append((name, own.lower[name] <= value <= own.upper[name]))
        rows.append(("has a peak" if true else "false peak", own.estimate.notna()["peak_time"]))
    delay = fit.delay("g", "a", "b")
    shown = delay.lower > 0 or delay.upper < 0
    if not lag or not true:
        return [*rows, ("false delay", shown)]
    return [*rows, ("delay", delay.lower <= lag <= delay.upper), ("delay found", shown)]


def report(results: list[tuple[str, str, bool]]) -> None:
    table = pd.DataFrame(results, columns=["case", "figure", "holds"])
    shares = table.pivot_table("holds", "case", "figure", margins=True).drop(columns="All")
    print(shares.to_string(float_format="{:.1%}".format, na_rep=""), flush=True)


def population() -> None:
    """Two groups of 10 subjects."""
    for family, options in _FAMILIES.items():
        results = []
        for j, name in enumerate(["bump", "pulse", "step", "wave", "flat"]):
            for seed in range(SEED, SEED + SETS):
                rng = np.random.default_rng([seed, j])
                curves, lag = pair(shape(name, rng), seed % 2 == 1, rng)
                data = subjects(rng, curves, 10, family, crossed=False)
                fit = ssanova("y ~ s(t) * g + (1|id)", data, **options)
                results += [(name, *row) for row in judged(fit, curves, lag)]
        print(f"{family}, {SETS} data sets a row")
        report(results)


def mixture() -> None:
    """Four clusters of 30 genes, each gene in both groups."""
    names = ["bump", "step", "wave", "flat"]
    for family, options in _FAMILIES.items():
        results = []
        for seed in range(SEED, SEED + SETS // 2):
            rng = np.random.default_rng([seed, 9])
            pairs = [pair(shape(name, rng), seed % 2 == 1, rng) for name in names]
            parts = [subjects(rng, curves, 30, family, crossed=True) for curves, _ in pairs]
            data = pd.concat(part.assign(id=part["id"] + 100 * k) for k, part in enumerate(parts))
            fit = mfda("y ~ s(t) * g + (1|id)", data, K=4, **options)
            for k, ids in fit.labels.groupby(fit.labels).groups.items():
                kind = pd.Series(ids // 100).mode()[0]
                results += [(names[kind], *row) for row in judged(fit.cluster(k), *pairs[kind])]
        print(f"{family}, {SETS // 2} mixtures")
        report(results)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    tools.run([population, mixture])
