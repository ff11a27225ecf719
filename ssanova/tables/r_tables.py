"""The tables in an R file: data frames and matrices, alone or in Bioconductor's containers.

Only the table that is chosen is converted, so nothing else in a workspace can spoil it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ssanova.core import DataError, argument, quote, quoted, warn
from ssanova.tables.limits import check_limit
from ssanova.tables.r_columns import ATOMIC, as_floats, as_values
from ssanova.tables.r_format import NA_INTEGER, NULL, RValue, unserialized
from ssanova.tables.stored import Stored, with_row_names

_DEEPEST = 3  # lists within lists, in which tables are looked for
# The members of edgeR's and limma's lists that hold the values.
_ASSAYS = ("counts", "E", "M")
# Those that describe the samples.
_SHEETS = ("samples", "targets")


@dataclass(frozen=True)
class _Found:
    """A table that could be read. A ``part`` describes another, or is another form of it."""

    name: str
    cells: int
    read: Callable[[], Stored]
    is_part: bool = False


def read_r(content: bytes, name: str | None) -> Stored:
    """The table that is named, or else the one called ``counts``, or else the largest."""
    try:
        top = unserialized(content)
    except RecursionError:
        raise DataError(
            "This R file holds an object that is nested too deeply to be read. Save the table "
            "alone, as by saveRDS(table, file)."
        ) from None
    found = list(_tables(top, "", _DEEPEST))
    if not found:
        held = top.members.values() if top.kind == "pairlist" else [top]
        raise DataError(
            "This R file holds no matrix or data frame, only objects of the classes "
            f"{quoted(dict.fromkeys(map(_class_of, held)))}. Save the values as a matrix, as by "
            "saveRDS(as.matrix(x), file), and the sample sheet as CSV."
        )
    if name is not None:
        return _named(found, name).read()
    wholes = [each for each in found if not each.is_part]
    chosen = max(wholes, key=lambda each: (each.name == "counts", each.cells))
    if others := [each.name for each in wholes if each is not chosen]:
        warn(
            f"The table {quote(chosen.name)} was read. For {quoted(others)}, give "
            + argument("sheet", text="read_table sheet=")
            + "."
        )
    return chosen.read()


def _named(found: list[_Found], name: str) -> _Found:
    """``counts`` will do for ``y$counts``, if no other table ends so."""
    exact = [each for each in found if each.name == name]
    matches = exact or [each for each in found if each.name.endswith(f"${name}")]
    if len(matches) != 1:
        names = [each.name for each in found if each.name]
        choice = f"Choose from {quoted(names)}" if names else "Leave out " + argument("sheet", name)
        raise DataError(f"There is no one table {quote(name)}. " + choice + ".")
    return matches[0]


def _tables(value: RValue, name: str, depth: int) -> Iterator[_Found]:
    if shape := _shape(value):
        yield _Found(name, shape[0] * shape[1], lambda: Stored(_table(value)))
    elif container := _container(value):
        yield from container.tables(name)
    elif depth and not value.classes and value.kind != "environment":
        for key, member in value.members.items():
            yield from _tables(member, _within(name, key), depth - 1)
    elif depth and value.kind == "list":  # such as a fitted model, which keeps its data
        parts = (_tables(x, _within(name, key), 0) for key, x in value.members.items())
        yield from (replace(each, is_part=depth < _DEEPEST) for part in parts for each in part)


def _within(name: str, member: str) -> str:
    return f"{name}${member}" if name else member


def _class_of(value: RValue) -> str:
    return (value.classes or ["array" if len(value["dim"].data) > 2 else value.kind])[0]


@dataclass(frozen=True)
class _Container:
    """Matrices of subjects by samples, the first being the usual one, and their description."""

    assays: dict[str, RValue]
    sheet_name: str
    samples: RValue
    subjects: RValue
    row_names: list[str]
    is_in_order: bool = True  # whether the class keeps the sheet's rows in the columns' order

    def tables(self, name: str) -> Iterator[_Found]:
        for place, (key, assay) in enumerate(self.assays.items()):
            rows, columns = _shape(assay) or (0, 0)
            read = partial(self._read, assay)
            if not place:
                yield _Found(name or key, rows * columns, read)
            if name or place:
                yield _Found(_within(name, key), rows * columns, read, is_part=not place)
        if _shape(self.samples):
            sheet = lambda: Stored(_table(self.samples))  # noqa: E731
            yield _Found(_within(name, self.sheet_name), 0, sheet, is_part=True)

    def _read(self, assay: RValue) -> Stored:
        table = _table(assay)
        samples, subjects = (
            _table(x, is_description=True) if _shape(x) else None
            for x in (self.samples, self.subjects)
        )
        if self.row_names:
            table.index = pd.Index(self.row_names)
        if samples is not None and self.samples["rownames"].strings:
            table.columns = samples.index
        if subjects is not None and (len(subjects) != len(table) or not subjects.shape[1]):
            subjects = None
        if samples is None or not samples.shape[1]:
            return Stored(table, None, subjects)
        is_named = set(samples.index) == set(table.columns) and samples.index.is_unique
        is_in_order = self.is_in_order and len(samples) == table.shape[1] and not is_named
        return Stored(table, samples, subjects, is_in_order)


def _container(value: RValue) -> _Container | None:
    members = value.members
    if "colData" in value.attributes:
        found = _summarized_experiment(value)
    elif "phenoData" in value.attributes:  # Biobase's ExpressionSet
        sheet, features = value["phenoData"]["data"], value["featureData"]["data"]
        found = _Container(value["assayData"].members, "pData", sheet, features, [])
    elif value.kind == "list" and value.classes and (key := _first_of(_ASSAYS, members)):
        name = _first_of(_SHEETS, members)
        sheet, genes = members.get(name, NULL), members.get("genes", NULL)
        found = _Container({key: members[key]}, name, sheet, genes, [])
    elif all(_shape(members.get(each, NULL)) for each in ("counts", "samples")):
        sheet, genes = members["samples"], members.get("genes", NULL)
        others = {key: x for key, x in members.items() if key not in ("samples", "genes")}
        found = _Container(others, "samples", sheet, genes, [], is_in_order=False)
    else:
        return None
    keys = sorted(found.assays, key=lambda key: key not in ("counts", "exprs"))
    assays = {key: found.assays[key] for key in keys if _shape(found.assays[key])}
    return replace(found, assays=assays) if assays else None


def _first_of(names: tuple[str, ...], members: dict[str, RValue]) -> str:
    return next((name for name in names if name in members), "")


def _summarized_experiment(value: RValue) -> _Container:
    """Or a class that extends it, as DESeq2's does. Its assays need not have names of their own."""
    assays, ranges = value["assays"], value["rowRanges"]
    listed = assays.attributes.get("data") or assays[".xData"].members.get("data", NULL)
    holders = value, ranges["ranges"], ranges["partitioning"]
    names = next((each["NAMES"].strings for each in holders if each["NAMES"].strings), [])
    subjects = (value if ranges is NULL else ranges)["elementMetadata"]
    return _Container(listed["listData"].members, "colData", value["colData"], subjects, names)


