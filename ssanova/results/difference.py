"""One condition's curve minus another's."""

from collections.abc import Callable, Iterator, Mapping, Sequence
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


class Pairwise(Mapping[tuple[Any, Any], Difference]):
    """The `Difference` of each pair of levels (a, b), with bands and p-values adjusted together.

    Attributes
    ----------
    pvalues : Series
        One for each pair.
    table, intervals : DataFrame
        Those of all the pairs, one below the other, after the columns ``a`` and ``b``.
    """

    def __init__(self, differences: dict[tuple[Any, Any], Difference]) -> None:
        self._differences = differences

    def __getitem__(self, pair: tuple[Any, Any]) -> Difference:
        return self._differences[pair]

    def __iter__(self) -> Iterator[tuple[Any, Any]]:
        return iter(self._differences)

    def __len__(self) -> int:
        return len(self._differences)

    @property
    def pvalues(self) -> pd.Series:
        index = pd.MultiIndex.from_tuples(list(self), names=["a", "b"])
        return pd.Series([each.pvalue for each in self.values()], index, name="pvalue")

    @property
    def table(self) -> pd.DataFrame:
        return self._stacked(lambda each: each.table)

    @property
    def intervals(self) -> pd.DataFrame:
        return self._stacked(lambda each: each.intervals)

    def _stacked(self, part: Callable[[Difference], pd.DataFrame]) -> pd.DataFrame:
        tables = {pair: make_way(part(each), ["a", "b"]) for pair, each in self.items()}
        return pd.concat(tables, names=["a", "b"]).reset_index(["a", "b"]).reset_index(drop=True)

    def __repr__(self) -> str:
        factor = next(iter(self.values())).factor
        shown = self.pvalues.reset_index().to_string(index=False, float_format="{:.3g}".format)
        return f"{factor}: a minus b, adjusted for {len(self)} comparisons\n{shown}"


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
