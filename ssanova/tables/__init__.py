"""Tables as people save them.

A file becomes a table in steps, each with a module: ``source`` gives UTF-8 text (by way of
``workbook`` for xlsx), ``layout`` finds the separator and the header, ``cells`` splits the text
(by way of ``parsing``), and ``columns`` decides what each column holds.
``foreign`` converts the tables of other libraries. ``given`` opens any of these, and the
formats in ``dialects`` and ``stored``.
``wide`` finds a matrix's subjects and samples, and ``matrix`` turns them into long form.
"""

from ssanova.tables.columns import as_ids
from ssanova.tables.conventions import symbol_column
from ssanova.tables.gene_sets import GeneSets, read_gmt
from ssanova.tables.given import Given
from ssanova.tables.matrix import REPEATS, Matrix, refusal_of_repeats, renamed
from ssanova.tables.names import holds_times, names_ids, words_of
from ssanova.tables.plates import time_column
from ssanova.tables.reading import as_named_table, read_table
from ssanova.tables.times import header_times, read_times
from ssanova.tables.wide import from_wide, read_matrix
from ssanova.tables.writing import write_csv
