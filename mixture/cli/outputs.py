"""The folder of results: checked before the fit, and never left with half a file."""

import os
import tempfile
from argparse import Namespace
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mixture.analysis.study import FIGURE_FILES
from mixture.cli.cohort import COHORT_TABLES
from mixture.cli.console import Stages, tell
from mixture.cli.figures import Draw
from mixture.cli.recut import Analysis
from mixture.results.clusters import MFDAResults
from ssanova.core import DataError, as_path, atomic, remove_unfinished, warn
from ssanova.tables import write_csv

_TABLES = (
    "labels posterior membership curves selection effects enrichment stability library_sizes "
    "screening concomitant credible_curves parameters subjects differences landmarks "
    + COHORT_TABLES
)
# The saved fit's name in the output folder.
_MODEL = "model.zip"
# The report's name there.
_REPORT = "report.html"
_FILES = [*(f"{name}.csv" for name in _TABLES.split()), _MODEL, _REPORT, *FIGURE_FILES]


def check_folder(args: Namespace, tables: Iterable[str] = ()) -> None:
    """Nothing is made yet, so a run that is refused later leaves no trace.

    ``tables`` may add names that only some runs use, such as that of a sample sheet.
    """
    names = dict.fromkeys([*_FILES, *(f"{name}.csv" for name in tables)])
    if args.out is None:
        return
    if not args.out:
        raise DataError("--out is empty. Name a folder, or write . for this one.")
    folder = as_path(args.out).absolute()
    try:
        existing = next(each for each in (folder, *folder.parents) if os.path.lexists(each))
        if not existing.is_dir():
            raise DataError(f"--out needs a folder, but {existing} is not one. Choose another.")
        tempfile.TemporaryFile(dir=existing).close()
        _check_files([folder / name for name in names if (folder / name).exists()], args)
    except OSError as error:
        raise DataError(
            f"Nothing can be written in {args.out}: {error.strerror}. Choose another --out."
        ) from None


def write_folder(
    fit: MFDAResults,
    further: Mapping[str, pd.DataFrame],
    analysis: Analysis,
    args: Namespace,
    stages: Stages,
    draw: Draw,
) -> None:
    """The tables and the model appear together. The rest follows, so it cannot cost the fit."""
    study, sets, extras = analysis.study, analysis.sets, {**analysis.tables, **further}

    def save(path: Path) -> None:
        fit.save(path)
        analysis.add_to(path)

    writers: dict[str, Callable[[Path], Any]] = {
        f"{name}.csv": partial(write_csv, table)
        for name, table in {**_tables(fit, analysis), **extras}.items()
    }
    writers[_MODEL] = save
    check_folder(args, extras)  # Another run may have filled it meanwhile.
    folder = as_path(args.out)
    folder.mkdir(parents=True, exist_ok=True)
    for name in {*_FILES, *writers}:
        remove_unfinished(folder / name)
    with ExitStack() as pending:
        for name, write in writers.items():
            write(pending.enter_context(atomic(folder / name)))
    written = list(writers)
    try:
        stages.begin("Writing the report")
        fit.report(folder / _REPORT, sets=sets, study=study)
        written.append(_REPORT)
        stages.begin("Drawing the figures")
        written += [path.name for path in draw(folder)]
    finally:
        tell(f"wrote {', '.join(written)} in {args.out}")
        if stale := [name for name in _FILES if name not in written and (folder / name).exists()]:
            warn(f"Left from an earlier run, and not part of this one: {', '.join(stale)}.")
    tell(f"open {folder / _REPORT} in a browser")


def _check_files(present: list[Path], args: Namespace) -> None:
    given = args.data, args.samples, args.sets, args.guide_sets, args.subject_table, args.known
    inputs = [as_path(path) for path in given if path is not None]
    for file in present:
        if not file.is_file():
            raise DataError(f"{file} is not an ordinary file. Move it, or choose another --out.")
        if any(path.exists() and file.samefile(path) for path in inputs):
            raise DataError(f"{file} is an input, and the name of a result. Choose another --out.")
    if present and not args.overwrite:
        raise DataError(
            f"{args.out} already has {', '.join(file.name for file in present)}. "
            "Choose another --out, or add --overwrite."
        )


def _tables(fit: MFDAResults, analysis: Analysis) -> dict[str, pd.DataFrame]:
    membership, symbols, effects = fit.membership, analysis.study.symbols, fit.effects
    timed = (
        {} if analysis.study.landmarks is None else {"landmarks": analysis.study.landmarks.copy()}
    )
    if analysis.log2 and fit._clustering.design.family.link == "log":
        effects["size"] /= np.log(2)
        for table in timed.values():
            table.loc[table["landmark"] == "change", ["estimate", "lower", "upper"]] /= np.log(2)
    labels = membership[["cluster", "probability"]]
    labels = labels.join(fit.classes, on="cluster") if len(fit.classes) else labels
    return {
        "labels": with_ids(labels, symbols),
        "posterior": with_ids(fit.posterior),
        "membership": with_ids(membership, symbols),
        "curves": fit.curves(),
        "selection": fit.selection.reset_index(),
        "effects": effects,
        **timed,
    }


def with_ids(table: pd.DataFrame, symbols: pd.Series | None = None) -> pd.DataFrame:
    """The subject may itself be called ``cluster``."""
    if symbols is not None:
        table = table.assign(symbol=symbols.reindex(table.index).to_numpy())
    return table.reset_index(allow_duplicates=True)
