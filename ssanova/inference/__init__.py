"""From an estimate to answers: predictions, bands, tests, grids and the tables of a summary."""

from ssanova.inference.cautions import serial_correlation
from ssanova.inference.grid import default_grid
from ssanova.inference.labels import make_way
from ssanova.inference.summary import facts_table, frame_table, make_summary
from ssanova.inference.variances import variance_components
