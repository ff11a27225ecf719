"""All that an estimate can say without the rows that it was fitted to."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ssanova.core import Array, DataError, listing, nearest, one_of, warn
from ssanova.estimate.records import Estimate
from ssanova.families.family import GAUSSIAN
from ssanova.families.ordinal import ProportionalOdds
from ssanova.formula import as_table
from ssanova.formula.table import select
from ssanova.inference import grid, hypotheses, summary, variances
from ssanova.inference.bands import LargestError, band, normal_multiplier, on_response_scale
from ssanova.inference.calculated import along_calculated, calculated, in_raw_columns
from ssanova.inference.cautions import shrinkage_note
from ssanova.inference.labels import link_label, make_way, response_levels
from ssanova.inference.linear import mean_at, mean_part, quadratic
from ssanova.inference.predictive import error_variance, new_subject_variance, observation_interval
from ssanova.inference.selection import Selection
from ssanova.inference.slopes import slopes
from ssanova.inference.support import supported
from ssanova.inference.terms import term_edf, term_table
from ssanova.results.difference import Difference
from ssanova.results.prediction import Prediction


class FittedMean:
    """A fitted mean, with its bands and tests.

    Parameters
    ----------
    estimate : Estimate
    covariates : DataFrame
        The raw columns that the mean reads. Any rows that span the data will do.
    """

    def __init__(self, estimate: Estimate, covariates: pd.DataFrame) -> None:
        self._estimate, self._covariates = estimate, covariates

    def __getstate__(self) -> dict[str, Any]:
        """Whatever was computed on demand is left out."""
        return {name: each for name, each in vars(self).items() if not hasattr(type(self), name)}

    def __repr__(self) -> str:
        formula = self._estimate.design.spec.formula.text
        return f"<{type(self).__name__}: {formula}, {self.nobs:,.0f} rows, edf {self.edf:.1f}>"

    @property
    def scale(self) -> float:
        """σ², the variance of an error of unit weight."""
        return self._estimate.scale

    @property
    def size(self) -> float | None:
        """The negative binomial's size, given or estimated; None for other families."""
        return self._estimate.design.family.size

    @property
    def edf(self) -> float:
        """The trace of the smoothing matrix, random effects included."""
        return self._estimate.edf

    @property
    def nobs(self) -> float:
        """The number of rows fitted."""
        return self._estimate.nobs

    @property
    def df_resid(self) -> float:
        """`nobs` less `edf`."""
        return self.nobs - self.edf

    @property
    def params(self) -> pd.Series:
        """The unpenalised coefficients, in the data's units."""
        basis = self._estimate.design.basis
        values = basis.to_params @ self._estimate.coefficients[: basis.null_width]
        return pd.Series(values, list(basis.param_names), dtype=float)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        return pd.Series(np.sqrt(np.diag(self.cov_params())), self.params.index)

    @property
    def terms(self) -> pd.DataFrame:
        """Each term's ``edf``, and the ``pvalue`` of a test that the term is zero.

        A smooth term is tested at several fixed degrees of smoothness. ``F`` and ``df_num`` are
        those of the most telling one, and ``pvalue`` allows for all of them.
        """
        return term_table(self._estimate, self._freedom)

    @property
    def smoothing(self) -> pd.Series:
        """λ, each θ and the variance ratios. `SSANOVA.fit` takes them back."""
        return self._estimate.design.parameters.smoothing(self._estimate.tuning, self.nobs)

    @property
    def cov_re(self) -> dict[str, pd.DataFrame]:
        """B, the covariance of the random effects, for each grouping factor."""
        return variances.covariances(self._estimate)

    def cov_params(self) -> pd.DataFrame:
        """The posterior covariance of `params`."""
        basis = self._estimate.design.basis
        working = self._estimate.covariance[: basis.null_width, : basis.null_width]
        names = list(basis.param_names)
        return pd.DataFrame(basis.to_params @ working @ basis.to_params.T, names, names)

    def t_test(self, r_matrix: Any) -> Any:
        """Test linear hypotheses about `params`, each by itself.

        Parameters
        ----------
        r_matrix : str, array or (array, array)
            As in statsmodels, such as ``"x = 0, x = 2 * z"``.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        return hypotheses.t_test(*self._hypothesis(r_matrix))

    def wald_test(self, r_matrix: Any) -> Any:
        """Test linear hypotheses about `params`, all at once. They are written as for `t_test`."""
        return hypotheses.wald_test(*self._hypothesis(r_matrix))

    def predict(
        self,
        newdata: Any = None,
        *,
        se: bool = False,
        include: str | Iterable[str] | None = None,
        random: bool = False,
        level: float = 0.95,
        scale: str = "response",
        extrapolate: bool = False,
        derivative: str | None = None,
        inc: str | Iterable[str] | None = None,
    ) -> Any:
        """The mean at new rows, or at the data.

        Parameters
        ----------
        newdata : table, optional
            The raw columns: transforms are replayed. A row with a missing value gives NaN.
        se : bool
            Whether to add standard errors and pointwise Bayesian intervals.
        include, inc : str or list of str, optional
            The terms to add up; then only their columns are needed. ``"1"`` is the constant and
            ``"offset"`` the offset.
        random : bool
            Whether to add each row's own random effects. A new level has effects of zero, and
            adds their variance.
        level : float
            The coverage of the intervals.
        scale : {"response", "link", "gss"}
            The last is gss's link, which for the negative binomial is log(size / mean).
        extrapolate : bool
            Whether to go on beyond a spline's domain.
        derivative : str, optional
            A numeric column, for the slope of the mean in it. Dates and durations count in days.

        Returns
        -------
        Series, or with ``se`` a DataFrame of ``fit, se, lower, upper``
            An ordered response gives a DataFrame of its levels' probabilities, or with ``se`` the
            mean of their numbers, from 1.

        Examples
        --------
        >>> from ssanova import ssanova, datasets
        >>> fit = ssanova("accel ~ s(times)", datasets.load("mcycle"))
        >>> fit.predict({"times": [20]}, se=True).round()
             fit   se  lower  upper
        0 -109.0  6.0 -121.0  -98.0
        """
        design, scale = self._estimate.design, one_of("scale", scale, ("response", "link", "gss"))
        if inc is not None and include is not None:
            raise DataError("inc is short for include. Give one of the two.")
        include = inc if include is None else include
        chosen = Selection.of(design.spec.formula, include, random, extrapolate)
        turned = scale == "gss" and design.family.name == "negative_binomial"
        if derivative is not None:
            if se and chosen.random:
                raise DataError("A subject's own slope has no band. Leave out se or random.")
            rows = self._covariates if newdata is None else as_table(newdata)
            index = self._linear(newdata, chosen, False)[2]
            fit, x = self._slopes(rows, derivative, chosen, scale)
            table = band(-fit if turned else fit, self._se(x), normal_multiplier(level), index)
            return table if se else table["fit"]
        linear, variance, index = self._linear(newdata, chosen, se)
        if turned:
            linear = self._log_size(newdata, chosen) - linear
        if se:
            table = band(linear, np.sqrt(variance), normal_multiplier(level), index)
            return on_response_scale(table, design.family) if scale == "response" else table
        if scale == "response" and isinstance(odds := design.family.distribution, ProportionalOdds):
            probabilities = odds.probabilities(linear, design.family.nuisance)
            return pd.DataFrame(probabilities.T, index, list(response_levels(design)))
        mean = design.family.mean(linear) if scale == "response" else linear
        return pd.Series(mean, index, name="fit")

    def get_prediction(
        self, newdata: Any = None, *, random: bool = False, extrapolate: bool = False
    ) -> Prediction:
        """`predict` in statsmodels' shape.

        Returns
        -------
        Prediction
            With ``predicted_mean``, ``se_mean``, ``conf_int()`` and ``summary_frame()``.
        """
        design = self._estimate.design
        chosen = Selection.of(design.spec.formula, None, random, extrapolate)
        linear, variance, index = self._linear(newdata, chosen, True)
        rows = self._covariates if newdata is None else as_table(newdata)
        between = 0.0 if chosen.random else new_subject_variance(self._estimate, rows)
        # Heavy tails make a new error a Student's t of their own.
        tails = design.errors.df if design.errors and design.errors.df else np.inf
        observations = partial(
            observation_interval,
            design.family,
            linear,
            variance + between,
            error_variance(self._estimate, rows) / self._weights(newdata),
            freedom=min(self._error_freedom, tails),
        )
        return Prediction(design.family, linear, np.sqrt(variance), index, observations)

    def curves(
        self,
        newdata: Any = None,
        *,
        level: float = 0.95,
        simultaneous: bool = False,
        derivative: str | None = None,
    ) -> pd.DataFrame:
        """The mean curves with their bands, in a tidy table. Any offset is left out.

        Parameters
        ----------
        newdata : table, optional
            By default, a grid for each combination of the factors, over its own observed range.
        level : float
            The coverage of the band.
        simultaneous : bool
            Whether the band is to hold at all the table's rows at once.
        derivative : str, optional
            A numeric column, for the curves' slopes in it. Dates and durations count in days.

        Returns
        -------
        DataFrame
            The covariates, then ``fit, se, lower, upper, supported``. The last is False where the
            row's own levels have no data on one side, or only far away. A covariate with one of
            those names gets an underscore after it. The default grid of a smooth such as
            ``s(age - onset)`` runs along that variable, which is added as a last column.
        """
        design, own_grid = self._estimate.design, newdata is None
        rows = self._grid if own_grid else _columns(newdata, grid.predictor_columns(design))
        values = design.spec.values(rows, design.spec.formula.predictors)
        fit, variance = mean_at(self._estimate, values, None, own_grid, se=derivative is None)
        se, multiplier = np.sqrt(variance), normal_multiplier(level)
        if derivative is not None:
            chosen = replace(Selection.of(design.spec.formula, None), offset=False)
            fit, x = self._slopes(rows, derivative, chosen, "response")
            se = self._se(x)
        elif simultaneous:
            x = design.basis.features(values, extrapolate=own_grid)
        if simultaneous:
            multiplier = self._largest_error(x).multiplier(level)
        table = band(fit, se, multiplier, rows.index)
        table = on_response_scale(table, design.family) if derivative is None else table
        table = table.assign(supported=supported(design, self._observed, rows))
        if not own_grid or not (found := calculated(design.spec, self._covariates)):
            return _beside(rows, table)
        raw = in_raw_columns(design.spec, self._covariates, rows)[grid.predictor_columns(design)]
        return _beside(raw, table.join(rows[list(found)]))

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
        """The curve at level ``a`` of a factor minus that at level ``b``, on the link scale.

        Parameters
        ----------
        factor : str
            A column of the data.
        a, b
            Two of its levels.
        newdata : table, optional
            The other covariates. By default, a grid over the range that both levels cover.
        level : float
            The coverage of the band.
        simultaneous : bool
            Whether the band is to hold everywhere at once. A pointwise band leaves zero somewhere
            far more often than its level suggests.

        Returns
        -------
        Difference
            With ``table``, ``intervals`` and ``pvalue``.

        Examples
        --------
        >>> from ssanova import ssanova, datasets
        >>> chicks = datasets.load("chickweight")
        >>> fit = ssanova("weight ~ Time * Diet + (s(Time)|Chick)", chicks, method="reml")
        >>> gain = fit.difference("Diet", 3, 1)
        >>> gain.pvalue < 0.05, gain.intervals["sign"].tolist()
        (True, [1])
        """
        design, own_grid = self._estimate.design, newdata is None
        self._check_levels(factor, a, b)
        self._check_independence()
        if own_grid:
            rows = grid.shared_grid(design, self._covariates, factor, a, b)
        else:
            rows = _columns(newdata, [x for x in grid.predictor_columns(design) if x != factor])
        levels = (grid.as_level(self._covariates[factor], each) for each in (a, b))
        first, second = (self._features(rows.assign(**{factor: x}), own_grid) for x in levels)
        x = first - second
        fit, se, error = x @ mean_part(self._estimate)[0], self._se(x), self._largest_error(x)
        if note := shrinkage_note(self._estimate, factor, x):
            warn(note)
        multiplier = error.multiplier(level) if simultaneous else normal_multiplier(level)
        table = _beside(rows, band(fit, se, multiplier, rows.index))
        pvalue = error.pvalue(np.max(np.abs(fit[se > 0]) / se[se > 0], initial=0))
        names = dict(zip(rows, table, strict=False))
        own = {} if own_grid else calculated(design.spec, self._covariates)
        others = [x for name in self._axes for x in own.get(name, [name]) if x != factor]
        ordered = dict.fromkeys([*grid.compared_axes(design, others, factor), *others])
        axes = tuple(names[name] for name in ordered)
        return Difference(
            link_label(design), factor, a, b, level, simultaneous, axes, table, pvalue
        )

    def contrast(
        self,
        weights: Iterable[float],
        newdatas: Iterable[Any],
        include: str | Iterable[str] | None = None,
        *,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """A weighted sum of predictions on the link scale, row by row: gss's ``predict1``.

        Parameters
        ----------
        weights : list of float
            Such as ``[1, -1]`` for a difference.
        newdatas : list of tables
            One for each weight, all equally long.
        include : str or list of str, optional
            The terms to add up, as in `predict`.
        level : float
            The coverage of the pointwise intervals.

        Returns
        -------
        DataFrame
            ``fit, se, lower, upper``, with the index of the first table.

        Examples
        --------
        >>> from ssanova import ssanova, datasets
        >>> fit = ssanova("accel ~ s(times)", datasets.load("mcycle"))
        >>> fit.contrast([1, -1], [{"times": [30]}, {"times": [20]}])["fit"].round(-1).tolist()
        [130.0]
        """
        design, pairs = self._estimate.design, _weighted_tables(weights, newdatas)
        chosen, index = Selection.of(design.spec.formula, include), pairs[0][1].index
        fit, x = np.zeros(len(index)), np.zeros((len(index), design.basis.width))
        for weight, table in pairs:
            fit += weight * self._linear(table, chosen, False)[0]
            values = design.spec.values(table, chosen.expressions)
            x += weight * design.basis.features(values, terms=chosen.terms)
        return band(fit, self._se(x), normal_multiplier(level), index)

    def plot_terms(self, include: str | Iterable[str] | None = None, *, ax: Any = None) -> Any:
        """Draw each term on the link scale: a curve, the effects of a factor, or a surface.

        Parameters
        ----------
        include : str or list of str, optional
            The terms to draw. By default, all.
        ax : matplotlib Axes, optional
            Where to draw, if the plot has one panel.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ssanova.plots import Canvas, plot_terms

        return plot_terms(self._estimate, self._covariates, Canvas(ax), include)

    @cached_property
    def _grid(self) -> pd.DataFrame:
        return grid.default_grid(self._estimate.design, self._covariates)

    @property
    def _observed(self) -> pd.DataFrame:
        """Rows of the raw predictors at which this mean has data."""
        return self._covariates

    @cached_property
    def _axes(self) -> list[str]:
        return grid.numeric_axes(self._estimate.design, self._covariates)

    @property
    def _error_freedom(self) -> float:
        """The degrees of freedom of σ², which are infinite where it is known."""
        known = not self._estimate.design.family.distribution.has_dispersion
        return np.inf if known else max(self.df_resid, 1)

    @cached_property
    def _freedom(self) -> dict[str, float]:
        """Each term's. Without the rows, any term may be a comparison between subjects."""
        freedom = self._error_freedom
        if self._estimate.design.basis.random:
            freedom = min(freedom, max(self._estimate.subjects - 1, 1))
        return dict.fromkeys(term_edf(self._estimate), freedom)

    def _least_freedom(self, x: Array) -> float:
        """The least among the terms whose columns x, (·, p) or narrower, uses."""
        basis = self._estimate.design.basis
        blocks = np.unique(basis.block_of[np.flatnonzero((np.abs(x) > 0).any(0))])
        return min((self._freedom[basis.blocks[j].term] for j in blocks), default=np.inf)

    def _largest_error(self, x: Array) -> LargestError:
        return LargestError.of(x, mean_part(self._estimate)[1], self._least_freedom(x))

    def _hypothesis(self, r_matrix: Any) -> tuple[Array, Array, Array, Array, float]:
        params = self.params
        matrix, target = hypotheses.constraint(r_matrix, params.index)
        freedom = self._least_freedom(matrix)
        return matrix, target, params.to_numpy(), self.cov_params().to_numpy(), freedom

    def _linear(self, newdata: Any, chosen: Selection, se: bool) -> tuple[Array, Array, pd.Index]:
        """The linear predictor, its variance if ``se``, and the rows' labels."""
        if chosen.random:
            raise DataError("This mean has no subjects of its own. Leave out random=True.")
        spec = self._estimate.design.spec
        table = self._covariates if newdata is None else as_table(newdata)
        values = spec.values(table, chosen.expressions)
        linear, variance = mean_at(self._estimate, values, chosen.terms, chosen.extrapolate, se)
        offset = spec.offset(table) if chosen.offset and newdata is not None else None
        return linear if offset is None else linear + offset, variance, table.index

    def _slopes(
        self, rows: pd.DataFrame, name: str, chosen: Selection, scale: str
    ) -> tuple[Array, Array]:
        """The mean's slope in a column, and its gradient in the coefficients: (N,) and (N, p)."""
        design, chosen = self._estimate.design, replace(chosen, extrapolate=True)
        family = design.family if scale == "response" else GAUSSIAN

        def at(table: pd.DataFrame) -> tuple[Array, Array]:
            linear = self._linear(table, chosen, False)[0]
            values = design.spec.values(table, chosen.expressions)
            x = design.basis.features(values, terms=chosen.terms, extrapolate=True)
            return family.mean(linear), family.mean_slope(linear)[:, None] * x

        seen = self._covariates
        if str(name) in calculated(design.spec, seen):
            seen, rows = (along_calculated(design.spec, each) for each in (seen, rows))
        else:
            rows = in_raw_columns(design.spec, seen, rows)
        return slopes(design, seen, rows, name, at)

    def _se(self, x: Array) -> Array:
        return np.sqrt(quadratic(x, mean_part(self._estimate)[1]))

    def _weights(self, newdata: Any) -> Array | float:
        name = self._estimate.design.spec.weights_column
        if newdata is None or name not in as_table(newdata):
            return 1.0
        weights = pd.to_numeric(as_table(newdata)[name], errors="coerce").astype(float)
        return weights.where(weights > 0).to_numpy()

    def _log_size(self, newdata: Any, chosen: Selection) -> Any:
        """The size goes with the constant, or with the offset if each row has its own."""
        design = self._estimate.design
        if design.family.size is not None:
            return np.log(design.family.size) * (chosen.terms is None or "1" in chosen.terms)
        if not chosen.offset:
            return 0.0
        size = design.spec.formula.response[1]
        table = self._covariates if newdata is None else newdata
        return np.log(design.spec.values(table, [size])[size].to_numpy())

    def _features(self, rows: pd.DataFrame, extrapolate: bool) -> Array:
        design = self._estimate.design
        values = design.spec.values(rows, design.spec.formula.predictors)
        return design.basis.features(values, extrapolate=extrapolate)

    def _check_levels(self, factor: str, a: Any, b: Any) -> None:
        columns = grid.predictor_columns(self._estimate.design)
        if factor not in columns:
            advice = nearest(str(factor), columns)
            raise DataError(f"The mean does not depend on a column {factor!r}. {advice}")
        for each in () if factor in self._axes else (a, b):
            if np.ndim(each) or not grid.is_level(self._covariates[factor], each).any():
                levels = self._covariates[factor].dropna().drop_duplicates().tolist()
                raise DataError(
                    f"{factor!r} has no level {each!r}. "
                    f"Its levels are: {listing(sorted(map(repr, levels)))}."
                )

    def _check_independence(self) -> None:
        """Warn if the residuals belie the bands. An estimate alone has none."""

    def _tables(self) -> list[Any]:
        """The summary's tables of terms, coefficients and variance components."""
        return [
            summary.terms_table(self.terms),
            summary.params_table(self.params, self.bse),
            summary.variances_table(variances.variance_components(self._estimate)),
        ]


def _beside(covariates: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([make_way(covariates, results.columns), results], axis=1)


def _weighted_tables(weights: Any, newdatas: Any) -> list[tuple[float, pd.DataFrame]]:
    numbers = np.ravel(weights)
    listed = isinstance(newdatas, list | tuple) and 0 < len(newdatas) == len(numbers)
    if not listed or numbers.dtype.kind not in "iuf" or not np.isfinite(numbers).all():
        raise DataError(
            "A contrast takes finite numbers and a list of as many tables, "
            "as in contrast([1, -1], [treated, control])."
        )
    tables = [as_table(each) for each in newdatas]
    if len({len(table) for table in tables}) > 1:
        raise DataError(
            f"A contrast goes row by row, but its tables have {listing(map(len, tables))} rows. "
            "Make them equally long."
        )
    return list(zip(numbers, tables, strict=True))


def _columns(newdata: Any, names: list[str]) -> pd.DataFrame:
    table = as_table(newdata)
    return table[list(select(table, names))]
