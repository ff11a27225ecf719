"""From rows at any times, with any gaps, to a row of the sketch for each subject.

The columns are knots in time, within each condition. A subject's value at a knot is its departure
from the mean of all the subjects: as observed if it was, and otherwise as predicted from its other
rows, under the covariance of the whole population.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from mixture.components.base import Component
from mixture.em.profiles import cells_of, working_response
from mixture.search.starts import k_means
from ssanova.core import Array, weighted_grams
from ssanova.design import (
    MOST_KNOTS,
    CurveKnots,
    DataChunk,
    Design,
    as_number,
    distinct,
    narrowed,
    without_crossed,
)
from ssanova.fitting import Hats, Rows, SeriesSums, knot_scales

# Rows for each column of the mean that is taken out.
_ROWS_EACH = 40
# Added to counts. More would flatten the rare subjects' curves, and so sort them by abundance.
_PSEUDO_COUNT = 1.0
# Rows for each subject and design point, from which a design counts as replicated.
_REPLICATED = 1.5


@dataclass(frozen=True)
class Sketch:
    """Each column is scaled so that independent errors would have one variance in all of them."""

    ids: pd.Index  # (n,)
    values: Array  # (n, M)
    mean: Array  # (M,) what has been taken from the values
    level: Array  # (M,) a constant curve
    effects: Array  # (M, q) orthonormal, spanning the formula's random effects
    time: str | None  # unless the design is more, or less, than curves in some conditions
    response: Array | None = None  # (M,) which each column is of, if there are several

    @classmethod
    def of(cls, chunk: DataChunk, component: Component, weight: Array | None = None) -> Self:
        """``weight`` (N,) multiplies the rows' own."""
        rows, y = (
            _coarse(component.design, len(chunk.y)).rows(chunk),
            working_response(chunk, component, _PSEUDO_COUNT),
        )
        weight = (rows.full_weight if component.design.family.is_gaussian else 1) * (
            np.ones(len(y)) if weight is None else weight
        )
        residuals = _less_the_mean(rows, y, weight)
        time, position, count = _columns(chunk, component)
        scales = knot_scales(position, chunk.subject, np.sqrt(weight), count)
        hats = Hats.at(position, scales)
        sums = SeriesSums.of(hats, chunk.subject, residuals[None], np.sqrt(weight))
        values = sums.at_knots(sums.learn())
        effects = hats.span(rows.z[rows.point])
        if 2 * effects.shape[1] > count:  # Random curves would leave nothing to cluster by.
            time, effects = None, hats.span(np.ones((len(y), 1)))
        mean = hats.project((y - residuals)[:, None])[:, 0] + values.mean(axis=0)
        level, response = 1 / scales, None
        if (units := component.design.basis.units) is not None:
            response, own = np.zeros(count, int), units.responses.read(chunk.points)
            response[np.rint(position).astype(int)] = own[chunk.point]
            level = level * units.deviations[response]
        return cls(chunk.ids, values - values.mean(axis=0), mean, level, effects, time, response)

    @property
    def balanced(self) -> Self:
        """With an equal say for each response, however many columns it has.

        A densely measured one would otherwise decide the clusters by its smooth noise alone.
        """
        if self.response is None:
            return self
        squares = np.bincount(self.response, self.level**2)
        say = np.sqrt(squares.mean() / squares[self.response])
        effects = np.linalg.qr(self.effects * say[:, None])[0]
        return replace(
            self,
            values=self.values * say,
            mean=self.mean * say,
            level=self.level * say,
            effects=effects,
        )

    def select(self, chosen: Array) -> Self:
        return replace(self, ids=self.ids[chosen], values=self.values[chosen])

    @property
    def shapes(self) -> Array:
        """The values without what the random effects could explain: (n, M)."""
        return self.values - self.values @ self.effects @ self.effects.T


def is_replicated(chunk: DataChunk, component: Component) -> bool:
    """Whether Gaussian subjects have their design points more than once. A sketch hides that."""
    points = len(cells_of(chunk, component)[1])
    return component.design.family.is_gaussian and len(chunk.y) >= _REPLICATED * points


