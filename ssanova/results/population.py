"""The results of fitting one population."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ssanova.core import Array, DataError, FilePath, Finding, warn, whole
from ssanova.design import chunking
from ssanova.estimate.checks import fit_warnings
from ssanova.estimate.records import Estimate, Fit, Settings
from ssanova.families.family import Family
from ssanova.formula import ModelFrame, as_table
from ssanova.inference import goodness, summary, variances
from ssanova.inference.borrowed import borrowed_shapes
from ssanova.inference.diagnostics import diagnostics_table, total_penalty
from ssanova.inference.errors import errors_summary, errors_table
from ssanova.inference.freedom import Stratum, containment, strata
from ssanova.inference.labels import nu_facts, scale_note
from ssanova.inference.learnt import learnt_curves
from ssanova.inference.linear import (
    distinct_rows,
    fitted_linear,
    mean_at,
    quadratic,
    subject_variance,
)
from ssanova.inference.projection import Projection, project
from ssanova.inference.random_curves import curves_of_group
from ssanova.inference.residuals import DEPENDENCE, residual_findings
from ssanova.inference.selection import Selection
from ssanova.inference.simulation import as_response, simulated
from ssanova.inference.terms import term_edf
from ssanova.results.fpca import FPCA
from ssanova.results.mean import FittedMean
from ssanova.saving.models import write_model
from ssanova.saving.records import POPULATION


class SSANOVAResults(FittedMean):
    """A fitted smoothing-spline ANOVA model, as `ssanova` and `SSANOVA.fit` return it.

    Examples
    --------
    >>> from ssanova import ssanova, datasets
    >>> fit = ssanova("log10(nox) ~ comp * equi", datasets.load("nox"))
    >>> fit.terms.index.tolist()
    ['1', 'comp', 'equi', 'comp:equi']
    >>> fit.curves().columns.tolist()
    ['comp', 'equi', 'fit', 'se', 'lower', 'upper', 'supported']
    """

    #: Fits a changed model to the user's table. It is neither saved nor pickled.
    _refit: Callable[..., "SSANOVAResults"] | None = None

    def __init__(self, fit: Fit, frame: ModelFrame, settings: Settings) -> None:
        self._fit, self._frame, self._settings = fit, frame, settings

    @property
    def nobs(self) -> int:
        """The number of rows fitted."""
        return round(self._estimate.nobs)

    @property
    def score(self) -> float:
        """The minimised criterion."""
        return self._fit.score

    @property
    def converged(self) -> bool:
        """Whether the search for the smoothing parameters ended at a minimum."""
        return self._fit.converged

    @property
    def llf(self) -> float:
        """The log-likelihood at the fitted mean, with the random effects integrated out."""
        return self._fit.llf

    @property
    def aic(self) -> float:
        """Akaike's criterion. It counts the mean's edf, the variance parameters and σ²."""
        return goodness.aic(self._fit)

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with the same count as `aic`."""
        return goodness.bic(self._fit)

    @property
    def fittedvalues(self) -> pd.Series:
        """The mean of each fitted row, random effects and offset included."""
        mean = self._estimate.design.family.mean(self._fitted)
        return pd.Series(mean, self._frame.values.index, name="fit", copy=True)

    @property
    def resid(self) -> pd.Series:
        """The response less `fittedvalues`; for other families, the deviance residuals."""
        rows, family = self._frame, self._estimate.design.family
        weights = None if family.name == "gaussian" else rows.weights
        residuals = family.deviance_residuals(rows.response, self._fitted, weights)
        return pd.Series(residuals, rows.values.index, name="resid")

    @property
    def resid_working(self) -> pd.Series:
        """The residuals of IRLS at convergence, on the link's scale: gss's `residuals`."""
        residuals = goodness.working_residuals(*self._with_all_rows)
        return pd.Series(residuals, self._frame.values.index, name="resid")

    @property
    def deviance(self) -> float:
        """The sum of squared deviance residuals. For Gaussian data it is gss's weighted ``rss``."""
        return goodness.deviance(*self._with_all_rows)

    @property
    def null_deviance(self) -> float:
        """The deviance of a constant and the offset, at this fit's size or inverse scale."""
        return goodness.null_deviance(*self._with_all_rows)

    @property
    def r_squared(self) -> float:
        """The variance of `fittedvalues` over the response's, both weighted, as in gss.

        For other families it is the share of `null_deviance` that the fit explains.
        """
        return goodness.r_squared(*self._with_all_rows)

    @property
    def penalty(self) -> float:
        """What the roughness and the random effects add to `deviance` in the minimised sum."""
        return total_penalty(self._fit)

    @property
    def varht(self) -> float:
        """gss's name for `scale`."""
        return self.scale

    @property
    def nu(self) -> Any:
        """The negative binomial's size, a lifetime's inverse scale, or an array for "polr".

        That array has the increments from each cut to the next. Other families have None.
        """
        family = self._estimate.design.family
        if family.distribution.has_cuts:
            return family.nuisance
        return float(family.nuisance[0]) if len(family.nuisance) else None

    @property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        """The predicted effects for each grouping factor, with a row for each level."""
        return variances.predicted_effects(self._fit.effects)

    @property
    def errors(self) -> pd.DataFrame:
        """The ``estimate`` of each ``term`` and ``parameter`` of ``errors=``; empty without it.

        A ``var`` term has a variance for each level or knot, ``ar1`` has ``phi`` for one unit of
        time, and a ``nugget`` is the share of the variance that is independent noise.
        """
        return errors_table(self._estimate.design.errors, self.scale)

    def fpca(self, group: str | None = None) -> FPCA:
        """The principal components of the subjects' random curves, or of ``errors="fpc(t)"``.

        Parameters
        ----------
        group : str, optional
            The grouping factor, if several have random curves.

        Returns
        -------
        FPCA
            With ``variances``, ``functions``, ``scores`` and ``plot()``.

        Examples
        --------
        >>> from ssanova import ssanova, datasets
        >>> fit = ssanova("weight ~ s(Time) + (s(Time)|Chick)", datasets.load("chickweight"))
        >>> variances = fit.fpca().variances
        >>> round(float(variances[1] / variances.sum()), 1)
        0.9
        """
        design = self._estimate.design
        if design.errors is not None and design.errors.curves is not None:
            chunk = chunking.whole(self._frame, design.grouping)
            rows = design.gaussian_rows(chunk)
            means = (rows.x @ self._estimate.coefficients)[rows.point]
            residuals = rows.y * design.y_scale + design.centre - means
            return FPCA.of(*learnt_curves(design.errors, chunk, rows, residuals))
        curves = curves_of_group(design, self._frame.values, group)
        effects = pd.concat([self._fit.effects.of_term(j) for j in curves.terms], axis=1)
        covariance = curves.covariance(self._estimate.random_covariances)
        return FPCA.of(curves.grid, curves.columns, covariance, effects.index, effects.to_numpy())

    def simulate(self, seed: int = 0) -> Any:
        """A new response for the fitted rows, with new random effects and new errors.

        The estimates are taken to be the truth. Lifetimes are drawn without censoring.

        Parameters
        ----------
        seed : int

        Returns
        -------
        Series, or a DataFrame if the response was ``cbind(successes, failures)`` or a lifetime

        Examples
        --------
        >>> from ssanova import ssanova, datasets
        >>> data = datasets.load("mcycle")
        >>> fit = ssanova("accel ~ s(times)", data)
        >>> again = fit.update(data=data.assign(accel=fit.simulate(seed=1)))
        >>> abs(again.scale / fit.scale - 1) < 0.5
        True
        """
        rng, frame = np.random.default_rng(whole("seed", seed, 0)), self._with_all_rows[1]
        return as_response(self._estimate.design, frame, simulated(self._estimate, frame, rng))

    def update(
        self, formula: str = ". ~ .", data: Any = None, **arguments: Any
    ) -> "SSANOVAResults":
        """Fit again with some changes, as R's ``update`` does.

        Parameters
        ----------
        formula : str
            In which a dot stands for the same side of this fit's, as in ``". ~ . + x"``.
        data : table, optional
            By default, the table that this fit was given.
        **arguments
            Any of `ssanova`'s, in place of this fit's.

        Examples
        --------
        >>> from ssanova import ssanova, datasets
        >>> fit = ssanova("nox ~ s(equi)", datasets.load("nox"))
        >>> fit.update("log(.) ~ . + s(comp)").terms.index.tolist()
        ['1', 's(equi)', 's(comp)']
        """
        if self._refit is None:
            raise DataError(
                "A fit that was saved or pickled no longer has its table and its arguments, so it "
                "cannot be updated. Call ssanova with the new formula."
            )
        return self._refit(formula, data, **arguments)

    def project(self, include: str | Iterable[str]) -> Projection:
        """How much of the fit would be lost if only some terms were kept, as in gss.

        Parameters
        ----------
        include : str or list of str
            The terms to keep. The constant, the offset and the random effects always stay.

        Returns
        -------
        Projection
            With ``ratio``, ``kl`` and ``check``.

        Examples
        --------
        >>> from ssanova import ssanova, datasets
        >>> fit = ssanova("log10(nox) ~ comp * equi", datasets.load("nox"))
        >>> round(fit.project(["comp", "equi"]).ratio, 3)
        0.006
        """
        chosen = Selection.of(self._estimate.design.spec.formula, include)
        terms = term_edf(self._estimate) if chosen.terms is None else chosen.terms
        return project(self._estimate, self._frame, self._fitted, terms)

    def diagnostics(self) -> pd.DataFrame:
        """gss's diagnostics, which treat each term as a centred vector over the rows.

        Returns
        -------
        DataFrame
            A row for each term, for the random effects together, and for the fit ``yhat``, the
            response ``y`` and the residuals ``e``. ``pi`` is a term's share of the fit and
            ``roughness`` its share of the penalty; a ``kappa`` far above 1 shows concurvity;
            ``cos_y`` and ``cos_e`` are cosines with the response and the residuals.
        """
        return diagnostics_table(self._fit, self._frame, self._fitted)

    def summary(self, diagnostics: bool = False) -> Any:
        """The fit, its terms, coefficients and variances, and anything doubtful about it.

        Parameters
        ----------
        diagnostics : bool
            Whether to add the table of `diagnostics`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        title = f"Smoothing-spline ANOVA: {self._estimate.design.spec.formula.text}"
        tables = [summary.facts_table(title, self._facts()), *self._tables()]
        tables.append(errors_summary(self._estimate.design.errors, self.errors))
        if diagnostics:
            tables.append(summary.frame_table("Diagnostics", self.diagnostics()))
        notes = [*self._fit.notes, *fit_warnings(self._fit, self._covariates), *self._findings]
        notes += filter(None, [scale_note(self._estimate.design)])
        return summary.make_summary(tables, notes)

    def plot(self, *, x: str | None = None, split: bool | None = None, ax: Any = None) -> Any:
        """Draw the mean curves and their 95% bands over the data, with any offset taken out.

        If the first two numeric covariates share a term, the mean is drawn as a surface.

        Parameters
        ----------
        x : str, optional
            The numeric covariate on the horizontal axis. By default, the formula's first.
        split : bool, optional
            Whether conditions stand side by side. By default they do if their ranges differ.
        ax : matplotlib Axes, optional
            Where to draw, if the plot has one panel.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ssanova.plots import Canvas, plot_fit

        return plot_fit(self._estimate, self._frame, Canvas(ax), x, split)

    def plot_residuals(self) -> Any:
        """Draw the residuals against the fit and the first covariate, their spread and quantiles.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ssanova.plots import Canvas, plot_residuals

        return plot_residuals(self._estimate, self._frame, self._fitted, Canvas())

    def save(self, path: FilePath) -> None:
        """Write the fit, with the columns that it read, to a zip file that `ssanova.load` opens."""
        fields = {"fit": self._fit, "frame": self._frame, "settings": self._settings}
        write_model(path, POPULATION, "population_results", fields)

    def _strata(self) -> list[Stratum]:
        return strata(self._frame)

    @property
    def _dropped(self) -> int:
        return self._frame.dropped

    @cached_property
    def _covariates(self) -> pd.DataFrame:
        return self._frame.raw

    @cached_property
    def _estimate(self) -> Estimate:  # type: ignore[override]
        return self._fit.estimate

    @property
    def _with_all_rows(self) -> tuple[Family, ModelFrame, Array]:
        return self._estimate.design.family, self._frame, self._fitted

    @cached_property
    def _fitted(self) -> Array:
        return fitted_linear(self._fit, self._frame)

    @cached_property
    def _findings(self) -> list[Finding]:
        return residual_findings(self._fit, self._frame, self._fitted)

    def _check_independence(self) -> None:
        if self._estimate.design.basis.random:
            return
        for finding in self._findings:
            if finding.code in DEPENDENCE:
                warn(finding)

    def _check_gaps(self, *tables: Any) -> None:
        spec = self._estimate.design.spec
        if tables[0] is None or not any(len(term.variables) > 1 for term in spec.formula.terms):
            return
        new = pd.concat([spec.values(as_table(each), spec.formula.predictors) for each in tables])
        for finding in borrowed_shapes(self._estimate, self._design_points, new):
            warn(finding)

    @cached_property
    def _design_points(self) -> pd.DataFrame:
        spec = self._estimate.design.spec
        return distinct_rows(spec.values(self._covariates, spec.formula.predictors))[0]

    def _features(self, table: pd.DataFrame, chosen: Selection) -> Array:
        """With ``random``, the columns of each random term follow those of the mean."""
        design, x = self._estimate.design, super()._features(table, chosen)
        if not chosen.random:
            return x
        values = design.spec.values(table, chosen.expressions)
        terms = design.basis.random
        return np.hstack([x, *(z.columns(values, extrapolate=chosen.extrapolate) for z in terms)])

    def _standard_errors(self, x: Array, newdata: Any, chosen: Selection) -> Array:
        estimate, design = self._estimate, self._estimate.design
        if not chosen.random or not design.basis.random:
            return super()._standard_errors(x, newdata, chosen)
        widths = [design.basis.width, *(term.width for term in design.basis.random)]
        mean, *z = np.hsplit(x, np.cumsum(widths)[:-1])
        groups = design.spec.groups(self._rows(newdata), design.spec.formula.groups)
        shift, own = self._fit.effects.uncertainty_of(z, groups, estimate.scale)
        shift[:, : design.basis.width] += mean
        return np.sqrt(quadratic(shift, estimate.full_covariance) + own)

    @property
    def _error_freedom(self) -> float:
        return np.inf if self._settings.method == "cl" else super()._error_freedom

    @cached_property
    def _freedom(self) -> dict[str, float]:
        if not self._estimate.design.basis.random:
            return dict.fromkeys(term_edf(self._estimate), self._error_freedom)
        return containment(
            self._estimate.design.spec.formula,
            self._strata(),
            term_edf(self._estimate),
            self._error_freedom,
        )

    def _rows(self, newdata: Any) -> pd.DataFrame:
        """At the data, an offset that was given as an array goes in a column, as in new rows."""
        rows, spec = super()._rows(newdata), self._estimate.design.spec
        is_array = spec.offset_array and not spec.formula.offsets and "offset" not in rows
        return rows.assign(offset=self._frame.offset) if newdata is None and is_array else rows

    def _linear(self, newdata: Any, chosen: Selection, se: bool) -> tuple[Array, Array, pd.Index]:
        estimate, spec = self._estimate, self._estimate.design.spec
        if newdata is None:
            rows = self._frame
            values, groups = rows.values[list(chosen.expressions)], rows.groups
            offset = rows.offset if chosen.offset else None
        else:
            table = as_table(newdata)
            values = spec.values(table, chosen.expressions)
            groups = spec.groups(table, spec.formula.groups if chosen.random else ())
            offset = spec.offset(table) if chosen.offset else None
        terms, extrapolate = chosen.terms, chosen.extrapolate
        linear, variance = mean_at(estimate, values, terms, extrapolate, se and not chosen.random)
        if chosen.random:
            effects = self._fit.effects
            linear += effects.predict(values, groups, extrapolate)
            if se:
                variance = subject_variance(estimate, effects, values, groups, terms, extrapolate)
        return linear if offset is None else linear + offset, variance, values.index

    def _weights(self, newdata: Any) -> Array | float:
        if newdata is None and self._frame.weights is not None:
            return self._frame.weights
        return super()._weights(newdata)

    def _facts(self) -> dict[str, Any]:
        settings, family = self._settings, self._estimate.design.family
        method = settings.method.upper()
        method += "" if settings.method == "reml" else f", alpha {settings.alpha:g}"
        dispersion = "Error variance" if family.name == "gaussian" else "Dispersion"
        return {
            "Family": str(family),
            "Observations": self.nobs,
            "Dropped (missing)": self._dropped,
            "Smoothing": method if settings.smoothing is None else "fixed",
            "Score": self.score,
            "Converged": "yes" if self.converged else "no",
            "Effective df": self.edf,
            **(nu_facts(self._estimate.design) or {dispersion: self.scale}),
            "Log-likelihood": f"{self.llf:.2f}",
            "AIC": f"{self.aic:.2f}",
            "BIC": f"{self.bic:.2f}",
        }
