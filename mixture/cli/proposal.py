"""The whole analysis, for files that came with no formula: a set of flags, and the reasons."""

from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mixture.cli.arguments import COUNT_FAMILIES, FDR, spelt_out
from mixture.cli.design import REPLICATES, Reading, is_uneven, levels_of, readings
from mixture.cli.inputs import Dataset, Files, read_dataset, read_long, subset_mask
from mixture.cli.long_table import find_responses, find_subject, looks_long
from mixture.cli.roles import Roles
from mixture.cli.scale import Scale, scale_of
from ssanova.core import DataError, nearest, quote, quoted, warn
from ssanova.formula import quote_name
from ssanova.tables import holds_times, names_ids, read_times, time_column

_MANY = 100  # Fewer subjects than this are a selection already, and are not screened.
_SEVERAL = 20  # Fewer say too little of a sample's size, or of its effect.
_FEW = 5  # With no more samples than this, a screen would find next to nothing.


def propose(files: Files, args: Namespace) -> tuple[Namespace, list[str]]:
    """The arguments with their blanks filled, and sentences on what was understood."""
    options = [
        (dataset, reading)
        for dataset in (_within(each, args.subset) for each in _datasets(files, args))
        for reading in readings(dataset.design) or _refuse_timeless(dataset.design)
    ]
    proposals = [_proposal(dataset, reading, args) for dataset, reading in options]
    if len(proposals) > 1:
        choices = (
            f"\n\n{number}. {_outline(*option)}\n{spelt_out(filled)}"
            for number, (option, (filled, _)) in enumerate(zip(options, proposals, strict=True), 1)
        )
        raise DataError(
            f"The files can be read in {len(options)} ways. Run the command that says what you "
            f"mean.{''.join(choices)}"
        )
    for name in options[0][1].confounded:
        warn(
            f"Samples of the same time and condition always have the same {name}, so its effect "
            "cannot be told from theirs. What looks like a response may be an effect of the batch."
        )
    return proposals[0]


def as_factor(name: str, design: pd.DataFrame) -> str:
    return f"factor({quote_name(name)})" if design[name].dtype.kind in "iuf" else quote_name(name)


def _datasets(files: Files, args: Namespace) -> Iterator[Dataset]:
    """A matrix is one. A long table is one for each column that could be the response."""
    if looks_long(files.data.opened().table, files.described):
        table = read_long(files, ())[0]
        subject = args.subject or find_subject(table)
        if subject not in table.columns:
            raise DataError(f"--subject names no column. {nearest(subject, table.columns)}")
        responses = find_responses(table, subject)
        for name in responses:
            others = (each for each in responses if each != name)
            yield read_dataset(files, args, Roles((name, *others), (), (subject,)))
    else:
        taken = {name.casefold() for name in files.data.header + files.described}
        value = next(name for name in ("y", "value", "value_") if name not in taken)
        subject = args.subject or _subject_name(files, taken)
        yield read_dataset(files, args, Roles((value,), (), (subject,)))


def _within(dataset: Dataset, subset: str | None) -> Dataset:
    """With the design of the rows that will be used, which may have lost a condition."""
    if subset is None or dataset.design.empty:
        return dataset
    design, table = dataset.design, dataset.table
    used = table.loc[subset_mask(subset, table), design.columns].drop_duplicates()
    if used.empty:
        raise DataError(f"No row passes --subset: {subset}")
    return replace(dataset, design=design.merge(used.astype(design.dtypes)))


def _subject_name(files: Files, taken: set[str]) -> str:
    """What the matrix calls its ids, if that will do in a formula."""
    table, first = files.data.opened().table, files.data.header[0]
    is_plate = time_column(table) is not None and "A1" in table.columns
    is_label = first.isalpha() and not holds_times(first) and table.iloc[:, 0].dtype.kind == "O"
    is_free = first.isidentifier() and first not in [*files.described, "sample"]
    if is_plate or (is_free and (names_ids(first) or is_label)):
        return "well" if is_plate else first
    usual = "protein" if "protein" in first.casefold() else "gene"
    return next(name for name in (usual, "id", "subject", "subject_") if name not in taken)


def _refuse_timeless(design: pd.DataFrame) -> list[Reading]:
    for name in filter(holds_times, design.columns):
        if design[name].hasnans:
            raise DataError(f"The column {quote(name)} has gaps. Give every sample its time.")
        raise DataError(
            f"The column {quote(name)} has {quoted(design[name].unique())}, which cannot be read "
            "as a course of times. Write numbers in one unit, or times such as 30min and 2h."
        )
    raise DataError(
        f"None of the columns {quoted(design.columns)} holds times. Give a sample sheet with a "
        "column `time`, or a formula with -f."
    )


def _outline(dataset: Dataset, reading: Reading) -> str:
    design, time = dataset.design, reading.time
    apart = " and ".join(f"{name} ({levels_of(design[name])})" for name in reading.conditions)
    return (
        f"{dataset.response} over {time} ({levels_of(design[time])}), "
        f"{f'with a curve for each {apart}' if apart else 'as one curve'}:"
    )


def _proposal(dataset: Dataset, reading: Reading, args: Namespace) -> tuple[Namespace, list[str]]:
    scale = scale_of(dataset, [*reading.conditions, reading.time], args.data)
    count = dataset.table[dataset.subject].nunique()
    has_samples = dataset.samples is not None and count >= _SEVERAL
    flags, response, said = _for_values(dataset, scale, has_samples, args)
    is_screened = has_samples and count >= _MANY and _shows_noise(dataset, reading)
    flags |= {
        "formula": f"{response} ~ {' + '.join(_terms(dataset, reading))}",
        "K": "auto",
        "errors": "auto",
        "screen": FDR if is_screened else None,
    }
    filled = Namespace(**vars(args))
    for name, value in flags.items():
        if getattr(args, name) is None or name == "subset":
            setattr(filled, name, value)
    filled.keep_order = args.keep_order or bool(reading.conditions)
    sentences = [*_about_design(dataset, reading, count), said]
    if filled.library_size == "estimate":
        sentences.append("Each sample's size is estimated, by the median of ratios.")
    if filled.screen not in (None, "none"):
        sentences.append(
            f"Only subjects that change are clustered, at a false discovery rate of "
            f"{filled.screen:g}. --screen none clusters them all."
        )
    return filled, sentences


