"""The files of figures, drawn on a second core while the tables and the report are made."""

import multiprocessing
import os
import shutil
import signal
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from mixture.analysis.study import FIGURE_FILES
from ssanova.core import atomic

#: Writes the figures in a folder, and returns their paths.
Draw = Callable[[Path], list[Path]]


@contextmanager
def drawn_meanwhile(draw: Draw, is_wanted: bool) -> Iterator[Draw]:
    """Give what delivers the figures. matplotlib cannot share a process, so this one is forked.

    Where that is unsafe or no gain, or if the child fails, they are drawn when they are asked for.
    """
    if not is_wanted or sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2:
        yield draw
        return
    with tempfile.TemporaryDirectory() as temporary:
        child = multiprocessing.get_context("fork").Process(target=_quietly, args=(draw, temporary))

        def deliver(folder: Path) -> list[Path]:
            child.join()
            if child.exitcode:
                return draw(folder)
            names = [name for name in FIGURE_FILES if Path(temporary, name).exists()]
            for name in names:
                with atomic(folder / name) as target:
                    shutil.copyfile(Path(temporary, name), target)
            return [folder / name for name in names]

        # Python doubts a fork beside other threads. Those of BLAS are idle, and prepared for it.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            child.start()
        try:
            yield deliver
        finally:
            child.kill()
            child.join()


def _quietly(draw: Draw, folder: str) -> None:
    """The parent speaks for both: the report gives the same warnings, and Ctrl-C ends the child."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings.simplefilter("ignore")
    try:
        draw(Path(folder))
    except BaseException:
        os._exit(1)
