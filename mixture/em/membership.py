"""Who belongs where, and how well."""

import numpy as np
import pandas as pd

from mixture.components.base import Component
from mixture.components.parameters import Mixture
from mixture.em.steps import expect
from ssanova.core import Array
from ssanova.design import DataChunk

# A subject fits badly if its misfit is above this,
_POOR_FIT = 4.0
# and if that is so many standard errors above 1.
_STANDARD_ERRORS = 5.0


def fits_badly(misfit: Array, rows: Array) -> Array:
    """By Wilson and Hilferty's approximation, for mean squares (n,) of so many rows each."""
    return misfit > np.maximum(_POOR_FIT, (1 + _STANDARD_ERRORS * np.sqrt(2 / (9 * rows))) ** 3)


def assign(
    chunk: DataChunk, component: Component, mixture: Mixture, lone: tuple[int, ...] = ()
) -> pd.DataFrame:
    """A row for each subject: its `MFDAResults.membership`, and then its posterior.

    The member of a ``lone`` cluster is an outlier: it fits nowhere else, though it fits itself.
    """
    curves, K = component.curves(chunk).precise().under(mixture), mixture.K
    posterior, _ = expect(curves, mixture)
    names, subjects = (np.arange(len(posterior)) + 1) % (K + 1), np.arange(len(chunk.ids))
    first = posterior.argmax(axis=0)
    others = np.where(np.arange(len(posterior))[:, None] == first, -1, posterior)
    second = others.argmax(axis=0)
    rows = curves.rows.lengths
    misfit = curves.misfit(mixture, posterior[:K].argmax(axis=0)) / rows
    columns = {
        "cluster": names[first],
        "probability": posterior[first, subjects],
        "runner_up": names[second],
        "runner_up_probability": np.maximum(others[second, subjects], 0),
        "observations": rows,
        "misfit": misfit,
        "outlier": fits_badly(misfit, rows) | np.isin(names[first], [0, *lone]),
    }
    return pd.DataFrame(
        {**columns, **dict(zip(map(str, names), posterior, strict=True))}, chunk.ids
    )
