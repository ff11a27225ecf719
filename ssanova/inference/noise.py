"""Notes on Gaussian residuals that are wild or unequal, with the term that would allow for them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ssanova.core import Array, argument, rows
from ssanova.estimate.records import Fit
from ssanova.formula.frame import ModelFrame
from ssanova.inference.error_choice import beside, spelt

# In robust standard deviations: beyond the largest of any number of normal residuals.
_WILD = 6.5
# Variances are reported if their ratio is this large, between levels or along a number, and their
# p-value this small.
_BY_LEVEL, _ALONG, _CLEAR = 2.0, 4.0, 1e-3
_FEWEST_ROWS = 8


def noise_notes(fit: Fit, frame: ModelFrame, fitted: Array) -> Iterator[str]:
    errors = fit.estimate.design.errors
    if fit.warnings or not fit.estimate.design.family.is_gaussian or len(fitted) < 3 * _FEWEST_ROWS:
        return
    residuals = (frame.response - fitted) * np.sqrt(1 if frame.weights is None else frame.weights)
    if errors is not None:
        if errors.df is not None or errors.curves is not None:
            return
        residuals /= np.sqrt(errors.relative_variance(frame.groups, frame.values))
    term, what, groups = _unequal(frame, residuals)
    if term and (asked := beside(errors, term)):
        yield (
            f"The errors' variance is not constant: {what}. Bands and tests are then too sure "
            "where it is large. Try " + argument("errors", asked) + "."
        )
    sizes = pd.Series(np.abs(residuals))
    standard = sizes / np.maximum(
        sizes.groupby(groups).transform("median") / 0.6745, sizes.mean() / 4
    )
    if (wild := (standard > _WILD).to_numpy()).any():
        yield (
            f"Far from the fit, by up to {standard.max():.0f} standard deviations: "
            f"{rows(wild, frame.values.index, frame.response)}. One such value can hide a real "
            "effect. Check it, or give it less weight with "
            + argument("errors", beside(errors, "student()"))
            + "."
        )


def _unequal(frame: ModelFrame, residuals: Array) -> tuple[str, str, Array]:
    """The clearest inequality, by Brown and Forsythe's test: its term, its words and its groups."""
    from scipy.stats import levene

    found, least = ("", "", np.zeros(len(residuals))), _CLEAR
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
        if ratio > (_BY_LEVEL if is_factor else _ALONG) and pvalue < least:
            least, what = pvalue, f"it differs by a factor of about {ratio:.0f} "
            if is_factor:
                found = f"var({label})", what + f"between the levels of {name}", groups.to_numpy()
            else:
                found = f"var(s({label}))", what + f"along {name}", groups.to_numpy()
    return found
