"""Whether the bare command's clusters describe a genome's strongest changes, and how long it takes.

python -m benchmarks.responders [NAME ...]

The data are read from the folder named by the environment variable SSANOVA_DATA: for each name, a
matrix NAME.csv or NAME.csv.gz, and a sheet NAME_samples.csv. The share is worked out here from
those files and the labels, with none of the package's own code. ``cells`` is simulated.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import tools

FOLDER = Path(os.environ.get("SSANOVA_DATA", "."))
REPLICATED = "fission", "mouse_flu", "potato_abiotic", "fly_immunity", "zebrafish_mzsox"
TIMED = "yeast_gasch", "fly_proteome", "cells"


def share_following(matrix: pd.DataFrame, sheet: pd.DataFrame, labels: pd.Series) -> float:
    """Of the 100 genes, or twentieth, whose profiles vary most and thrice as much as their noise.

    One follows if it correlates above 0.7 with its cluster's mean profile. One that was screened
    out does not.
    """
    matrix = matrix[sheet["sample"]]
    if (matrix % 1 == 0).all(axis=None):
        logs = np.log(matrix[(matrix > 0).all(axis=1)])
        matrix = matrix / np.exp(logs.sub(logs.mean(axis=1), axis=0).median())
        matrix = np.log2(matrix[matrix.mean(axis=1) >= 10] + 4)
    cells = matrix.T.groupby(
        [sheet[x].to_numpy() for x in sheet.columns.drop(["sample", "replicate"])]
    )
    profiles, noise = cells.mean().T, (cells.var() / cells.count()).mean()
    profiles = profiles.sub(profiles.mean(axis=1), axis=0)
    variance = profiles.var(axis=1)
    strongest = variance[variance >= 3 * noise].nlargest(min(100, len(profiles) // 20)).index
    means = profiles.groupby(labels.reindex(profiles.index)).mean()
    follows = [x in labels and profiles.loc[x].corr(means.loc[labels[x]]) > 0.7 for x in strongest]
    return float(np.mean(follows))


def command(*words: str | Path) -> dict[str, float]:
    """Its seconds on the clock and of CPU, and its peak memory."""
    start = time.perf_counter()
    line = [sys.executable, "-m", "mixture", *map(str, words), "--no-progress", "--overwrite"]
    process = subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, used = os.wait4(process.pid, 0)
    process.returncode = status
    if status:
        sys.exit(f"This failed: {' '.join(line)}")
    seconds, cpu = time.perf_counter() - start, used.ru_utime + used.ru_stime
    return {"seconds": seconds, "CPU s": cpu, "GiB": used.ru_maxrss / 2**20}


def genome(name: str, out: Path) -> None:
    matrix, sheet = next(FOLDER.glob(f"{name}.csv*"), None), FOLDER / f"{name}_samples.csv"
    if matrix is None:
        print(f"{name} is skipped. Set SSANOVA_DATA to the folder that holds it.")
        return
    figures = command(matrix, "--samples", sheet, "--out", out)
    labels = pd.read_csv(out / "labels.csv", index_col=0)["cluster"]
    samples = pd.read_csv(sheet)
    if name not in TIMED:
        figures["follow"] = share_following(pd.read_csv(matrix, index_col=0), samples, labels)
    tools.show(name, {"clustered": len(labels), "K": labels.nunique(), **figures})


def cells(out: Path, genes: int = 2000, count: int = 5000) -> None:
    """Half the genes are flat. The rest rise, fall, peak at the fork, or rise in one lineage."""
    try:
        import anndata
    except ImportError:
        print("cells is skipped, since it needs anndata.")
        return
    from scipy.sparse import csr_matrix

    rng = np.random.default_rng(0)
    t, size = rng.uniform(size=count), rng.lognormal(0, 0.5, count)
    lineage = np.where(t < 0.4, "root", rng.choice(["red", "white"], count))
    arms = [5 * np.maximum(t - 0.4, 0) * (lineage == arm) for arm in ("red", "white")]
    shapes = np.array([0 * t, 2 * t, -2 * t, 2 * np.exp(-(((t - 0.4) / 0.15) ** 2)), *arms])
    ids = pd.Index([f"g{j}" for j in range(genes)], object)
    kind = pd.Series(rng.choice(6, genes, p=[0.5, *[0.1] * 5]), ids)
    means = np.exp(rng.normal(-1, 1, (genes, 1)) + shapes[kind]) * size
    counts = csr_matrix(rng.negative_binomial(3, 3 / (3 + means)).T.astype(np.float32))
    arm = pd.Categorical(lineage, pd.Index(np.unique(lineage), object))
    columns = {"dpt_pseudotime": t, "lineage": arm, "total_counts": (8000 * size).round()}
    obs = pd.DataFrame(columns, pd.Index([f"c{j}" for j in range(count)], object))
    out.mkdir(parents=True, exist_ok=True)
    anndata.AnnData(counts, obs, pd.DataFrame(index=ids)).write_h5ad(out / "cells.h5ad")
    figures = command(out / "cells.h5ad", "--out", out)
    labels = pd.read_csv(out / "labels.csv", index_col=0)["cluster"]
    agreement = tools.agreement(labels.reindex(ids, fill_value=0), kind)
    tools.show("cells", {"K": labels.nunique(), "agreement": agreement, **figures})


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        results = Path(os.environ.get("SSANOVA_OUT", temporary))  # to keep the reports
        for each in sys.argv[1:] or (*REPLICATED, *TIMED):
            cells(results / each) if each == "cells" else genome(each, results / each)
