"""Tables as people save them.

A file becomes a table in steps, each with a module: ``source`` gives UTF-8 text (by way of
``workbook`` for xlsx), ``layout`` finds the separator and the header, ``cells`` splits the text
(by way of ``parsing``), and ``columns`` decides what each column holds.
``wide`` turns a matrix into long form.
"""

from ssanova.tables.reading import read_table
from ssanova.tables.wide import from_wide

__all__ = ["from_wide", "read_table"]
