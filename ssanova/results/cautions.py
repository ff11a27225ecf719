"""Where the form of a model, rather than its data, makes a result misleading."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ssanova.basis.factors import Nominal, Ordinal
from ssanova.basis.splines import Spline
from ssanova.estimate import Estimate
from ssanova.fitting.linalg import Array
from ssanova.results.linear import mean_part, quadratic

# The share of its knots that a spline's edf may use up, and the fewest knots at which that matters.
_EXHAUSTED, _MANY_KNOTS = 0.9, 100
# How many times as wide a band may be without its factor's shrinkage.
_WIDER = 1.3


def basis_warnings(estimate: Estimate, covariates: pd.DataFrame) -> Iterator[str]:
    """About main effects that stand in for a missing constant, or have run out of knots."""
    basis, recipe = estimate.design.basis, estimate.design.recipe
    has_constant = any(not block.sources for block in basis.blocks)
    for j, block in enumerate(basis.blocks):
        spline = basis.marginals[block.sources[0]] if block.kernels == (True,) else None
        if not isinstance(spline, Spline):
            continue
        if not has_constant:
            has_constant = True
            yield (
                f"The formula has no constant, and {block.term} averages to zero over its domain. "
                "Unless the response does too, the curve must swing wildly between or beyond the "
                "data. Put the constant back."
            )
        edf = estimate.column_edf[np.flatnonzero(basis.block_of == j)].sum()
        name = spline.domain.axis.name
        exhausted = block.limit >= _MANY_KNOTS and edf > _EXHAUSTED * block.limit
        if exhausted and recipe.values(covariates, [name])[name].nunique() > 2 * edf:
            yield (
                f"{block.term} uses nearly all of its knots, so it may miss finer detail. "
                "Raise nbasis or, if it repeats, write it as a periodic spline."
            )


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
