"""The mean of the response as it is recorded, averaged over the subjects' random effects.

This is the curve that the raw averages follow. A censored response stays within its limits here,
and an ordered one is on the scale of its own scores.
"""

import numpy as np
import pandas as pd

from ssanova.core import Array, DataError, argument, listing
from ssanova.estimate.records import Estimate
from ssanova.families.censored import censored_mean
from ssanova.families.ordinal import ProportionalOdds
from ssanova.formula.responses import limits_of
from ssanova.formula.table import select
from ssanova.inference.labels import response_levels
from ssanova.inference.predictive import new_subject_variance, new_weights

# The trapezoid rule's nodes, in standard deviations of the random effects. They are close, since a
# wide random effect makes each threshold a sharp step.
_NODES = np.linspace(-6, 6, 97)


def on_observed_scale(
    band: pd.DataFrame,
    estimate: Estimate,
    rows: pd.DataFrame,
    own_effects: bool = False,
    by_place: bool = False,
) -> pd.DataFrame:
    """A `band` of η at raw rows. With ``own_effects``, η has each row's random effects already.

    The band takes the variances as known. ``by_place`` scores an ordered response from 1.
    """
    variance = np.zeros(len(rows)) if own_effects else new_subject_variance(estimate, rows)
    if len(rows) and np.isnan(variance).all():
        raise _lacking("the columns of the random effects")
    (fit, slope), *ends = (
        _mean(estimate, rows, band[name].to_numpy(), variance, by_place)
        for name in ("fit", "lower", "upper")
    )
    lower, upper = np.sort([mean for mean, _ in ends], axis=0)
    return band.assign(fit=fit, se=band["se"] * np.abs(slope), lower=lower, upper=upper)


def limits_at(estimate: Estimate, rows: pd.DataFrame) -> tuple[Array, Array] | None:
    """The limits of a censored response at raw rows, or None if they lack a column of those."""
    spec = estimate.design.spec
    columns = spec.columns(spec.formula.left_side[1:])
    return limits_of(spec.typed(select(rows, columns))) if set(columns) <= set(rows) else None


def _mean(
    estimate: Estimate, rows: pd.DataFrame, eta: Array, variance: Array, by_place: bool
) -> tuple[Array, Array]:
    """With its slope in η."""
    family, spec = estimate.design.family, estimate.design.spec
    if family.is_censored:
        if (limits := limits_at(estimate, rows)) is None:
            raise _lacking(listing(spec.columns(spec.formula.left_side[1:])) + ", for the limits")
        variance = variance + estimate.error_variance / new_weights(spec, rows)
        return censored_mean(eta, np.sqrt(variance), *limits)
    weights, total = np.exp(-(_NODES**2) / 2), np.zeros((2, len(eta)))
    for node, weight in zip(_NODES, weights / weights.sum(), strict=True):
        moved = eta + node * np.sqrt(variance)
        if isinstance(odds := family.distribution, ProportionalOdds) and not by_place:
            total += weight * np.array(odds.mean_of(_scores(estimate), moved, family.nuisance))
        else:
            total += weight * np.array([family.mean(moved), family.mean_slope(moved)])
    return total[0], total[1]


def _scores(estimate: Estimate) -> Array:
    """The levels of an ordered response if they are rising numbers, or else their places from 1."""
    values = pd.to_numeric(pd.Series(response_levels(estimate.design)), errors="coerce").to_numpy()
    return values if (np.diff(values) > 0).all() else np.arange(len(values)) + 1.0


def _lacking(what: str) -> DataError:
    return DataError(argument("scale", "observed") + f" needs newdata with {what}.")