def sample_variances(chunk: DataChunk, component: Component, sample: Array) -> Array:
    """Each sample's noise (S,), for the rows' samples (N,), with no clusters needed.

    It is the variance of a subject's value in that sample, given its values in all the others.
    """
    count = int(sample.max()) + 1
    y = pd.Series(working_response(chunk, component, _PSEUDO_COUNT))
    residuals = (y - y.groupby(sample).transform("mean")).to_numpy()
    hats = Hats.at(1.0 * sample, np.ones(count))
    sums = SeriesSums.of(hats, chunk.subject, residuals[None], np.ones(len(residuals)))
    components = sums.learn()
    filled = sums.at_knots(components)
    # The components give all samples one noise, but they keep this invertible for few subjects.
    covariance = (filled.T @ filled + count * components.total) / (len(filled) + count)
    # The level is left free. If subjects were centred, each value would follow from the others.
    return 1 / np.diag(np.linalg.inv(covariance + np.trace(covariance)))


def _columns(chunk: DataChunk, component: Component) -> tuple[str | None, Array, int]:
    """The time, if there is one; each row's place among the columns (N,); and their number."""
    formula, points = component.design.spec.formula, chunk.points
    varying = [
        name
        for name in formula.predictors
        if len(distinct([chunk.subject, pd.factorize(points[name])[0][chunk.point]])[1])
        > len(chunk.ids)
    ]
    factors = [name for name in varying if points[name].dtype == "category"]
    numbers = [name for name in varying if name not in factors]
    if len(numbers) > 1:
        numbers = [name for name in numbers if name in formula.own_predictors]
    if len(numbers) == 1 and points[numbers[0]].notna().all():
        knots = CurveKnots.of(chunk, chunk.subject, numbers[0], factors)
        return knots.time, knots.position(points)[chunk.point], len(knots)
    cell = _cells(points[numbers], points[factors], len(chunk.y) // len(chunk.ids))
    return None, 1.0 * cell[chunk.point], max(int(cell.max()) + 1, 2)


def _cells(numbers: pd.DataFrame, factors: pd.DataFrame, rows: int) -> Array:
    """Groups of neighbouring design points (T,), for a design that has no one time.

    They are fewer than a subject has ``rows``, so that it has values in most.
    """
    ranks = [pd.Series(as_number(x)).rank(pct=True).fillna(0) for _, x in numbers.items()]
    levels = [pd.get_dummies(x).to_numpy(float) for _, x in factors.items()]
    places = np.column_stack([np.zeros(len(numbers)), *ranks, *levels])
    cell, examples = distinct(list(places.T))
    if len(examples) <= MOST_KNOTS:
        return cell
    order = np.lexsort(places[examples].T)
    centres = k_means(
        places[examples[order]], min(MOST_KNOTS, rows // 2 + 2), np.random.default_rng(0)
    )
    return np.unique(centres, return_inverse=True)[1][np.argsort(order)][cell]


def _coarse(design: Design, rows: int) -> Design:
    """With too few columns for the mean to fit the subjects' differences."""
    narrow = narrowed(design, rows // _ROWS_EACH)
    return without_crossed(narrow if narrow.width < design.width else design)


def _less_the_mean(rows: Rows, y: Array, weight: Array) -> Array:
    """Residuals (N,) from the formula's mean, with next to no smoothing.

    So covariates of the subjects, such as a study's arm, are no reason for clusters.
    """
    count = len(rows.x)
    gram = weighted_grams(rows.x, np.bincount(rows.point, weight, count)[None])[0]
    unit = 1 / np.sqrt(np.maximum(np.diag(gram), 1e-300))
    products = np.bincount(rows.point, weight * y, count) @ rows.x
    coefficients = unit * np.linalg.lstsq(gram * np.outer(unit, unit), unit * products, 1e-9)[0]
    return y - (rows.x @ coefficients)[rows.point]
