"""From text and a table to a model's terms and columns.

`parse` reads the text (`reader`), expands its operators (`algebra`) and checks its names (`scope`).
`model_frame` evaluates the expressions (`evaluator`, `sheet`) and chooses the rows (`rows`).
formulaic is imported when the first formula is read.
"""

from ssanova.formula.frame import Frame, model_frame
from ssanova.formula.parser import parse
from ssanova.formula.recipe import Recipe
from ssanova.formula.table import as_table
from ssanova.formula.terms import Formula, RandomTerm, Term, Variable

__all__ = [
    "Formula",
    "Frame",
    "RandomTerm",
    "Recipe",
    "Term",
    "Variable",
    "as_table",
    "model_frame",
    "parse",
]
