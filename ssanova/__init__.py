"""Smoothing-spline ANOVA."""

from ssanova import datasets
from ssanova.core.errors import DataError, FormulaError
from ssanova.model import SSANOVA, gssanova, load, ssanova, ssanova9
from ssanova.results import SSANOVAResults
from ssanova.tables import from_wide, read_table

__all__ = [
    "SSANOVA",
    "DataError",
    "FormulaError",
    "SSANOVAResults",
    "datasets",
    "from_wide",
    "gssanova",
    "load",
    "read_table",
    "ssanova",
    "ssanova9",
]
