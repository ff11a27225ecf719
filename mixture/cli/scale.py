"""What kind of values these are: counts, abundances that need a logarithm, or neither.

Counts vary about their mean at least as much as the Poisson's do, and the smaller ones are
relatively the noisier. Abundances, such as intensities and TPM, differ among subjects by orders of
magnitude. Logarithms and ordinary measurements do neither.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from mixture.cli.inputs import Dataset
from ssanova.core import Array

_MOST_SUBJECTS = 2000
_LARGEST_LOG, _LARGEST_USUAL_COUNT = 50, 2e4
# Zeros mean "not detected" if they are not rare, and yet no value comes near them.
_ZERO_SHARE, _GAP = 0.005, 10
_SAYS_COUNTS = re.compile(r"(?i)count|salmon|kallisto|rsem")
_SAYS_ABUNDANCE = re.compile(r"(?i)[tc]pm|[fr]pkm|intensit|protein|lfq|norm")


@dataclass(frozen=True)
class Scale:
    kind: Literal["counts", "abundances", "plain"]
    could_be_counts: bool = False  # once rounded
    fractional: int = 0
    zeros: int = 0
    zeros_are_gaps: bool = False

    def logged(self, name: str) -> str:
        return f"log2({name} + 1)" if self.zeros and not self.zeros_are_gaps else f"log2({name})"


def scale_of(dataset: Dataset, predictors: Sequence[str], path: str) -> Scale:
    """Samples that agree in the predictors are replicates. The file's name may settle a doubt."""
    table, response = dataset.table.reset_index(drop=True), dataset.response
    if response is None or dataset.subject is None or table[response].dtype.kind not in "iuf":
        return Scale("plain")
    keys = [table[name] for name in predictors if name in dataset.design.columns]
    cells = table.groupby(keys, observed=True, dropna=False).ngroup() if keys else table.index
    values = table[response].to_numpy(float, na_value=np.nan)
    return _scale(
        values, pd.factorize(table[dataset.subject])[0], cells.to_numpy(), Path(path).name
    )


def _scale(values: Array, subjects: Array, cells: Array, name: str) -> Scale:
    known = np.isfinite(values) & (subjects >= 0)
    values, subjects, cells = values[known], subjects[known], cells[known]
    positive = values[values > 0]
    if not len(positive) or values.min() < 0:
        return Scale("plain")
    zeros, fractional = len(values) - len(positive), int(np.count_nonzero(positive % 1))
    gaps = zeros > _ZERO_SHARE * len(values) and positive.min() > _GAP
    mean, variance = _noise(values, subjects, cells)
    is_noisy = len(mean) > 0 and np.mean(variance > 0.3 * mean) > 0.75
    is_wide = positive.max() > _LARGEST_LOG and _spread(mean) > 8
    could_be_counts = is_noisy and not gaps and (not fractional or positive.max() > _LARGEST_LOG)
    if not could_be_counts:
        is_counts = False
    elif not fractional:
        is_counts = positive.min() <= _GAP or np.median(positive) < _LARGEST_USUAL_COUNT
    elif _SAYS_ABUNDANCE.search(name) or np.median(positive) > _LARGEST_USUAL_COUNT:
        is_counts = False
    else:
        mostly_whole = fractional < 0.8 * len(positive)
        is_counts = (
            bool(_SAYS_COUNTS.search(name)) or mostly_whole or _has_shot_noise(mean, variance)
        )
    needs_log = is_wide or (positive.max() > _LARGEST_LOG and _noise_grows(mean, variance))
    kind: Literal["counts", "abundances", "plain"] = (
        "counts" if is_counts else "abundances" if needs_log else "plain"
    )
    return Scale(kind, bool(could_be_counts), fractional, zeros, bool(gaps))


def _noise(values: Array, subjects: Array, cells: Array) -> tuple[Array, Array]:
    """Subjects' means and variances: among replicates, or else from second differences."""
    rows = pd.DataFrame({"y": values, "subject": subjects, "cell": cells})
    rows = rows[subjects % (1 + subjects.max() // _MOST_SUBJECTS) == 0]
    rows = rows.sort_values(["subject", "cell"])
    variance = rows.groupby(["subject", "cell"])["y"].var().groupby("subject").mean()
    if variance.count() < len(variance) / 2:
        second = rows.groupby("subject")["y"].diff().groupby(rows["subject"]).diff()
        variance = (second**2 / 6).groupby(rows["subject"]).mean()
    mean = rows.groupby("subject")["y"].mean()
    usable = (mean > 0) & (variance > 0)
    return mean[usable].to_numpy(), variance[usable].to_numpy()


def _spread(mean: Array) -> float:
    return float(np.quantile(mean, 0.95) / np.quantile(mean, 0.05)) if len(mean) else 1.0


def _noise_grows(mean: Array, variance: Array) -> bool:
    """Whether the noise is large, and about in proportion to the level."""
    if len(mean) < 10 or _spread(mean) < 2 or np.median(variance / mean**2) < 0.1**2:
        return False
    return bool(np.polyfit(np.log(mean), np.log(variance), 1)[0] > 1.3)


def _has_shot_noise(mean: Array, variance: Array) -> bool:
    """Whether 1/mean plus a constant explains the squared relative noise better than a constant."""
    observed = np.log(variance / mean**2)
    constants = np.exp(np.median(observed)) * np.linspace(0, 1, 11)[:, None]
    return bool((observed - np.log(1 / mean + constants)).var(axis=1).min() < observed.var())
