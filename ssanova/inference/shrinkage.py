"""Notice a difference whose band is narrow only because its factor's levels were shrunk."""

import numpy as np

from ssanova.basis.factors import Nominal, Ordinal
from ssanova.core.linalg import Array
from ssanova.estimate.records import Estimate
from ssanova.inference.linear import mean_part, quadratic

# How many times as wide a band may be without its factor's shrinkage.
_WIDER = 1.3


def shrinkage_note(estimate: Estimate, factor: str, x: Array) -> str | None:
    """Whether the band of the contrasts x (·, p) owes its narrowness to a shrunk main effect.

    Lifting the penalty P from the columns J adds C_J (P⁻¹ − C_JJ)⁻¹ C_J' to the covariance C.
    """
    design, covariance = estimate.design, mean_part(estimate)[1]
    shrunk = [
        j
        for j, block in enumerate(design.basis.blocks)
        if block.kernels == (True,)
        and isinstance(design.basis.marginals[block.sources[0]], Nominal | Ordinal)
    ]
    J = np.flatnonzero(np.isin(design.basis.block_of, shrunk) & x.any(axis=0))
    if not len(J):
        return None
    penalty = design.parameters.prior(design.grouping).penalty(estimate.tuning[None])[0]
    prior = estimate.scale / penalty[J]
    lifted = np.linalg.pinv(np.diag(prior) - covariance[np.ix_(J, J)], hermitian=True)
    variance = quadratic(x, covariance).sum()
    if variance + quadratic(x @ covariance[:, J], lifted).sum() <= _WIDER**2 * variance:
        return None
    return (
        f"The levels of {factor!r} are shrunk toward each other, so this difference is too small "
        f"and its band too narrow. To compare levels, write fixed({factor}) in the formula."
    )
