"""Rows at one design point that share an error, as the genes of one sample do.

With many subjects, each point's mean seems exact, and the curve goes through every one. To do so
among close times it must be rough, and it then swings in the wide gaps. An effect of each point
mends that. But a fast early response also asks for a rough curve, and must not be put down to such
effects. So the restricted likelihood weighs them against splines that bend faster where the times
are closer, as it does for a mixture.
"""

from dataclasses import replace

import numpy as np

from ssanova.basis.splines import Spline
from ssanova.core import Chunks
from ssanova.design.chunking import DataChunk
from ssanova.design.design import Design
from ssanova.design.points import with_point_effects
from ssanova.estimate.gaussian import fit_gaussian
from ssanova.estimate.records import Estimate, Settings

# A mean with this many degrees of freedom for each design point all but goes through them.
_INTERPOLATING = 0.7
# A gap is wide if it is this many times the median one.
_WIDE = 3.0
# Twice the log-likelihood ratio by which the points' effects must beat any spline without them.
_MARGIN = 4.0


def points_share_errors(design: Design, chunks: Chunks[DataChunk], fitted: Estimate) -> bool:
    """Whether the design, whose fit is ``fitted``, needs an effect of each design point."""
    is_plain = design.family.is_gaussian and fitted.design.errors is None
    if not is_plain or not design.spec.formula.has_bars or not _has_wide_gaps(design):
        return False
    with_effects = with_point_effects(design, chunks)
    if with_effects is None or any(term.is_curve for term in design.basis.random):
        return False
    points = len(with_effects.grouping.crossed_levels[-1])
    if fitted.column_edf[: fitted.design.basis.width].sum() < _INTERPOLATING * points:
        return False
    without, within = (_least_deviance(each, chunks) for each in (design, with_effects))
    return within < without - _MARGIN


def _has_wide_gaps(design: Design) -> bool:
    gaps = (np.diff(each.pieces.knots) for each in design.basis.marginals if type(each) is Spline)
    return any(len(each) > 1 and each.max() > _WIDE * np.median(each) for each in gaps)


def _least_deviance(design: Design, chunks: Chunks[DataChunk]) -> float:
    """Minus twice the restricted log-likelihood, up to a constant, at the best spacing."""
    bases = design.basis, *design.basis.scaled_to_density()
    fits = [fit_gaussian(replace(design, basis=b), chunks, Settings("reml", 1.0)) for b in bases]
    freedom = fits[0].estimate.nobs - design.basis.null_width
    return float(freedom * np.log(min(fit.score for fit in fits)))
