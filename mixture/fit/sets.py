"""Sets of subjects, such as genes of one function, in any of the forms that users have them."""

import os
from collections.abc import Hashable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from mixture.components.guide import as_text
from ssanova.core import DataError, FilePath, quote, quoted
from ssanova.tables import GeneSets, read_gmt, read_table

Sets: TypeAlias = Mapping[Hashable, Iterable[Hashable]] | pd.DataFrame | FilePath


def as_mapping(sets: Sets, universe: pd.Index) -> Mapping[Any, Iterable[Hashable]]:
    if isinstance(sets, str | os.PathLike):
        if ".gmt" in Path(str(sets).lower()).suffixes:
            return read_gmt(sets)
        sets = with_first_pair(read_table(sets), universe)
    if isinstance(sets, GeneSets):
        return sets
    if isinstance(sets, Mapping):
        return {k: list(each) if isinstance(each, Iterator) else each for k, each in sets.items()}
    if not isinstance(sets, pd.DataFrame) or sets.shape[1] != 2:
        raise DataError(
            "sets must be a dict of lists, a table with the two columns set and member, "
            "or a GMT file whose name ends in .gmt."
        )
    pairs = sets.dropna().set_axis([0, 1], axis=1)
    member = max([1, 0], key=lambda j: as_text(pairs[j].unique()).isin(universe).sum())
    return dict(iter(pairs.groupby(1 - member, sort=False, observed=True)[member]))


def with_first_pair(table: pd.DataFrame, universe: pd.Index) -> pd.DataFrame:
    """With its header as a row, if that names a subject: the file then had no header."""
    if not table.columns.isin(universe).any():
        return table
    pairs = [table.columns, *table.dropna().itertuples(index=False)]
    return pd.DataFrame([list(as_text(pair)) for pair in pairs])


def members_among(
    sets: Mapping[Hashable, Iterable[Hashable]], universe: pd.Index
) -> tuple[dict[Hashable, np.ndarray], list[str]]:
    """The positions in the universe of the members of each set that has any; the other ids."""
    members, strangers = {}, set[str]()
    for name, given in sets.items():
        if isinstance(given, str) or not isinstance(given, Iterable):
            raise DataError(f"The set {quote(name)} is {quote(given)}. Give it a list of ids.")
        ids = as_text(given).unique()
        positions = universe.get_indexer(ids)
        strangers.update(ids[positions < 0])
        if (positions >= 0).any():
            members[name] = positions[positions >= 0]
    if not members:
        raise DataError(
            f"No member of the sets is among the subjects. The sets have ids such as "
            f"{quoted(sorted(strangers)[:3]) or 'none'}, and the subjects "
            f"{quoted(universe[:3])}. Use ids of one kind, in the same letter case."
        )
    return members, sorted(strangers)
