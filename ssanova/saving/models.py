"""Saving and loading results of either kind."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from ssanova.basis.kernels import Custom
from ssanova.core import FilePath, FormulaError
from ssanova.formula import FrameSpec
from ssanova.saving.archive import as_damage, read_archive, write_archive
from ssanova.saving.codec import decode, encode
from ssanova.saving.versions import Kind


def write_model(path: FilePath, kind: Kind, name: str, fields: dict[str, Any]) -> None:
    """``name`` is the last record's, whose ``fields`` make the results."""
    write_archive(path, kind.name, encode(name, fields, kind.records))


def read_model(path: FilePath, kind: Kind, context: Mapping[str, Any] | None) -> dict[str, Any]:
    """The fields that were given to `write_model`."""
    if not isinstance(context, Mapping | None):
        raise FormulaError("context must be a dict of names, such as context={'f': f}.")
    document = read_archive(path, kind)
    with as_damage(path):
        results = decode(document, kind.records, partial(_with_functions, context or {}))
        if not isinstance(results, dict):
            raise TypeError("it holds no results")
    return results


def _with_functions(context: Mapping[str, Any], record: Any) -> Any:
    if isinstance(record, Custom):  # A lacking function is reported for the FrameSpec.
        names = filter(None, [record.kernel_name, record.null_name])
        return replace(record, context={name: context.get(name) for name in names})
    if not isinstance(record, FrameSpec):
        return record
    if lacking := [name for name in record.functions if not callable(context.get(name))]:
        wanted = ", ".join(f"{name!r}: ..." for name in record.functions)
        raise FormulaError(
            f"The formula {record.formula.text} calls your own {' and '.join(lacking)}, and a "
            f"saved model keeps no functions. Load it with context={{{wanted}}}."
        )
    return replace(record, context={name: context[name] for name in record.functions})
