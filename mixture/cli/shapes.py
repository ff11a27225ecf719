"""With no formula: the long table that the files hold, once for each choice of responses."""

import re
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from mixture.cli.inputs import Dataset, Files, from_long, from_matrix, matrix_in, read_long
from mixture.cli.long_table import find_axes, find_measures, find_subject, looks_long
from mixture.cli.roles import Roles
from mixture.cli.scale import scale_of
from mixture.cli.subjects import is_wide_cohort, subject_name
from ssanova.core import DataError, nearest, quote, quoted
from ssanova.tables import Given, is_numeric, names_counts, names_response, series_of


def datasets_in(files: Files, args: Namespace) -> Iterator[Dataset]:
    if looks_long(files.data.opened().table, files.described):
        table = read_long(files, ())[0]
        subject = args.subject or find_subject(table)
        if subject not in table.columns:
            raise DataError(f"--subject names no column. {nearest(subject, table.columns)}")
        yield from _each_response(*read_long(files, (subject,)), subject, args)
        return
    matrix = matrix_in(files, args, args.subject or "subject")
    taken = files.data.header + files.described
    subject = args.subject or subject_name(matrix, taken)
    if matrix.measures:
        table = matrix.long(subject, "")
        covariates = tuple(map(str, matrix.annotation.columns))
        found = _each_response(table, None, subject, args, matrix.unit)
        yield from (replace(each, covariates=covariates) for each in found)
    elif args.response:
        raise DataError("--response chooses among measures, but this matrix has one. Leave it out.")
    else:
        used = {name.casefold() for name in taken}
        stems = [each.stem for each in series_of(matrix.headers) if each.stem.isidentifier()]
        own = stems if len(stems) == 1 and is_wide_cohort(matrix, subject) else []
        used |= {subject.casefold(), *map(str.casefold, matrix.design.columns)}
        value = next(x for x in (*own, "y", "value", "value_") if x.casefold() not in used)
        yield from_matrix(matrix, subject, value, args)


def _each_response(
    table: pd.DataFrame, samples: np.ndarray | None, subject: str, args: Namespace, unit: str = ""
) -> Iterator[Dataset]:
    for name in args.response:
        if name not in table.columns:
            raise DataError(f"--response names no column. {nearest(name, table.columns)}")
    axes = [name for name in find_axes(table, subject) if name not in args.response]
    measures = list(dict.fromkeys([*args.response, *find_measures(table, subject, axes)]))
    if not (measures := [name for name in measures if [name] != axes]):
        raise DataError(f"No column but {axes[0]} varies within {subject}. Give a formula with -f.")

    def dataset_of(names: list[str]) -> Dataset:
        own = tuple(axis for axis in axes if axis not in names)
        others = tuple(each for each in measures if each not in (*names, *own))
        dataset = from_long(table, Roles((*names, *others), own, (subject,)), samples, args)
        together = tuple(names) if len(names) > 1 else ()
        return replace(dataset, axes=own, measures=others, together=together, unit=unit)

    if args.response:
        yield dataset_of(list(dict.fromkeys(args.response)))
        return
    measured = []
    for name in list(filter(names_response, measures)) or measures:
        yield (dataset := dataset_of([name]))
        is_free = dataset.is_cohort and name not in axes and args.family in (None, "gaussian")
        if is_free and scale_of(dataset, axes, args.data).kind in ("plain", "abundances"):
            measured.append(name)
    if len(measured) > 1:
        yield dataset_of(measured)


def with_counts_layer(files: Files, args: Namespace) -> tuple[Files, Namespace, list[str]]:
    """An AnnData's X is often logged or scaled. Its counts, if it keeps them, are read instead."""
    given = files.data.opened()
    if not given.layers:
        return files, args, []
    if args.family != "gaussian" and not args.standardize and not _holds_counts(given):
        layers = {x: replace(files, data=replace(files.data, sheet=x)) for x in given.layers}
        named = [
            x for x in layers if names_counts(x) and not re.search("log|norm|scale", x.lower())
        ]
        found = named[:1] or [x for x in layers if _holds_counts(layers[x].data.opened())]
        if len(found) == 1:
            said = (
                f"X holds no counts, so those in {quote(found[0])} are used. For X, give --sheet X."
            )
            return layers[found[0]], Namespace(**vars(args) | {"sheet": found[0]}), [said]
    return files, args, [f"The values are those of X. For {quoted(given.layers)}, give --sheet."]


def _holds_counts(given: Given) -> bool:
    table = given.cells.table
    values = table.iloc[:, : table.shape[1] - len(given.annotation)]
    if not all(is_numeric(column) for _, column in values.iloc[:, :1].items()):
        return False
    numbers = np.nan_to_num(values.to_numpy())
    return bool(numbers.min() >= 0 and not (numbers % 1).any())
