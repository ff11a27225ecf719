"""A warning for differences between levels that were shrunk toward each other."""

import numpy as np

from ssanova.basis.factors import Nominal, Ordinal
from ssanova.core import Array, Finding
from ssanova.estimate.records import Estimate
from ssanova.formula import quote_name
from ssanova.inference.linear import quadratic
from ssanova.inference.terms import column_penalty

# The note is given if the band would be this many times as wide without the shrinkage.
_WIDER = 1.3


def shrinkage_note(estimate: Estimate, factor: str, x: Array) -> Finding | None:
    """Whether the band of the contrasts x (·, p) owes its narrowness to a shrunk main effect.

    Lifting the penalty P from the columns J adds C_J (P⁻¹ − C_JJ)⁻¹ C_J' to the covariance C.
    """
    design, width = estimate.design, estimate.design.basis.width
    covariance = estimate.covariance[:width, :width]
    shrunk = [
        j
        for j, block in enumerate(design.basis.blocks)
        if block.kernels == (True,)
        and isinstance(design.basis.marginals[block.sources[0]], Nominal | Ordinal)
    ]
    J = np.flatnonzero(np.isin(design.basis.block_of, shrunk) & x.any(axis=0))
    if not len(J):
        return None
    prior = estimate.scale / column_penalty(estimate)[J]
    lifted = np.linalg.pinv(np.diag(prior) - covariance[np.ix_(J, J)], hermitian=True)
    variance = quadratic(x, covariance).sum()
    if variance + quadratic(x @ covariance[:, J], lifted).sum() <= _WIDER**2 * variance:
        return None
    return Finding(
        "shrunk_levels",
        f"The levels of {factor!r} are shrunk toward each other, so this difference is too "
        f"small, and its band may be too narrow. To compare levels, write "
        f"fixed({quote_name(factor)}) in the formula.",
        "warning",
    )
