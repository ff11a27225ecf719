"""A mixture's HTML page and its files of figures. This is imported only when they are made."""

from mixture.report.figures import write_figures
from mixture.report.page import write_report
