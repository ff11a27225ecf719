"""What every other folder uses: errors and their wording, files, linear algebra, and chunks."""

from ssanova.core.arguments import jobs, method_name, one_of, positive, whole
from ssanova.core.chunks import Chunks, Handle, in_parallel
from ssanova.core.errors import DataError, FormulaError, about, warn
from ssanova.core.files import FilePath, as_path, atomic
from ssanova.core.linalg import (
    Array,
    diagonal,
    invert,
    matmul,
    matvec,
    single_threaded,
    weighted_grams,
)
from ssanova.core.notes import Argument, Note, argument, message_of, worded
from ssanova.core.wording import listing, quote, quoted

__all__ = [
    "Argument",
    "Array",
    "Chunks",
    "DataError",
    "FilePath",
    "FormulaError",
    "Handle",
    "Note",
    "about",
    "argument",
    "as_path",
    "atomic",
    "diagonal",
    "in_parallel",
    "invert",
    "jobs",
    "listing",
    "matmul",
    "matvec",
    "message_of",
    "method_name",
    "one_of",
    "positive",
    "quote",
    "quoted",
    "single_threaded",
    "warn",
    "weighted_grams",
    "whole",
    "worded",
]
