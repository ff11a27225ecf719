"""Where a formula that the user wrote does not suit the files, say so, and give the flags."""

import re
import shlex
from argparse import Namespace

import numpy as np
import pandas as pd

from mixture.cli.design import follows, levels_of, readings_with
from mixture.cli.inputs import Dataset
from mixture.cli.proposal import as_factor
from mixture.cli.scale import Scale
from ssanova.core import DataError, message_of, quoted, warn
from ssanova.formula import Formula, quote_name
from ssanova.tables import read_times, refusal_of_repeats


def doubt_design(dataset: Dataset, formula: Formula, args: Namespace) -> None:
    """Name the conditions and batches that the formula pools."""
    design = dataset.design
    time = next(
        (x for x in formula.columns if x in design and read_times(design[x].dropna())), None
    )
    if time is None:
        return
    design = design.dropna(subset=time)
    flags = " ".join(str(getattr(args, x, "")) for x in ("subset", "weights", "offset", "errors"))
    used = [x for x in design.columns if x in formula.columns or x in re.findall(r"[\w.]+", flags)]
    reading = readings_with(design, time)[0]
    used = [name for name in used if name != "sample"]
    for name in (*reading.conditions, *reading.batches):
        if name in used or follows(design, name, used):
            continue
        term = as_factor(name, design)
        remedy = f"* {term}" if name in reading.conditions else f"+ common({term})"
        warn(
            f"The formula leaves out {name} ({levels_of(design[name])}), so samples that differ in "
            f"it are pooled as replicates. To tell them apart, write s({quote_name(time)}) "
            f"{remedy}."
        )


def doubt_gaps(dataset: Dataset, formula: Formula, kept: np.ndarray | None) -> None:
    """Name the samples that are lost whole, for a gap in what describes them."""
    table = dataset.table if kept is None else dataset.table[kept]
    branching = {each.factor for each in formula.variables}
    for name in dataset.design.columns.intersection(formula.columns):
        lost = (table[name].isna() & table[dataset.response].notna()).to_numpy()
        if name in branching or not lost.any():
            continue
        if "sample" in dataset.design.columns and dataset.samples is not None:
            names = quoted(table["sample"][lost].unique())
            warn(f"These samples have no {name}, and are left out: {names}.")
        else:
            warn(f"Rows with a value and no {name} are left out: {lost.sum():,} of them.")


def doubt_scale(dataset: Dataset, formula: Formula, scale: Scale, args: Namespace) -> None:
    if args.family not in (None, "gaussian") or dataset.response is None:
        return
    name, is_raw = quote_name(dataset.response), formula.response == (dataset.response,)
    is_subset = args.subset is not None and dataset.response in args.subset
    has_floor = formula.censoring is not None and formula.censoring.lower is not None
    if scale.zeros_are_gaps and not is_subset and not has_floor:
        advice = (
            f"{scale.zeros:,} values are 0, far below all the others, which means 'not detected'. "
            f"Leave them out with --subset {shlex.quote(f'{name} > 0')}"
        )
        if re.fullmatch(rf"log\d*\({re.escape(name)}\)", formula.response[0]):
            raise DataError(f"{advice}.")
        more = f", and write log2({name}) in the formula" * (scale.kind == "abundances")
        warn(f"{advice}{more}.")
    elif is_raw and scale.kind == "binary" and args.family is None:
        warn(
            "The response has only two values, which a Gaussian model would fit exactly. Add "
            "--family binomial, or leave out -f to have the whole analysis proposed."
        )
    elif is_raw and scale.kind == "counts" and args.family is None:
        sizes = " --library-size estimate" if dataset.is_assay else ""
        warn(
            "The values look like raw counts, which a Gaussian model clusters by their size and "
            f"not by their shape. Add --family negative_binomial{sizes}, or leave "
            "out -f to have the whole analysis proposed."
        )
    elif is_raw and scale.kind == "abundances" and not args.standardize:
        warn(
            "The values differ by orders of magnitude, as intensities do, so the largest will "
            f"decide the clusters. Write {scale.logged(name)} in the formula, or leave out -f to "
            "have the whole analysis proposed."
        )


def doubt_repeats(dataset: Dataset, refuse: bool) -> None:
    """In a long table, two genes under one id would pass for replicates."""
    if dataset.samples is None or dataset.subject is None or "sample" not in dataset.design:
        return
    ids = dataset.table[dataset.subject]
    again = pd.DataFrame({"id": ids.array, "sample": dataset.samples}).duplicated().to_numpy()
    if 0 < ids[again].nunique() < ids.nunique() / 2:
        if refuse:
            raise refusal_of_repeats(ids[again])
        warn(message_of(refusal_of_repeats(ids[again])))