def _is_frame(value: RValue) -> bool:
    is_plain = value.kind == "list" and "data.frame" in value.classes
    return is_plain or {"listData", "nrows"} <= value.attributes.keys()


def _shape(value: RValue) -> tuple[int, int] | None:
    """The rows and columns of a table. None for anything else."""
    if _is_frame(value):
        columns = value["listData"] if value.kind == "S4" else value
        return len(_row_names(value)), len(columns.data)
    if value.classes[:1] in (["dgCMatrix"], ["dgeMatrix"]):
        sizes = value["Dim"].data
    else:
        sizes = value["dim"].data if value.kind in ATOMIC else ()
    return (int(sizes[0]), int(sizes[1])) if len(sizes) == 2 else None


def _row_names(frame: RValue) -> Any:
    if frame.kind == "S4":
        return frame["rownames"].strings or range(1, frame["nrows"].data[0] + 1)
    names = frame["row.names"].data
    if len(names) == 2 and names[0] == NA_INTEGER:  # R's short form for 1 to n
        return range(1, abs(int(names[1])) + 1)
    return names.astype(np.int64) if isinstance(names, np.ndarray) else names


def _table(value: RValue, is_description: bool = False) -> pd.DataFrame:
    """In a description, which need not be used, a column of an unknown class is only left out."""
    rows, columns = _shape(value) or (0, 0)
    check_limit("cells", max(rows, 1) * max(columns, 1))
    check_limit("columns", columns)
    if not _is_frame(value):
        return _matrix(value, "")
    found, left_out = [], []
    for name, column in _columns(value, ""):
        try:
            values = _values(column, name)
        except DataError:
            if not is_description:
                raise
            values = None
        if values is None:
            left_out.append(f"{quote(name)} ({_class_of(column)})")
        else:
            found += values
    if left_out:
        warn(f"These columns hold no plain values, and were left out: {', '.join(left_out)}.")
    table = pd.DataFrame(dict(enumerate(x for _, x in found)), pd.RangeIndex(rows))
    return with_row_names(table.set_axis([name for name, _ in found], axis=1), _row_names(value))


