"""The results of `ssden`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ssanova.core import Array, DataError, FilePath, listing, nearest, whole
from ssanova.densities.fitting import Quadrature, RateFit
from ssanova.densities.integrals import Integrals
from ssanova.densities.records import WITH_RATES
from ssanova.densities.results import RateResults
from ssanova.densities.support import Support
from ssanova.formula import ModelFrame, as_table
from ssanova.inference import frame_table
from ssanova.saving import write_model


class DensityResults(RateResults):
    """A fitted density, as `ssden` returns it.

    `pdf`, `cdf` and `ppf` take an array if only one variable is not ``given``. Otherwise they take
    a table or dict, and the variables that it leaves out are integrated out.

    Examples
    --------
    >>> from ssanova import datasets, ssden
    >>> fit = ssden("~ weight * Diet", datasets.load("chickweight"))
    >>> fit.pdf({"Diet": [1, 2, 3, 4]}).round(1)
    array([0.4, 0.2, 0.2, 0.2])
    >>> fit.ppf(0.5, given={"Diet": 1}) < fit.ppf(0.5, given={"Diet": 4})
    np.True_
    """

    def __init__(self, fit: RateFit, frame: ModelFrame, support: Support) -> None:
        super().__init__(fit, frame)
        self._support = support

    @property
    def domain(self) -> dict[str, Any]:
        """Each continuous variable's (lower, upper), and a list of each discrete one's levels."""
        levels = {name: each.tolist() for name, each in self._support.levels.items()}
        return self._support.intervals | levels

    @property
    def llf(self) -> float:
        """The log-likelihood. With ``bias``, it lacks the sum of the logarithms of that."""
        # The likelihood of the points has the term −N ∫ f, which is −N.
        return self._fit.llf + self.nobs

    @property
    def score(self) -> float:
        """The minimised cross-validation score, which is gss's ``cv``."""
        return self._fit.score - 1

    @property
    def terms(self) -> pd.DataFrame:
        """Each term's ``edf``, and the ``pvalue`` of a test that the term is zero."""
        return super().terms.drop(index="1")

    def pdf(self, x: Any, given: Any = None) -> Any:
        """The joint, marginal or conditional density. Of discrete variables, it is a probability.

        Parameters
        ----------
        x : array, or a table of some of the variables
            Outside the domain the density is 0. A missing value gives NaN.
        given : dict or table of one row, optional
            Values of other variables, on which to condition.

        Returns
        -------
        ndarray
        """
        return np.exp(self.logpdf(x, given))

    def logpdf(self, x: Any, given: Any = None) -> Any:
        """The logarithm of `pdf`."""
        integrals, support = self._integrals(given), self._support
        table, shape = _points(x, integrals.free)
        points = self._values(table)
        inside = np.all([support.holds(name, points[name]) for name in points], axis=0)
        # As in gss, the joint density is scaled to the user's own quadrature, if there is one.
        is_joint = points.shape[1] == self._frame.values.shape[1]
        total = integrals.log_total(within_quad=is_joint)
        log_density = np.where(points.isna().any(axis=1), np.nan, -np.inf)
        log_density[inside] = integrals.log_margin(points[inside]) - total
        return log_density.reshape(shape)[()]

    def cdf(self, x: Any, given: Any = None) -> Any:
        """The distribution function of one continuous variable.

        Parameters
        ----------
        x : array, or a table of one variable
        given : dict or table of one row, optional
            As in `pdf`.

        Returns
        -------
        ndarray
        """
        x, grid, cumulative = self._distribution(x, given)
        return np.interp(x, grid, cumulative)

    def ppf(self, q: Any, given: Any = None) -> Any:
        """The quantiles of one continuous variable.

        Parameters
        ----------
        q : array, or a dict such as ``{"x": [0.25, 0.75]}`` that names the variable
            Probabilities.
        given : dict or table of one row, optional
            As in `pdf`.

        Returns
        -------
        ndarray
        """
        q, grid, cumulative = self._distribution(q, given)
        if (wrong := (q < 0) | (q > 1)).any():
            raise DataError(f"ppf takes probabilities from 0 to 1, not {listing(q[wrong], 5)}.")
        return np.where(q == 0, grid[0], np.interp(q, cumulative, grid))[()]

    def rvs(self, size: int | None = None, random_state: Any = None, given: Any = None) -> Any:
        """Random draws of the variables that are not given.

        Parameters
        ----------
        size : int, optional
            How many. By default one, which for a single variable is a scalar.
        random_state : int or numpy Generator, optional
        given : dict or table of one row, optional
            As in `pdf`.

        Returns
        -------
        ndarray for one variable, or DataFrame for several
        """
        shape = () if size is None else tuple(whole("size", each, 0) for each in np.ravel(size))
        integrals = self._integrals(given)
        if len(shape) > 1 and len(integrals.free) > 1:
            raise DataError(f"size must be one number for several variables, not {size!r}.")
        is_legacy = isinstance(random_state, np.random.RandomState)
        generator = random_state if is_legacy else np.random.default_rng(random_state)
        draws = integrals.draw(np.prod(shape, dtype=int), generator)
        return draws if draws.shape[1] > 1 else draws.to_numpy().reshape(shape)[()]

    def summary(self) -> Any:
        """The fit, its terms and its domain, and anything doubtful about it.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        support = self._support
        domain = {name: support.describe(name) for name in self._frame.values}
        table = pd.Series(domain).rename_axis("variable").to_frame("values")
        sampling = "plain" if support.quad is None else "own quadrature"
        facts = {"Sampling": sampling if support.bias is None else "biased"}
        return self._summary("density", facts, frame_table("Domain", table))

    def plot(self, *, x: Any = None, ax: Any = None) -> Any:
        """Draw each variable's density over its histogram, and each pair that interacts.

        Parameters
        ----------
        x : str or pair of str, optional
            The one variable or pair to draw. Two continuous ones give contours, and one with a
            factor gives a curve for each level.
        ax : matplotlib Axes, optional
            Where to draw, if the plot has one panel.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ssanova.densities.plots import plot_density

        return plot_density(self.pdf, self._support, self._frame, x, ax)

    def save(self, path: FilePath) -> None:
        """Write the fit, with the columns that it read, to a zip file that `ssanova.load` opens."""
        fields = {"fit": self._fit, "frame": self._frame, "support": self._support}
        write_model(path, WITH_RATES, "density_results", fields)

    def _quadrature(self) -> Quadrature:
        return self._support.quadrature(self.nobs)

    def _integrals(self, given: Any) -> Integrals:
        names = list(self._frame.values)
        given = given.to_dict() if isinstance(given, pd.Series) else given
        row = as_table({} if given is None else given)
        if len(row) != 1:
            raise DataError(f"given must have one value of each variable, but has {len(row)}.")
        for name in (name for name in row if name not in names):
            raise DataError(
                f"given names {name!r}, which is not in the formula. "
                + nearest(str(name), names, "variables")
            )
        if row.shape[1] == len(names):
            raise DataError("given holds every variable. Leave out those whose density you want.")
        values = self._values(row)
        for name in (name for name in values if not self._support.holds(name, values[name])[0]):
            raise DataError(
                f"given has {name} = {values[name].iloc[0]}, which is outside its domain, "
                f"{self._support.describe(name)}."
            )
        return Integrals(self._fit.estimate, self._support, values)

    def _values(self, table: pd.DataFrame) -> pd.DataFrame:
        """Checked columns. An infinite number is merely outside the domain."""
        values = {}
        for name, column in table.items():
            if name in self._support.edges:
                values[name] = _numbers(column, name)
                continue
            own = self._frame.spec.values(table, [name])[name]
            if (unseen := own.notna() & ~self._support.holds(name, own)).any():
                raise DataError(
                    f"{name} has {listing(own[unseen].unique().tolist(), 8, repr)}, which the fit "
                    f"never saw. Use only its levels: {listing(self.domain[name], 8, repr)}."
                )
            values[name] = own.array
        return pd.DataFrame(values, index=table.index)

    def _distribution(self, x: Any, given: Any) -> tuple[Array, Array, Array]:
        """The numbers in x, and the distribution function of their variable on a fine grid."""
        integrals = self._integrals(given)
        table, shape = _points(x, integrals.free)
        name, *others = table.columns
        if others or name not in self._support.edges:
            raise DataError(
                f"cdf and ppf take one continuous variable, not {listing(table)}. "
                "For the probabilities of levels, use pdf."
            )
        return _numbers(table[name], name).reshape(shape), *integrals.distribution(name)


