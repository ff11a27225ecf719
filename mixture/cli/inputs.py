"""From the files to one long table, whichever shape they have."""

import re
from argparse import Namespace
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from mixture.cli.cells import CELLS, pooled
from mixture.cli.long_table import varies_within
from mixture.cli.roles import Roles
from mixture.cli.subjects import is_cohort, is_wide_cohort
from mixture.cli.table_file import TableFile
from mixture.components.guide import as_text
from ssanova import datasets
from ssanova.core import DataError, FormulaError, message_of, nearest, quote, quoted, with_columns
from ssanova.formula import model_frame, parse
from ssanova.tables import (
    Matrix,
    Role,
    is_time_label,
    names_unit,
    read_matrix,
    renamed,
    role_of,
    series_of,
    symbol_column,
    time_column,
)

# The columns that a matrix without a sheet may get from its headers.
_FROM_NAMES = "time", "sample", "condition", "replicate", "batch", "donor"
_LEAST_PLATE = 6  # columns
_LEAST_WELLS = 3  # if the formula names a subject that the file lacks
_OFTEN = 0.1  # With fewer of the rows than this, a repeated time is a slip and not a design.


@dataclass(frozen=True)
class Files:
    data: TableFile
    sheet: TableFile | None

    @classmethod
    def of(cls, args: Namespace) -> Self:
        data = TableFile(args.data, args.text, args.decimal, args.encoding, args.sheet)
        options = args.samples_decimal, args.samples_encoding, args.samples_sheet
        sheet = None if args.samples is None else TableFile(args.samples, args.text, *options)
        files = cls(data, sheet)
        columns = data.header + files.described
        if unknown := [name for name in args.text if name not in columns]:
            raise DataError(f"--text names no column: {quoted(unknown)}. Use {quoted(columns)}.")
        return files

    @property
    def described(self) -> list[str]:
        """The columns of the sample sheet, or of the one inside the data's file."""
        own = self.data.opened().samples
        return self.sheet.header if self.sheet else list(own.table.columns) if own else []


@dataclass(frozen=True)
class Dataset:
    """A long table. Its index says which row is which in the words of the user's files."""

    table: pd.DataFrame
    response: str | None
    subject: str | None
    samples: np.ndarray | None  # each row's sample, from 0, where the files have samples
    design: pd.DataFrame  # what differs within a subject: each sample once, in the sheet's order
    symbols: pd.Series | None = None
    unit: str = ""  # of time, where it was stated
    is_inferred: bool = False  # whether the design came from names, or from inside the data's file
    set_aside: Mapping[str, pd.Index] = field(default_factory=dict)
    is_cohort: bool = False  # whether the subjects are individuals, and not an assay's features
    covariates: tuple[str, ...] = ()  # the columns that describe the subjects
    # For a long table with no formula: what could be the time, and the other possible responses.
    axes: tuple[str, ...] = ()
    measures: tuple[str, ...] = ()
    together: tuple[str, ...] = ()  # the responses, if there are several

    @property
    def is_assay(self) -> bool:
        """Whether the subjects were measured together, in samples."""
        return self.samples is not None and not self.is_cohort

    @property
    def ids(self) -> pd.Index:
        """The subjects, as text. There are none if the formula leaves their column in doubt."""
        return as_text(self.table[self.subject].dropna().unique() if self.subject else []).unique()


def read_dataset(files: Files | None, args: Namespace, roles: Roles) -> Dataset:
    if files is None:
        return from_long(datasets.load("yeast"), roles, None, args)
    if _is_long(files, roles):
        table, samples = read_long(files, roles.groups)
        return from_long(table, roles, samples, args)
    return _read_matrix(files, roles, args)


def subset_mask(test: str, table: pd.DataFrame) -> np.ndarray:
    """The rows that pass a test written in the language of formulas."""
    frame = model_frame(parse(f"({test}) ~ 1", table.columns), table)
    if not np.isin(frame.response, (0, 1)).all():
        raise FormulaError(f'--subset must be true or false for each row, as "time > 0" is: {test}')
    mask = frame.kept.copy()
    mask[frame.kept] = frame.response == 1
    return mask


