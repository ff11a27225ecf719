"""Library sizes, which enter a model of counts as an offset."""

from argparse import Namespace
from dataclasses import replace

import numpy as np
import pandas as pd

from mixture.cli.arguments import COUNT_FAMILIES
from mixture.cli.inputs import Dataset
from ssanova.core import Array, DataError, about, quoted, warn, with_columns
from ssanova.formula import as_numbers, parse, select

OFFSET = "log_library_size"

# The subjects without a zero suffice if there are this many, or if they are half of all.
_ENOUGH = 200
# Otherwise subjects are pooled, until a pool can expect this count in the smallest library.
_POOL_COUNT = 20


def with_library_sizes(dataset: Dataset, args: Namespace) -> tuple[Dataset, pd.DataFrame | None]:
    """The data with the column `OFFSET`, and a table of it, if library sizes were asked for.

    The offset averages zero over the samples, so curves are counts in a library of typical size.
    Values that are to be logged are divided by the sizes instead.
    """
    source, table = args.library_size, dataset.table
    if source in (None, "none"):
        _warn_if_forgotten(dataset, args)
        return dataset, None
    parse(args.formula, table.columns)  # A misspelt name is best reported by the formula's reader.
    if OFFSET in table.columns:
        raise DataError(f"The data have a column {OFFSET} already. Give it as --offset instead.")
    with about("--library-size"):
        if source == "estimate":
            sizes = _estimated(dataset, zeros_are_gaps=args.family not in COUNT_FAMILIES)
        else:
            sizes = _given(dataset, source)
    rows = pd.DataFrame({"sample": _names(dataset), "library_size": sizes})
    samples = sizes if dataset.samples is None else dataset.samples
    first = ~pd.DataFrame({"sample": samples, "size": sizes}).duplicated().to_numpy()
    rows[OFFSET] = np.log(sizes) - np.nanmean(np.log(sizes[first]))
    if args.family in COUNT_FAMILIES or dataset.response is None:
        table = table.assign(**{OFFSET: rows[OFFSET].to_numpy()})
    else:
        values = as_numbers(table[dataset.response], dataset.response)
        table = with_columns(table, {dataset.response: values / np.exp(rows[OFFSET].to_numpy())})
    return replace(dataset, table=table), rows[first]


def median_of_ratios(counts: Array) -> Array:
    """Anders and Huber's size factors (S,) of counts (n, S), with a geometric mean of 1.

    Each is the median, over the subjects without a zero, of the count over the subject's geometric
    mean. Where such subjects are few, pools of similar abundance take their place: to skip the
    zeros instead would make small libraries look larger than they are.
    """
    counts = counts[np.nansum(counts, axis=1) > 0]
    is_sparse = (counts > 0).all(axis=1).sum() < min(_ENOUGH, len(counts) / 2)
    rows = _pooled(counts) if is_sparse else counts
    complete = rows[(rows > 0).all(axis=1)]
    logs = np.log(complete if len(complete) else np.nanmean(counts, axis=0, keepdims=True))
    factors = np.median(logs - logs.mean(axis=1, keepdims=True), axis=0)
    return np.exp(factors - factors.mean())


def _pooled(counts: Array) -> Array:
    """Each pool's mean count in each sample. Its members are alike, so gaps do little harm."""
    counts = counts[np.argsort(np.nanmean(counts, axis=1), kind="stable")]
    each = _POOL_COUNT * np.nansum(counts) / np.nansum(counts, axis=0).min()
    pool = np.nansum(counts, axis=1).cumsum() // each
    return pd.DataFrame(counts).groupby(pool).mean().to_numpy()


def _estimated(dataset: Dataset, zeros_are_gaps: bool) -> Array:
    table, samples = dataset.table, dataset.samples
    if samples is None or dataset.subject is None or dataset.response is None:
        raise DataError(
            "An estimate needs each row's subject and sample. Give a matrix, or a long table "
            "with a column `sample`, and name the subject as in (1|gene)."
        )
    values = pd.Series(as_numbers(table[dataset.response], dataset.response)).clip(lower=0)
    values = values.mask(zeros_are_gaps & (values == 0))
    subjects = pd.factorize(table[dataset.subject], sort=True)[0]
    counts = values.groupby([subjects, samples]).sum(min_count=1).unstack()
    counts = counts.replace(np.inf, np.nan).dropna(axis=1, how="all")
    if len(empty := counts.columns[counts.sum() == 0]) or counts.empty:
        names = _names(dataset)[np.isin(samples, empty) | counts.empty].unique()
        raise DataError(f"These samples have no counts at all: {quoted(names)}. Remove them.")
    factors = pd.Series(median_of_ratios(counts.to_numpy()), counts.columns)
    return factors.reindex(samples).to_numpy()


def _given(dataset: Dataset, column: str) -> Array:
    sizes = as_numbers(select(dataset.table, [column])[column], column)
    if (bad := ~(np.isfinite(sizes) & (sizes > 0))).any():
        raise DataError(
            f"{column} is missing or not positive for {quoted(_names(dataset)[bad].unique())}. "
            "Give each sample its size, not the logarithm."
        )
    return sizes


def _names(dataset: Dataset) -> pd.Index:
    """What to call each row's sample."""
    table = dataset.table
    if list(table.columns).count("sample") == 1:
        return pd.Index(table["sample"])
    return table.index.get_level_values(-1)


def _warn_if_forgotten(dataset: Dataset, args: Namespace) -> None:
    counted = args.family in COUNT_FAMILIES and dataset.is_assay
    chosen = args.library_size or args.offset
    if counted and not chosen and not parse(args.formula, dataset.table.columns).offsets:
        warn(
            "The samples are taken to be equally deep. For sequencing counts give --library-size "
            "estimate, or a column of the sample sheet. If they are, give --library-size none."
        )
