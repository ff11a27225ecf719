"""The results of `sshzd`."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ssanova.core import Array, DataError, FilePath, rows
from ssanova.densities.fitting import Quadrature, RateFit, row_counts
from ssanova.densities.lifetimes import Lifetimes, risk_quadrature, split_expressions, time_axis
from ssanova.densities.quadrature import Rule, subdivided
from ssanova.densities.records import WITH_RATES
from ssanova.densities.results import RateResults
from ssanova.design.grid import factors
from ssanova.formula import ModelFrame, as_numbers, as_table, select
from ssanova.inference import frame_table, normal_multiplier, quadratic, spans
from ssanova.results import Difference
from ssanova.saving import write_model

# Panels of two nodes for a cumulative hazard, which is linear within the cell of each node.
_PANELS = 512


class HazardResults(RateResults):
    """A fitted hazard, as `sshzd` returns it."""

    def __init__(self, fit: RateFit, frame: ModelFrame, rule: Rule) -> None:
        super().__init__(fit, frame)
        self._rule = rule

    @property
    def params(self) -> pd.Series:
        """The unpenalised coefficients of the log hazard, in the data's units."""
        return self._mean.params

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        return self._mean.bse

    def predict(
        self,
        newdata: Any = None,
        *,
        se: bool = False,
        include: str | Iterable[str] | None = None,
        level: float = 0.95,
        extrapolate: bool = False,
    ) -> Any:
        """The hazard at new rows, or at the data.

        Parameters
        ----------
        newdata : table, optional
            The time and the covariates. A row with a missing value gives NaN.
        se : bool
            Whether to add the standard error **of the log hazard**, and a pointwise interval.
        include : str or list of str, optional
            The terms to multiply together; then only their columns are needed. ``"1"`` is the
            constant and ``"offset"`` the offset. Covariates alone give a relative hazard.
        level : float
            The coverage of the intervals.
        extrapolate : bool
            Whether to go on beyond the last time, or beyond a covariate's domain.

        Returns
        -------
        Series, or with ``se`` a DataFrame of ``fit, se, lower, upper``
        """
        options: dict[str, Any] = {"include": include, "level": level, "extrapolate": extrapolate}
        link = self._mean.predict(self._rows(newdata), se=se, scale="link", **options)
        with np.errstate(over="ignore"):
            hazard = np.exp(link)
        return hazard.assign(se=link["se"]) if se else hazard

    def survival(
        self, newdata: Any = None, *, start: Any = None, se: bool = False, level: float = 0.95
    ) -> Any:
        """The chance of outliving each row's time.

        Parameters
        ----------
        newdata : table, optional
            The time and the covariates. By default, the data.
        start : float, array or name of a column, optional
            When each subject is known to be alive. By default 0; or with left truncation, the
            earliest entry, before which the data say nothing.
        se : bool
            Whether to add standard errors, and pointwise intervals that are symmetric in the
            logarithm of the cumulative hazard.
        level : float
            The coverage of the intervals.

        Returns
        -------
        Series, or with ``se`` a DataFrame of ``fit, se, lower, upper``
        """
        table, multiplier = self._rows(newdata), normal_multiplier(level)
        cumulative, error = self._cumulative_hazard(table, *self._interval(table, start), se)
        survival = np.exp(-cumulative)
        if not se:
            return pd.Series(survival, table.index, name="fit")
        with np.errstate(over="ignore"):
            factor = np.exp(multiplier * error / np.where(cumulative > 0, cumulative, 1))
        limits = {"lower": survival**factor, "upper": survival ** (1 / factor)}
        return pd.DataFrame({"fit": survival, "se": survival * error, **limits}, table.index)

    def difference(
        self,
        factor: str,
        a: Any,
        b: Any,
        *,
        newdata: Any = None,
        level: float = 0.95,
        simultaneous: bool = True,
    ) -> Difference:
        """The log of the hazard ratio of level ``a`` to level ``b``, along the time.

        The arguments and the result are those of `SSANOVAResults.difference`.
        """
        return self._mean.difference(
            factor, a, b, newdata=newdata, level=level, simultaneous=simultaneous
        )

    def summary(self) -> Any:
        """The fit, its terms and coefficients, and anything doubtful about it.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        lives = Lifetimes.of(self._frame)
        facts = {
            "Events": f"{row_counts(self._frame) @ lives.status:,.10g}",
            "Follow-up": "{:.4g} to {:.4g}".format(*lives.follow_up),
        }
        coefficients = pd.DataFrame({"coef": self.params, "std err": self.bse})
        return self._summary("hazard", facts, frame_table("Unpenalised coefficients", coefficients))

    def plot(self, newdata: Any = None, *, kind: str | None = None, ax: Any = None) -> Any:
        """Draw hazard and survival curves with their 95% bands.

        Parameters
        ----------
        newdata : table, optional
            The covariates, with a row for each curve. By default there is a curve for each level
            of the factors, or else for three values of the first covariate.
        kind : {"hazard", "survival"}, optional
            By default both, or on ``ax`` the hazard.
        ax : matplotlib Axes, optional
            Where to draw one panel.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ssanova.densities.plots import plot_hazard

        curves: dict[str, Any] = {"hazard": self.predict, "survival": self.survival}
        return plot_hazard(curves, self._frame, newdata, kind, ax)

    def plot_terms(self, include: str | Iterable[str] | None = None, *, ax: Any = None) -> Any:
        """Draw each term of the log hazard, as `SSANOVAResults.plot_terms` does."""
        return self._mean.plot_terms(include, ax=ax)

    def save(self, path: FilePath) -> None:
        """Write the fit, with the columns that it read, to a zip file that `ssanova.load` opens."""
        fields = {"fit": self._fit, "frame": self._frame, "rule": self._rule}
        write_model(path, WITH_RATES, "hazard_results", fields)

    def _quadrature(self) -> Quadrature:
        return risk_quadrature(self._frame, self._rule)

    def _rows(self, newdata: Any) -> pd.DataFrame:
        """As in gss, a plain vector is times; and the offset of an array goes in a column."""
        frame = self._frame
        if newdata is None:
            return frame.raw.assign(offset=frame.offset) if frame.spec.offset_array else frame.raw
        if isinstance(newdata, pd.Series | np.ndarray | list | tuple | float | int):
            name = getattr(newdata, "name", None)
            is_column = name in frame.spec.sources
            newdata = {name if is_column else frame.formula.response[0]: newdata}
        return as_table(newdata)

    def _interval(self, table: pd.DataFrame, start: Any) -> tuple[Array, Array]:
        """Each row's start and time, which must lie within the follow-up."""
        name = self._frame.formula.response[0]
        first, last = Lifetimes.of(self._frame).follow_up
        start = select(table, [start])[start] if isinstance(start, str) else start
        if np.ndim(start) and np.shape(start) != (len(table),):
            raise DataError(f"start must be one number, or one for each of the {len(table)} rows.")
        starts = pd.Series(np.broadcast_to(first if start is None else start, len(table)))
        begin, end = (
            as_numbers(column, label, "Give numbers.")
            for column, label in [(starts, "start"), (select(table, [name])[name], name)]
        )
        for label, times in ("start", begin), (name, end):
            if (outside := (times < first) | (times > last)).any():
                raise DataError(
                    f"{label} is outside the follow-up, from {first:.12g} to {last:.12g}, in "
                    f"{rows(outside, table.index, times)}. The data say nothing of survival there."
                )
        if (late := begin > end).any():
            raise DataError(f"start is after {name} in {rows(late, table.index)}.")
        return begin, end

    def _cumulative_hazard(
        self, table: pd.DataFrame, start: Array, end: Array, se: bool
    ) -> tuple[Array, Array]:
        """Its values and, by the delta method, their standard errors: both (n,)."""
        estimate, spec = self._fit.estimate, self._frame.spec
        covariates = spec.values(table, split_expressions(spec)[1])
        offset = spec.offset(table)
        # This also refuses covariates that lie outside their domains.
        at_a_time = self._frame.raw[spec.formula.response[0]].iloc[0]
        known = self.predict(table.assign(**{spec.formula.response[0]: at_a_time})).notna()
        usable = np.flatnonzero(known & ~np.isnan(start + end))
        rule = Rule.gauss(subdivided(self._rule.cells, _PANELS), 2)
        in_time = factors(estimate.design, time_axis(spec, rule))
        cumulative, variance = np.full((2, len(table)), np.nan)
        for span in spans(len(usable), len(rule.nodes)):
            own = usable[span]
            in_covariates = factors(estimate.design, covariates.iloc[own])
            eta = in_time @ (in_covariates * estimate.coefficients).T
            eta += 0 if offset is None else offset[own]
            overlap = rule.overlap(start[own], end[own])
            mass = overlap * np.exp(eta, where=overlap > 0, out=np.zeros(eta.shape))
            cumulative[own] = mass.sum(axis=0)
            if se:
                gradient = mass.T @ in_time * in_covariates
                variance[own] = quadratic(gradient, estimate.covariance)
        return cumulative, np.sqrt(variance)
