"""The clustering of curves, by Ma and Zhong's mixture of smoothing-spline ANOVA models."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mixture import simulate
    from mixture.analysis.study import Study
    from mixture.model import MFDA, load, mfda
    from mixture.rcompat import mfclust
    from mixture.results.clusters import MFDAResults
    from mixture.results.posterior import Posterior
    from mixture.screening import screen

__all__ = [
    "MFDA",
    "MFDAResults",
    "Posterior",
    "Study",
    "load",
    "mfclust",
    "mfda",
    "screen",
    "simulate",
]


# Each name is imported when it is first used: the command must be able to answer Ctrl-C before
# the libraries load, and `CurveClustering` needs scikit-learn, an extra.
_HOMES = {
    "CurveClustering": "estimator",
    "MFDA": "model",
    "MFDAResults": "results.clusters",
    "Posterior": "results.posterior",
    "Study": "analysis.study",
    "load": "model",
    "mfclust": "rcompat",
    "mfda": "model",
    "screen": "screening",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"mixture.{_HOMES[name]}"), name)
    if name.isidentifier() and not name.startswith("_") and find_spec(f"mixture.{name}"):
        return import_module(f"mixture.{name}")
    raise AttributeError(f"module 'mixture' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
