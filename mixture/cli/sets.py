"""The file of sets: read and tried on the ids before the fit, and summed up after it."""

from pathlib import Path
from typing import Any

import pandas as pd

from mixture.analysis.enrichment import LEVEL, significant
from mixture.cli.remedies import reworded
from mixture.cli.table_file import TableFile
from mixture.fit.sets import as_mapping, members_among, with_first_pair
from ssanova.core import DataError, about, worded
from ssanova.tables import read_gmt

# Enriched sets that are printed for each cluster.
_SHOWN_EACH = 3


def read_sets(path: str, ids: pd.Index, flag: str = "--sets") -> Any:
    """Refused if they name none of ``ids``. Lesser mismatches are reported after the fit."""
    sets = _read(path, ids, flag)
    if len(ids):
        with about(flag):
            members_among(as_mapping(sets, ids), ids)
    return sets


def _read(path: str, ids: pd.Index, flag: str) -> Any:
    with reworded(_without_flags):
        if ".gmt" in Path(path.lower()).suffixes:
            return read_gmt(path)
        file = TableFile(path, decimal=".")
        table = file.read(ids=file.header)
    if table.shape[1] != 2:
        raise DataError(
            f"{path} has {table.shape[1]} columns. {flag} takes a table of two, set and member, "
            "or a GMT file whose name ends in .gmt."
        )
    return with_first_pair(table, ids)


def best_sets(enrichment: pd.DataFrame) -> str:
    found = significant(enrichment).groupby("cluster").head(_SHOWN_EACH)
    if found.empty:
        return f"No set is enriched in any cluster (Bonferroni, {LEVEL})."
    shown = found.assign(set=found["name"])[
        ["cluster", "set", "overlap", "fold_enrichment", "pvalue_adjusted"]
    ]
    formats = {"fold_enrichment": "{:.1f}".format, "pvalue_adjusted": "{:.1e}".format}
    title = f"Enriched sets, up to {_SHOWN_EACH} for each cluster (Bonferroni, {LEVEL})"
    return f"{title}\n{shown.to_string(index=False, formatters=formats)}"


def _without_flags(message: str) -> str:
    """The flags for reading apply to the data and the sample sheet alone."""
    instead = {"encoding": "a copy in that encoding", "sheet": "that sheet as a file of its own"}
    return worded(message, lambda named: instead.get(named.name, named.text))
