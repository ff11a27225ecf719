"""Time the options of a matrix of genes by samples, as a ratio to ``pandas.read_csv``.

python -m benchmarks.reading [--genes 60000] [--samples 200] [--repeats 3]
"""

import argparse
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.tools import alternate
from ssanova import from_wide, read_table


def write_matrix(path: Path, kind: str, genes: int, names: list[str]) -> None:
    """Write counts, or log ratios of which one in twenty is missing."""
    rng = np.random.default_rng(0)
    shape = (genes, len(names))
    if kind == "counts":
        values = rng.negative_binomial(2, 0.01, shape)
    else:
        values = np.where(rng.random(shape) < 0.05, np.nan, rng.normal(size=shape).round(4))
    ids = pd.Index([f"ENSG{i:011}" for i in range(genes)], name="gene")
    pd.DataFrame(values, ids, names).to_csv(path, na_rep="NA")


def main(genes: int = 60_000, samples: int = 200, repeats: int = 3) -> None:
    """Print a line for each kind of matrix, at full size and at a tenth of the rows."""
    names = [f"s{j}" for j in range(samples)]
    sheet = pd.DataFrame({"sample": names, "time": range(samples), "condition": "control"})
    readers = [pd.read_csv, read_table, lambda path: from_wide(path, sheet)]
    print(f"{'matrix':<28}{'read_csv':>9}{'read_table':>20}{'from_wide':>20}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "matrix.csv")
        for kind in ("log ratios", "counts"):
            for rows in (genes // 10, genes):
                write_matrix(path, kind, rows, names)
                peer, *ours = alternate(*(partial(each, path) for each in readers), repeats=repeats)
                ratios = "".join(f"{own:>10.2f} s ({own / peer:.2f}x)" for own in ours)
                print(f"{f'{kind}, {rows:,} by {samples}':<28}{peer:>7.2f} s{ratios}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(argument_default=argparse.SUPPRESS)
    for option in ("--genes", "--samples", "--repeats"):
        parser.add_argument(option, type=int)
    main(**vars(parser.parse_args()))
