"""Saving and loading results of either kind."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from ssanova.errors import FormulaError
from ssanova.files import FilePath
from ssanova.formula import Recipe
from ssanova.results.population import SSANOVAResults
from ssanova.saving.archive import as_damage, read_archive, write_archive
from ssanova.saving.codec import decode, encode
from ssanova.saving.records import POPULATION, Kind


def load(path: FilePath, *, context: Mapping[str, Any] | None = None) -> SSANOVAResults:
    """Open a fit that `SSANOVAResults.save` wrote, in this release or an earlier one.

    Parameters
    ----------
    path : str or path-like
    context : mapping, optional
        The functions of your own that the formula calls, by name. A file holds no code.

    Returns
    -------
    SSANOVAResults

    Raises
    ------
    DataError
        If the file is truncated, damaged, not a saved model, from a newer release, or a mixture.
    FormulaError
        If `context` lacks a function. The message names it.

    Examples
    --------
    >>> import tempfile
    >>> from ssanova import datasets, load, ssanova
    >>> fit = ssanova("accel ~ s(times)", datasets.load("mcycle"))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(f"{folder}/model.zip")
    ...     load(f"{folder}/model.zip").predict({"times": [20]}).round().tolist()
    [-109.0]
    """
    return read_model(path, POPULATION, context)


def write_model(results: Any, path: FilePath, kind: Kind) -> None:
    write_archive(path, kind.name, encode(results, kind.records))


def read_model(path: FilePath, kind: Kind, context: Mapping[str, Any] | None) -> Any:
    if not isinstance(context, Mapping | None):
        raise FormulaError("context must be a dict of names, such as context={'f': f}.")
    document = read_archive(path, kind.name)
    with as_damage(path):
        results = decode(document, kind.records, partial(_with_functions, context or {}))
        if not isinstance(results, kind.results):
            raise TypeError("it holds no results")
    return results


def _with_functions(context: Mapping[str, Any], record: Any) -> Any:
    if not isinstance(record, Recipe):
        return record
    if lacking := [name for name in record.functions if not callable(context.get(name))]:
        wanted = ", ".join(f"{name!r}: ..." for name in record.functions)
        raise FormulaError(
            f"The formula {record.formula.text} calls your own {' and '.join(lacking)}, and a "
            f"saved model keeps no functions. Load it with context={{{wanted}}}."
        )
    return replace(record, context={name: context[name] for name in record.functions})
