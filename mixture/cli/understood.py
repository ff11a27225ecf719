"""The sentences that tell the user how the files were read."""

import shlex
from collections.abc import Iterator

import numpy as np
import pandas as pd

from mixture.cli.cells import CELLS
from mixture.cli.design import REPLICATES, Reading, is_uneven, levels_of
from mixture.cli.inputs import Dataset
from mixture.cli.subjects import counted
from ssanova.core import listing
from ssanova.formula import quote_name
from ssanova.tables import read_times


def outline(dataset: Dataset, reading: Reading, responses: tuple[str, ...]) -> str:
    """One of several readings, in a line."""
    design, time = dataset.design, reading.time
    apart = " and ".join(f"{name} ({levels_of(design[name])})" for name in reading.conditions)
    together = " together" if len(responses) > 1 else ""
    return (
        f"{listing(responses)}{together} over {time} ({levels_of(design[time])}), "
        f"{f'with a curve for each {apart}' if apart else 'as one curve'}:"
    )


def times_in(dataset: Dataset, reading: Reading) -> tuple[np.ndarray, str]:
    times, unit = read_times(dataset.design[reading.time].dropna()) or (np.array([]), "")
    return times, unit or dataset.unit


def about_design(dataset: Dataset, reading: Reading, responses: tuple[str, ...]) -> Iterator[str]:
    design, subject = dataset.design, str(dataset.subject)
    samples = f" in {len(design):,} samples" if dataset.is_assay else ""
    yield f"There are {counted(dataset.table[subject].nunique(), subject)}{samples}."
    if dataset.is_inferred:
        first = ", ".join(f"{x} {design[x].iloc[0]}" for x in design.columns.drop("sample")[:12])
        yield (
            "With no sample sheet, the design was read from the data's file: "
            f"{design['sample'].iloc[0]} has {first}. If that is wrong, correct samples.csv "
            "under --out, and give it as --samples."
        )
    yield _about_times(dataset, reading)
    for name in reading.conditions:
        start = "" if reading.fork is None else f" They share one up to the time {reading.fork:g}."
        yield f"Each {name} has its own curve: {levels_of(design[name])}.{start}"
    if reading.crossed:
        yield "Some combinations of those are missing, so not all their interactions are fitted."
    if dataset.is_assay:
        cells = design.groupby([reading.time, *reading.conditions], observed=True, dropna=False)
        least, most = cells.size().min(), cells.size().max()
        number = most if least == most else f"{least} to {most}"
        replicates = "no replicates" if most == 1 else f"{number} replicates at each time"
        yield f"There are {replicates}."
    for name in (*reading.batches, *reading.individuals):
        yield f"Differences from one {name} to another are allowed for: {levels_of(design[name])}."
    yield from _about_the_rest(dataset, reading, responses)
    if dataset.symbols is not None:
        yield f"The subjects' symbols are in {dataset.symbols.name}."


def _about_times(dataset: Dataset, reading: Reading) -> str:
    times, unit = times_in(dataset, reading)
    distinct = [
        f"{x:g}" if times.dtype.kind in "iuf" else str(pd.Timestamp(x)) for x in np.unique(times)
    ]
    shown = distinct if len(distinct) <= 14 else [*distinct[:5], "...", distinct[-1]]
    spacing = " They are so uneven that the spline adapts its smoothness."
    listed = f"{', '.join(shown)} {unit}".strip()
    return f"The column {reading.time} has the times {listed}.{spacing if is_uneven(times) else ''}"


def _about_the_rest(
    dataset: Dataset, reading: Reading, responses: tuple[str, ...]
) -> Iterator[str]:
    reasons = {x: why for x, why in reading.left_out.items() if why != REPLICATES}
    reasons |= dict.fromkeys(dataset.measures, "is another measure (--response)")
    told = {dataset.subject, *dataset.design.columns, *dataset.covariates, *reasons}
    if dataset.is_cohort:
        rest = (x for x, column in dataset.table.items() if x not in told and column.nunique() > 1)
        reasons |= dict.fromkeys(rest, "changes within subjects")
    unused = [f"{x} {why}" for x, why in reasons.items() if x not in ("sample", CELLS, *responses)]
    if unused:
        yield f"Not in the model: {'; '.join(unused[:12])}."
    if dataset.is_cohort and dataset.covariates:
        example = shlex.quote(f"~{quote_name(dataset.covariates[0])}")
        yield (
            f"These describe the subjects, and do not shape the clusters: "
            f"{listing(dataset.covariates)}. To let one predict them, give --concomitant={example}."
        )
