"""Opening a saved regression, density or hazard."""

from collections.abc import Mapping
from typing import Any

from ssanova.core import FilePath
from ssanova.densities import WITH_RATES, DensityResults, HazardResults
from ssanova.results import SSANOVAResults
from ssanova.saving import read_model


def load(path: FilePath, *, context: Mapping[str, Any] | None = None) -> Any:
    """Open a fit that ``save`` wrote, in this release or an earlier one.

    Parameters
    ----------
    path : str or path-like
    context : mapping, optional
        The functions of your own that the formula calls, by name. A file holds no code.

    Returns
    -------
    SSANOVAResults, DensityResults or HazardResults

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
    fields = read_model(path, WITH_RATES, context)
    if "support" in fields:
        return DensityResults(**fields)
    return HazardResults(**fields) if "rule" in fields else SSANOVAResults(**fields)
