"""What goes where: one column along the axis, and a curve for each level of the others.

A view turns rows of raw columns into a *placed* table, with the position ``x``, the name of the
row's curve, ``series``, and its ``stem``: that name less the factors that only choose an arm of a
branch. Before a fork a row is on the ``trunk``, and its series is its stem.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from ssanova.basis.breaks import Branch, Fork
from ssanova.core import DataError, listing, with_columns
from ssanova.design.design import Design
from ssanova.inference.calculated import along_calculated, columns_of
from ssanova.inference.grid import default_grid, numeric_axes
from ssanova.plots.canvas import INK, colours
from ssanova.plots.ruler import Ruler, labels, show

# A second numeric covariate with no more values than this gets a curve for each.
FEW = 6


@dataclass(frozen=True)
class View:
    """``grid`` has the rows at which to draw, and ``notes`` say what it holds fixed."""

    grid: pd.DataFrame
    ruler: Ruler
    conditions: list[str]
    design: Design | None = None
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, design: Design, covariates: pd.DataFrame, x: str | None = None) -> Self:
        """Along ``x``, or else the first numeric covariate, with the others at their medians."""
        covariates = along_calculated(design.spec, covariates)
        axes = numeric_axes(design, covariates)
        if x is not None and x not in axes:
            raise DataError(
                f"x must be a numeric covariate of the mean, not {x!r}. "
                f"They are: {listing(axes) or 'none'}."
            )
        x = x or next(iter(axes), None)
        stepped = [name for name in axes if name != x and covariates[name].nunique() <= FEW]
        held = [name for name in axes if name not in (x, *stepped)]
        table, notes = at_medians(covariates, held)
        cells = [rows for _, rows in table.groupby(stepped)] if stepped else [table]
        grid = pd.concat([default_grid(design, rows) for rows in cells], ignore_index=True)
        varied = [name for name in grid if grid[name].nunique(dropna=False) > 1]
        return cls.over(grid, x, varied, design, notes)

    @classmethod
    def over(
        cls,
        grid: pd.DataFrame,
        x: str | None,
        columns: Sequence[str],
        design: Design | None = None,
        notes: tuple[str, ...] = (),
    ) -> Self:
        """Along ``x``. Without one, along the first of the columns, as a factor."""
        first = next(iter(columns), "")
        ruler = Ruler.factor(grid, first) if x is None else Ruler.numeric(grid[x])
        return cls(grid, ruler, [name for name in columns if name != ruler.name], design, notes)

    @cached_property
    def placed(self) -> pd.DataFrame:
        return self.place(self.grid)

    @cached_property
    def spans(self) -> pd.DataFrame:
        """The ``min`` and ``max`` of x for each stem."""
        return self.placed.groupby("stem", sort=False)["x"].agg(["min", "max"])

    @cached_property
    def colours(self) -> dict[str, Any]:
        """Each series' colour. A lone trunk is dark, so that its arms stand out."""
        names = list(self.placed["series"].unique())
        trunk = {"": INK} if "" in names and len(names) > 1 else {}
        names = [name for name in names if name not in trunk]
        return trunk | dict(zip(names, colours(len(names)), strict=True))

    @property
    def legend(self) -> tuple[str, dict[str, Any]]:
        named = {name or "(common)": colour for name, colour in self.colours.items()}
        return ", ".join(self.conditions), named

    def place(self, table: pd.DataFrame) -> pd.DataFrame:
        levels, trunk, arms = table[self.conditions], np.zeros(len(table), bool), {}
        for name, before in self._before_forks(table):
            trunk |= before
            arms[name] = levels[name].astype(object).mask(before)
        return pd.DataFrame(
            {
                "x": self.ruler.read(table),
                "series": labels(with_columns(levels, arms), self.conditions),
                "stem": labels(levels, [name for name in self.conditions if name not in arms]),
                "trunk": trunk,
            }
        )

    def curves(self, band: pd.DataFrame) -> pd.DataFrame:
        """``fit, lower, upper`` and any ``supported``, at the rows of the grid, as lines."""
        rows = self._lines["row"].to_numpy(int)
        names = [name for name in ("fit", "lower", "upper", "supported") if name in band]
        own = pd.DataFrame({name: band[name].to_numpy()[rows] for name in names})
        return pd.concat([self._lines, own], axis=1)

    @cached_property
    def _lines(self) -> pd.DataFrame:
        """The grid in drawing order, with the ``row`` that each point came from."""
        distinct = self.placed.drop_duplicates()
        return lines(distinct.assign(subject=0, row=distinct.index))

    def _before_forks(self, table: pd.DataFrame) -> list[tuple[str, np.ndarray]]:
        """Each factor that only chooses an arm, and which rows come before its fork."""
        if self.design is None:
            return []
        spec = self.design.spec
        forks: list[Fork] = [m.fork for m in self.design.basis.marginals if isinstance(m, Branch)]
        forks.sort(key=lambda fork: -fork.at)
        before = {
            fork.levels.name: fork.axis.read(spec.values(table, [fork.axis.name])) <= fork.at
            for fork in forks
            if fork.levels.name in spec.formula.optional and fork.levels.name in self.conditions
        }
        return list(before.items())


def lines(placed: pd.DataFrame) -> pd.DataFrame:
    """In drawing order for each ``subject``, with replicates averaged and arms joined to trunks."""
    keys = ["subject", "stem", "series", "trunk", "x"]
    table = placed.groupby(keys, as_index=False).mean()
    if table["trunk"].any():
        tips = table[table["trunk"]].sort_values("x").groupby(["subject", "stem"]).tail(1)
        arms = table.loc[table["series"] != table["stem"], keys[:3]].drop_duplicates()
        table = pd.concat([table, tips.drop(columns="series").merge(arms, on=keys[:2])])
    return table.sort_values(["series", "subject", "x"], ignore_index=True)


def at_medians(table: pd.DataFrame, names: Sequence[str]) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """The table with some columns held at a middle value of their own, and a note that says so."""
    middle = {name: table[name].sort_values().iloc[len(table) // 2] for name in names}
    note = ", ".join(f"{name} = {show(value)}" for name, value in middle.items())
    return with_columns(table, middle), (f"At {note}.",) if names else ()


def north_up(design: Design, axes: list[str]) -> list[str]:
    """A surface's axes, with a sphere's latitude and longitude turned as on a map."""
    spheres = (each for each in design.spec.formula.variables if each.kind == "sphere")
    if any(design.spec.columns(each.expressions) == tuple(axes[:2]) for each in spheres):
        return [axes[1], axes[0], *axes[2:]]
    return axes


def grid_over(design: Design, covariates: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    """The default grid for some columns alone. The rest have any one value."""
    predictors = columns_of(design.spec, design.spec.formula.predictors, covariates)
    table = covariates[predictors].drop_duplicates(columns, ignore_index=True)
    rest = table.drop(columns=columns).iloc[np.zeros(len(table), int)]
    return default_grid(design, table[list(columns)].join(rest.reset_index(drop=True)))
