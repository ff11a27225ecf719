"""Samples that are far noisier than the rest, such as a failed library."""

import pandas as pd

from ssanova.core import Array
from ssanova.design import MOST_LEVELS, Grouping, distinct, factorize
from ssanova.formula import ModelFrame
from ssanova.inference import spelt

# The column that names the samples, if the formula does not.
SAMPLE = "sample"
# A sample is noisy at this many times the median sample's variance.
_NOISY = 3.0
# Rows that a sample needs for its variance to be judged.
_ROWS = 20


def sample_factor(frame: ModelFrame, grouping: Grouping) -> tuple[str, ...]:
    """The factor that names the samples which the subjects share, if there is one."""
    crossed = [
        frame.formula.random[j].group for j in grouping.crossed if j < len(frame.formula.random)
    ]
    subject = factorize(frame.groups, grouping.subject)[0]
    for group in [(SAMPLE,)] * (SAMPLE in frame.groups) + crossed:
        codes, levels = factorize(frame.groups, group)
        if 1 < len(levels) <= min(MOST_LEVELS, len(distinct([codes, subject])[1]) / _ROWS):
            return group
    return ()


def noisy_samples(frame: ModelFrame, grouping: Grouping, residuals: Array) -> tuple[str, pd.Series]:
    """The term of ``errors=`` for them, and each one's variance over the median, the worst first.

    If nothing names the samples, they are the design points. The term is empty if those are too
    many to have a variance each, or if it would cost the rows at which a covariate is missing.
    """
    formula, group = frame.formula, sample_factor(frame, grouping)
    names = group or frame.spec.columns(formula.predictors)
    keys = [pd.Index(frame.groups[name] if group else frame.raw[name]) for name in names]
    if not keys:
        return "", pd.Series(dtype=float)
    squares = pd.Series(residuals**2).groupby(keys, observed=True).agg(["mean", "size"])
    variances = squares["mean"][squares["size"] >= _ROWS]
    ratios = (variances / max(variances.median(), 1e-12)).sort_values(ascending=False)
    ratios = ratios[(ratios > _NOISY) & (2 * len(variances) > len(squares))]
    levels = (each if isinstance(each, tuple) else (each,) for each in ratios.index)
    labels = [
        " and ".join(f"{name} = {_shown(x)}" for name, x in zip(names, each, strict=True))
        for each in levels
    ]
    usable = len(squares) <= MOST_LEVELS and not any(key.hasnans for key in keys)
    return f"var({spelt(formula, *names)})" if usable else "", ratios.set_axis(labels)


def _shown(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)
