"""Functional principal components: the main ways in which subjects differ from their mean."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from ssanova.core import Array, square_root

# The components that are kept hold this share of the variance. The rest is mostly the prior's.
_KEPT_SHARE = 0.999


@dataclass(frozen=True, eq=False, repr=False)
class FPCA:
    """Each subject's curve is the mean, plus its `scores` times the `functions`.

    Attributes
    ----------
    variances : Series
        The variance of each component's scores, from the largest down. They add up to the variance
        of a subject's curve about the mean, on average over the grid.
    functions : DataFrame
        A row for each point of the grid, and a column for each component. The columns are
        orthogonal, and each has a mean square of 1.
    scores : DataFrame
        A row for each subject. These are predictions, and so are shrunk toward zero.
    """

    variances: pd.Series
    functions: pd.DataFrame
    scores: pd.DataFrame

    @classmethod
    def of(
        cls, grid: pd.Index, columns: Array, covariance: Array, subjects: pd.Index, effects: Array
    ) -> Self:
        """For curves Zb, from Z on the grid (T, r), Cov b (r, r) and each subject's b (n, r)."""
        points = len(grid)
        functions, singular, _ = np.linalg.svd(
            columns @ square_root(covariance), full_matrices=False
        )
        variances = singular**2 / points
        count = int(np.searchsorted(variances.cumsum(), _KEPT_SHARE * variances.sum())) + 1
        functions = functions[:, :count] * np.sqrt(points)
        # The sign is arbitrary, so each function is made to rise at its largest departure.
        functions *= np.sign(functions[np.abs(functions).argmax(axis=0), np.arange(count)])
        components = pd.RangeIndex(1, count + 1, name="component")
        return cls(
            pd.Series(variances[:count], components, name="variance"),
            pd.DataFrame(functions, grid, components),
            pd.DataFrame(effects @ (columns.T @ functions) / points, subjects, components),
        )

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the leading functions, each times the standard deviation of its scores.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw, if the plot has one panel.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ssanova.plots import Canvas, plot_components

        return plot_components(self.variances, self.functions, Canvas(ax))

    def __repr__(self) -> str:
        table = self.variances.to_frame().assign(share=self.variances / self.variances.sum())
        shown = table.to_string(formatters={"variance": "{:.4g}".format, "share": "{:.1%}".format})
        return f"Principal components of {len(self.scores):,} curves\n{shown}"
