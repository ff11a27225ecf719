"""The observed points: a density's values, or a hazard's events.

A continuous variable has no ties, so values that are tied were rounded or binned. Taken as exact,
each would be predicted by its twins, and cross-validation would put a spike on it. So a tied value
stands for the interval that was rounded to it, and its features are their means over that interval.
A heap, such as the dry days of a rainfall record, is also kept from being narrower than a panel.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from ssanova.core import Array
from ssanova.densities.quadrature import Rule
from ssanova.design import Design
from ssanova.design.grid import factors
from ssanova.inference import spans

# With more distinct values than this, no spline has the knots to single them out.
_MOST_VALUES = 2048
# The unit of rounding at a value is the median of this many gaps on each side of it.
_GAPS = 3
# Of a panel's usual share of the points: less than this at one value is no heap.
_HEAP = 0.25
# Runs of rows that are this many times shorter than usual stay in the processor's cache.
_CACHE = 8
# On (−1/2, 1/2). It is exact for a spline that has a knot at the value itself.
_INTERVAL = Rule.gauss(np.array([-0.5, 0, 0.5]), 3)


def rounding(x: Array, counts: Array) -> tuple[Array, Array, Array]:
    """The distinct values, each row's place among them, and the unit to which each was rounded."""
    values, place = np.unique(x, return_inverse=True)
    if not 1 < len(values) <= _MOST_VALUES:
        return values, place, np.zeros(len(values))
    gaps = sliding_window_view(np.pad(np.diff(values), _GAPS, "reflect"), 2 * _GAPS)
    return values, place, np.where(np.bincount(place, counts) > 1, np.median(gaps, axis=1), 0)


def _heap_widths(values: Array, counts: Array, edges: Array) -> Array:
    """A value that has a panel's usual share of the points, or more, gets that panel's width."""
    panel = np.searchsorted(edges[1:-1], values)
    share = counts / counts.sum() * len(np.unique(panel))
    return np.diff(edges)[panel] * np.minimum(share, 1) * ((share > _HEAP) & (counts > 1))


@dataclass(frozen=True)
class Points:
    """``counts`` fell at the rows of ``values``.

    Each ``rounded`` variable has nodes across each interval, and each row's interval or −1.
    """

    counts: Array
    values: pd.DataFrame
    rounded: tuple[tuple[pd.DataFrame, Array], ...]

    @classmethod
    def of(
        cls,
        values: pd.DataFrame,
        counts: Array,
        continuous: Mapping[str, tuple[Array, Array]],
        evaluate: Callable[[dict[str, Array]], pd.DataFrame] = pd.DataFrame,
    ) -> Self:
        """``continuous`` has columns and their panels' edges. ``evaluate`` gives expressions."""
        seen, rounded = counts > 0, []
        for name, (x, edges) in continuous.items():
            distinct, place, unit = rounding(x[seen], counts[seen])
            unit = np.maximum(unit, _heap_widths(distinct, np.bincount(place, counts[seen]), edges))
            if (tied := unit > 0).any():
                ends = distinct[tied] + np.outer([-0.5, 0.5], unit[tied])
                start, end = ends.clip(edges[0], edges[-1])
                nodes = start[:, None] + np.outer(end - start, _INTERVAL.nodes + 0.5)
                interval = np.where(tied, np.cumsum(tied) - 1, -1)
                rounded.append((evaluate({name: nodes.ravel()}), interval[place]))
        return cls(counts[seen], values[seen], tuple(rounded))

    @property
    def unrounded(self) -> Self:
        return replace(self, rounded=())

    def gram(self, design: Design) -> Array:
        """Σ xx' over the points: (p, p)."""
        p, weights = design.width, _INTERVAL.weights
        means = [
            weights @ factors(design, nodes).reshape(-1, len(weights), p)
            for nodes, _ in self.rounded
        ]
        exact = self.values.drop(columns=[name for nodes, _ in self.rounded for name in nodes])
        gram = np.zeros((p, p))
        for span in spans(len(self.counts), _CACHE * p):
            x = factors(design, exact.iloc[span])
            for mean, (nodes, interval) in zip(means, self.rounded, strict=True):
                own, untied = mean[interval[span]], interval[span] < 0
                if untied.any():
                    own[untied] = factors(design, self.values.iloc[span][untied][list(nodes)])
                x *= own
            x *= np.sqrt(self.counts[span, None])
            gram += x.T @ x
        return gram
