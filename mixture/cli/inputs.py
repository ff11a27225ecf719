"""From the files to one long table, whichever shape they have."""

from argparse import Namespace
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mixture.cli.roles import Roles
from mixture.cli.table_file import TableFile
from ssanova import datasets
from ssanova.core import DataError, FormulaError, message_of, quote, quoted
from ssanova.formula import model_frame, parse
from ssanova.tables import from_wide


@dataclass(frozen=True)
class Dataset:
    """A long table. Its index says which row is which in the words of the user's files."""

    table: pd.DataFrame
    response: str | None
    subject: str | None
    samples: np.ndarray | None  # each row's sample, from 0, where the files have samples


def read_dataset(args: Namespace) -> Dataset:
    roles = Roles.of(args.formula, args.subject)
    if args.example:
        return _dataset(datasets.load("yeast"), roles, None)
    data = TableFile(args.data, args.text, args.decimal, args.encoding, args.sheet)
    options = args.samples_decimal, args.samples_encoding, args.samples_sheet
    sheet = None if args.samples is None else TableFile(args.samples, args.text, *options)
    columns = data.header + (sheet.header if sheet else [])
    if unknown := [name for name in args.text if name not in columns]:
        raise DataError(f"--text names no column: {quoted(unknown)}. Use {quoted(columns)}.")
    read = _read_long if _is_long(data.header, roles, sheet is not None) else _read_matrix
    return read(data, sheet, roles)


def subset_mask(test: str, table: pd.DataFrame) -> np.ndarray:
    """The rows that pass a test written in the language of formulas."""
    frame = model_frame(parse(f"({test}) ~ 1", table.columns), table)
    if not np.isin(frame.response, (0, 1)).all():
        raise FormulaError(f'--subset must be true or false for each row, as "time > 0" is: {test}')
    mask = frame.kept.copy()
    mask[frame.kept] = frame.response == 1
    return mask


def _is_long(header: list[str], roles: Roles, has_sheet: bool) -> bool:
    """One of the formula's columns is enough, so that a misspelt one is reported as such."""
    names = {name.casefold() for name in header}
    response, predictors, groups = (
        any(name.casefold() in names for name in role)
        for role in (roles.response[:1], roles.predictors, roles.groups)
    )
    if has_sheet:
        return response and (groups or "sample" in names)
    return response or predictors or not roles.response


def _read_long(data: TableFile, sheet: TableFile | None, roles: Roles) -> Dataset:
    table = data.read(roles.groups)
    if sheet is None:
        named = list(table.columns).count("sample") == 1 and not table["sample"].hasnans
        return _dataset(table, roles, pd.factorize(table["sample"])[0] if named else None)
    described = sheet.read(roles.groups)
    rows = _rows_of_sheet(table, described, sheet.path)
    more = described.loc[:, ~described.columns.isin(table.columns)].iloc[rows]
    return _dataset(pd.concat([table, more.set_axis(table.index)], axis=1), roles, rows)


def _rows_of_sheet(table: pd.DataFrame, sheet: pd.DataFrame, path: str) -> np.ndarray:
    """Each row's sample, matched by all the columns that the two tables share."""
    shared = list(sheet.columns.intersection(table.columns))
    if not shared:
        raise DataError(
            f"{path} shares no column with the long table. Give the samples' names the same "
            "header in both."
        )
    given, wanted = (pd.MultiIndex.from_frame(x[shared].astype(object)) for x in (sheet, table))
    if given.has_duplicates:
        repeats = quoted(map(_spelt, given[given.duplicated()].unique()))
        raise DataError(f"{path} has several rows for {repeats}. Give each sample one.")
    rows = given.get_indexer(wanted)
    if (rows < 0).any():
        raise DataError(
            f"{path} has no row for {quoted(map(_spelt, wanted[rows < 0].unique()))}, going by "
            f"{quoted(shared)}. Add them, or spell them alike in both files."
        )
    return rows


def _spelt(key: tuple[object, ...]) -> str:
    return ", ".join(map(str, key))


def _read_matrix(data: TableFile, sheet: TableFile | None, roles: Roles) -> Dataset:
    described = ["sample", *sheet.header] if sheet else ["time"]
    value = next((name for name in roles.response if name not in described), "y")
    subject = next((name for name in roles.groups if name not in described), "subject")
    try:
        table = from_wide(
            data.for_from_wide(subject),
            sheet.for_from_wide() if sheet else None,
            subject=subject,
            value=value,
        )
    except DataError as error:
        if sheet and "sample" not in data.header:
            raise
        reason = f"The data were read as a matrix, since they have no column {quote(value)}."
        raise DataError(message_of(error) + f" {reason}") from None
    samples = table.groupby(subject, observed=True, sort=False).cumcount().to_numpy()
    return Dataset(_labelled(table, [subject, described[0]]), value, subject, samples)


def _dataset(table: pd.DataFrame, roles: Roles, samples: np.ndarray | None) -> Dataset:
    once = set(table.columns[~table.columns.duplicated(keep=False)])
    response, predictor, subject = (
        next((name for name in role if name in once), None)
        for role in (roles.response, roles.predictors, roles.groups)
    )
    table = _labelled(table, [subject, predictor]) if subject and predictor else table
    return Dataset(table, response, subject, samples)


def _labelled(table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """Messages name a row by its label, and a position in this table would be no help."""
    table.index = pd.MultiIndex.from_arrays([table[name].array for name in columns])
    return table
