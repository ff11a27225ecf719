"""Counts that are nearly all zero.

Cross-validation leaves out one event at a time. Where events come in clumps, each is then foretold
by the rest of its clump, so the best curve seems to be a spike at each clump, and between spikes
the logarithm can go anywhere. REML is steadier, above all if it may put clumps down to dispersion.
"""

from dataclasses import replace

import numpy as np

from ssanova.core import Array, Chunks, Finding
from ssanova.design.chunking import DataChunk
from ssanova.design.design import Design
from ssanova.estimate.generalized import fit_generalized
from ssanova.estimate.records import Fit, Settings
from ssanova.families.family import Family

# Events are rare if they are in under this share of the rows. A curve chases them if it spends
# that share of a degree of freedom on each such row.
_RARE = 1 / 3


def fit_steadily(design: Design, chunks: Chunks[DataChunk], settings: Settings) -> Fit:
    """`fit_generalized`, with a steadier choice of smoothing if the curve chases rare events."""
    fit, family = fit_generalized(design, chunks, settings), design.family
    if settings.smoothing is not None or family.name not in (
        "poisson",
        "negative_binomial",
        "binomial",
    ):
        return fit
    estimate, basis = fit.estimate, fit.estimate.design.basis
    events, failures = chunks.sum(_count_events)
    rare = min(events, failures) if family.name == "binomial" else events
    bends = estimate.column_edf[basis.null_width : basis.width].sum()
    if rare > _RARE * estimate.nobs or bends <= max(_RARE * rare, 1):
        return fit
    dispersed = Family("negative_binomial", family.link) if family.name == "poisson" else family
    if dispersed == family and settings.method == "reml":
        return fit
    steady = fit_generalized(
        replace(design, family=dispersed), chunks, replace(settings, method="reml")
    ).estimate
    smoothing = steady.design.parameters.smoothing(steady.tuning, steady.nobs)
    fit = fit_generalized(design, chunks, replace(settings, smoothing=smoothing))
    note = Finding(
        "rare_events",
        f"Only {rare:,} rows have events, and the curve would have chased each of them. So the "
        f"smoothing was chosen by REML, in the {dispersed.name.replace('_', ' ')} family.",
    )
    return replace(fit, notes=(*fit.notes, note))


def _count_events(chunk: DataChunk) -> Array:
    return np.array([np.count_nonzero(chunk.y > 0), np.count_nonzero(chunk.y < 1)])
