"""Tables as people save them.

A file becomes a table in steps, each with a module: ``source`` gives UTF-8 text (by way of
``workbook`` for xlsx), ``layout`` finds the separator and the header, ``cells`` splits the text
(by way of ``parsing``), and ``columns`` decides what each column holds.
``foreign`` converts the tables of other libraries, and ``wide`` turns a matrix into long form.
"""

from ssanova.tables.columns import as_ids
from ssanova.tables.foreign import to_pandas
from ssanova.tables.gene_sets import read_gmt
from ssanova.tables.layout import find_layout
from ssanova.tables.numbers import is_numeral
from ssanova.tables.reading import read_table
from ssanova.tables.source import read_text
from ssanova.tables.wide import from_wide
from ssanova.tables.writing import write_csv