def _columns(frame: RValue, prefix: str) -> Iterator[tuple[str, RValue]]:
    """A data frame within another gives columns named as R prints them: ``outer.inner``."""
    columns = frame["listData"] if frame.kind == "S4" else frame
    names = columns["names"].strings or [f"V{j + 1}" for j in range(len(columns.data))]
    for name, column in zip(names, columns.data, strict=True):
        if _is_frame(column):
            yield from _columns(column, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", column


def _values(column: RValue, name: str) -> list[tuple[str, Any]] | None:
    """The columns that one of R's gives: a matrix gives each of its own, and a list gives none."""
    if "Surv" in column.classes:  # a plain matrix of times and events
        column = replace(column, attributes=column.attributes | {"class": NULL})
    if not _shape(column):
        is_plain = column.kind in ATOMIC or "POSIXlt" in column.classes
        return [(name, as_values(column, name))] if is_plain else None
    matrix = _matrix(column, name)
    if matrix.shape[1] == 1:
        return [(name, matrix.iloc[:, 0].array)]
    return [(f"{name}.{key}", each.array) for key, each in matrix.items()]


def _matrix(value: RValue, name: str) -> pd.DataFrame:
    """R fills a matrix column by column. Within a data frame, it has a ``name``."""
    rows, columns = _shape(value) or (0, 0)
    names = value["Dimnames" if value.kind == "S4" else "dimnames"].data or [NULL, NULL]
    values = _dense(value, rows, columns) if value.kind == "S4" else as_values(value, name or "1")
    if isinstance(values, np.ndarray):
        table = pd.DataFrame(values.reshape(columns, rows).T)
    else:
        table = pd.DataFrame({j: values[j * rows : (j + 1) * rows] for j in range(columns)})
    table.columns = names[1].strings or [f"{'' if name else 'V'}{j + 1}" for j in range(columns)]
    return with_row_names(table, names[0].strings or range(1, rows + 1))


def _dense(matrix: RValue, rows: int, columns: int) -> np.ndarray:
    """The values of a matrix of the package Matrix. A sparse one lists them column by column."""
    if "p" not in matrix.attributes:
        return as_floats(matrix["x"])
    check_limit("cells", rows * columns)
    values = np.zeros((columns, rows))
    in_column = np.repeat(np.arange(columns), np.diff(matrix["p"].data))
    values[in_column, np.asarray(matrix["i"].data, int)] = as_floats(matrix["x"])
    return values.ravel()
