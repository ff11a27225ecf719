"""Saved models: one zip of JSON and ``.npy`` arrays, which every later release must open.

``records`` says what a file holds of each class, and ``codec`` turns them into JSON by way of
the forms in ``scalars`` and ``tables``. ``archive`` is the zip itself, and ``versions`` brings an
older file up to date. A file only ever chooses among the entries of those fixed tables.
"""

from ssanova.saving.archive import release
from ssanova.saving.form import record
from ssanova.saving.models import read_model, write_model
from ssanova.saving.records import POPULATION, SHARED
from ssanova.saving.versions import Document, Kind
