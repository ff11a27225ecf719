"""Measures of fit: gss's, AIC and BIC. ``linear`` is the fitted η, offset included: (N,)."""

import numpy as np

from ssanova.core import Array
from ssanova.estimate.records import Estimate, Fit
from ssanova.families.family import Family
from ssanova.formula import ModelFrame
from ssanova.inference.terms import term_edf


def working_residuals(family: Family, frame: ModelFrame, linear: Array) -> Array:
    """The residuals of the least-squares problem at convergence, on the link's scale."""
    slope = family.derivatives(frame.response, linear)[0]
    return slope / family.information(frame.response, linear)


def deviance(family: Family, frame: ModelFrame, linear: Array) -> float:
    return float((family.deviance_residuals(frame.response, linear, frame.weights) ** 2).sum())


def null_deviance(family: Family, frame: ModelFrame, linear: Array) -> float:
    """The deviance of the offset and the best constant; for an ordered response, the best cuts."""
    from scipy.optimize import minimize, minimize_scalar

    offset = np.zeros(len(linear)) if frame.offset is None else frame.offset
    centre, unit = np.mean(linear - offset), np.ptp(linear - offset) or np.abs(linear).max() or 1

    def at(step: float, family: Family = family) -> float:
        return family.deviance(frame.response, offset + centre + unit * step, frame.weights)

    if not family.distribution.has_cuts:
        return float(minimize_scalar(at, (0, 1e-3)).fun)
    start = np.append(0, np.log(family.nuisance))
    return float(minimize(lambda x: at(x[0], family.with_nuisance(np.exp(x[1:]))), start).fun)


def r_squared(family: Family, frame: ModelFrame, linear: Array) -> float:
    """gss's for Gaussian data, and otherwise the share of the null deviance that is explained."""
    if family.is_gaussian:
        part, whole = (np.cov(x, aweights=frame.weights, ddof=0) for x in (linear, frame.response))
    else:
        whole = np.array(null_deviance(family, frame, linear))
        part = whole - deviance(family, frame, linear)
    return float(part / whole) if whole > 0 else np.nan


def aic(fit: Fit) -> float:
    return -2 * fit.llf + 2 * _parameter_count(fit.estimate)


def bic(fit: Fit) -> float:
    return float(-2 * fit.llf + np.log(fit.estimate.nobs) * _parameter_count(fit.estimate))


def _parameter_count(estimate: Estimate) -> float:
    return sum(term_edf(estimate).values()) + variance_parameter_count(estimate)


def variance_parameter_count(estimate: Estimate) -> float:
    """Those of the random effects, of the errors and of the family, σ² included."""
    family, parameters = estimate.design.family, estimate.design.parameters
    dispersion = family.distribution.has_dispersion + family.size_estimated * len(family.nuisance)
    errors = estimate.design.errors
    ratios = len(parameters.names) - parameters.thetas + (errors.parameter_count if errors else 0)
    learnt = [term.learnt for term in estimate.design.basis.random if term.learnt]
    beyond = sum(each.parameter_count - len(each.tuning) for each in learnt)
    return ratios + beyond + dispersion
