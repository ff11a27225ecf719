"""Each subject's own profile beside its cluster's curve, under no model of the errors.

A model that gives each subject its own scale takes a strong response for noise. So here noise is
measured apart from the clusters: between replicates, or else between neighbouring times.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from mixture.components.base import Component
from mixture.components.censored import as_if_exact
from mixture.components.gaussian import standardized
from ssanova.core import Array
from ssanova.design import DataChunk, distinct
from ssanova.formula import RESPONSE

# Added to a count at the typical depth before its logarithm is taken, to quieten the low ones.
_PSEUDO_COUNT = 4.0
# A departure is far at this many times the typical subject's, as standard deviations,
_FAR = 4.0
# and real at so many times the subject's own noise.
_REAL = 2.0
# The share of a profile's variance that its cluster's curve must explain.
_EXPLAINED = 0.5


def working_response(
    chunk: DataChunk, component: Component, pseudo_count: float = _PSEUDO_COUNT
) -> Array:
    """The response (N,) on the scale of the curves, less any offset. Counts are in log2."""
    if component.design.family.is_censored:
        chunk = as_if_exact(chunk)
    design, offset = component.design, 0.0 if chunk.offset is None else chunk.offset
    if component.standardize:
        return standardized(design.gaussian_rows(chunk, True))[0].y
    support = design.family.distribution.support
    if support == "count":
        return np.log2(chunk.y * np.exp(np.mean(offset) - offset) + pseudo_count)
    if support == "proportion":
        trials = 1.0 if chunk.weight is None else chunk.weight
        return np.log((chunk.y * trials + 0.5) / ((1 - chunk.y) * trials + 0.5)) - offset
    return chunk.y - offset


@dataclass(frozen=True)
class Profiles:
    """A profile is a subject's mean at each design point. All the fields are (n,)."""

    change: Array  # its largest value less its smallest
    correlation: Array  # with the cluster's curve
    variance: Array  # over the design points
    departure: Array  # the variance of the profile less the curve
    noise: Array  # the variance that the errors alone would give that

    @classmethod
    def of(cls, chunk: DataChunk, component: Component, curve: Array) -> Self:
        """``curve`` (N,) is each row's mean in its subject's cluster, on the link scale."""
        y, n = working_response(chunk, component), len(chunk.ids)
        if (units := component.design.basis.units) is not None:
            y, curve = (_on_one_scale(each, chunk, units.of(chunk.points)) for each in (y, curve))
        cell, example = cells_of(chunk, component)
        counts, subject = np.bincount(cell), chunk.subject[example]
        lengths, means = np.bincount(subject, minlength=n), np.bincount(cell, y) / counts

        def average(values: Array) -> Array:
            return np.bincount(subject, values, n) / lengths

        own, curve = means - average(means)[subject], curve[example]
        if component.design.family.distribution.support == "count":
            curve = _as_counts_show_it(curve - average(curve)[subject], average(means)[subject])
        curve = curve - average(curve)[subject]
        steps, within = np.diff(own - curve) ** 2 / 2, np.diff(subject) == 0
        noise = np.bincount(subject[1:], steps * within, n) / np.maximum(lengths - 1, 1)
        if (spare := np.bincount(subject, counts - 1, n)).any():
            squares = np.bincount(chunk.subject, (y - means[cell]) ** 2, n)
            noise = np.where(
                2 * spare >= lengths, squares / np.maximum(spare, 1) * average(1 / counts), noise
            )
        starts, variance = np.cumsum(lengths) - lengths, average(own**2)
        scale = np.sqrt(variance * average(curve**2))
        return cls(
            change=np.maximum.reduceat(own, starts) - np.minimum.reduceat(own, starts),
            correlation=np.clip(average(own * curve) / np.where(scale > 0, scale, np.nan), -1, 1),
            variance=variance,
            departure=average((own - curve) ** 2),
            noise=noise,
        )

    def is_unexplained(self, typical: float) -> Array:
        """Who moves far, and not as its curve does. ``typical`` is the median `departure`."""
        least = np.maximum(_REAL**2 * self.noise, (1 - _EXPLAINED) * self.variance)
        return self.departure > np.maximum(least, _FAR**2 * typical)


def cells_of(chunk: DataChunk, component: Component) -> tuple[Array, Array]:
    """Each row's subject and design point as one number (N,), and a row for each of those.

    They are in order of subject, condition and time.
    """
    points = chunk.points[list(component.design.spec.formula.predictors)]
    factors = [name for name in points if points[name].dtype == "category"]
    keys = [
        pd.factorize(points[x], sort=True)[0] for x in (*factors, *points.columns.drop(factors))
    ]
    point = distinct(keys or [np.zeros(len(points), int)], sort=True)[0]
    key = chunk.subject.astype(np.int64) * (point.max() + 1) + point[chunk.point]
    order = np.argsort(key, kind="stable")
    is_first, cell = np.diff(key[order], prepend=-1) > 0, np.empty(len(key), int)
    cell[order] = np.cumsum(is_first) - 1
    return cell, order[is_first]


def _on_one_scale(values: Array, chunk: DataChunk, unit: Array) -> Array:
    """Several responses (N,), each in its ``unit`` (T,) and about the subject's own mean."""
    own = distinct([chunk.subject, chunk.points[RESPONSE].cat.codes.to_numpy()[chunk.point]])[0]
    return (values - (np.bincount(own, values) / np.bincount(own))[own]) / unit[chunk.point]


def _as_counts_show_it(shape: Array, level: Array) -> Array:
    """A centred log mean, as the `working_response` of a subject at this level would follow it."""
    counts = np.maximum(2**level - _PSEUDO_COUNT, 0)
    return np.log2(counts * np.exp(np.clip(shape, -50, 50)) + _PSEUDO_COUNT)