def _shows_noise(dataset: Dataset, reading: Reading) -> bool:
    design = dataset.design
    is_replicated = design.duplicated([reading.time, *reading.conditions]).any()
    return len(design) > _FEW and (is_replicated or design[reading.time].nunique() > 2)


def _for_values(
    dataset: Dataset, scale: Scale, has_samples: bool, args: Namespace
) -> tuple[dict[str, Any], str, str]:
    """The flags, the formula's response, and the reason."""
    name, flags = quote_name(str(dataset.response)), dict[str, Any]()
    wants_gaussian = args.family == "gaussian" or args.standardize
    if args.family in COUNT_FAMILIES or (scale.kind == "counts" and not wants_gaussian):
        if args.offset is None and dataset.samples is not None:
            flags["library_size"] = "estimate" if has_samples else "none"
        family = (args.family or "negative_binomial").replace("_", " ")
        return {"family": "negative_binomial", **flags}, name, f"The values are counts: {family}."
    gaps = ""
    if scale.zeros_are_gaps:
        flags["subset"] = f"({args.subset}) & {name} > 0" if args.subset else f"{name} > 0"
        gaps = f" The {scale.zeros:,} zeros mean 'not detected', and are left out."
    if scale.kind == "plain" or args.family == "binomial":
        if args.library_size not in (None, "none"):
            raise DataError("--library-size is for counts or intensities. Leave it out.")
        said = "The values are logarithms or plain measurements, and are used as they are."
        return flags, name, said + gaps
    if has_samples and args.offset is None:
        flags["library_size"] = "estimate"
    logged = scale.logged(name)
    kind = "counts" if scale.kind == "counts" else "intensities, or other abundances"
    return flags, logged, f"The values are {kind}, and are clustered as {logged}.{gaps}"


def _terms(dataset: Dataset, reading: Reading) -> Iterator[str]:
    design, time = dataset.design, quote_name(reading.time)
    subject, is_adaptive = quote_name(str(dataset.subject)), is_uneven(_times(dataset, reading)[0])
    smooth = f's({time}, kind="adaptive")' if is_adaptive else f"s({time})"
    if reading.fork is None:
        yield " * ".join([smooth, *(as_factor(name, design) for name in reading.conditions)])
    else:
        yield smooth
        fork = np.format_float_positional(reading.fork, trim="-")
        yield f"branch({time}, {quote_name(reading.conditions[0])}, at={fork})"
    yield from (f"common({as_factor(name, design)})" for name in reading.batches)
    yield f"(1|{subject})"
    yield from (f"(1|{subject}:{quote_name(x)})" for x in (*reading.individuals, *reading.batches))
    is_named = "sample" in design.columns and design["sample"].is_unique
    if is_named and dataset.table[dataset.subject].nunique() >= _SEVERAL:
        yield "(1|sample)"


def _times(dataset: Dataset, reading: Reading) -> tuple[np.ndarray, str]:
    times, unit = read_times(dataset.design[reading.time]) or (np.array([]), "")
    return times, unit or dataset.unit


def _about_design(dataset: Dataset, reading: Reading, count: int) -> Iterator[str]:
    design, (times, unit) = dataset.design, _times(dataset, reading)
    samples = f" in {len(design):,} samples" if dataset.samples is not None else ""
    yield f"There are {count:,} subjects ({dataset.subject}){samples}."
    if dataset.is_inferred:
        first = ", ".join(
            f"{name} {design[name].iloc[0]}" for name in design.columns.drop("sample")
        )
        yield (
            "With no sample sheet, the design was read from the data's file: "
            f"{design['sample'].iloc[0]} has {first}. If that is wrong, correct samples.csv "
            "under --out, and give it as --samples."
        )
    distinct = [
        f"{x:g}" if times.dtype.kind in "iuf" else str(pd.Timestamp(x)) for x in np.unique(times)
    ]
    shown = distinct if len(distinct) <= 14 else [*distinct[:5], "...", distinct[-1]]
    spacing = " They are so uneven that the spline adapts its smoothness." * bool(is_uneven(times))
    listed = f"{', '.join(shown)} {unit}".strip()
    yield f"The column {reading.time} has the times {listed}.{spacing}"
    for name in reading.conditions:
        start = "" if reading.fork is None else f" They share one up to the time {reading.fork:g}."
        yield f"Each {name} has its own curve: {levels_of(design[name])}.{start}"
    if dataset.samples is not None:
        cells = design.groupby([reading.time, *reading.conditions], observed=True, dropna=False)
        least, most = cells.size().min(), cells.size().max()
        number = most if least == most else f"{least} to {most}"
        replicates = "no replicates" if most == 1 else f"{number} replicates at each time"
        yield f"There are {replicates}."
    for name in (*reading.batches, *reading.individuals):
        yield f"Differences from one {name} to another are allowed for: {levels_of(design[name])}."
    if unused := [
        f"{x} {why}" for x, why in reading.left_out.items() if x != "sample" and why != REPLICATES
    ]:
        yield f"Not in the model: {'; '.join(unused[:12])}."
    if dataset.symbols is not None:
        yield f"The subjects' symbols are in {dataset.symbols.name}."
