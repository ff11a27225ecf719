"""A new response for the fitted rows, as the mixture would produce it.

Every subject is drawn afresh: its cluster, its random effects and its errors. What subjects share,
the curves and any effects of samples, stays as it was estimated.
"""

from typing import cast

import numpy as np
import pandas as pd

from mixture.analysis.own_effects import SubjectFits
from mixture.components.dispersions import DispersedCurves, Dispersions
from mixture.components.errors import ErrorParameters
from mixture.components.guide import evidence_of
from mixture.em.steps import normalise
from ssanova.core import Array, matvec
from ssanova.design import ErrorModel
from ssanova.inference import draw


def simulated(fits: SubjectFits, rng: np.random.Generator) -> Array:
    """In the form of the frame's. The noise has no model to draw from, and keeps its own."""
    is_noise, fits = fits.labels[fits.chunk.subject] == 0, fits.untempered
    design, mixture, chunk = fits.design, fits.mixture, fits.chunk
    rows, labels = fits.curves.rows, _labels(fits, rng)
    of_effects, of_errors = _scales(fits, labels, rng)
    root = rows.effects.expand(fits.component.prior.root(mixture.tuning))[labels]
    effects = matvec(root, rng.standard_normal(root.shape[:2])) * of_effects[:, None]
    linear = (mixture.coefficients @ rows.x.T)[labels[rows.subject], rows.point]
    linear += np.vecdot(rows.z[rows.point], effects[rows.subject])
    offset = 0 if chunk.offset is None else chunk.offset
    if design.family.is_gaussian:
        linear += _errors(fits, rng) * of_errors[rows.subject]
        y = _constrained(fits, fits.on_link_scale(linear, rows.subject), chunk.y - offset) + offset
    else:
        y = _independent(fits, fits.on_link_scale(linear, rows.subject) + offset, rng)
    y[is_noise] = chunk.y[is_noise]
    return y


def _labels(fits: SubjectFits, rng: np.random.Generator) -> Array:
    """From each subject's chances before its curve is seen. A known class is kept."""
    mixture, evidence = fits.mixture, evidence_of(fits.curves)
    log_chances = np.zeros((mixture.K, len(fits.chunk.ids)))
    if evidence is not None and mixture.mixing is not None:
        log_chances += evidence.log_tilt(mixture.mixing.effects, mixture.proportions)
        evidence.restrict(log_chances, mixture.K, mixture.mixing)
    chances = normalise(log_chances, mixture.proportions)[0]
    return (np.log(chances) + rng.gumbel(size=chances.shape)).argmax(axis=0)


def _scales(fits: SubjectFits, labels: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """The standard deviations (n,) that multiply each subject's effects, and its errors."""
    nuisance, usual = fits.mixture.nuisance, np.sqrt(fits.mixture.variance * fits.mixture.scales)
    if not isinstance(nuisance, ErrorParameters) or not nuisance.is_robust:
        return usual[labels], usual[labels]
    own = usual[labels] * _student_scales(nuisance.model, len(labels), rng)
    return own if nuisance.whole_subjects else usual[labels], own


def _student_scales(model: ErrorModel, count: int, rng: np.random.Generator) -> Array:
    assert model.df is not None
    return np.sqrt(model.df / rng.chisquare(model.df, count))


def _errors(fits: SubjectFits, rng: np.random.Generator) -> Array:
    """For σ² = 1: (N,)."""
    rows, model = fits.curves.rows, fits.design.errors
    errors = rng.standard_normal(len(rows.y))
    if model is None:
        return errors / np.sqrt(rows.full_weight)
    errors = model.whitening(model.layout(fits.chunk), rows).colour(errors)
    return (
        errors * _student_scales(model, len(errors), rng) if model.terms.student == () else errors
    )


def _constrained(fits: SubjectFits, y: Array, observed: Array) -> Array:
    """Prepared as the data were: pinned at a baseline, or with each subject's mean and spread."""
    design, rows = fits.design, fits.curves.rows

    def centred(values: Array) -> Array:
        return values - (rows.by_subject(values) / rows.lengths)[rows.subject]

    if design.constraints:
        y, own = centred(y), centred(observed)
        if design.constraints > 1:
            ratio = rows.by_subject(own**2) / np.maximum(rows.by_subject(y**2), 1e-300)
            y *= np.sqrt(ratio)[rows.subject]
        y += observed - own
    if design.pinned is None:
        return y
    points = pd.MultiIndex.from_frame(fits.chunk.points[list(design.pinned.names)])
    return np.where(points.isin(design.pinned)[rows.point], observed, y)


def _independent(fits: SubjectFits, linear: Array, rng: np.random.Generator) -> Array:
    """Responses of another family, given their η (N,). Subjects may have sizes of their own."""
    family, nuisance, rows = fits.design.family, fits.mixture.nuisance, fits.curves.rows
    if not isinstance(nuisance, Dispersions):
        return draw(family, fits.chunk.y, linear, rows.full_weight, 1.0, rng)
    trend = cast(DispersedCurves, fits.curves).hats @ nuisance.trend
    size = np.exp(rng.normal(trend, nuisance.deviation))[rows.subject]
    return 1.0 * rng.negative_binomial(size, size / (size + family.mean(linear)))
