"""Smoothing-spline ANOVA."""

from ssanova.errors import DataError, FormulaError

__all__ = ["DataError", "FormulaError"]