def _is_long(files: Files, roles: Roles) -> bool:
    """Whether it has any of the formula's columns. A misspelt one is then reported as such."""
    names = {name.casefold() for name in files.data.header}
    response, predictors, groups = (
        any(name.casefold() in names for name in role)
        for role in (roles.response[:1], roles.predictors, roles.groups)
    )
    if files.sheet:
        return response and (groups or "sample" in names)
    table = files.data.opened().table
    is_wide = len(names) >= _LEAST_PLATE or (len(names) > _LEAST_WELLS and bool(roles.groups))
    is_plate = time_column(table) is not None and is_wide and not groups
    if not response and table.iloc[:, 0].is_unique and series_of(table.columns):
        return not roles.response  # The predictors that it has are a wide cohort's covariates.
    return response or (predictors and not is_plate) or not roles.response


def read_long(files: Files, ids: tuple[str, ...]) -> tuple[pd.DataFrame, np.ndarray | None]:
    """The table with the sheet's columns, and each row's sample."""
    table, sheet = files.data.read(ids), files.sheet
    if sheet is None:
        named = list(table.columns).count("sample") == 1 and not table["sample"].hasnans
        is_shared = named and not table["sample"].is_unique and ids[:1] != ("sample",)
        return table, pd.factorize(table["sample"])[0] if is_shared else None
    described = sheet.read(ids)
    rows = _rows_of_sheet(table, described, sheet.path)
    more = described.loc[:, ~described.columns.isin(table.columns)].iloc[rows]
    return pd.concat([table, more.set_axis(table.index)], axis=1), rows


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


def _read_matrix(files: Files, roles: Roles, args: Namespace) -> Dataset:
    data, sheet = files.data, files.sheet
    described = ["sample", *files.described] if files.described else ["time"]
    value = next((name for name in roles.response if name not in described), "y")
    # A map of the subjects, such as a plate's of its wells, has a column for them too.
    groups = [x for x in roles.groups if x not in described]
    groups = groups or [x for x in roles.groups if x != "sample"]
    subject = min(groups, key=_FROM_NAMES.__contains__, default="subject")
    try:
        matrix = matrix_in(files, args, subject, roles)
    except DataError as error:
        if not args.formula or (sheet and "sample" not in data.header):
            raise
        reason = f"The data were read as a matrix, since they have no column {quote(value)}."
        raise DataError(message_of(error) + f" {reason}") from None
    if matrix.measures:
        return replace(from_long(matrix.long(subject, value), roles, None, args), unit=matrix.unit)
    return from_matrix(matrix, subject, value, args)


def matrix_in(files: Files, args: Namespace, subject: str, roles: Roles | None = None) -> Matrix:
    """With those of its columns about the subjects that the formula or the flags name."""
    given = files.data.opened([subject])
    texts = [args.formula, args.subset, args.concomitant, args.known, args.weights, args.errors]
    named = " ".join(filter(None, texts))
    covariates = [
        name
        for name in files.data.header
        if name
        and name in named
        and name not in ("time", subject, *files.described)
        and re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.(])", named)
        and not is_time_label(name)
    ]
    stems = {each.stem or "y" for each in series_of(given.table.columns)}
    one_measure = roles is not None and not stems.intersection(roles.response)
    sheet = files.sheet.opened() if files.sheet else None
    matrix = read_matrix(given, sheet, subject, covariates, by_names=True, one_measure=one_measure)
    return matrix.with_unique_ids(args.repeats)


def from_matrix(matrix: Matrix, subject: str, value: str, args: Namespace) -> Dataset:
    matrix = pooled(matrix, args)
    table, design = matrix.long(subject, value), matrix.design.sort_index(kind="stable")
    is_named = "sample" in design.columns
    return Dataset(
        _labelled(table, [subject, "sample" if is_named else design.columns[-1]]),
        value,
        subject,
        np.tile(np.arange(len(design)), len(matrix.ids)),
        design.reset_index(drop=True),
        _symbols(matrix.annotation.set_axis(pd.Index(matrix.ids)), args.symbols),
        matrix.unit,
        is_named and args.samples is None and CELLS not in design,
        matrix.set_aside,
        is_wide_cohort(matrix, subject),
        tuple(map(str, matrix.annotation.columns)),
    )


