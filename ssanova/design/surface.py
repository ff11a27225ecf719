"""The sums of a surface through very many points, with no features for any row.

Each of the two variables is cut into a few hundred cells, at and between its spline's knots, and a
row is moved to its cells' means. X'WX is then a sum over a `Grid`, whatever the number of rows.

Moving a row also moves the surface under it, which would pass for noise. So after a first fit f,
the response y becomes f(node) + y − f(row). The residuals at f are then the exact ones, and what is
left of the approximation is about a hundredth of a standard error.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from ssanova.basis.splines import Spline
from ssanova.core import Array, Chunks
from ssanova.design.chunking import DataChunk
from ssanova.design.design import Design
from ssanova.design.grid import Grid
from ssanova.fitting.solver.statistics import border

# With fewer rows than this, their own features are as quick.
_FEWEST_ROWS = 50_000
# Along each variable: two between each pair of the usual knots.
_CELLS = 400
# In cells. Rows in a narrower band, as when the variables nearly agree, are not resolved across it.
_NARROWEST_BAND = 40
# Along one variable. Each cycle of such a curve has 20 cells.
_MOST_EDF = 40
# Of the errors' variance: how much the first fit may change, in the mean square, within the cells.
_SLIGHT = 0.01


@dataclass(frozen=True)
class Surface:
    """The rows of a Gaussian fit, in cells. ``y`` is as the solver sees it."""

    axes: tuple[pd.DataFrame, ...]
    cell: Array  # (N,)
    weight: Array  # (N,)
    y: Array  # (N,)
    # For each width of the design so far: X, and X'WX. A correction changes neither.
    known: dict[int, tuple[Grid, Array]] = field(default_factory=dict)

    @classmethod
    def of(cls, design: Design, chunks: Chunks[DataChunk]) -> Self | None:
        """None unless the model is two plain splines, and the rows are many and in memory."""
        basis = design.basis
        splines = [each for each in basis.marginals if type(each) is Spline]
        names = [each.domain.axis.name for each in splines]
        if not (
            len(basis.marginals) == len(set(names)) == 2
            and not (basis.random or basis.units or basis.knots is not None or design.errors)
            and all(_is_plain(each) for each in splines)
            and any(len(block.sources) == 2 for block in basis.blocks)
            and chunks.local
            and sum(len(chunk.points) for chunk in chunks.items) >= _FEWEST_ROWS
        ):
            return None
        axes, places = zip(*(_cut(each, chunks) for each in splines), strict=True)
        cell = places[0] * len(axes[1]) + places[1]
        if np.count_nonzero(np.bincount(cell)) < _NARROWEST_BAND * _CELLS:
            return None
        weight = [np.ones(len(x.y)) if x.weight is None else x.weight for x in chunks.items]
        net = np.concatenate([x.y if x.offset is None else x.y - x.offset for x in chunks.items])
        return cls(axes, cell, np.concatenate(weight), (net - design.centre) / design.y_scale)

    def gram(self, design: Design) -> Array:
        """Of [X y], with the weights: (1, p + 1, p + 1)."""
        if design.width not in self.known:
            grid = Grid.of(design, self.axes)
            self.known[design.width] = grid, grid.gram(self._by_cell(self.weight))
        (grid, xx), weighted = self.known[design.width], self.weight * self.y
        xy = grid.sums(self._by_cell(weighted))
        return border(xx[None], xy[None], np.array([weighted @ self.y]))

    def corrected(
        self, design: Design, chunks: Chunks[DataChunk], beta: Array, column_edf: Array
    ) -> Self | None:
        """With the exact residuals of a first fit. None if the cells are too coarse for it."""
        basis = design.basis
        edf = np.bincount(basis.block_of, column_edf)
        if any(edf > [_MOST_EDF ** max(sum(block.kernels), 1) for block in basis.blocks]):
            return None
        exact = np.concatenate(chunks.collect(_mean, design, beta))
        moved = self.known[design.width][0].times(beta).ravel()[self.cell] - exact
        if self.weight @ moved**2 > _SLIGHT * (self.weight @ (self.y - exact) ** 2):
            return None
        return replace(self, y=self.y + moved)

    def _by_cell(self, values: Array) -> Array:
        shape = len(self.axes[0]), len(self.axes[1])
        return np.bincount(self.cell, values, shape[0] * shape[1]).reshape(shape)


def _is_plain(spline: Spline) -> bool:
    domain = spline.domain
    few_knots = len(spline.pieces.knots) <= _CELLS / 2
    return few_knots and not domain.periodic and domain.axis.holds == "numbers"


def _cut(spline: Spline, chunks: Chunks[DataChunk]) -> tuple[pd.DataFrame, Array]:
    """The mean of each cell that has rows, and each row's cell."""
    domain, knots = spline.domain, spline.pieces.knots
    x = np.concatenate([domain.axis.read(each.points)[each.point] for each in chunks.items])
    edges = np.interp(np.linspace(0, len(knots) - 1, _CELLS), np.arange(len(knots)), knots)
    place = np.searchsorted(domain.low + (domain.high - domain.low) * edges, x)
    counts = np.bincount(place)
    means = domain.low + np.bincount(place, x - domain.low)[counts > 0] / counts[counts > 0]
    return pd.DataFrame({domain.axis.name: means}), (np.cumsum(counts > 0) - 1)[place]


def _mean(chunk: DataChunk, design: Design, beta: Array) -> Array:
    return design.basis.mean(chunk.points, beta)[chunk.point]
