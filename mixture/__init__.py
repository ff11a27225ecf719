"""The clustering of curves, by Ma and Zhong's mixture of smoothing-spline ANOVA models."""

from mixture import simulate
from mixture.model import MFDA, mfda
from mixture.rcompat import mfclust
from mixture.results import MFDAResults
from mixture.saving import load

__all__ = ["MFDA", "MFDAResults", "load", "mfclust", "mfda", "simulate"]
