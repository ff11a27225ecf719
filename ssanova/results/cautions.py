"""Where the form of a model, rather than its data, makes a result misleading."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ssanova.basis import Basis
from ssanova.basis.factors import Nominal, Ordinal
from ssanova.basis.splines import Spline
from ssanova.estimate import Estimate
from ssanova.fitting.linalg import Array
from ssanova.results.linear import mean_part, quadratic

# The share of its knots that a spline's edf may use up, and the fewest knots at which that matters.
_EXHAUSTED, _MANY_KNOTS = 0.9, 100
# How many times as wide a band may be without its factor's shrinkage.
_WIDER = 1.3
# The share of its domain within which the middle half of a spline's knots are crowded.
_CROWDED = 0.002
# A variance, on the log or logit scale, that no real data have.
_RUNAWAY = 100.0


def model_warnings(estimate: Estimate, covariates: pd.DataFrame) -> Iterator[str]:
    yield from basis_warnings(estimate.design.basis)
    yield from _exhausted(estimate, covariates)
    yield from _runaway(estimate)


def basis_warnings(basis: Basis) -> Iterator[str]:
    """About splines that stand in for a missing constant, or whose values are crowded together."""
    splines = _main_splines(basis)
    if splines and all(block.sources for block in basis.blocks):
        yield (
            f"The formula has no constant, and {next(iter(splines.values())).label} averages to "
            "zero over its domain. Unless the response does too, the curve must swing wildly "
            "between or beyond the data. Put the constant back."
        )
    for spline in splines.values():
        knots, name = spline.pieces.knots, spline.domain.axis.name
        if len(knots) > 5 and np.ptp(np.quantile(knots, [0.25, 0.75])) < _CROWDED:
            yield (
                f"Most values of {name} lie in a sliver of its range, where a curve of one "
                "smoothness can show little. Look for stray values such as 9999, or use a scale "
                "on which they are more even, such as the logarithm."
            )


def _main_splines(basis: Basis) -> dict[int, Spline]:
    """The splines that are main effects, by the place of their penalised block."""
    alone = {j: b.sources[0] for j, b in enumerate(basis.blocks) if b.kernels == (True,)}
    marginals = {j: basis.marginals[source] for j, source in alone.items()}
    return {j: each for j, each in marginals.items() if isinstance(each, Spline)}


def _exhausted(estimate: Estimate, covariates: pd.DataFrame) -> Iterator[str]:
    basis, recipe = estimate.design.basis, estimate.design.recipe
    for j, spline in _main_splines(basis).items():
        edf = estimate.column_edf[np.flatnonzero(basis.block_of == j)].sum()
        knots, name = len(spline.pieces.knots), spline.domain.axis.name
        exhausted = knots >= _MANY_KNOTS and edf > _EXHAUSTED * knots
        if exhausted and recipe.values(covariates, [name])[name].nunique() > 2 * edf:
            yield (
                f"{spline.label} uses nearly all of its knots, so it may miss finer detail. "
                "Raise nbasis or, if it repeats, write it as a periodic spline."
            )


def _runaway(estimate: Estimate) -> Iterator[str]:
    design = estimate.design
    if design.family.link not in ("log", "logit") or design.recipe.formula.has_bars:
        return
    if any(B.max() > _RUNAWAY for B in estimate.random_covariances):
        yield (
            "The variance of the random effects has run away, and the mean's level with it. "
            "Try method='reml'."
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
