"""Real curves, with ``errors="auto"``, beside k-means, Ward, a Gaussian mixture and mclust.

python -m benchmarks.real [peers true_K auto_K example function smooth_population]

The data are read from the folder named by the environment variable SSANOVA_DATA: growth.csv and
phoneme.csv; in curves/, long tables of id, t, y, label and perhaps condition; and for ``function``
the matrices yeast_gasch.csv and fission.csv.gz, with their sample sheets and GO slim sets.
"""

import os
import time
import warnings
from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import xlogy
from sklearn.cluster import AgglomerativeClustering
from sklearn.mixture import GaussianMixture

from benchmarks import tools
from benchmarks.tools import agreement, by_subject, show
from mixture import mfda
from ssanova import datasets, from_wide, read_table
from ssanova.tables import read_gmt

FOLDER = Path(os.environ.get("SSANOVA_DATA", "."))
_MCLUST = """
suppressMessages(library(mclust)); set.seed(0)
x <- as.matrix(data[-1]); K <- as.integer(given)
models <- c("EII", "VII", "EEI", "VEI", "EVI", "VVI", if (ncol(x) <= 30) "EEE")
for (G in list(K, 1:9)) cat(Mclust(x, G, models, verbose = FALSE)$classification, "")
"""


def labelled() -> Iterator[tuple[str, pd.DataFrame]]:
    names = {"gene": "id", "experiment": "condition", "time": "t", "expression": "y"}
    yield "spellman", datasets.load("yeast").rename(columns={**names, "phase": "label"}).dropna()
    if not (FOLDER / "curves").is_dir():
        print("The other sets are skipped. Set SSANOVA_DATA to the folder that holds them.")
        return
    growth = pd.read_csv(FOLDER / "growth.csv")
    yield "growth", growth.rename(columns={"age": "t", "height": "y", "sex": "label"})
    phoneme = pd.read_csv(FOLDER / "phoneme.csv").rename(columns={"class": "label"})
    yield (
        "phoneme",
        phoneme.melt(["id", "label"], var_name="t", value_name="y").astype({"t": float}),
    )
    for path in sorted(FOLDER.glob("curves/*.csv.gz")):
        yield path.name.removesuffix(".csv.gz"), pd.read_csv(path).dropna()


def _over_sets(study: Callable[[pd.DataFrame, pd.Series], dict[str, float]]) -> None:
    rows = []
    for name, data in labelled():
        with warnings.catch_warnings(action="ignore"):
            rows.append(study(data, by_subject(data, "id", "label")))
        show(name, rows[-1])
    show("mean", pd.DataFrame(rows).mean().to_dict())


def _formula(data: pd.DataFrame) -> str:
    return f"y ~ s(t){' * condition' * ('condition' in data)} + (1|id)"


def _interpolated(data: pd.DataFrame) -> pd.DataFrame:
    """Subjects by times, for the peers. Subjects' own times go to a grid of 30."""
    blocks = []
    for _, part in data.groupby(data.get("condition", 0 * data["y"])):
        grid = np.unique(part["t"])
        if len(grid) * part["id"].nunique() > 5 * len(part):
            grid = np.quantile(part["t"], np.linspace(0, 1, 30))
        curves = part.sort_values("t").groupby("id")
        blocks.append(pd.DataFrame({i: np.interp(grid, x["t"], x["y"]) for i, x in curves}).T)
    matrix = pd.concat(blocks, axis=1, ignore_index=True)
    return matrix.fillna(matrix.mean())


def _z_scores(matrix: pd.DataFrame) -> pd.DataFrame:
    return matrix.sub(matrix.mean(axis=1), axis=0).div(matrix.std(axis=1) + 1e-12, axis=0)


def peers() -> None:
    def study(data: pd.DataFrame, truth: pd.Series) -> dict[str, float]:
        matrix, K = _interpolated(data), truth.nunique()
        told, free = np.reshape(tools.in_r(_MCLUST, matrix.reset_index(), str(K)), (2, -1))
        labels = {
            "k-means": tools.k_means(matrix, K),
            "Ward": AgglomerativeClustering(K).fit_predict(matrix),
            "Gaussian mixture": tools.gaussian_mixture(matrix, K),
            "mclust": told,
            "mclust, K free": free,
        }
        return {name: agreement(pd.Series(x, matrix.index), truth) for name, x in labels.items()}

    _over_sets(study)


def true_K() -> None:
    def study(data: pd.DataFrame, truth: pd.Series) -> dict[str, float]:
        K, matrix = truth.nunique(), _interpolated(data)
        ours = mfda(_formula(data), data, K, errors="auto").labels
        peer = pd.Series(tools.k_means(matrix, K), matrix.index)
        ward = pd.Series(AgglomerativeClustering(K).fit_predict(matrix), matrix.index)
        labels = {"ours": ours, "k-means": peer, "Ward": ward}
        return {name: agreement(each, truth) for name, each in labels.items()}

    _over_sets(study)


