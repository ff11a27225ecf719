"""Who belongs where, and how well."""

import numpy as np
import pandas as pd

from mixture.components.base import Component
from mixture.components.parameters import Mixture
from mixture.em.profiles import Profiles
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
    chunk: DataChunk,
    component: Component,
    mixture: Mixture,
    lone: tuple[int, ...] = (),
    typical: float = np.inf,
) -> pd.DataFrame:
    """A row for each subject: its `MFDAResults.membership`, and then its posterior.

    The member of a ``lone`` cluster is an outlier: it fits nowhere else, though it fits itself.
    So is one that departs from its curve by far more than the `typical_departure` and its noise.
    """
    curves, K = component.curves(chunk).precise().under(mixture), mixture.K
    posterior, _ = expect(curves, mixture)
    names, subjects = (np.arange(len(posterior)) + 1) % (K + 1), np.arange(len(chunk.ids))
    first = posterior.argmax(axis=0)
    others = np.where(np.arange(len(posterior))[:, None] == first, -1, posterior)
    second = others.argmax(axis=0)
    rows = curves.rows.lengths
    misfit = curves.misfit(mixture, posterior[:K].argmax(axis=0)) / rows
    profiles = _profiles(chunk, component, mixture, curves.rows.x, posterior)
    columns = {
        "cluster": names[first],
        "probability": posterior[first, subjects],
        "runner_up": names[second],
        "runner_up_probability": np.maximum(others[second, subjects], 0),
        "observations": rows,
        "misfit": misfit,
        "outlier": fits_badly(misfit, rows)
        | np.isin(names[first], [0, *lone])
        | profiles.is_unexplained(typical),
        "correlation": profiles.correlation,
        "change": profiles.change,
    }
    return pd.DataFrame(
        {**columns, **dict(zip(map(str, names), posterior, strict=True))}, chunk.ids
    )


def typical_departure(chunk: DataChunk, component: Component, mixture: Mixture) -> float:
    """The median `Profiles.departure` of the subjects that move at all."""
    curves = component.curves(chunk, searching=True).under(mixture)
    profiles = _profiles(chunk, component, mixture, curves.rows.x, expect(curves, mixture)[0])
    moving = profiles.departure[profiles.change > 0]
    return float(np.median(moving)) if len(moving) else np.inf


def _profiles(
    chunk: DataChunk, component: Component, mixture: Mixture, x: Array, posterior: Array
) -> Profiles:
    """Beside the likeliest cluster's curve, with its sample effects."""
    labels, means = posterior[: mixture.K].argmax(axis=0), mixture.coefficients @ x.T
    curve = means[labels[chunk.subject], chunk.point] * component.design.y_scale
    return Profiles.of(chunk, component, curve)
