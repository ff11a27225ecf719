"""Smoothing-spline ANOVA."""

from ssanova import datasets
from ssanova.core.errors import DataError, FormulaError
from ssanova.densities import ssden, sshzd
from ssanova.loading import load
from ssanova.model import SSANOVA, gssanova, ssanova, ssanova9
from ssanova.rcompat import gssanova0, gssanova1, ssanova0
from ssanova.results import SSANOVAResults, compare
from ssanova.tables import from_wide, read_table

__all__ = [
    "SSANOVA",
    "DataError",
    "FormulaError",
    "SSANOVAResults",
    "compare",
    "datasets",
    "from_wide",
    "gssanova",
    "gssanova0",
    "gssanova1",
    "load",
    "read_table",
    "ssanova",
    "ssanova0",
    "ssanova9",
    "ssden",
    "sshzd",
]