def auto_K() -> None:
    """With the CPU seconds of the call, and of scikit-learn's sweep of models and K."""

    def study(data: pd.DataFrame, truth: pd.Series) -> dict[str, float]:
        matrix = _interpolated(data).to_numpy()
        start = time.process_time()
        fit = mfda(_formula(data), data, "auto", errors="auto", n_jobs=1)
        middle = time.process_time()
        for kind, K in product(("full", "tied", "diag", "spherical"), range(1, 10)):
            model = GaussianMixture(K, covariance_type=kind, reg_covar=1e-4, random_state=0)
            model.fit(matrix / matrix.std())
        seconds = {"seconds": middle - start, "sweep": time.process_time() - middle}
        sizes = {"K": fit.K, "classes": truth.nunique()}
        return {"agreement": agreement(fit.labels, truth), **sizes, **seconds}

    _over_sets(study)


def example() -> None:
    """The recommended call on the bundled yeast, beside the plain fit at K = 5."""
    yeast, seconds = datasets.load("yeast"), {}
    for name, options in [("plain", {"K": 5}), ("auto", {"K": "auto", "errors": "auto"})] * 2:
        start = time.process_time()
        mfda("expression ~ s(time) * experiment + (1|gene)", yeast, **options)
        seconds[name] = time.process_time() - start
    show("yeast", {**seconds, "ratio": seconds["auto"] / seconds["plain"]})


def smooth_population() -> None:
    """How often one population, whose subjects vary smoothly, is not said to have gaps."""
    u = np.linspace(0, 1, 10)
    shapes = {
        "slopes": lambda z: np.sin(2 * np.pi * u) + 1.5 * z * (u - 0.5),
        "amplitudes": lambda z: np.sin(2 * np.pi * u) * (1 + 0.5 * z),
        "phases": lambda z: np.sin(2 * np.pi * (u + 0.1 * z)),
    }
    for name, shape in shapes.items():
        found = []
        for seed, n in enumerate([60, 150, 400] * 4, 100):
            rng = np.random.default_rng(seed)
            y = rng.normal(shape(rng.normal(size=(n, 1))) + rng.normal(0, 0.5, (n, 1)), 0.3)
            who, t = np.indices(y.shape).reshape(2, -1)
            data = {"id": who, "t": t, "y": y.ravel()}
            found.append(mfda("y ~ s(t) + (1|id)", data, "auto", errors="auto").is_continuum)
        show(name, {"no gap": np.mean(found), "of": len(found)})


def information(labels: pd.Series, sets: dict[str, list[str]]) -> float:
    """What the labels say about membership of the sets, beyond chance (Gibbons and Roth, 2002)."""
    labels = labels[labels.index.isin(set().union(*sets.values()))]
    members = np.array([labels.index.isin(each) for each in sets.values()], float)
    members = members[(members.sum(axis=1) >= 10) & (members.sum(axis=1) <= 500)]

    def total(codes: np.ndarray) -> float:
        inside = members @ np.eye(codes.max() + 1)[codes]
        joint = np.stack([inside, np.bincount(codes) - inside]) / len(codes)
        apart = joint.sum(axis=0) * joint.sum(axis=2, keepdims=True)
        return float(xlogy(joint, joint / apart).sum())

    codes, rng = pd.factorize(labels)[0], np.random.default_rng(0)
    return total(codes) - np.mean([total(rng.permutation(codes)) for _ in range(20)])


def genomes() -> Iterator[tuple[str, str, pd.DataFrame, dict, pd.DataFrame, dict]]:
    """The name, formula, long table and arguments; the peers' matrix; and the sets."""
    matrix = read_table(FOLDER / "yeast_gasch.csv").set_index("gene").dropna(thresh=14)
    long = from_wide(matrix.reset_index(), FOLDER / "yeast_gasch_samples.csv", subject="gene")
    filled, sets = matrix.fillna(matrix.mean()), read_gmt(FOLDER / "yeast_go_slim.gmt")
    yield "Gasch", "y ~ s(time) * condition + (1|gene)", long, {}, filled, sets

    counts = read_table(FOLDER / "fission.csv.gz").set_index("gene")
    counts, sheet = counts[counts.mean(axis=1) >= 5], FOLDER / "fission_samples.csv"
    logs = np.log(counts[(counts > 0).all(axis=1)])
    sizes = np.exp(logs.sub(logs.mean(axis=1), axis=0).median())
    matrix = np.log2(counts / sizes + 4)
    matrix, sets = matrix.sub(matrix.mean(axis=1), axis=0), read_gmt(FOLDER / "fission_go_slim.gmt")
    formula = "y ~ s(time) * condition + (1|gene)"
    yield (
        "fission, logs",
        formula,
        from_wide(matrix.reset_index(), sheet, subject="gene"),
        {},
        matrix,
        sets,
    )
    long = from_wide(counts.reset_index(), sheet, subject="gene")
    long["depth"] = np.log(sizes)[long["sample"].astype(str)].to_numpy()
    yield (
        "fission, counts",
        formula,
        long,
        {"family": "negative_binomial", "offset": "depth"},
        matrix,
        sets,
    )


def function() -> None:
    if not (FOLDER / "fission.csv.gz").exists():
        print("function: skipped. Set SSANOVA_DATA to the folder that holds its data.")
        return
    for name, formula, data, arguments, matrix, sets in genomes():
        with warnings.catch_warnings(action="ignore"):
            ours = information(mfda(formula, data, 16, errors="auto", **arguments).labels, sets)
        peer = max(information(tools.k_means(x, 16), sets) for x in (matrix, _z_scores(matrix)))
        show(name, {"ours": ours, "k-means": peer, "ratio": ours / peer})


if __name__ == "__main__":
    tools.run([peers, true_K, auto_K, example, function, smooth_population])
