"""Notice residuals that are not independent, as when repeated measures have no random effect.

The model may not know who the subjects are. But tables are mostly sorted by subject or by time, and
either way the k-th row at one design point and the k-th at another are the same subject's.
"""

import numpy as np
import pandas as pd

from ssanova.fitting.linalg import Array
from ssanova.results.linear import distinct_rows

# A correlation is reported if it is large enough to matter, and this many standard errors from 0.
_MATTERS, _CLEAR = 0.2, 4.0


def correlation_note(values: pd.DataFrame, residuals: Array, has_random: bool) -> str | None:
    point = distinct_rows(values)[1]
    repeat = pd.Series(point).groupby(point).cumcount().to_numpy()
    orders = np.arange(len(point)), np.argsort(repeat, kind="stable")
    correlation = max(_neighbours(residuals[order]) for order in orders)
    if correlation < max(_MATTERS, _CLEAR / np.sqrt(len(point))):
        return None
    remedy = (
        "If subjects' curves differ in shape, try (1 + t|id) or (s(t)|id)."
        if has_random
        else "If subjects were measured repeatedly, add a random effect such as (1|id)."
    )
    return (
        f"The bands and tests assume independent errors, but neighbouring residuals are correlated "
        f"({correlation:.2f}), so the bands may be too narrow. {remedy}"
    )


def _neighbours(residuals: Array) -> float:
    return float(residuals[1:] @ residuals[:-1] / max(residuals @ residuals, 1e-300))
