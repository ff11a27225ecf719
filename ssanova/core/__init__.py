"""What every other folder uses: errors and their wording, files, linear algebra, and chunks."""

from ssanova.core.arguments import jobs, method_name, one_of, positive, whole
from ssanova.core.chunks import Additive, Chunks, Handle, in_parallel
from ssanova.core.columns import with_columns
from ssanova.core.errors import DataError, FormulaError, about, warn
from ssanova.core.files import FilePath, as_path, atomic, remove_unfinished
from ssanova.core.linalg import (
    Array,
    diagonal,
    hat_columns,
    inner,
    inverse_root,
    invert,
    matmul,
    matvec,
    square_root,
    weighted_grams,
)
from ssanova.core.notes import Argument, Finding, Note, argument, codes_of, message_of, worded
from ssanova.core.threads import single_threaded
from ssanova.core.wording import listing, nearest, quote, quoted, rows
from ssanova.core.zones import database_name, in_zone, portable
