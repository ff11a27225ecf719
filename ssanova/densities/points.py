"""The observed points: a density's values, or a hazard's events.

A continuous variable has no ties, so values that are tied were rounded or binned. Taken as exact,
each would be predicted by its twins, and cross-validation would put a spike on it. So a tied value
stands for the interval that was rounded to it, and its features are their means over that interval.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from ssanova.core import Array
from ssanova.densities.grid import factors
from ssanova.densities.quadrature import Rule
from ssanova.design import Design
from ssanova.inference import spans

# With more distinct values than this, no spline has the knots to single them out.
_MOST_VALUES = 2048
# The unit of rounding at a value is the median of this many gaps on each side of it.
_GAPS = 3
# On (−1/2, 1/2). It is exact for a spline that has a knot at the value itself.
_INTERVAL = Rule.gauss(np.array([-0.5, 0, 0.5]), 3)


def rounding(x: Array, counts: Array) -> tuple[Array, Array, Array]:
    """The distinct values, each row's place among them, and the unit to which each was rounded."""
    values, place = np.unique(x, return_inverse=True)
    if not 1 < len(values) <= _MOST_VALUES:
        return values, place, np.zeros(len(values))
    gaps = sliding_window_view(np.pad(np.diff(values), _GAPS, "reflect"), 2 * _GAPS)
    return values, place, np.where(np.bincount(place, counts) > 1, np.median(gaps, axis=1), 0)


@dataclass(frozen=True)
class Points:
    """``counts`` fell at the rows of ``values``.

    Each ``rounded`` variable has nodes across each distinct value's interval, and each row's place.
    """

    counts: Array
    values: pd.DataFrame
    rounded: tuple[tuple[pd.DataFrame, Array], ...]

    @classmethod
    def of(
        cls,
        values: pd.DataFrame,
        counts: Array,
        continuous: Mapping[str, tuple[Array, float, float]],
        evaluate: Callable[[dict[str, Array]], pd.DataFrame] = pd.DataFrame,
    ) -> Self:
        """``continuous`` has columns with their limits. ``evaluate`` gives one's expressions."""
        seen, rounded = counts > 0, []
        for name, (x, low, high) in continuous.items():
            distinct, place, unit = rounding(x[seen], counts[seen])
            if unit.any():
                start, end = np.clip([distinct - unit / 2, distinct + unit / 2], low, high)
                nodes = start[:, None] + np.outer(end - start, _INTERVAL.nodes + 0.5)
                rounded.append((evaluate({name: nodes.ravel()}), place))
        return cls(counts[seen], values[seen], tuple(rounded))

    @property
    def unrounded(self) -> Self:
        return replace(self, rounded=())

    def gram(self, design: Design) -> Array:
        """Σ xx' over the points: (p, p)."""
        p, weights = design.width, _INTERVAL.weights
        means = [
            (weights @ factors(design, nodes).reshape(-1, len(weights), p), place)
            for nodes, place in self.rounded
        ]
        exact = self.values.drop(columns=[name for nodes, _ in self.rounded for name in nodes])
        gram = np.zeros((p, p))
        for span in spans(len(self.counts), p):
            x = factors(design, exact.iloc[span])
            for mean, place in means:
                x *= mean[place[span]]
            x *= np.sqrt(self.counts[span, None])
            gram += x.T @ x
        return gram
