"""Densities and hazards: gss's ``ssden`` and ``sshzd``.

Both fit the logarithm of a rate by penalised likelihood, with its integral taken on a quadrature.
``likelihood`` shows that they are one Poisson regression, which ``fitting`` solves on a `Grid`.
They differ in what they read (``support``, ``lifetimes``) and in what is asked of the result
(``density``, ``hazard``). N counts rows, p columns, d tuning parameters and Q nodes.
"""

from ssanova.densities.density import DensityResults
from ssanova.densities.hazard import HazardResults
from ssanova.densities.model import ssden, sshzd
from ssanova.densities.records import WITH_RATES
