"""`ssden` and `sshzd`."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from ssanova.core import DataError, Finding, positive, warn, whole
from ssanova.densities import checks
from ssanova.densities.density import DensityResults
from ssanova.densities.fitting import RateFit, design_of, fit_rate, row_counts, rows_of_knots
from ssanova.densities.formulas import density_formula, hazard_formula, with_domains
from ssanova.densities.hazard import HazardResults
from ssanova.densities.lifetimes import (
    MOST_KNOTS,
    events,
    gss_rule,
    read_lifetimes,
    risk_quadrature,
    time_rule,
)
from ssanova.densities.points import Points
from ssanova.densities.quadrature import knot_count
from ssanova.densities.support import read_support
from ssanova.formula import as_table, model_frame
from ssanova.formula.objects import with_functions_named, with_offset


def ssden(
    formula: str,
    data: Any,
    domain: Any = None,
    *,
    alpha: float = 1.4,
    weights: Any = None,
    subset: Any = None,
    missing: str = "drop",
    quad: Mapping[str, Any] | None = None,
    bias: Mapping[str, Any] | None = None,
    context: Mapping[str, Any] | None = None,
    type: Any = None,
    nbasis: int | None = None,
    id_basis: Any = None,
    seed: int | None = None,
) -> DensityResults:
    """Estimate a density, whose logarithm is a smoothing-spline ANOVA model.

    Parameters
    ----------
    formula : str
        Such as ``"~ x"``; ``"~ x + y"`` for independent variables; or ``"~ x * y"``. It may have
        three continuous variables, and factors.
    data : DataFrame, dict of columns, or polars or Arrow table
    domain : dict, optional
        ``(lower, upper)`` for continuous variables. By default, the range of the data and 5% more
        on each side.
    alpha : float
        Multiplies the trace in the cross-validation score; more is smoother.
    weights : str or array, optional
        How many observations each row stands for, as in a histogram.
    quad : dict, optional
        A quadrature of your own for the region in which values could be seen: ``"pt"`` is a table
        of points, and ``"wt"`` their weights.
    bias : dict, optional
        For a biased sample: ``"t"`` has a value for each stratum, and ``"wt"`` their shares of the
        sample. ``"fun"(t, points)`` is the relative chance of seeing each row of a table of points.
    subset, missing, context, type, nbasis, id_basis, seed
        As in `ssanova`.

    Returns
    -------
    DensityResults

    Raises
    ------
    FormulaError, DataError
        If the formula or the data cannot be used. The message names the cause.

    Examples
    --------
    >>> from ssanova import datasets, ssden
    >>> fit = ssden("~ temperature", datasets.load("nottem"), domain={"temperature": (25, 75)})
    >>> fit.ppf([0.1, 0.5, 0.9]).round()
    array([39., 48., 61.])
    """
    alpha, nbasis = _checked(alpha, nbasis, context)
    table = as_table(data)
    type, context = with_functions_named(type, context)
    parsed = density_formula(formula, table, context, type)
    frame = model_frame(
        parsed, table, weights=weights, subset=subset, missing=missing, context=context
    ).copy()
    knot_rows = rows_of_knots(frame.values, id_basis)
    support, knots = read_support(frame, domain, quad, bias, nbasis, knot_rows)
    frame = with_domains(frame, support.intervals)
    design = design_of(frame, "density", knot_rows, knots)
    counts = row_counts(frame)
    continuous = {x: (frame.values[x].to_numpy(), edges) for x, edges in support.edges.items()}
    points = Points.of(frame.values, counts, continuous)
    quadrature = support.quadrature(counts.sum())
    fit, mass = fit_rate(design, points, counts.sum(), quadrature, alpha, id_basis is not None)
    checks.check_integral(fit.estimate, support)
    checks.check_resolution(fit.estimate, frame, support)
    misfits = checks.density_misfits(frame, quadrature, mass, list(support.edges))
    domains = checks.negative_domains(frame, support, quadrature, mass)
    fit = _reported(fit, [*checks.findings(fit, frame, counts), *misfits, *domains])
    return DensityResults(fit, frame, support)


def sshzd(
    formula: str,
    data: Any,
    *,
    alpha: float = 1.4,
    weights: Any = None,
    offset: Any = None,
    subset: Any = None,
    missing: str = "drop",
    partial: str | None = None,
    context: Mapping[str, Any] | None = None,
    type: Any = None,
    nbasis: int | None = None,
    id_basis: Any = None,
    seed: int | None = None,
) -> HazardResults:
    """Estimate a hazard, whose logarithm is a smoothing-spline ANOVA model.

    Parameters
    ----------
    formula : str
        ``"Surv(time, status) ~ time + x"`` for proportional hazards, and ``time * x`` without them.
        The status is 1 for an event and 0 for a censored time. For left truncation, write
        ``Surv(time, status, start)``: this is gss's order, and not that of R's survival package.
    data : DataFrame, dict of columns, or polars or Arrow table
    alpha : float
        Multiplies the trace in the cross-validation score; more is smoother.
    weights : str or array, optional
        How many subjects each row stands for.
    offset : str or array, optional
        A known part of each row's log hazard.
    subset, missing, partial, context, type, nbasis, id_basis, seed
        As in `ssanova`.

    Returns
    -------
    HazardResults

    Raises
    ------
    FormulaError, DataError
        If the formula or the data cannot be used. The message names the cause.

    Examples
    --------
    >>> import numpy as np
    >>> from ssanova import sshzd
    >>> life = np.random.default_rng(0).exponential(2, 2000)
    >>> trial = {"time": np.minimum(life, 3), "status": life < 3}
    >>> fit = sshzd("Surv(time, status) ~ time", trial)
    >>> fit.predict({"time": [1, 2]}).round(1).tolist()
    [0.5, 0.5]
    >>> fit.survival({"time": [1, 2]}).round(1).tolist()
    [0.6, 0.4]
    """
    alpha, nbasis = _checked(alpha, nbasis, context)
    table = as_table(data)
    formula, offset = with_offset(formula, offset, table.columns)
    type, context = with_functions_named(type, context)
    parsed = hazard_formula(formula, table, context, type, partial)
    frame = model_frame(
        parsed,
        table,
        weights=weights,
        offset=offset,
        subset=subset,
        missing=missing,
        context=context,
    ).copy()
    lives, time = read_lifetimes(frame), parsed.response[0]
    frame = with_domains(frame, {time: lives.domain})
    counts, knot_rows = row_counts(frame), rows_of_knots(frame.values, id_basis)
    if knot_rows is None:
        knots = nbasis or knot_count(counts.sum(), MOST_KNOTS)
        rule = time_rule(frame, knots)
    else:
        knots, rule = nbasis or len(knot_rows), gss_rule(lives)
    quadrature = risk_quadrature(frame, rule)
    design = design_of(frame, "hazard", knot_rows, knots)
    points = counts * lives.status
    fit, mass = fit_rate(
        design, events(frame, rule), counts.sum(), quadrature, alpha, id_basis is not None
    )
    if frame.offset is not None:
        known = float(points @ frame.offset)
        fit = replace(fit, llf=fit.llf + known)
    misfits = checks.misfit(time, lives.time, points, rule.nodes, checks.margin(mass, 0))
    fit = _reported(fit, [*checks.findings(fit, frame, points), *misfits])
    return HazardResults(fit, frame, rule)


def _checked(alpha: Any, nbasis: Any, context: Any) -> tuple[float, int | None]:
    if not isinstance(context, Mapping | None):
        raise DataError("context must be a dict of names, such as context={'f': f}.")
    return positive("alpha", alpha), None if nbasis is None else whole("nbasis", nbasis, 2)


def _reported(fit: RateFit, findings: Iterable[Finding]) -> RateFit:
    fit = replace(fit, findings=tuple(findings))
    for finding in fit.findings:
        if finding.level == "warning":
            warn(finding)
    return fit