def from_long(
    table: pd.DataFrame, roles: Roles, samples: np.ndarray | None, args: Namespace
) -> Dataset:
    once = table.columns[~table.columns.duplicated(keep=False)]
    response, predictor = (
        next((name for name in role if name in once), None)
        for role in (roles.response, roles.predictors)
    )
    groups = [name for name in roles.groups if name in once]
    subject = min(groups, key=lambda name: name == "sample", default=None)
    if not subject or not response:
        return Dataset(table, response, subject, samples, pd.DataFrame())
    if samples is not None:
        table, samples = _without_repeats(table, subject, response, samples, args.repeats)
    others = once.drop([subject, *roles.response], errors="ignore")
    own = [name for name in others if not varies_within(table, name, [subject])]
    ordered = table if samples is None else table.iloc[np.argsort(samples, kind="stable")]
    cohort = is_cohort(table[subject], samples is not None)
    varying = [x for x in others.drop(own) if x in roles.predictors or _is_design(table[x])]
    if cohort:
        varying = _of_a_cohort(table, varying, subject, roles.predictors)
    dataset = Dataset(
        table,
        response,
        subject,
        samples,
        ordered[varying].drop_duplicates(ignore_index=True),
        _symbols(table.drop_duplicates(subject).set_index(subject)[own], args.symbols),
        is_cohort=cohort,
        covariates=tuple(name for name in own if table[name].nunique() > 1),
    )
    return replace(dataset, table=_labelled(table, [subject, predictor])) if predictor else dataset


def _is_design(column: pd.Series) -> bool:
    """A column of measurements would make all the design's rows distinct."""
    return column.nunique() < len(column) / 3 or role_of(column).role is Role.TIME


def _of_a_cohort(
    table: pd.DataFrame, names: list[str], subject: str, axes: tuple[str, ...]
) -> list[str]:
    """A column that changes over time, as a medication does, is no part of the design.

    It is one if it tells apart a subject's rows at one time.
    """
    keys = [subject, *(name for name in axes if name in names)]
    repeats = table.duplicated(keys).sum()

    def belongs(name: str) -> bool:
        role = role_of(table[name]).role
        if (
            name in keys
            or names_unit(name)
            or role is Role.REPLICATE
            or (role is Role.TIME and not axes)
        ):
            return True
        if role is Role.CONDITION and table[name].dtype.kind == "O" and repeats:
            return True
        is_common = repeats > len(table) * _OFTEN
        return is_common and table.duplicated([*keys, name]).sum() < repeats * (1 - _OFTEN)

    return list(filter(belongs, names))


def _without_repeats(
    table: pd.DataFrame, subject: str, response: str, samples: np.ndarray, repeats: str | None
) -> tuple[pd.DataFrame, np.ndarray]:
    """Rows with one id and one sample are taken as they come, unless the flag says otherwise."""
    if repeats is None:
        return table, samples
    groups = table.groupby([table[subject], samples], observed=True, dropna=False)
    copy = groups.cumcount()
    if repeats == "rename":
        return with_columns(table, {subject: renamed(table[subject], copy)}), samples
    values = groups[response].transform(repeats).where(groups[response].transform("count") > 0)
    return with_columns(table, {response: values})[copy == 0], samples[copy == 0]


def _symbols(annotation: pd.DataFrame, name: str | None) -> pd.Series | None:
    if name is not None and list(annotation.columns).count(name) != 1:
        raise DataError(
            f"--symbols names no column that describes the subjects: {quote(name)}. "
            + nearest(name, annotation.columns)
        )
    chosen = symbol_column(annotation) if name is None else name
    return None if chosen is None else annotation[chosen].dropna().astype(str).str.strip()


def _labelled(table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """Messages name a row by its label, and a position in this table would be no help."""
    table.index = pd.MultiIndex.from_arrays([table[name].array for name in columns])
    return table
