"""When a curve peaks or gets half way, and how far one curve runs behind another.

These are not linear in the coefficients, so their intervals come from draws of whole curves.
"""

from ssanova.inference.timing.courses import Courses
from ssanova.inference.timing.tables import Timing
