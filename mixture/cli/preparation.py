"""What the flags ask to be done between reading the files and the fit."""

from argparse import Namespace
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mixture.analysis.study import Study
from mixture.cli.arguments import COUNT_FAMILIES
from mixture.cli.cells import CELLS
from mixture.cli.doubts import doubt_design, doubt_gaps, doubt_repeats, doubt_scale
from mixture.cli.inputs import Dataset, subset_mask
from mixture.cli.libraries import OFFSET, with_library_sizes
from mixture.cli.remedies import as_flags
from mixture.cli.scale import Scale, scale_of
from ssanova.core import DataError, warn, with_columns
from ssanova.formula import Formula, parse


@dataclass(frozen=True)
class Prepared:
    """``arguments`` are for `mfda`, ``tables`` for the folder, and ``tests`` by subject."""

    formula: str
    table: pd.DataFrame
    arguments: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    study: Study
    tests: pd.DataFrame | None = None


def prepare(dataset: Dataset, args: Namespace, is_proposed: bool) -> Prepared:
    formula = parse(args.formula, dataset.table.columns)
    scale = scale_of(dataset, formula.predictors, args.data or "")
    doubt_repeats(dataset, refuse=is_proposed)
    if not is_proposed:
        doubt_design(dataset, formula, args)
        doubt_scale(dataset, formula, scale, args)
    dataset = _rounded(dataset, scale, args)
    if args.keep_order:
        dataset = _with_sheets_order(dataset, formula)
    dataset, sizes = with_library_sizes(dataset, args)
    table = dataset.table
    has_offset = sizes is not None and OFFSET in table.columns
    arguments: dict[str, Any] = {"offset": OFFSET} if has_offset else {}
    subset = None if args.subset is None else subset_mask(args.subset, table)
    if args.missing != "raise":
        doubt_gaps(dataset, formula, subset)
    study = _study(dataset, args)
    tables = {
        "library_sizes": sizes,
        "samples": dataset.design if dataset.is_inferred else None,
        "pools": dataset.design if CELLS in dataset.design else None,
        "set_aside": _set_aside(dataset),
    }
    made = {name: each for name, each in tables.items() if each is not None}
    return Prepared(args.formula, table, {**arguments, "subset": subset}, made, study)


def _rounded(dataset: Dataset, scale: Scale, args: Namespace) -> Dataset:
    """Programs that share a read among transcripts give fractions of counts."""
    if not (args.family in COUNT_FAMILIES and scale.could_be_counts and scale.fractional):
        return dataset
    name = str(dataset.response)
    values = dataset.table[name].dropna()
    parts = values[values % 1 > 0]
    # 1.002 among whole numbers that all stop short of a thousand
    is_grouped = values.max() < 1000 and parts.min() > 1 and np.allclose(parts, parts.round(3), 0)
    if is_grouped and len(parts) < len(values) / 2 and args.decimal is None:
        raise DataError(
            f"The counts are whole numbers below 1000, and others such as {parts.iloc[0]:.3f}. If "
            'the point marks thousands, give --decimal ",". If not, give --decimal ".".'
        )
    warn(
        f"{scale.fractional:,} counts were fractional, as salmon's and RSEM's are, and have been "
        "rounded. If the values are normalised, give the raw counts instead."
    )
    return replace(dataset, table=with_columns(dataset.table, {name: dataset.table[name].round()}))


def _with_sheets_order(dataset: Dataset, formula: Formula) -> Dataset:
    table = dataset.table
    columns = {
        name: pd.Categorical(table[name], _in_order(dataset, name))
        for variable in formula.variables
        for name in variable.expressions
        if (variable.kind == "auto" or name == variable.factor)
        and name in dataset.design.columns
        and table[name].dtype.kind == "O"
    }
    return replace(dataset, table=with_columns(table, columns))


def _in_order(dataset: Dataset, name: str) -> list[Any]:
    """Levels that come with an order of their own, as R's factors do, keep it."""
    column = dataset.design[name]
    own = column.cat.categories if column.dtype == "category" else pd.Index([])
    return list(column.dropna().unique() if own.is_monotonic_increasing else own)


def _set_aside(dataset: Dataset) -> pd.DataFrame | None:
    rows = [(id, reason) for reason, ids in dataset.set_aside.items() for id in ids]
    return pd.DataFrame(rows, columns=[dataset.subject, "reason"]) if rows else None


def _study(dataset: Dataset, args: Namespace) -> Study:
    table, methods = dataset.table, []
    if args.library_size == "estimate":
        methods.append("Each sample's size was estimated by the median of ratios.")
    is_named = list(table.columns).count("sample") == 1 and table.index.is_unique
    return Study(
        files={"Data": args.data, "Samples": args.samples, "Gene sets": args.sets},
        command=args.line,
        methods=methods,
        samples=table["sample"] if is_named else None,
        symbols=dataset.symbols,
        set_aside=dataset.set_aside,
        highlight=args.label,
        reword=as_flags,
    )
