"""Who belongs where, and how well."""

import numpy as np
import pandas as pd

from mixture.components.base import Component
from mixture.components.parameters import Mixture
from mixture.em.steps import expect
from ssanova.design import DataChunk

# The columns that come before the posterior in the table of `assign`.
MEMBERSHIP_COLUMNS = 7
# A subject is an outlier if its misfit is above this, and this many standard errors above 1.
_POOR_FIT, _CLEAR = 4.0, 5.0


def assign(
    chunk: DataChunk, component: Component, mixture: Mixture, lone: tuple[int, ...] = ()
) -> pd.DataFrame:
    """A row for each subject: its `MFDAResults.membership`, and then its posterior.

    The member of a ``lone`` cluster is an outlier: it fits nowhere else, though it fits itself.
    """
    curves, K = component.curves(chunk).precise(), mixture.K
    posterior, _ = expect(curves, mixture)
    names, subjects = (np.arange(len(posterior)) + 1) % (K + 1), np.arange(len(chunk.ids))
    first = posterior.argmax(axis=0)
    others = np.where(np.arange(len(posterior))[:, None] == first, -1, posterior)
    second = others.argmax(axis=0)
    rows = curves.rows.lengths
    misfit = curves.misfit(mixture, posterior[:K].argmax(axis=0)) / rows
    poor = misfit > np.maximum(_POOR_FIT, (1 + _CLEAR * np.sqrt(2 / (9 * rows))) ** 3)
    columns = {
        "cluster": names[first],
        "probability": posterior[first, subjects],
        "runner_up": names[second],
        "runner_up_probability": np.maximum(others[second, subjects], 0),
        "observations": rows,
        "misfit": misfit,
        "outlier": poor | np.isin(names[first], [0, *lone]),
    }
    return pd.DataFrame(
        {**columns, **dict(zip(map(str, names), posterior, strict=True))}, chunk.ids
    )