def _points(x: Any, free: list[str]) -> tuple[pd.DataFrame, tuple[int, ...]]:
    """A table of some of the free variables, and the shape of the answer.

    Other columns are ignored only beside all of those: a misspelt one would make a marginal.
    """
    if isinstance(x, pd.Series) and x.name in free:
        x = x.to_frame()
    if isinstance(x, Mapping) or hasattr(x, "columns"):
        table = as_table(x)
        names = [name for name in free if name in table]
        if names != free and (len(names) < table.shape[1] or not names):
            raise DataError(
                f"The variables that are not given are {listing(free)}, but the table has "
                f"{listing(table) or 'no column'}. Give all of them, or some and no other column."
            )
        return table[names], (len(table),)
    if len(free) > 1:
        raise DataError(
            f"The density has the variables {listing(free)}. Name those that the values are for, "
            f"as in {{{free[0]!r}: values}}, or fix the others with given=."
        )
    return pd.DataFrame({free[0]: np.ravel(x)}), np.shape(x)


def _numbers(column: pd.Series, name: str) -> Array:
    column = column.infer_objects()
    if column.dtype.kind not in "fiu" and column.notna().any():
        raise DataError(f"{name} must be numbers, but has the type {column.dtype}.")
    return column.to_numpy(float, na_value=np.nan)
