"""Saved models: one zip of JSON and ``.npy`` arrays, which every later release must open.

``records`` names the classes that a file may hold, and ``codec`` turns them into JSON by way of
the forms in ``scalars`` and ``tables``. ``archive`` is the zip itself, and ``versions`` brings an
older file up to date. A file only ever chooses among the entries of those fixed tables.
"""

from ssanova.saving.models import load, read_model, write_model
from ssanova.saving.records import POPULATION, Kind

__all__ = ["POPULATION", "Kind", "load", "read_model", "write_model"]
