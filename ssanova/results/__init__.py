"""The classes that users are handed.

`FittedMean` holds all that an estimate alone can give. `SSANOVAResults` adds what needs the rows.
"""

from ssanova.results.comparison import compare
from ssanova.results.difference import Difference
from ssanova.results.fpca import FPCA
from ssanova.results.mean import FittedMean
from ssanova.results.population import SSANOVAResults
