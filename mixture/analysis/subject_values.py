"""One value for each subject, from a column of the fitted table or from a Series by id."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mixture.components.guide import as_text
from ssanova.core import DataError, quoted, rows, warn
from ssanova.design import Design, factorize, open_table
from ssanova.formula import as_table, select


def by_subject(given: Any, table: Any, design: Design, ids: pd.Index, role: str) -> pd.Series:
    """In the order of ``ids``, and missing where there is none. ``role`` is its name by default."""
    if isinstance(given, Mapping):
        given = pd.Series(dict(given))
    if not isinstance(given, str | pd.Series):
        raise DataError(
            f"The {role} must say which subject is which: pass the name of a column, or a Series "
            f"or dict indexed by {':'.join(design.grouping.subject)}."
        )
    if isinstance(given, str):
        column, owners = _column(given, table, design)
    elif _is_by_row(given, table, ids):
        column, owners = given, _owners(table, design)
    else:
        column, owners = given, as_text(given.index).to_numpy()
        _check_ids(pd.Index(owners).unique(), as_text(ids), role)
    column = column.rename(role if column.name is None else str(column.name))
    fitted = pd.Index(owners).isin(as_text(ids))
    values = one_each(column[fitted], owners[fitted], ":".join(design.grouping.subject))
    return values.reindex(as_text(ids)).set_axis(ids)


def one_each(column: pd.Series, owners: np.ndarray, subject: str) -> pd.Series:
    """The value of each of the rows' ``owners``. It need be given in only one of their rows."""
    column, owners = column.dropna(), owners[column.notna().to_numpy()]
    codes = pd.Series(pd.factorize(column)[0])
    if (differs := (codes != codes.groupby(owners).transform("first")).to_numpy()).any():
        raise DataError(
            f"An outcome has one value for each {subject}, but {column.name} varies within "
            f"{quoted(pd.unique(owners[differs]), 3)}, in {rows(differs, column.index, column)}. "
            "Use a summary, such as its last value."
        )
    first = ~pd.Index(owners).duplicated()
    return column[first].set_axis(owners[first])


def _column(name: str, table: Any, design: Design) -> tuple[pd.Series, np.ndarray]:
    if table is None:
        subject = ":".join(design.grouping.subject)
        raise DataError(
            f"A saved model has only the columns that it was fitted to. Pass {name!r} as a Series "
            f"by subject, such as data.groupby({subject!r})[{name!r}].first()."
        )
    table = open_table(table)
    if not isinstance(table, pd.DataFrame):  # on Dask
        keys = {*design.spec.columns(design.grouping.subject), name}
        table = as_table(table[[x for x in table.columns if x in keys]].drop_duplicates().compute())
    return select(table, [name])[name], _owners(table, design)


def _owners(table: pd.DataFrame, design: Design) -> np.ndarray:
    """Each row's subject as text, or None."""
    subject = design.grouping.subject
    named = select(table, design.spec.columns(subject)).notna().all(axis=1).to_numpy()
    codes, ids = factorize(design.spec.groups(table[named], subject), subject)
    owners = np.full(len(table), None, object)
    owners[named] = as_text(ids).to_numpy()[codes]
    return owners


def _is_by_row(given: pd.Series, table: Any, ids: pd.Index) -> bool:
    """Whether it is a column of the table, whose row numbers could pass for ids."""
    is_table = isinstance(table, pd.DataFrame)
    return is_table and len(given) > len(ids) and given.index.equals(table.index)


def _check_ids(given: pd.Index, ids: pd.Index, role: str) -> None:
    strangers = given.difference(ids, sort=False)
    if 2 * len(strangers) > len(given):
        raise DataError(
            f"The {role} must be indexed by subject, but most of its ids are not among them. It "
            f"has {quoted(strangers, 3)}, and the data have {quoted(ids, 3)}."
        )
    if len(strangers):
        warn(f"Ids of the {role} that match no subject were left out: {quoted(strangers)}.")
