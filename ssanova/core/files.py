"""Writing a file so that it is either whole or untouched."""

import glob
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ssanova.core.errors import DataError

FilePath = str | os.PathLike[str]
_NAMED = 40  # characters of a file's name that its temporary one repeats


def as_path(path: FilePath) -> Path:
    """The path that the user means, with ``~`` expanded."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"A file is named by its path, not by a {type(path).__name__}.")
    return Path(os.path.expanduser(path))


@contextmanager
def atomic(path: FilePath) -> Iterator[Path]:
    """Yield a temporary path beside ``path``, and move it into place if the block succeeds.

    As with `open`, a link is written through, and a file that exists keeps its permissions.
    """
    target = Path(os.path.realpath(as_path(path)))
    temporary = target.parent / f".{target.name[:_NAMED]}.{secrets.token_hex(8)}.tmp"
    try:
        _check(target, path)
        temporary.touch(exist_ok=False)
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        with suppress(OSError):
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        raise DataError(
            f"{path} cannot be written: {error.strerror or error}. Choose a folder that you may "
            "write to, with room to spare."
        ) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def remove_unfinished(path: Path) -> None:
    """Remove what `atomic` left beside a file, when a process was killed while writing it."""
    pattern = f".{glob.escape(path.name[:_NAMED])}.{'[0-9a-f]' * 16}.tmp"
    for temporary in path.parent.glob(pattern):
        with suppress(OSError):
            temporary.unlink()


def _check(target: Path, given: FilePath) -> None:
    if not target.parent.is_dir():
        raise DataError(f"{given} cannot be written: there is no folder {target.parent}. Make it.")
    if target.exists() and not target.is_file():
        kind = "a folder" if target.is_dir() else "not an ordinary file"
        raise DataError(f"{given} is {kind}. Give the name of a file to write.")
