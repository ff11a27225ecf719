"""What the field's programs put in a matrix beside the subjects and the samples."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from ssanova.tables.names import names_annotation, names_symbols

_COUNTER_ROWS = {
    *(
        mark + name
        for mark in ("__", "")  # Early versions of HTSeq wrote no mark.
        for name in ("no_feature", "too_low_aQual", "not_aligned", "alignment_not_unique")
    ),
    *("__ambiguous", "N_unmapped", "N_multimapping", "N_noFeature", "N_ambiguous"),
}
# MaxQuant marks a protein in its id, or by a plus in one of these columns.
_FLAGS = {
    "decoys": ("REV__", ["Reverse", "Decoy"]),
    "contaminants": ("CON__", ["Potential contaminant", "Contaminant"]),
    "identified only by a modified site": (None, ["Only identified by site"]),
}
_MAXQUANT = {"Protein IDs", "Majority protein IDs", "Peptides", "Proteins", "Gene names", "Reverse"}
SUMMARY_ROWS = "the counter's summary rows"
# MaxQuant's columns for each sample, the most comparable first.
QUANTITIES = "LFQ intensity", "Reporter intensity corrected", "Intensity", "iBAQ"
_QUANTITY = re.compile(rf"({'|'.join(QUANTITIES).replace(' ', '[ ._]')})[ ._](.+)")


def foreign_rows(ids: pd.Series, annotation: pd.DataFrame) -> dict[str, np.ndarray]:
    """For each reason why some rows are no subjects, which rows."""
    if pd.api.types.is_numeric_dtype(ids):
        ids = pd.Series("", ids.index)
    text = ids.astype(str).fillna("")
    summary = text.isin(_COUNTER_ROWS)
    found = {
        SUMMARY_ROWS: (summary | (summary.any() & text.str.fullmatch("ambiguous|__.*"))).to_numpy()
    }
    for reason, (prefix, titles) in _FLAGS.items():
        columns = [_spaced(name) in titles for name in annotation.columns]
        marked = annotation.loc[:, columns].isin(["+"]).any(axis=1).to_numpy()
        marked = marked | (text.str.startswith(prefix).to_numpy() if prefix else False)
        found[reason] = marked & ~np.any(list(found.values()), axis=0)
    return {reason: rows for reason, rows in found.items() if rows.any()}


def known_annotation(names: Sequence[object], samples: Collection[object] = ()) -> np.ndarray:
    """Which columns are no samples, though they may hold numbers. ``samples`` are some that are."""
    quantities = [quantity_of(name) for name in names]
    if any(quantities) and any(_spaced(name) in _MAXQUANT for name in names):
        used = {quantity_of(name) for name in samples} or {
            next(each for each in QUANTITIES if each in quantities)
        }
        return np.array([each not in used for each in quantities])
    return np.array(list(map(names_annotation, names)), bool)


def quantity_of(name: object) -> str:
    """Which of MaxQuant's measures a column holds for one sample, if any."""
    found = _QUANTITY.fullmatch(str(name))
    return _spaced(found[1]) if found and found[2] != "peptides" else ""


def symbol_column(annotation: pd.DataFrame) -> object | None:
    """The column of the subjects' everyday names. GCT calls it Description."""
    named = [name for name in annotation.columns if names_symbols(name)]
    for name in [*named, *annotation.columns.intersection(["Description"])]:
        column = annotation[name]
        if isinstance(column, pd.Series) and column.nunique() > 1:
            return name
    return None


def _spaced(name: object) -> str:
    """R puts points for spaces."""
    return re.sub(r"[._]", " ", str(name))
