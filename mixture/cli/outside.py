"""The flags that bring in outside information on the subjects."""

from argparse import Namespace
from typing import Any

import pandas as pd

from mixture.cli.inputs import Dataset
from mixture.cli.sets import read_sets
from mixture.cli.table_file import TableFile
from mixture.components.guide import as_text
from mixture.fit.sets import with_first_pair
from ssanova.core import DataError, quoted


def with_outside(
    table: pd.DataFrame, dataset: Dataset, args: Namespace
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The table with any further columns on the subjects, and the arguments for `mfda`."""
    subject = dataset.subject
    arguments: dict[str, Any] = {"concomitant": args.concomitant}
    if args.guide_sets is not None:
        arguments["sets"] = read_sets(args.guide_sets, dataset.ids, "--guide-sets")
    if args.subject_table is not None:
        file, ids = TableFile(args.subject_table), _ids(table, subject, "--subject-table")
        more = _by_id(file.read(ids=file.header[:1]), file.path)
        if not more.index.isin(ids.categories).any():
            raise DataError(
                f"{args.subject_table} names none of the subjects. Its first column has "
                f"{quoted(more.index[:3])}, and the data have {quoted(ids.categories[:3])}."
            )
        if len(both := more.columns.intersection(table.columns)):
            raise DataError(
                f"The data and {args.subject_table} both have {quoted(both)}. Keep one."
            )
        table = pd.concat([table, more.reindex(ids).set_axis(table.index)], axis=1)
    if args.known in table.columns:
        arguments["known"] = table[args.known].set_axis(_ids(table, subject, "--known"))
    elif args.known is not None:
        file = TableFile(args.known)
        labels = _by_id(with_first_pair(file.read(ids=file.header), dataset.ids), file.path)
        if labels.shape[1] != 1:
            raise DataError(
                f"{args.known} has {labels.shape[1] + 1} columns. --known takes a table of two, "
                "the id and the class, or the name of a column."
            )
        arguments["known"] = labels.iloc[:, 0]
    return table, arguments


def _by_id(table: pd.DataFrame, path: str) -> pd.DataFrame:
    """Indexed by its first column, which names the subjects."""
    table = table.drop_duplicates()
    table = table.iloc[:, 1:].set_axis(as_text(table.iloc[:, 0]))
    if not table.index.is_unique:
        repeated = table.index[table.index.duplicated()].unique()
        raise DataError(f"{path} has several rows for {quoted(repeated)}. Keep one of each.")
    return table


def _ids(table: pd.DataFrame, subject: str | None, flag: str) -> pd.CategoricalIndex:
    """Each row's subject, as text."""
    if subject is None:
        raise DataError(f"{flag} needs to know which column names the subjects. Add --subject.")
    codes, ids = pd.factorize(table[subject])
    return pd.CategoricalIndex(pd.Categorical.from_codes(codes, as_text(ids)))
