"""What the bands must add because the smoothing was estimated.

A Bayesian band takes each block's variance v = θ/Nλ as known. With few data it is not, and where it
was estimated at zero the band allows for no such effect at all. Kass and Steffey's delta method,
the usual remedy, fails there too. So each v in turn is integrated over its own posterior.

That takes no refit. With the block's penalty taken out, its information has eigenvalues e, and its
score has components u along their axes. At any v, a coefficient then has the posterior mean
c = v u / (1 + v e) and the variance σ² v / (1 + v e), and the restricted log-likelihood is
Σ (u c / σ² − log(1 + v e)) / 2. The other coefficients follow the block's by regression.
"""

import numpy as np
import pandas as pd

from ssanova.core import Array
from ssanova.estimate.gaps import everywhere
from ssanova.estimate.records import Estimate
from ssanova.formula import Formula
from ssanova.inference.linear import mean_part, quadratic
from ssanova.inference.significance import unpenalised_score
from ssanova.inference.terms import column_penalty

# The points x of the integral, where v = sinh²x / Σe. Being even in x, the prior is flat in the
# standard deviation until the block begins to matter, and flat in its logarithm from there on.
_POINTS = np.arange(0.05, 16, 0.1)
# A block's variance is as good as known once it has many degrees of freedom, and then its band is
# Wahba's own. The allowance is whole up to the first of these, and fades to nothing at the second.
_FEW_FREEDOM = 3.0
_MUCH_FREEDOM = 5.0
# A band stays Wahba's own if its variance would nowhere grow by this share.
_MATTERS = 0.1
# Information below this share of a block's greatest is rounding error.
_NOTHING = 1e-13
# What bare variables, ``partial=`` and gss's matrix variables become.
_KINDS_OF_GSS = "auto", "nominal", "ordinal", "fixed", "ridge", "thin_plate", "sphere", "custom"


def with_smoothing_error(estimate: Estimate, covariates: pd.DataFrame) -> Estimate:
    """With the allowance, if it matters. A model that is written for gss keeps gss's bands."""
    design = estimate.design
    if _is_written_for_gss(design.spec.formula):
        return estimate
    if not (added := error_of_smoothing(estimate)).any():
        return estimate
    seen = design.spec.values(covariates, design.spec.formula.predictors)
    x, p = design.basis.features(everywhere(design, seen), extrapolate=True), design.basis.width
    if not (quadratic(x, added[:p, :p]) > _MATTERS * quadratic(x, mean_part(estimate)[1])).any():
        return estimate
    return estimate.with_added(added / design.y_scale**2)


def _is_written_for_gss(formula: Formula) -> bool:
    return not formula.has_bars and all(
        each.kind in _KINDS_OF_GSS or each.label in formula.typed for each in formula.variables
    )


def error_of_smoothing(estimate: Estimate) -> Array:
    """The squared error over the variances' posteriors, less that at their estimates: (p, p)."""
    basis, penalty = estimate.design.basis, column_penalty(estimate)
    added = np.zeros(estimate.covariance.shape)
    for j, block in enumerate(basis.blocks):
        columns = np.flatnonzero(basis.block_of == j)
        share = np.interp(estimate.column_edf[columns].sum(), [_FEW_FREEDOM, _MUCH_FREEDOM], [1, 0])
        if not block.penalised or not len(columns) or not share:
            continue
        score, information = unpenalised_score(estimate, columns, penalty[columns])
        values, axes = np.linalg.eigh(information)
        seen = values > _NOTHING * max(values[-1], 0)
        if not seen.any():
            continue
        values, axes = values[seen], axes[:, seen]
        precision = np.linalg.inv(estimate.covariance[np.ix_(columns, columns)] / estimate.scale)
        # This is the penalty itself, unless Student's t has scaled the covariance.
        fitted_penalty = np.diag(precision - information).mean()
        excess = _excess(values, score @ axes, 1 / fitted_penalty, estimate.scale)
        following = estimate.covariance[:, columns] @ precision @ axes / estimate.scale
        added += share * following @ excess @ following.T
    return added


def _excess(information: Array, score: Array, fitted: float, scale: float) -> Array:
    """For one block on its own axes, where its variance was ``fitted``: (r, r)."""
    prior = np.append(np.sinh(_POINTS) ** 2 / information.sum(), fitted)[:, None]
    variances = prior / (1 + prior * information)
    means = variances * score
    likelihood = (means * score / scale - np.log1p(prior * information)).sum(axis=1)[:-1] / 2
    weights = np.exp(likelihood - likelihood.max())
    weights /= weights.sum()
    shifts = means[:-1] - means[-1]
    wider = np.maximum(weights @ variances[:-1] - variances[-1], 0)
    return shifts.T * weights @ shifts + scale * np.diag(wider)
