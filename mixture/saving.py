"""Saved mixtures, in the format of `ssanova.saving`."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any

from mixture.clustering import Clustering
from mixture.engine.state import Mixture
from mixture.options import Options
from mixture.rcompat import MFClustResults
from mixture.results import MFDAResults, Roster, computed
from ssanova.files import FilePath
from ssanova.saving import Kind, read_model, write_model
from ssanova.saving.records import SHARED

MIXTURE = Kind(
    "mixture",
    MFDAResults,
    {
        **SHARED,
        "clustering": Clustering,
        "mfclust_results": MFClustResults,
        "mixture": Mixture,
        "mixture_results": MFDAResults,
        "options": Options,
        "roster": Roster,
    },
)


def save(results: MFDAResults, path: FilePath) -> None:
    local, roster = copy(results), results._roster
    local._roster = replace(roster, assignments=computed(roster.assignments))
    write_model(local, path, MIXTURE)


def load(path: FilePath, *, context: Mapping[str, Any] | None = None) -> MFDAResults:
    """Open a mixture that `MFDAResults.save` or the command wrote, in this or an earlier release.

    Parameters
    ----------
    path, context
        As in `ssanova.load`, which also lists the errors.

    Returns
    -------
    MFDAResults

    Examples
    --------
    >>> import tempfile
    >>> from mixture import load, mfda, simulate
    >>> fit = mfda("y ~ s(t) + condition + (1|subject)", simulate.paper(seed=1), K=4)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(f"{folder}/model.zip")
    ...     load(f"{folder}/model.zip").labels.equals(fit.labels)
    True
    """
    return read_model(path, MIXTURE, context)
