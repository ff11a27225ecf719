"""Whether one population's bands and tests hold their level, with default arguments.

python -m benchmarks.bands [real speakers overlap hunt] [--sets N] [--first SEED]

``real`` reads the folder named by SSANOVA_DATA, as ``benchmarks.real`` does.
"""

import argparse
import os
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr

from benchmarks.designs import KINDS, errors_of
from benchmarks.tools import in_r, show
from ssanova import compare, datasets, ssanova

CURVES = "y ~ s(t) * fixed(g) + (s(t)|id)"
_ANGLES = np.linspace(0.5, 2.6, 20)
# Prints the p-value of s(b) in each set.
_MGCV_TEST = """
suppressMessages(library(mgcv))
for (rows in split(data, data$set)) {
  ends <- if (given[1] == "cc") list(a = c(0, 1))
  fit <- gam(y ~ s(a, bs = given[1]) + s(b), data = rows, knots = ends, method = "REML")
  cat(summary(fit)$s.pv[2], "")
}
"""


def real_curves(folder: Path) -> dict[str, pd.DataFrame]:
    """Four sets, each with the columns id, g, t and y."""
    tongues = pd.read_csv(folder / "raw" / "tongue_davidson.csv").dropna()
    across, up = tongues["X"] - tongues["X"].mean(), tongues["Y"].max() + 60 - tongues["Y"]
    tongues = tongues.assign(
        id=tongues["word"] + tongues["repetition"].astype(str),
        t=np.arctan2(up, across),
        y=np.hypot(across, up),
    )
    names = {"word": "g", "sex": "g", "label": "g", "Diet": "g", "age": "t", "Time": "t"}
    names |= {"height": "y", "weight": "y", "Chick": "id"}
    sets = {
        "tongues": tongues,
        "growth": pd.read_csv(folder / "growth.csv"),
        "poblenou": pd.read_csv(folder / "curves" / "poblenou.csv.gz"),
        "chicks": datasets.load("chickweight"),
    }
    return {name: data.rename(columns=names)[["id", "g", "t", "y"]] for name, data in sets.items()}


def error_ratios(data: pd.DataFrame) -> pd.Series:
    """The standard error of the first two groups' difference, over the two-sample one, by time.

    Curves with times of their own are interpolated, over the range that they all cover.
    """
    subjects = data.sort_values("t").groupby("id", observed=True)
    times = np.unique(data["t"])
    if len(times) > 50:
        times = np.linspace(subjects["t"].min().max(), subjects["t"].max().min(), 20)
    values = {i: np.interp(times, x["t"], x["y"], np.nan, np.nan) for i, x in subjects}
    groups = pd.DataFrame(values, times).T.groupby(subjects["g"].first(), observed=True)
    counts = groups.count()
    pooled = (groups.var() * (counts - 1)).sum() / (counts - 1).sum()
    plain = np.sqrt(pooled * (1 / counts[:2]).sum())
    difference = ssanova(CURVES, data).difference("g", *counts.index[:2], newdata={"t": times})
    return difference.table["se"].to_numpy() / plain


def real(options: argparse.Namespace) -> None:
    if "SSANOVA_DATA" not in os.environ:
        print("The real curves are skipped. Set SSANOVA_DATA to the folder that holds them.")
        return
    for name, data in real_curves(Path(os.environ["SSANOVA_DATA"])).items():
        start, ratios = time.process_time(), error_ratios(data)
        figures = {"median": ratios.median(), "least": ratios.min(), "greatest": ratios.max()}
        show(f"{name}, se over the plain one", {**figures, "seconds": time.process_time() - start})


def arch(t: pd.Series) -> pd.Series:
    return 50 + 8 * np.sin(t)


def simulate_speakers(seed: int, count: int, rough: bool) -> pd.DataFrame:
    """Two equal groups. Each speaker says a sound twice, measured at 20 angles.

    Smooth speakers differ in level and in two waves. Rough ones follow Ornstein and Uhlenbeck.
    """
    rng, t = np.random.default_rng(seed), _ANGLES
    shapes = np.column_stack([np.full(len(t), 3), 2 * np.sin(2 * t), np.cos(3 * t)])
    if rough:
        shapes = 3 * np.linalg.cholesky(np.exp(-np.abs(t[:, None] - t)))
    own = rng.normal(size=(count, shapes.shape[1])) @ shapes.T
    speaker, angle = np.indices((count, 2, len(t)))[[0, 2]].reshape(2, -1)
    data = pd.DataFrame({"id": speaker, "g": np.array(["a", "b"])[speaker % 2], "t": t[angle]})
    return data.assign(y=rng.normal(arch(data["t"]) + own[speaker, angle], 0.5))


