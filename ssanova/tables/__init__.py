"""Tables as people save them.

A file becomes a table in steps, each with a module: ``source`` gives UTF-8 text (by way of
``workbook`` for xlsx), ``layout`` finds the separator and the header, ``cells`` splits the text
(by way of ``parsing``), and ``columns`` decides what each column holds.
``foreign`` converts the tables of other libraries. ``given`` opens any of these, and the
formats in ``dialects`` and ``formats``.
``wide`` finds a matrix's subjects and samples, and ``matrix`` turns them into long form.

``roles`` alone decides what a column is, from the words in ``names`` and the units in ``times``.
"""

from ssanova.tables.columns import as_ids
from ssanova.tables.conventions import symbol_column
from ssanova.tables.gene_sets import GeneSets, read_gmt
from ssanova.tables.given import Given
from ssanova.tables.matrix import REPEATS, Matrix, refusal_of_repeats, renamed
from ssanova.tables.names import (
    Naming,
    Role,
    are_wells,
    names_counts,
    names_features,
    names_ids,
    names_individuals,
    names_response,
    names_score,
    names_trait,
    names_unit,
    names_visits,
    noun_of,
    words_of,
)
from ssanova.tables.occasions import series_of
from ssanova.tables.plates import time_column
from ssanova.tables.reading import as_named_table, read_table
from ssanova.tables.roles import Column, is_numeric, names_time, only_counts, role_of, time_columns
from ssanova.tables.times import header_times, is_time_label, read_times, times_of
from ssanova.tables.wide import from_wide, read_matrix
from ssanova.tables.writing import write_csv
