"""The clustering of curves, by Ma and Zhong's mixture of smoothing-spline ANOVA models."""

from typing import Any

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


def __getattr__(name: str) -> Any:
    """`CurveClustering` needs scikit-learn, an extra, so it is imported only when asked for."""
    if name != "CurveClustering":
        raise AttributeError(f"module 'mixture' has no attribute {name!r}")
    from mixture.estimator import CurveClustering

    return CurveClustering
