"""Smoothing-spline ANOVA."""

from ssanova import datasets
from ssanova.errors import DataError, FormulaError
from ssanova.tables import from_wide, read_table

__all__ = ["DataError", "FormulaError", "datasets", "from_wide", "read_table"]
