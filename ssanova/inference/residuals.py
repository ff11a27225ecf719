"""What one population's residuals say against its model, each with the term that would mend it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from ssanova.basis.splines import Spline
from ssanova.core import Array, Finding, argument, rows
from ssanova.design.design import Design
from ssanova.estimate.records import Fit
from ssanova.formula.frame import ModelFrame
from ssanova.inference.ceilings import ceiling_notes
from ssanova.inference.error_choice import beside, spelt, time_and_series
from ssanova.inference.linear import distinct_rows
from ssanova.inference.reuse import reuse_note

# Standard errors by which a pattern must exceed chance. The summary of every fit looks for several.
_SIGNIFICANT = 4.0
# The same, as a p-value, for the test of equal variances.
_SMALL_PVALUE = 1e-3
# A lower correlation between neighbours narrows a band by under a fifth.
LEAST_CORRELATION = 0.2
# The ratio of variances that is worth modelling: between levels, and between quarters of a number.
_RATIO_BY_LEVEL = 2.0
_RATIO_ALONG = 4.0
# In robust standard deviations: beyond the largest of any number of normal residuals.
_OUTLYING = 6.5
# Rows from which a variance is worth estimating.
_FEWEST_ROWS = 8
# The median of a standard normal's absolute value.
_NORMAL_MEDIAN = 0.6745

#: The codes of the findings which say that the rows are not independent.
DEPENDENCE = "reused_ids", "serial_correlation"


@dataclass(frozen=True)
class Residuals:
    """Deviance residuals, which for Gaussian data allow for the weights and any ``var`` terms."""

    design: Design
    frame: ModelFrame
    values: Array  # (N,)

    @classmethod
    def of(cls, design: Design, frame: ModelFrame, fitted: Array) -> Self:
        """``fitted`` is the linear predictor, (N,)."""
        values = design.family.deviance_residuals(frame.response, fitted, frame.weights)
        if design.errors is not None:
            values = values / np.sqrt(design.errors.relative_variance(frame.groups, frame.values))
        return cls(design, frame, values)


def residual_findings(fit: Fit, frame: ModelFrame, fitted: Array) -> list[Finding]:
    """A fault in the mean, or one that the fit has warned of, is named without its symptoms."""
    harm = "The curve is flattened there, and its band is too narrow."
    ceilings = list(ceiling_notes(frame, fit.estimate.design, harm))
    if fit.warnings:
        return ceilings
    residuals = Residuals.of(fit.estimate.design, frame, fitted)
    return ceilings + ([*_period_ends(residuals)] or [*_noise(residuals), *_dependence(residuals)])


def serial_correlation(before: Array, after: Array, matters: float) -> float:
    """The correlation of paired residuals, or 0 if it is below ``matters`` or could be chance."""
    correlation = before @ after / max(np.sqrt(before @ before * (after @ after)), 1e-300)
    least = max(matters, _SIGNIFICANT / np.sqrt(max(len(before), 1)))
    return float(correlation) if correlation > least else 0.0


def _period_ends(residuals: Residuals) -> Iterator[Finding]:
    """The range of the data given as a period, which makes December the same as January."""
    for spline in residuals.design.basis.marginals:
        if not isinstance(spline, Spline) or not spline.domain.periodic:
            continue
        domain, values = spline.domain, residuals.values
        x = domain.axis.read(residuals.frame.values)
        first, last = x == domain.low, x == domain.high
        inside = (domain.low < x) & (x < domain.high)
        if not (first.any() and last.any() and inside.any()) or not (first | inside | last).all():
            continue
        deviation = np.median(np.abs(values[inside])) / _NORMAL_MEDIAN
        error = deviation * np.sqrt(1 / first.sum() + 1 / last.sum())
        if abs(values[first].mean() - values[last].mean()) > _SIGNIFICANT * error:
            longer = 2 * domain.high - x[inside].max()
            name, (low, high, end) = (
                domain.axis.name,
                map(domain.axis.show, (domain.low, domain.high, longer)),
            )
            yield Finding(
                "period_ends",
                f"The domain of {spline.label} is one whole period, so {name} = {low} and {high} "
                "are the same point of the curve. But the data at the two disagree. If they are a "
                f"step apart, as January and December are, the domain runs from {low} to {end}.",
            )


def _dependence(residuals: Residuals) -> Iterator[Finding]:
    """The model may not know who the subjects are, so neighbours are found by the rows' order.

    Tables are mostly sorted by subject or by time. Either way, the k-th row at one design point and
    the k-th at another are the same subject's.
    """
    design, frame, values = residuals.design, residuals.frame, residuals.values
    if design.errors is not None and design.errors.process is not None:
        return
    subject, random = design.grouping.subject, frame.formula.random
    if len(subject) == len(random) == 1 and not random[0].terms:
        factors = frame.values.select_dtypes("category")
        if note := reuse_note(values, frame.groups[subject[0]].codes, factors, subject[0]):
            yield Finding("reused_ids", note)
            return
    point = distinct_rows(frame.values)[1]
    repeat = pd.Series(point).groupby(point).cumcount().to_numpy()
    orders = values, values[np.argsort(repeat, kind="stable")]
    if correlation := max(serial_correlation(x[:-1], x[1:], LEAST_CORRELATION) for x in orders):
        yield Finding(
            "serial_correlation",
            "The bands and tests assume independent errors, but neighbouring residuals are "
            f"correlated ({correlation:.2f}), so the bands may be too narrow."
            + _remedy_for_correlation(design, frame),
        )


def _remedy_for_correlation(design: Design, frame: ModelFrame) -> str:
    remedy = ""
    if not frame.formula.random:
        remedy = " If subjects were measured repeatedly, add a random effect such as (1|id)."
    elif not any(term.is_curve for term in design.basis.random):
        remedy = " If subjects' curves differ in shape, try (1 + t|id) or (s(t)|id)."
    found = time_and_series(frame, design.grouping.subject)
    if not found or not design.family.is_gaussian:
        return remedy
    term = f"ar1({found[0]}|{found[1]})" if found[1] else f"ar1({found[0]})"
    asked = argument("errors", beside(design.errors, term))
    return remedy + " For serial correlation, try " + asked + "."


def _noise(residuals: Residuals) -> Iterator[Finding]:
    """Gaussian residuals whose variance is unequal, or of which some are far out."""
    errors, frame = residuals.design.errors, residuals.frame
    if not residuals.design.family.is_gaussian or len(residuals.values) < 3 * _FEWEST_ROWS:
        return
    if errors is not None and (errors.df is not None or errors.curves is not None):
        return
    term, what, groups = _unequal(frame, residuals.values)
    if term and (asked := beside(errors, term)):
        yield Finding(
            "unequal_variance",
            f"The errors' variance is not constant: {what}. Bands and tests are then too sure "
            "where it is large. Try " + argument("errors", asked) + ".",
        )
    sizes = pd.Series(np.abs(residuals.values))
    deviation = sizes.groupby(groups).transform("median") / _NORMAL_MEDIAN
    standard = sizes / np.maximum(deviation, sizes.mean() / 4)
    if (outlying := (standard > _OUTLYING).to_numpy()).any():
        yield Finding(
            "outlying_rows",
            f"Far from the fit, by up to {standard.max():.0f} standard deviations: "
            f"{rows(outlying, frame.values.index, frame.response)}. One such value can hide a real "
            "effect. Check it, or give it less weight with "
            + argument("errors", beside(errors, "student()"))
            + ".",
        )


def _unequal(frame: ModelFrame, residuals: Array) -> tuple[str, str, Array]:
    """The clearest inequality, by Brown and Forsythe's test: its term, its words and its groups."""
    from scipy.stats import levene

    found, least = ("", "", np.zeros(len(residuals))), _SMALL_PVALUE
    for name in frame.formula.predictors:
        column, label = frame.values[name].reset_index(drop=True), spelt(frame.formula, name)
        is_factor = column.dtype == "category"
        groups = column.cat.codes if is_factor else np.ceil(4 * column.rank(pct=True))
        parts = {k: x for k, x in pd.Series(residuals).groupby(groups) if len(x) >= _FEWEST_ROWS}
        # Means of absolute values, which one wild value moves less than it would a variance.
        variances = pd.Series(
            {k: x.abs().clip(upper=x.abs().quantile(0.95)).mean() ** 2 for k, x in parts.items()}
        )
        if len(parts) < 2 or not variances.min() > 0:
            continue
        ratio, pvalue = variances.max() / variances.min(), levene(*parts.values()).pvalue
        if ratio > (_RATIO_BY_LEVEL if is_factor else _RATIO_ALONG) and pvalue < least:
            least, what = pvalue, f"it differs by a factor of about {ratio:.0f} "
            if is_factor:
                found = f"var({label})", what + f"between the levels of {name}", groups.to_numpy()
            else:
                found = f"var(s({label}))", what + f"along {name}", groups.to_numpy()
    return found
