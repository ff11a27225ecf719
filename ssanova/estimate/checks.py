"""Where the form of a model, rather than its data, makes a result misleading."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ssanova.basis import Basis
from ssanova.basis.splines import Spline
from ssanova.core import Finding, argument
from ssanova.estimate.records import Estimate, Fit
from ssanova.estimate.swings import swing_warnings

# The share of its knots that a spline's edf may use up.
_EXHAUSTED = 0.9
# The fewest knots at which that matters: a spline with fewer has one at every value.
_MANY_KNOTS = 100
# The share of its domain within which the middle half of a spline's knots are crowded.
_CROWDED = 0.002
# A variance, on the log or logit scale, that no real data have.
_RUNAWAY = 100.0
_NOT_CONVERGED = Finding(
    "not_converged",
    "The search for the smoothing parameters did not converge. Try "
    + argument("method", "reml")
    + ", or fewer terms or random effects.",
    "warning",
    category="ConvergenceWarning",
)


def fit_warnings(fit: Fit, covariates: pd.DataFrame) -> list[str]:
    estimate = fit.estimate
    return [
        *fit.warnings,
        *curve_warnings([estimate], covariates),
        *_exhausted(estimate, covariates),
        *_runaway(estimate),
        *_endless(estimate),
        *([] if fit.converged else [_NOT_CONVERGED]),
    ]


def curve_warnings(estimates: Sequence[Estimate], covariates: pd.DataFrame) -> list[Finding]:
    """About the means of one population or of a mixture. A cause is named before its symptom."""
    causes = list(_basis_warnings(estimates[0].design.basis))
    return causes or list(swing_warnings(estimates, covariates))


def _basis_warnings(basis: Basis) -> Iterator[Finding]:
    """About splines that stand in for a missing constant, or whose values are crowded together."""
    splines = _main_splines(basis)
    if splines and all(block.sources for block in basis.blocks):
        yield Finding(
            "no_constant",
            f"The formula has no constant, and {next(iter(splines.values())).label} averages to "
            "zero over its domain. Unless the response does too, the curve must swing wildly "
            "between or beyond the data. Put the constant back.",
            "warning",
        )
    for spline in splines.values():
        knots, name = spline.pieces.knots, spline.domain.axis.name
        if len(knots) > 5 and np.ptp(np.quantile(knots, [0.25, 0.75])) < _CROWDED:
            yield Finding(
                "crowded_values",
                f"Most values of {name} lie in a sliver of its range, where a curve of one "
                "smoothness can show little. Look for stray values such as 9999. Otherwise write "
                f"s({name}, kind='adaptive'), or use a scale on which they are more even, such as "
                "the logarithm.",
                "warning",
            )


def _main_splines(basis: Basis) -> dict[int, Spline]:
    """The main effects that are splines of one smoothness, by the place of their block."""
    alone = {j: b.sources[0] for j, b in enumerate(basis.blocks) if b.kernels == (True,)}
    marginals = {j: basis.marginals[source] for j, source in alone.items()}
    return {j: each for j, each in marginals.items() if type(each) is Spline}


def _exhausted(estimate: Estimate, covariates: pd.DataFrame) -> Iterator[Finding]:
    basis, spec = estimate.design.basis, estimate.design.spec
    for j, spline in _main_splines(basis).items():
        edf = estimate.column_edf[np.flatnonzero(basis.block_of == j)].sum()
        knots, name = len(spline.pieces.knots), spline.domain.axis.name
        exhausted = knots >= _MANY_KNOTS and edf > _EXHAUSTED * knots
        if exhausted and spec.values(covariates, [name])[name].nunique() > 2 * edf:
            yield Finding(
                "exhausted_knots",
                f"{spline.label} uses nearly all of its knots, so it may miss finer detail. "
                "Raise nbasis or, if it repeats, write it as a periodic spline.",
                "warning",
            )


def _runaway(estimate: Estimate) -> Iterator[Finding]:
    design = estimate.design
    if design.family.link not in ("log", "logit") or design.spec.formula.has_bars:
        return
    if any(B.max() > _RUNAWAY for B in estimate.random_covariances):
        yield Finding(
            "runaway_variance",
            "The variance of the random effects has run away, and the mean's level with it. "
            "Try " + argument("method", "reml") + ".",
            "warning",
        )


def _endless(estimate: Estimate) -> Iterator[Finding]:
    family = estimate.design.family
    if family.distribution.support == "lifetime" and np.isinf(family.mean(np.zeros(1))).any():
        yield Finding(
            "infinite_mean",
            f"With nu = {family.nuisance[0]:.3g} the tail is so long that the mean lifetime, which "
            "predict and curves give, is infinite. The plot shows the median, and "
            'predict(scale="link") the location of the log time.',
            "warning",
        )
