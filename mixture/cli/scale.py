"""What kind of values these are: answers, counts, abundances that need a logarithm, or plain.

Counts vary about their mean at least as much as the Poisson's do, and the smaller ones are
relatively the noisier. Abundances, such as intensities and TPM, differ among subjects by orders of
magnitude. Logarithms and ordinary measurements do neither.

An assay's whole numbers are usually reads. A cohort's are as often a blood pressure or a score, so
there counts need more evidence, and decimals are never counts.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from mixture.cli.inputs import Dataset
from mixture.cli.long_table import positive_answer
from ssanova.core import Array
from ssanova.inference import piled_ends
from ssanova.tables import names_counts, names_score

# Subjects, about, from whose values the scale is judged.
_MOST_SUBJECTS = 2000
# A value above this is too large to be the logarithm of a measurement.
_LARGEST_LOG = 50
# A median above this suggests intensities, and not counts of reads.
_LARGEST_USUAL_COUNT = 2e4
# Zeros mean "not detected" if the least positive value is above this, and this many of the values'
# finest steps.
_GAP = 10
# The least positive value for that among counts, where zeros may just be rare.
_WIDE_GAP = 100
# The share of zeros up to which they count as rare.
_ZERO_SHARE = 0.005
_MOST_RANKS = 7  # A scale with more levels than Likert's longest serves as a measurement.
_PILE = 2  # times the rows of an average value
_ROWS_A_RANK = 5  # With fewer rows, values are few because the rows are.
_SMALL_COUNT = 2  # A cohort's counts reach down to this, unless they are as noisy as the Poisson's.
_SAYS_COUNTS = re.compile(r"(?i)count|salmon|kallisto|rsem")
_SAYS_ABUNDANCE = re.compile(r"(?i)[tc]pm|[fr]pkm|intensit|protein|lfq|norm")

Kind = Literal["binary", "ordered", "counts", "abundances", "plain"]


@dataclass(frozen=True)
class Scale:
    kind: Kind
    could_be_counts: bool = False  # once rounded
    fractional: int = 0
    zeros: int = 0
    zeros_are_gaps: bool = False
    limits: Mapping[str, float] = field(default_factory=dict)  # a cohort's floor and ceiling

    def logged(self, name: str) -> str:
        return f"log2({name} + 1)" if self.zeros and not self.zeros_are_gaps else f"log2({name})"


def scale_of(dataset: Dataset, predictors: Sequence[str], path: str) -> Scale:
    """Samples that agree in the predictors are replicates. The file's name may settle a doubt."""
    table, response = dataset.table.reset_index(drop=True), dataset.response
    if response is None or dataset.subject is None:
        return Scale("plain")
    column = table[response]
    if positive_answer(column) or (column.dtype.kind in "iufb" and column.nunique() == 2):
        return Scale("binary")
    if column.dtype.kind not in "iuf":
        return Scale("plain")
    keys = [table[name] for name in predictors if name in dataset.design.columns]
    cells = table.groupby(keys, observed=True, dropna=False).ngroup() if keys else table.index
    values = column.to_numpy(float, na_value=np.nan)
    subjects = pd.factorize(table[dataset.subject])[0]
    known = np.isfinite(values) & (subjects >= 0)
    values, subjects, cells = values[known], subjects[known], cells.to_numpy()[known]
    if not dataset.is_cohort:
        return _scale(values, subjects, cells, Path(path).name, is_cohort=False)
    scale = _scale(values, subjects, cells, response, is_cohort=True)
    if len(values) == 0 or (scale.kind == "counts" and names_counts(response)):
        return scale
    if 2 < len(np.unique(values)) <= min(_MOST_RANKS, len(values) / _ROWS_A_RANK):
        return replace(scale, kind="ordered")
    recorded = values > 0 if scale.zeros_are_gaps else slice(None)
    limits = piled_ends(values[recorded], pd.factorize(cells[recorded])[0])
    # A scale of few steps has many rows at each, and its ends are limits only if they have more.
    usual = len(values) / len(np.unique(values))
    limits = {side: end for side, end in limits.items() if (values == end).sum() > _PILE * usual}
    is_capped = scale.kind == "counts" and "upper" in limits
    return replace(scale, kind="plain" if is_capped else scale.kind, limits=limits)


def _scale(values: Array, subjects: Array, cells: Array, name: str, is_cohort: bool) -> Scale:
    positive = values[values > 0]
    if not len(positive) or values.min() < 0:
        return Scale("plain")
    mean, variance = _noise(values, subjects, cells)
    zeros, fractional = len(values) - len(positive), int(np.count_nonzero(positive % 1))
    could_be_reads = zeros <= _ZERO_SHARE * len(values) and not fractional
    gaps = zeros > 0 and positive.min() > (_WIDE_GAP if could_be_reads else _GAP)
    if is_cohort:  # Its zeros may be a floor, from which a score rises in large steps.
        gaps = gaps and positive.min() > _GAP * np.diff(np.unique(positive)).min(initial=np.inf)
    is_noisy = len(mean) > 0 and np.mean(variance > 0.3 * mean) > 0.75
    is_large = positive.max() > _LARGEST_LOG
    could_be_counts = is_noisy and not gaps and (not fractional or is_large)
    if is_cohort:
        is_counts = not (fractional or gaps) and _are_events(positive, mean, variance, name)
    else:
        is_counts = bool(could_be_counts) and _are_reads(positive, fractional, mean, variance, name)
    grows = _noise_grows(mean, variance)
    if is_cohort:
        needs_log = grows and (is_large or not zeros)
    else:
        needs_log = is_large and (grows or _spread(mean) > 8)
    kind: Kind = "counts" if is_counts else "abundances" if needs_log else "plain"
    return Scale(kind, bool(could_be_counts), fractional, zeros, bool(gaps))


def _are_reads(positive: Array, fractional: int, mean: Array, variance: Array, file: str) -> bool:
    if not fractional:
        return bool(positive.min() <= _GAP or np.median(positive) < _LARGEST_USUAL_COUNT)
    if _SAYS_ABUNDANCE.search(file) or np.median(positive) > _LARGEST_USUAL_COUNT:
        return False
    mostly_whole = fractional < 0.8 * len(positive)
    return bool(_SAYS_COUNTS.search(file)) or mostly_whole or _has_shot_noise(mean, variance)


def _are_events(positive: Array, mean: Array, variance: Array, name: str) -> bool:
    """Whether a cohort's whole numbers count something: by their name, or by their noise."""
    if names_counts(name) or names_score(name) or len(mean) < 10 or _spread(mean) < 1.5:
        return names_counts(name) and not names_score(name)
    power = np.polyfit(np.log(mean), np.log(variance), 1)[0]
    is_poisson = abs(power - 1) < 0.4 and 0.6 < np.median(variance / mean) < 1.4
    return bool(is_poisson or (positive.min() <= _SMALL_COUNT and power > 0.6))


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
