"""Subjects that are numbered afresh in each group, so that one id stands for several."""

import numpy as np
import pandas as pd

from ssanova.core import Array
from ssanova.design.grouping import distinct

# The share of the residuals' variance that must lie between an id's groups.
_LEAST_SHARE = 0.15
# Standard errors by which it must exceed chance.
_SIGNIFICANT = 4.0


def reuse_note(residuals: Array, subject: Array, factors: pd.DataFrame, name: str) -> str | None:
    """A note if an id's mean residual differs from group to group, as if it were several subjects.

    The residuals, (N,), have had each id's own random intercept taken out. A factor with gaps, as
    before a ``branch()``, is passed over: the remedy would cost those rows.
    """
    shares = {each: _share(residuals, subject, factors[each]) for each in factors.dropna(axis=1)}
    group = max(shares, key=shares.__getitem__, default=None)
    if group is None or shares[group] < _LEAST_SHARE:
        return None
    return (
        f"Each {name} has a level of its own in each {group}, which the model lacks, so the bands "
        f"and tests are too sure. If subjects are numbered afresh in each {group}, write "
        f"(1|{group}:{name}) in place of (1|{name}). If they are the same subjects, write both."
    )


def _share(residuals: Array, subject: Array, factor: pd.Series) -> float:
    """The intraclass correlation of the cells within subjects, or 0 if it could be chance."""
    cell, example = distinct([subject, factor.cat.codes.to_numpy()])
    between_df, within_df = len(example) - len(np.unique(subject)), len(cell) - len(example)
    if between_df < 2 or within_df < 2:
        return 0.0
    series = pd.Series(residuals)
    of_cell, of_subject = (series.groupby(each).transform("mean") for each in (cell, subject))
    between = ((of_cell - of_subject) ** 2).sum() / between_df
    within = ((series - of_cell) ** 2).sum() / within_df
    if between <= within * (1 + _SIGNIFICANT * np.sqrt(2 / between_df + 2 / within_df)):
        return 0.0
    variance = (between - within) * len(example) / len(cell)
    return float(variance / (variance + within))
