"""From estimates to answers: predictions, bands, tests, diagnostics and summaries.

`FittedMean` holds all that an estimate alone can give. `SSANOVAResults` adds what needs the rows.
"""

from ssanova.results.mean import FittedMean
from ssanova.results.population import SSANOVAResults

__all__ = ["FittedMean", "SSANOVAResults"]
