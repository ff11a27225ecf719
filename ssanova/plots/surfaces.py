"""A function of two covariates, as filled contours."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker, tri
from matplotlib.axes import Axes

from ssanova.plots.canvas import DIVERGING, INK, SEQUENTIAL, add_title, figure_of, plain, some
from ssanova.plots.ruler import Ruler, labels

# Rows drawn as dots. More would hide the surface.
_MOST_DOTS = 1000


@dataclass(frozen=True)
class Surface:
    """Values at the rows of a grid, with a panel for each level of the ``conditions``.

    A ``signed`` surface has colours that part at zero. ``data`` are marked as dots.
    """

    grid: pd.DataFrame
    values: np.ndarray
    axes: Sequence[str]
    conditions: list[str]
    label: str
    signed: bool
    data: pd.DataFrame | None = None

    @property
    def cells(self) -> list[str]:
        return list(pd.unique(labels(self.grid, self.conditions)))

    def draw(self, panels: Sequence[Axes], hatched: np.ndarray | None = None) -> None:
        rulers = [Ruler.numeric(self.grid[name]) for name in self.axes]
        points = np.array([ruler.read(self.grid) for ruler in rulers])
        cell_of = labels(self.grid, self.conditions)
        marked = np.zeros(len(cell_of)) if hatched is None else 1.0 * hatched
        for ax, cell in zip(panels, self.cells, strict=True):
            own = cell_of == cell
            filled = self._fill(ax, points[:, own], self.values[own], marked[own])
            self._draw_data(ax, rulers, cell)
            for ruler, axis in zip(rulers, (ax.xaxis, ax.yaxis), strict=True):
                ruler.mark(axis)
            if cell:
                add_title(ax, f"{', '.join(self.conditions)}: {cell}")
            bar = figure_of(ax).colorbar(filled, cax=ax.inset_axes((1.03, 0, 0.04, 1)))
            bar.set_label(plain(self.label))
            bar.ax.tick_params(labelsize="small")

    def _fill(self, ax: Axes, points: np.ndarray, values: np.ndarray, marked: np.ndarray) -> Any:
        mesh, levels = _mesh(points), self._levels()
        colours = DIVERGING if self.signed else SEQUENTIAL
        if mesh is None:
            x, y = points
            return ax.scatter(x, y, c=values, cmap=colours, vmin=levels[0], vmax=levels[-1])
        filled = ax.tricontourf(mesh, values, levels, cmap=colours)
        filled.set_edgecolor("face")
        if marked.any():
            ax.tricontourf(mesh, marked, [0.5, 2], colors="none", hatches=["//"])
        return filled

    def _levels(self) -> np.ndarray:
        reach = np.abs(self.values).max()
        ends = (-reach, reach) if self.signed else (self.values.min(), self.values.max())
        locator = ticker.MaxNLocator(16, steps=[1, 2, 2.5, 5, 10], symmetric=self.signed)
        return np.asarray(locator.tick_values(*ends))

    def _draw_data(self, ax: Axes, rulers: list[Ruler], cell: str) -> None:
        if self.data is not None:
            rows = self.data[labels(self.data, self.conditions) == cell]
            x, y = (ruler.read(rows.iloc[some(len(rows), _MOST_DOTS)]) for ruler in rulers)
            size = 9 if len(x) < 300 else 3
            ax.scatter(x, y, size, INK, edgecolors="white", linewidths=size / 25, clip_on=False)


def _mesh(points: np.ndarray) -> tri.Triangulation | None:
    """Triangles that ignore the units, or None if the points (2, ·) lie on a line."""
    extent = np.ptp(points, axis=1, keepdims=True)
    scaled = (points - points[:, :1]) / np.where(extent > 0, extent, 1)
    if np.linalg.matrix_rank(scaled, tol=1e-8) < 2:
        return None
    return tri.Triangulation(points[0], points[1], tri.Triangulation(*scaled).triangles)
