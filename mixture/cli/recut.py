"""Another cut of a finished analysis, from its saved model alone.

The command adds one member to that zip, with what it knew beside the fit: the screen, the symbols,
the sets. It is a saved file in its own right, which `mixture.load` passes over.
"""

import tempfile
import zipfile
from argparse import Namespace
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from mixture.analysis.checks import with_warnings
from mixture.analysis.study import Study
from mixture.cli.arguments import RESPONDERS, flags_given
from mixture.cli.cuts import Cut, for_responders
from mixture.fit.again import refit
from mixture.model import load
from mixture.results.clusters import MFDAResults
from ssanova.core import DataError, as_path, listing
from ssanova.saving import Kind, read_model, record, write_model
from ssanova.tables import GeneSets

# The member by which a model's file is known.
_MANIFEST = "ssanova.json"
# The member that holds the command's analysis, beside the model.
_MEMBER = "analysis.zip"
_KIND = Kind("analysis", {"analysis": record(dict, "study tests tables sets descriptions log2")})
_STUDY = (
    "symbols highlight screening fdr min_change unclustered control reference differences "
    "set_aside files steps methods notes"
)
_ALLOWED = (
    "data K split out overwrite sets label stability draws seed n_jobs progress traceback log2 "
    "test_K subject_curves"
)


@dataclass(frozen=True)
class Analysis:
    """All but the fit. ``tests`` has a row for each subject, and ``tables`` are for the folder."""

    study: Study = field(default_factory=Study)
    tests: pd.DataFrame | None = None
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    sets: Any = None
    log2: bool = False

    @property
    def screened(self) -> int:
        return 0 if self.study.screening is None else len(self.study.screening)

    def add_to(self, model: Path) -> None:
        sets = None if self.sets is None else {k: list(x) for k, x in self.sets.items()}
        study = {name: getattr(self.study, name) for name in _STUDY.split()}
        study["notes"] = list(map(str, study["notes"]))
        parts = {"study": study, "tests": self.tests, "tables": self.tables, "log2": self.log2}
        parts |= {"sets": sets, "descriptions": getattr(self.sets, "descriptions", {})}
        with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(model, "a") as archive:
            write_model(Path(folder, _MEMBER), _KIND, "analysis", parts)
            archive.write(Path(folder, _MEMBER), _MEMBER)


def is_model(path: str | None) -> bool:
    if path is None or not as_path(path).is_file() or not zipfile.is_zipfile(as_path(path)):
        return False
    try:
        with zipfile.ZipFile(as_path(path)) as archive:
            return _MANIFEST in archive.namelist()
    except zipfile.BadZipFile:
        return False


def reopened(args: Namespace) -> tuple[MFDAResults, Analysis]:
    if others := [flag for name, flag in flags_given(args).items() if name not in _ALLOWED.split()]:
        raise DataError(
            f"{args.data} is a finished analysis, which has its own data and model. Leave out "
            f"{listing(others, show=str)}, or start again from the files."
        )
    fit = load(args.data)
    if not isinstance(fit, MFDAResults):
        raise DataError(f"{args.data} holds draws from a posterior. Give the fit that they are of.")
    with zipfile.ZipFile(as_path(args.data)) as archive, tempfile.TemporaryDirectory() as folder:
        if _MEMBER not in archive.namelist():
            return fit, Analysis()
        parts = read_model(archive.extract(_MEMBER, folder), _KIND, None)
    descriptions, sets = parts.pop("descriptions"), parts["sets"]
    if sets is not None:
        sets = GeneSets(sets)
        sets.descriptions = descriptions
    study = Study(**parts["study"])
    return fit, Analysis(study, parts["tests"], parts["tables"], sets, parts["log2"])


def recut(fit: MFDAResults, analysis: Analysis, args: Namespace) -> Cut:
    clustering, K = fit._clustering, args.K
    if args.split is not None:
        finer = fit.split(args.split, "auto" if K in (None, RESPONDERS) else K)
        said = f"Cluster {args.split} of {fit.K} was divided, which gave {finer.K} clusters."
        return Cut(fit) if finer is fit else Cut(finer, fit, said)
    if K is None:
        return Cut(fit)
    if K == RESPONDERS:
        return for_responders(fit, analysis.screened, keeps_errors=False)
    if K == "auto" and clustering.options.auto:
        K = [clustering.levels.clearest]
    if len(K) == 1 and K[0] in clustering.choice.trials:
        return Cut(fit.at(K[0]), fit, f"The number of clusters was set to {K[0]}.")
    start = replace(clustering, options=replace(clustering.options, seed=args.seed or 0))
    return Cut(MFDAResults(with_warnings(refit(start, K))), fit)
