"""One condition's curve minus another's."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ssanova.inference.labels import make_way
from ssanova.inference.linear import distinct_rows


@dataclass(frozen=True, eq=False, repr=False)
class Difference:
    """The curve at level ``a`` of a factor minus the curve at level ``b``, on the link scale.

    Attributes
    ----------
    table : DataFrame
        The other covariates, then ``fit, se, lower, upper``.
    intervals : DataFrame
        The stretches of the first numeric covariate in which the band excludes zero: the remaining
        covariates, then ``start``, ``end`` and the ``sign`` of the difference.
    pvalue : float
        Tests that the curves agree at every row of the table, by the largest ratio of ``fit`` to
        ``se``. It is below 1 − ``level`` just when the simultaneous band leaves zero somewhere.
    """

    response: str
    factor: str
    a: Any
    b: Any
    level: float
    simultaneous: bool
    axes: tuple[str, ...]
    table: pd.DataFrame
    pvalue: float

    @property
    def intervals(self) -> pd.DataFrame:
        covariates, (lower, upper) = self.table.iloc[:, :-4], self.table.iloc[:, -2:].to_numpy().T
        return _runs(covariates, (lower > 0).astype(int) - (upper < 0), self.axes)

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the difference and its band, and mark where the band excludes zero.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw, if the plot has one panel.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ssanova.plots import Canvas, plot_difference

        compared = self.factor, self.a, self.b, self.pvalue
        return plot_difference(
            self.table, self.axes, self.response, compared, self._band, Canvas(ax)
        )

    @property
    def _band(self) -> str:
        return f"{100 * self.level:g}% {'simultaneous' if self.simultaneous else 'pointwise'} band"

    def __repr__(self) -> str:
        heading = f"{self.factor}: {self.a} minus {self.b}, p = {self.pvalue:.3g}"
        band, intervals = f"The {self._band}", self.intervals
        if intervals.empty:
            return f"{heading}\n{band} holds zero everywhere."
        return (
            f"{heading}\n{band} excludes zero in:\n{intervals.to_string(index=False, max_rows=30)}"
        )


def _runs(covariates: pd.DataFrame, sign: np.ndarray, axes: Sequence[str]) -> pd.DataFrame:
    """The runs of one non-zero sign along the first axis, within each level of everything else."""
    if not axes:
        return make_way(covariates, ["sign"]).assign(sign=sign)[sign != 0].reset_index(drop=True)
    along = covariates[axes[0]]
    others = make_way(covariates.drop(columns=axes[0]), ["start", "end", "sign"])
    curve = distinct_rows(others)[1]
    order = np.lexsort([along.rank().to_numpy(), curve])
    changes = (np.diff(curve[order]) != 0) | (np.diff(sign[order]) != 0)
    edges = np.flatnonzero(np.concatenate([[True], changes, [True]])) if len(order) else order
    first, last = order[edges[:-1]], order[edges[1:] - 1]
    runs = others.iloc[first].reset_index(drop=True)
    ends = pd.DataFrame(
        {"start": along.array[first], "end": along.array[last], "sign": sign[first]}
    )
    return pd.concat([runs, ends], axis=1)[sign[first] != 0].reset_index(drop=True)
