"""The zip file, and what to say of one that cannot be opened."""

import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from typing import IO, Any

import numpy as np

from ssanova.core import DataError, FilePath, FormulaError, as_path, atomic
from ssanova.saving.versions import FORMAT, Document, Kind

# The first member, by which a model's file is known.
_MANIFEST = "ssanova.json"
# The member that holds all but the arrays.
_RECORDS = "records.json"
# A member for each array, by its position.
_ARRAY = "arrays/{}.npy"
# How a zip file begins.
_ZIP_MARK = b"PK\x03\x04"
# Bytes of a zip file's header before its first member's name.
_FIRST_NAME_AT = 30
_KINDS = {
    "population": "the fit of one population. Open it with ssanova.load",
    "mixture": "a mixture. Open it with mixture.load",
}


def release() -> str:
    """The version of the installed package."""
    try:
        return metadata.version("ssanova")
    except metadata.PackageNotFoundError:
        return "unknown"


def write_archive(path: FilePath, kind: str, document: Document) -> None:
    manifest = {
        "format": FORMAT,
        "kind": kind,
        "release": release(),
        "arrays": len(document.arrays),
    }
    with (
        atomic(path) as temporary,
        zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        for name, content in {_MANIFEST: manifest, _RECORDS: document.records}.items():
            with archive.open(name, "w", force_zip64=True) as member:
                member.write(json.dumps(content, allow_nan=False).encode())
        for position, array in enumerate(document.arrays):
            with archive.open(_ARRAY.format(position), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def read_archive(path: FilePath, kind: Kind) -> Document:
    """The file's content, in the current format."""
    with _open(path) as file, as_damage(path), _unzip(file, path) as archive:
        manifest = json.loads(archive.read(_MANIFEST))
        _check(manifest, kind.name, path)
        arrays = [_read_array(archive, position) for position in range(manifest["arrays"])]
        document = Document(json.loads(archive.read(_RECORDS)), arrays)
        kind.migrate(document, manifest["format"])
    return document


@contextmanager
def as_damage(path: FilePath) -> Iterator[None]:
    """A spoilt file can make zlib, json, numpy or pandas raise nearly anything."""
    try:
        yield
    except (DataError, FormulaError):
        raise
    except MemoryError:
        raise DataError(f"{path} is damaged, or too large for this machine's memory.") from None
    except Exception as error:
        raise DataError(
            f"{path} is damaged ({type(error).__name__}: {str(error)[:100]}). "
            "Copy it again, or save the model again."
        ) from error


def _open(path: FilePath) -> IO[bytes]:
    try:
        return as_path(path).open("rb")
    except OSError as error:
        raise DataError(f"{path} cannot be read: {error.strerror}. Check the path.") from None


def _unzip(file: IO[bytes], path: FilePath) -> zipfile.ZipFile:
    """A zip's directory is at its end, so one that is cut short is known by its first member."""
    start = file.read(_FIRST_NAME_AT + len(_MANIFEST))
    mark, name = start[: len(_ZIP_MARK)], start[_FIRST_NAME_AT:]
    begins_as_ours = _ZIP_MARK.startswith(mark) and _MANIFEST.encode().startswith(name)
    if zipfile.is_zipfile(file):
        archive = zipfile.ZipFile(file)
        if begins_as_ours or _MANIFEST in archive.namelist():
            return archive
    elif begins_as_ours:
        state = "truncated: its end is missing" if start else "empty, or truncated to nothing"
        raise DataError(f"{path} is {state}. Copy it again, or save the model again.")
    raise DataError(f"{path} is not a saved model. Give a file that a fit's save() wrote.")


def _check(manifest: dict[str, Any], kind: str, path: FilePath) -> None:
    version = manifest["format"]
    if type(version) is not int or version < 1:
        raise ValueError(f"its format is {version!r}")
    if version > FORMAT:
        raise DataError(
            f"{path} was saved by a newer release, ssanova {manifest.get('release')}, in format "
            f"{version}. This one reads formats up to {FORMAT}. "
            "Upgrade with: pip install --upgrade ssanova"
        )
    if manifest["kind"] != kind:
        raise DataError(f"{path} holds {_KINDS[manifest['kind']]}.")


def _read_array(archive: zipfile.ZipFile, position: int) -> np.ndarray:
    with archive.open(_ARRAY.format(position)) as member:
        array = np.lib.format.read_array(member, allow_pickle=False)
        if member.read(1):  # The checksum is tested only at the member's end.
            raise ValueError(f"array {position} is longer than its header says")
    return array
