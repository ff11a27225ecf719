"""Integrals of a fitted density over some of its variables, and draws from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from ssanova.core import Array
from ssanova.densities.support import Axis, Support, volumes
from ssanova.design.grid import Grid
from ssanova.estimate import Estimate
from ssanova.inference import spans

# Nodes in a panel. They are more than the fit had, so that the result does not rest on those.
_ORDER = 4
# The fewest panels for a whole integral along a single continuous variable, which costs little.
_PANELS = 256
# A distribution function is linear within each of this many cells, which leaves errors near 1e-6.
_CELLS = 2048
# Draws are uniform within each of about this many cells, over all the variables.
_JOINT_CELLS = 2_000_000


@dataclass(frozen=True)
class Integrals:
    """Of exp η. ``given`` is one row, of the variables that are held fixed, if any."""

    estimate: Estimate
    support: Support
    given: pd.DataFrame

    @property
    def free(self) -> list[str]:
        names = self.estimate.design.spec.formula.predictors
        return [name for name in names if name not in self.given]

    def log_margin(self, points: pd.DataFrame) -> Array:
        """At each of the points, over the free variables that they lack: (n,)."""
        others = [self.support.axis(name, _ORDER) for name in self.free if name not in points]
        return self._log_margin(points, others)

    def log_total(self, within_quad: bool) -> float:
        """Over the whole domain of the free variables, or only where the user's quadrature is."""
        from scipy.special import logsumexp

        if within_quad and self.support.quad is not None:
            axes = self.support.axes(_ORDER)
        else:
            panels = _PANELS if len(set(self.free) & set(self.support.edges)) == 1 else 1
            axes = [self.support.axis(name, _ORDER, panels) for name in self.free]
        (nodes, weights), *others = axes
        return float(logsumexp(self._log_margin(nodes, others), b=weights))

    def distribution(self, name: str) -> tuple[Array, Array]:
        """Points along a continuous variable, and its distribution function at them."""
        rule = self.support.rule(name, 2, _CELLS // 2)
        log_density = self.log_margin(pd.DataFrame({name: rule.nodes}))
        cumulative = np.cumsum(rule.weights * np.exp(log_density - log_density.max()))
        return rule.cells, np.append(0, cumulative / cumulative[-1])

    def draw(self, count: int, generator: Any) -> pd.DataFrame:
        """Choose a cell by its mass, and then a place within it."""
        support, free = self.support, self.free
        continuous = [name for name in free if name in support.edges]
        cells = _JOINT_CELLS / prod(len(support.levels[x]) for x in free if x in support.levels)
        panels = int(min(cells ** (1 / max(len(continuous), 1)), _CELLS) / 2) + 1
        tables, weights = zip(*(support.axis(name, 2, panels) for name in free), strict=True)
        eta = self._eta(tables)
        mass = (np.exp(eta - eta.max()) * volumes(weights)).ravel()
        chosen = np.unravel_index(
            generator.choice(mass.size, count, p=mass / mass.sum()), eta.shape
        )
        draws = {}
        for name, cell in zip(free, chosen, strict=True):
            if name in support.levels:
                draws[name] = support.levels[name].array[cell]
            else:
                edges = support.rule(name, 2, panels).cells
                draws[name] = generator.uniform(edges[cell], edges[cell + 1])
        return pd.DataFrame(draws)

    def _log_margin(self, points: pd.DataFrame, others: Sequence[Axis]) -> Array:
        tables, volume = [table for table, _ in others], volumes(w for _, w in others).ravel()
        margin = np.empty(len(points))
        for span in spans(len(points), max(len(volume), self.estimate.design.width)):
            eta = self._eta([points.iloc[span], *tables]).reshape(-1, len(volume))
            peak = eta.max(axis=1)
            margin[span] = peak + np.log(np.exp(eta - peak[:, None]) @ volume)
        return margin

    def _eta(self, tables: Sequence[pd.DataFrame]) -> Array:
        design = self.estimate.design
        grid = Grid.of(design, [*tables, self.given])
        return grid.times(self.estimate.coefficients)[..., 0]
