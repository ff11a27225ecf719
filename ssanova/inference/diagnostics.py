"""Gu's (1992) geometric diagnostics: the terms of a fit as vectors over the rows.

Each vector is centred and weighted. For other families they are those of the weighted least-squares
problem at convergence.
"""

import numpy as np
import pandas as pd

from ssanova.core import Array
from ssanova.estimate.records import Fit
from ssanova.formula import ModelFrame
from ssanova.inference.goodness import working_residuals
from ssanova.inference.linear import mean_at
from ssanova.inference.terms import column_penalty, term_columns


def diagnostics_table(fit: Fit, frame: ModelFrame, linear: Array) -> pd.DataFrame:
    """``linear`` is the fitted linear predictor, random effects and offset included: (N,)."""
    parts = _parts(fit, frame)
    family, prior = fit.estimate.design.family, 1 if frame.weights is None else frame.weights
    weight = prior * family.information(frame.response, linear)
    total = sum(parts.values(), np.zeros(len(linear)))
    error = working_residuals(family, frame, linear)
    vectors = np.array([*parts.values(), total, total + error, error])
    vectors -= np.average(vectors, 1, weight)[:, None]
    gram, count = (vectors * weight) @ vectors.T, len(parts)
    norm = np.sqrt(np.diag(gram))
    with np.errstate(invalid="ignore", divide="ignore"):
        cosines, shares = gram / norm / norm[:, None], gram[count, :count] / gram[count, count]
    roughness, blank = _roughness(fit, list(parts)), np.full(3, np.nan)
    columns = {
        "pi": np.append(shares, blank),
        "kappa": np.append(_kappa(cosines[:count, :count]), blank),
        "roughness": np.append(roughness / (roughness.sum() or 1), blank),
        "cos_y": cosines[-2],
        "cos_e": cosines[-1],
        "norm": norm,
    }
    return pd.DataFrame(columns, pd.Index([*parts, "yhat", "y", "e"], name="term"))


def total_penalty(fit: Fit) -> float:
    """What the fit added to its deviance, for the terms and the random effects together."""
    random = ["(random)"] * bool(fit.estimate.design.basis.random)
    return float(_roughness(fit, [*term_columns(fit.estimate), *random]).sum())


def _parts(fit: Fit, frame: ModelFrame) -> dict[str, Array]:
    labels = [term.label for term in frame.formula.terms]
    parts = {label: mean_at(fit.estimate, frame.values, [label])[0] for label in labels}
    if frame.formula.random:
        parts["(random)"] = fit.effects.predict(frame.values, frame.groups)
    return parts


def _kappa(cosines: Array) -> Array:
    """The roots of the variance inflation factors. A term that is exactly zero has none."""
    kappa, alive = np.full(len(cosines), np.nan), np.isfinite(np.diag(cosines))
    values, vectors = np.linalg.eigh(cosines[np.ix_(alive, alive)])
    kappa[alive] = np.sqrt(vectors**2 @ (1 / np.maximum(values, 1e-16)))
    return kappa


def _roughness(fit: Fit, labels: list[str]) -> Array:
    """Each part's penalty: β'Λβ for a term, and σ² b'B⁻¹b for the random effects."""
    estimate = fit.estimate
    penalty, columns = column_penalty(estimate) * estimate.coefficients**2, term_columns(estimate)
    return np.array([penalty[columns[x]].sum() if x in columns else _random(fit) for x in labels])


def _random(fit: Fit) -> float:
    estimate = fit.estimate
    total = 0.0
    for j, covariance in enumerate(estimate.random_covariances):
        effects = fit.effects.of_term(j).to_numpy()
        total += np.sum(effects @ np.linalg.pinv(covariance, hermitian=True) * effects)
    return estimate.scale * total
