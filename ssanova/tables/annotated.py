"""AnnData, in memory or in an h5ad file: a matrix, with ``obs`` and ``var`` that describe it."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ssanova.core import DataError, argument, quote, quoted, warn
from ssanova.tables.limits import check_limit
from ssanova.tables.roles import has_time
from ssanova.tables.stored import Stored

# AnnData's name for its main matrix.
MAIN = "X"
# Its name for the matrix that was set aside before processing.
RAW = "raw"


def from_anndata(data: Any, layer: str | None = None) -> Stored:
    paths = {MAIN: data} if data.X is not None else {}
    paths |= {RAW: data.raw} if getattr(data, "raw", None) is not None else {}
    layers = [name for name in data.layers if name is not None]
    chosen, others = _choose([*paths, *layers], layer)
    if chosen in layers:
        return _oriented(lambda: data.layers[chosen], data.obs, data.var, others)
    return _oriented(lambda: paths[chosen].X, data.obs, paths[chosen].var, others)


def read_h5ad(source: Any, layer: str | None) -> Stored:
    """Only the one matrix and its descriptions are read, so nothing else in the file can fail."""
    import anndata
    import h5py

    with h5py.File(source, "r") as file:
        if "obs" not in file or "var" not in file:
            raise DataError(
                f"This is an HDF5 file, but no AnnData: it holds {quoted(file)}, and no obs and "
                "var. Convert it to h5ad, or save the table as CSV."
            )
        if "encoding-type" not in file.attrs:  # An early form, which only anndata can assemble.
            return from_anndata(anndata.read_h5ad(source), layer)
        paths = {name: path for name, path in {MAIN: "X", RAW: "raw/X"}.items() if path in file}
        paths |= {name: f"layers/{name}" for name in file.get("layers", ())}
        paths = {k: x for k, x in paths.items() if file[x].attrs.get("encoding-type") != "null"}
        chosen, others = _choose(list(paths), layer)
        read = anndata.io.read_elem
        variables = read(file["raw/var" if paths[chosen] == "raw/X" else "var"])
        return _oriented(lambda: read(file[paths[chosen]]), read(file["obs"]), variables, others)


def _choose(names: list[str], wanted: str | None) -> tuple[str, tuple[str, ...]]:
    """The matrix to read, and those that are passed over without having been asked."""
    if not names:
        raise DataError("The AnnData has no X and no layers. Put the values in X.")
    if wanted is not None and wanted not in names:
        raise DataError(f"There is no layer {quote(wanted)}. Choose from {quoted(names)}.")
    if wanted is not None:
        return wanted, ()
    if MAIN in names:
        return MAIN, tuple(name for name in names if name != MAIN)
    if len(names) > 1:
        raise DataError(
            f"The AnnData has no X, but the layers {quoted(names)}. Name one, as in "
            + argument("layer", names[0])
            + "."
        )
    warn(f"The AnnData has no X, so its layer {quote(names[0])} was read.")
    return names[0], ()


def _oriented(
    read: Callable[[], Any], samples: pd.DataFrame, subjects: pd.DataFrame, layers: tuple[str, ...]
) -> Stored:
    """The variables are the subjects, unless it is they alone that have times."""
    check_limit("cells", len(samples) * len(subjects))
    values = read()[:]
    values = values.toarray() if hasattr(values, "toarray") else np.asarray(values)
    if has_time(subjects) and not has_time(samples, but_age=True):
        samples, subjects, values = subjects, samples, values.T
    table = pd.DataFrame(values.T, subjects.index, samples.index)
    return Stored(table, samples if samples.shape[1] else None, subjects, layers=layers)
