"""From text and a table to a model's terms and columns.

`parse` reads the text (`reader`), expands its operators (`algebra`) and checks its names (`scope`).
`model_frame` evaluates the expressions (`evaluator`, `typed`) and chooses the rows (`rows`).
formulaic is imported when the first formula is read.
"""

from ssanova.formula.columns import as_numbers
from ssanova.formula.errors import (
    ErrorTerms,
    fpc_term,
    process_term,
    smooth_variance_term,
    student_term,
    variance_term,
)
from ssanova.formula.frame import ModelFrame, model_frame
from ssanova.formula.functions import CONSTANTS
from ssanova.formula.parser import parse
from ssanova.formula.reader import read
from ssanova.formula.several import in_each_response
from ssanova.formula.spec import FrameSpec
from ssanova.formula.syntax import Node, names_in, operands, walk
from ssanova.formula.syntax import quote as quote_name
from ssanova.formula.table import as_table, row_mask, select
from ssanova.formula.terms import RESPONSE, Formula, RandomTerm, Term, Variable
