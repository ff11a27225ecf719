"""All that an estimate can say without the rows that it was fitted to."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ssanova.core import Array, DataError, one_of, warn, with_columns
from ssanova.design.parameters import as_estimated
from ssanova.estimate.records import Estimate
from ssanova.families.family import GAUSSIAN
from ssanova.families.ordinal import ProportionalOdds
from ssanova.formula import as_table, select
from ssanova.formula.several import in_each_response
from ssanova.inference import grid, hypotheses, summary, variances
from ssanova.inference.bands import LargestError, band, on_response_scale, pointwise_multiplier
from ssanova.inference.calculated import calculated, in_raw_columns
from ssanova.inference.contrasts import contrast_band, difference_axes, level_contrast, level_pairs
from ssanova.inference.freedom import least_freedom
from ssanova.inference.labels import link_label, make_way, response_levels
from ssanova.inference.linear import features_at, log_size, mean_at, mean_part, standard_errors
from ssanova.inference.observed import limits_at, on_observed_scale
from ssanova.inference.predictive import (
    error_variance,
    new_subject_variance,
    new_weights,
    observation_interval,
    tail_freedom,
    within,
)
from ssanova.inference.selection import Selection
from ssanova.inference.shrinkage import shrinkage_note
from ssanova.inference.slopes import slopes
from ssanova.inference.support import supported
from ssanova.inference.terms import term_edf, term_table
from ssanova.inference.timing import Courses, Timing
from ssanova.results.difference import Difference, Pairwise
from ssanova.results.prediction import Prediction

_SCALES = "response", "link", "observed", "gss"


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
        return self._estimate.error_variance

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
    def tvalues(self) -> pd.Series:
        """`params` over their standard errors."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """For each of `params`, that of the two-sided t test that it is zero."""
        return pd.Series(hypotheses.two_sided(self.tvalues, self._param_freedom), self.params.index)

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
        parameters = self._estimate.design.parameters
        return as_estimated(parameters.smoothing(self._estimate.tuning, self.nobs))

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

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals for `params`, with the lower ends in column 0 and the upper in 1."""
        reach = self.bse * hypotheses.t_multiplier(alpha, self._param_freedom)
        return pd.concat([self.params - reach, self.params + reach], axis=1)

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
        scale : {"response", "link", "observed", "gss"}
            "observed" is the mean as recorded, over all subjects unless ``random``: within the
            limits of ``censored()``, or in an ordered response's own scores. The last is gss's
            link, which for the negative binomial is log(size / mean).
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
        design, scale = self._estimate.design, one_of("scale", scale, _SCALES)
        if inc is not None and include is not None:
            raise DataError("inc is short for include. Give one of the two.")
        include = inc if include is None else include
        chosen = Selection.of(design.spec.formula, include, random, extrapolate)
        if scale == "gss" and not design.family.has_usual_link:
            raise DataError(
                f"gss has no {design.family.link} link. Use scale='link' or 'response'."
            )
        turned = scale == "gss" and design.family.name == "negative_binomial"
        if derivative is not None:
            index = self._linear(newdata, chosen, False)[2]
            fit, x = self._slopes(self._rows(newdata), derivative, chosen, scale)
            error = self._standard_errors(x, newdata, chosen) if se else np.zeros(len(fit))
            table = band(
                -fit if turned else fit, error, pointwise_multiplier(self._estimate, level), index
            )
            return table if se else table["fit"]
        linear, variance, index = self._linear(newdata, chosen, se)
        if se and include is None:
            self._check_gaps(newdata)
        if scale == "observed":
            table = band(
                linear, np.sqrt(variance), pointwise_multiplier(self._estimate, level), index
            )
            table = on_observed_scale(table, self._estimate, self._rows(newdata), chosen.random)
            return table if se else table["fit"]
        if turned:
            linear = log_size(design, self._rows(newdata), chosen) - linear
        if se:
            table = band(
                linear, np.sqrt(variance), pointwise_multiplier(self._estimate, level), index
            )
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
        self._check_gaps(newdata)
        rows, freedom = self._rows(newdata), min(self._error_freedom, tail_freedom(design))
        between = 0.0 if chosen.random else new_subject_variance(self._estimate, rows)
        scale = error_variance(self._estimate, rows) / self._weights(newdata)
        observations = partial(
            observation_interval, design.family, linear, variance + between, scale, freedom=freedom
        )
        if limits := design.family.is_censored and limits_at(self._estimate, rows):
            observations = partial(within, observations, *limits)
        multiplier = partial(pointwise_multiplier, self._estimate)
        return Prediction(design.family, linear, np.sqrt(variance), index, observations, multiplier)

    def curves(
        self,
        newdata: Any = None,
        *,
        level: float = 0.95,
        simultaneous: bool = False,
        derivative: str | None = None,
        scale: str = "response",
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
        scale : {"response", "link", "observed"}
            As in `predict`.

        Returns
        -------
        DataFrame
            The covariates, then ``fit, se, lower, upper, supported``. The last is False where the
            row's own levels have no data on one side, or only far away. A covariate with one of
            those names gets an underscore after it. The default grid of a smooth such as
            ``s(age - onset)`` runs along that variable, which is added as a last column.
        """
        design, own_grid = self._estimate.design, newdata is None
        columns, scale = grid.predictor_columns(design), one_of("scale", scale, _SCALES[:3])
        newdata = (
            self._grid if own_grid else in_each_response(as_table(newdata), design.spec.formula)
        )
        rows = newdata if own_grid else select(newdata, columns)
        chosen = replace(Selection.of(design.spec.formula, None, False, own_grid), offset=False)
        values = design.spec.values(rows, chosen.expressions)
        fit, variance = mean_at(self._estimate, values, None, own_grid, se=derivative is None)
        se, multiplier = np.sqrt(variance), pointwise_multiplier(self._estimate, level)
        if derivative is not None:
            fit, x = self._slopes(rows, derivative, chosen, scale)
            se = standard_errors(self._estimate, x)
        elif simultaneous:
            x = features_at(design, rows, chosen)
        if simultaneous:
            multiplier = self._largest_error(x).multiplier(level)
        table = band(fit, se, multiplier, rows.index)
        if scale == "observed":
            table = on_observed_scale(table, self._estimate, newdata)
        elif scale == "response" and derivative is None:
            table = on_response_scale(table, design.family)
        table = table.assign(supported=supported(design, self._observed, rows))
        if not own_grid or not (found := calculated(design.spec, self._covariates)):
            return _beside(rows, table)
        raw = in_raw_columns(design.spec, self._covariates, rows)[columns]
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
        >>> fit = ssanova("weight ~ s(Time) * fixed(Diet) + (s(Time)|Chick)", chicks)
        >>> gain = fit.difference("Diet", 3, 1)
        >>> gain.pvalue < 0.05, gain.intervals["sign"].unique().tolist()
        (True, [1])
        """
        return self._differences(factor, [(a, b)], newdata, level, simultaneous)[0]

    def pairwise(
        self, factor: str, *, reference: Any = None, newdata: Any = None, level: float = 0.95
    ) -> Pairwise:
        """The `difference` of every pair of a factor's levels, adjusted for all of them together.

        The bands hold at once over all the pairs and all their rows, and the p-values match them.
        For curves that are parallel this is Tukey's method, or with a reference Dunnett's.

        Parameters
        ----------
        factor, newdata, level
            As in `difference`.
        reference : optional
            A level, to compare only each of the others with it.

        Returns
        -------
        Pairwise
            With ``pvalues``, ``intervals`` and ``table``. Indexed by a pair, as in ``[b, a]``, it
            gives that `Difference`: the later level less the earlier, or less the reference.

        Examples
        --------
        >>> from ssanova import ssanova, datasets
        >>> chicks = datasets.load("chickweight")
        >>> fit = ssanova("weight ~ s(Time) * fixed(Diet) + (s(Time)|Chick)", chicks)
        >>> pairs = fit.pairwise("Diet")
        >>> len(pairs), pairs[3, 1].pvalue < 0.05, pairs[3, 2].pvalue < 0.05
        (6, True, False)
        """
        pairs = level_pairs(self._estimate.design, self._covariates, factor, reference)
        differences = self._differences(factor, pairs, newdata, level, simultaneous=True)
        return Pairwise(dict(zip(pairs, differences, strict=True)))

    def _differences(
        self,
        factor: str,
        pairs: list[tuple[Any, Any]],
        newdata: Any,
        level: float,
        simultaneous: bool,
    ) -> list[Difference]:
        """With one distribution of the largest error for all the pairs."""
        estimate, design, covariates = self._estimate, self._estimate.design, self._covariates
        contrasts = [level_contrast(design, covariates, factor, *pair, newdata) for pair in pairs]
        stacked = np.vstack([x for _, x in contrasts])
        self._check_independence()
        self._check_gaps(
            *(
                with_columns(rows, {factor: grid.as_level(covariates[factor], each)})
                for pair, (rows, _) in zip(pairs, contrasts, strict=True)
                for each in pair
            )
        )
        if note := shrinkage_note(estimate, factor, stacked):
            warn(note)
        error = self._largest_error(stacked)
        multiplier = (
            error.multiplier(level) if simultaneous else pointwise_multiplier(self._estimate, level)
        )
        along = difference_axes(design, covariates, factor, raw=newdata is not None)
        label, differences = link_label(design), []
        for (a, b), (rows, x) in zip(pairs, contrasts, strict=True):
            fit, se = x @ mean_part(estimate)[0], standard_errors(estimate, x)
            pvalue = error.pvalue(np.max(np.abs(fit[se > 0]) / se[se > 0], initial=0))
            table = _beside(rows, band(fit, se, multiplier, rows.index))
            renamed = dict(zip(rows, table, strict=False))
            axes = tuple(renamed[name] for name in along)
            differences.append(
                Difference(label, factor, a, b, level, simultaneous, axes, table, pvalue)
            )
        return differences

    def landmarks(
        self, *, x: str | None = None, at: Any = None, level: float = 0.95
    ) -> pd.DataFrame:
        """When each curve is highest and lowest, how far it moves, and when it is half way.

        Parameters
        ----------
        x : str, optional
            The covariate along which the curves run. By default, the first with a spline.
        at : dict, optional
            Values for other covariates. By default, every level of a factor and a number's median.
        level : float
            The coverage of each interval.

        Returns
        -------
        DataFrame
            The other covariates, then ``landmark, estimate, lower, upper``. The landmarks are
            ``peak_time``, ``trough_time``, ``change`` (the largest departure from the start, on
            the link scale, positive for a rise) and ``half_time`` (when half of that is first
            reached). If a curve may be flat, its times are NaN, and their intervals hold all times.

        Examples
        --------
        >>> from ssanova import ssanova, datasets
        >>> fit = ssanova("accel ~ s(times)", datasets.load("mcycle"))
        >>> fit.landmarks().set_index("landmark").loc["trough_time"].round().tolist()
        [21.0, 20.0, 23.0]
        """
        return self._timing.landmarks(x, at, level)

    def delay(
        self,
        factor: str,
        a: Any,
        b: Any,
        *,
        x: str | None = None,
        at: Any = None,
        level: float = 0.95,
    ) -> pd.Series:
        """How far the curve at level ``b`` runs behind that at ``a``, whatever their heights.

        Parameters
        ----------
        factor, a, b
            As in `difference`.
        x, at, level
            As in `landmarks`. Other factors that ``at`` leaves free share one delay.

        Returns
        -------
        Series
            ``estimate, lower, upper``, positive if ``b`` is later. If a curve may be flat, or no
            shift makes the two alike, the estimate is NaN and the interval holds every delay.
        """
        self._check_independence()
        return self._timing.delay(factor, a, b, x, at, level)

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
        chosen = Selection.of(self._estimate.design.spec.formula, include)
        return contrast_band(self._estimate, weights, newdatas, chosen, level)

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
    def _timing(self) -> Timing:
        return Timing(self._estimate, self._courses, self._freedom)

    @cached_property
    def _courses(self) -> Courses:
        return Courses(self._estimate.design, self._covariates, self._observed)

    @property
    def _observed(self) -> pd.DataFrame:
        """Rows of the raw predictors at which this mean has data."""
        return self._covariates

    @property
    def _error_freedom(self) -> float:
        """The degrees of freedom of σ², which are infinite where it is known."""
        known = not self._estimate.design.family.distribution.has_dispersion
        return np.inf if known else max(self.df_resid, 1)

    @cached_property
    def _freedom(self) -> dict[str, float]:
        """The error's degrees of freedom in each term's test.

        Without the rows we cannot tell which terms vary within a subject, so all are taken to
        compare subjects.
        """
        freedom = self._error_freedom
        if self._estimate.design.basis.random:
            freedom = min(freedom, max(self._estimate.subjects - 1, 1))
        return dict.fromkeys(term_edf(self._estimate), freedom)

    @property
    def _param_freedom(self) -> Array:
        basis = self._estimate.design.basis
        rows = np.eye(basis.null_width)[:, None]
        return np.array([least_freedom(basis, self._freedom, row) for row in rows])

    def _largest_error(self, x: Array) -> LargestError:
        freedom = least_freedom(self._estimate.design.basis, self._freedom, x)
        return LargestError.of(x, mean_part(self._estimate)[1], freedom)

    def _hypothesis(self, r_matrix: Any) -> tuple[Array, Array, Array, Array, float]:
        params = self.params
        matrix, target = hypotheses.constraint(r_matrix, params.index)
        freedom = least_freedom(self._estimate.design.basis, self._freedom, matrix)
        return matrix, target, params.to_numpy(), self.cov_params().to_numpy(), freedom

    def _rows(self, newdata: Any) -> pd.DataFrame:
        """The raw rows to predict at."""
        return self._covariates if newdata is None else as_table(newdata)

    def _linear(self, newdata: Any, chosen: Selection, se: bool) -> tuple[Array, Array, pd.Index]:
        """The linear predictor, its variance if ``se``, and the rows' labels."""
        if chosen.random:
            raise DataError("This mean has no subjects of its own. Leave out random=True.")
        spec, table = self._estimate.design.spec, self._rows(newdata)
        values = spec.values(table, chosen.expressions)
        linear, variance = mean_at(self._estimate, values, chosen.terms, chosen.extrapolate, se)
        offset = spec.offset(table) if chosen.offset and newdata is not None else None
        return linear if offset is None else linear + offset, variance, table.index

    def _slopes(
        self, rows: pd.DataFrame, name: str, chosen: Selection, scale: str
    ) -> tuple[Array, Array]:
        design, chosen = self._estimate.design, replace(chosen, extrapolate=True)
        if scale == "observed":
            raise DataError('A derivative is on scale="response" or "link", and not "observed".')
        family = design.family if scale == "response" else GAUSSIAN

        def at(table: pd.DataFrame) -> tuple[Array, Array]:
            linear, x = self._linear(table, chosen, False)[0], self._features(table, chosen)
            return family.mean(linear), family.mean_slope(linear)[:, None] * x

        return slopes(design, self._covariates, rows, name, at)

    def _features(self, table: pd.DataFrame, chosen: Selection) -> Array:
        """What the linear predictor at raw rows is linear in: (N, ·)."""
        return features_at(self._estimate.design, table, chosen)

    def _standard_errors(self, x: Array, newdata: Any, chosen: Selection) -> Array:
        """Of x, which is laid out as `_features` are, times the coefficients."""
        return standard_errors(self._estimate, x)

    def _weights(self, newdata: Any) -> Array | float:
        spec = self._estimate.design.spec
        return 1.0 if newdata is None else new_weights(spec, as_table(newdata))

    def _check_independence(self) -> None:
        """Warn if the residuals belie the bands. An estimate alone has none."""

    def _check_gaps(self, *tables: Any) -> None:
        """Warn if the curve at new rows is borrowed from other levels."""

    def _tables(self) -> list[Any]:
        """The summary's tables of terms, coefficients and variance components."""
        coefficients = pd.DataFrame({"coef": self.params, "std err": self.bse})
        components = variances.variance_components(self._estimate)
        return [
            summary.terms_table(self.terms),
            summary.frame_table("Unpenalised coefficients", coefficients),
            summary.frame_table("Variance components", components),
        ]


def _beside(covariates: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([make_way(covariates, results.columns), results], axis=1)
