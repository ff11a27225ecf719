"""Integrals along one variable, by Gauss's rule on the panels between a spline's knots."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ssanova.basis.knots import distinct, thin_line
from ssanova.core import Array

#: Nodes in a panel, for a fit. The kernel's pieces are quartic, and one can hide from two nodes.
ORDER = 3
# A panel is about half as wide as the distance within which it has this many knots.
_NEIGHBOURS = 5
#: Panels across the domain at the least, so that a tail far from the data is followed too.
FEWEST_PANELS = 12
# As a share of the domain. Rounding would stop a narrower panel from advancing.
_NARROWEST = 1e-9
# A panel stretches by up to this factor to end on a knot.
_STRETCH = 1.5


def knot_count(rows: float, most: int) -> int:
    """gss's rule. More knots would gain next to nothing, and would follow heaps of tied values."""
    return min(int(np.ceil(max(30, 10 * rows ** (2 / 9)))), most)


def knots_among(values: Array, count: int) -> Array:
    """Those that a spline's basis takes."""
    return thin_line(distinct(values), count)


def panel_edges(knots: Array, low: float, high: float, fewest: int = FEWEST_PANELS) -> Array:
    """Edges from ``low`` to ``high``, with every one of the sorted knots among them.

    The likelihood rewards a spike that lies on the data and between the nodes. A spline is one
    polynomial in each of these panels, and so has no room for one. Away from the knots the panels
    widen gradually, since a density can fall steeply just beyond its last observation.
    """
    knots = ((knots - low) / (high - low)).clip(0, 1)
    apart = min(_NEIGHBOURS, len(knots)) - 1
    first, last = knots[: len(knots) - apart], knots[apart:]
    edges = [0.0]
    for stop in np.append(knots, 1):
        while stop - edges[-1] > _NARROWEST:
            reach = np.maximum(edges[-1] - first, last - edges[-1]).min()
            width = min(max(reach / 2, _NARROWEST), 1 / fewest)
            edges.append(stop if stop - edges[-1] < _STRETCH * width else edges[-1] + width)
    return np.append(low + (high - low) * np.array(edges[:-1]), high)


def subdivided(edges: Array, panels: int) -> Array:
    """With each panel cut into equal parts, to make at least so many."""
    count = len(edges) - 1
    parts = -(-panels // count)
    return np.interp(np.arange(count * parts + 1) / parts, np.arange(count + 1), edges)


@dataclass(frozen=True)
class Rule:
    """Nodes and weights. Each node lies in a cell as wide as its weight, and the cells abut."""

    nodes: Array  # (Q,)
    cells: Array  # (Q + 1,), their edges

    @classmethod
    def gauss(cls, edges: Array, order: int) -> Self:
        """With ``order`` nodes in each panel."""
        nodes, weights = np.polynomial.legendre.leggauss(order)
        start, half = edges[:-1, None], np.diff(edges)[:, None] / 2
        cells = start + half * (np.cumsum(weights) - weights)
        return cls((start + half * (nodes + 1)).ravel(), np.append(cells, edges[-1]))

    @property
    def weights(self) -> Array:
        return np.diff(self.cells)

    def overlap(self, start: Array, end: Array) -> Array:
        """The weights for the integral from each start to its end, both (n,): (Q, n)."""
        return np.diff(np.clip(self.cells[:, None], start, end), axis=0)


class WholeNodes(Rule):
    """gss's rule for a hazard, in which a subject is at risk in all of a node's cell or in none."""

    def overlap(self, start: Array, end: Array) -> Array:
        nodes = self.nodes[:, None]
        return np.where((start < nodes) & (nodes <= end), self.weights[:, None], 0)