def speaker_trial(seed: int, count: int, rough: bool) -> dict[str, float]:
    fit = ssanova(CURVES, simulate_speakers(seed, count, rough))
    band, pvalues = fit.curves(), fit.terms["pvalue"]
    return {
        "covered": arch(band["t"]).between(band["lower"], band["upper"]).mean(),
        "difference": fit.difference("g", "a", "b").pvalue < 0.05,
        "g": pvalues["fixed(g)"] < 0.05,
        "s(t):g": pvalues["s(t):fixed(g)"] < 0.05,
    }


def speakers(options: argparse.Namespace) -> None:
    """The share of the true curves that the bands cover, and of the tests that reject."""
    for count in 10, 30:
        for rough in False, True:
            start = time.process_time()
            trials = pd.DataFrame([speaker_trial(seed, count, rough) for seed in options.seeds])
            seconds = (time.process_time() - start) / len(trials)
            title = f"{count} {'rough' if rough else 'smooth'} speakers"
            show(title, {**trials.mean(), "seconds": seconds})


def simulate_overlap(kind: str, seed: int, effect: float) -> pd.DataFrame:
    """A strong smooth of a, and ``effect`` times a smooth of b, where a and b overlap."""
    rng = np.random.default_rng(seed)
    if kind == "season":
        days = np.arange(293) * 5.0
        a, b = days % 365.25 / 365.25, days / days[-1]
    else:
        normal = rng.normal(size=(2, 200))
        share = float(kind)
        a, b = ndtr([normal[0], share * normal[0] + np.sqrt(1 - share**2) * normal[1]])
    mean = np.sin(2 * np.pi * a) + effect * np.cos(2 * np.pi * b)
    return pd.DataFrame({"a": a, "b": b, "y": rng.normal(mean, 0.2 if kind == "season" else 0.5)})


def overlap_formula(kind: str) -> str:
    return "y ~ s(a, kind='periodic', domain=(0, 1))" if kind == "season" else "y ~ s(a)"


def overlap(options: argparse.Namespace) -> None:
    """How often s(b) is found, beside a season or a covariate of this correlation. It needs R."""
    for kind, effect in ("season", 0.05), ("0.7", 0.2), ("0.9", 0.3), ("0.98", 0.5):
        for size in 0, effect:
            sets = {seed: simulate_overlap(kind, seed, size) for seed in options.seeds}
            pvalues = pd.DataFrame([_overlap_pvalues(kind, data) for data in sets.values()])
            table = pd.concat(sets, names=["set"]).reset_index("set")
            pvalues["mgcv"] = in_r(_MGCV_TEST, table, "cc" if kind == "season" else "tp")
            show(f"overlap {kind}, effect {size}", dict((pvalues < 0.05).mean()))


def _overlap_pvalues(kind: str, data: pd.DataFrame) -> dict[str, float]:
    small = ssanova(overlap_formula(kind), data)
    large = small.update(". ~ . + s(b)")
    return {
        "terms": large.terms["pvalue"]["s(b)"],
        "compare": compare(small, large)["pvalue"].iloc[1],
    }


def hunt(options: argparse.Namespace) -> None:
    """In random designs: the share of each true curve that is covered, and the largest error."""
    for kind in options.kinds:
        tables = [table for seed in options.seeds for table in errors_of(seed, kind)[0]]
        largest = np.array([table["z"].abs().max() for table in tables])
        covered = np.mean([table["covers"].mean() for table in tables])
        show(kind, {"covered": covered, "largest": largest.max(), "beyond 6": (largest > 6).sum()})


def main() -> None:
    studies = {study.__name__: study for study in (real, speakers, overlap, hunt)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(studies))
    parser.add_argument("--sets", type=int, default=200, help="simulated for each figure")
    parser.add_argument("--first", type=int, default=10_000, help="the first seed")
    parser.add_argument("--kinds", nargs="*", default=KINDS, help="of design, in the hunt")
    options = parser.parse_args()
    options.seeds = range(options.first, options.first + options.sets)
    warnings.simplefilter("ignore")
    for name in options.studies:
        studies[name](options)


if __name__ == "__main__":
    main()
