"""One population: the model, and the functions that fit it in one call."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from inspect import signature
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from ssanova.core import (
    Chunks,
    DataError,
    Finding,
    method_name,
    nearest,
    positive,
    warn,
    whole,
)
from ssanova.design.chunking import DataChunk
from ssanova.design.covariance import cov_terms, for_kept_rows
from ssanova.design.data import ModelData
from ssanova.design.design import Design
from ssanova.design.errors import grouping_for, is_auto, learn_errors
from ssanova.design.options import FrameOptions, with_errors
from ssanova.design.parameters import is_estimated
from ssanova.design.reading import open_table, read
from ssanova.design.repeats import Settled, settle_repeats
from ssanova.design.sizes import with_known_sizes
from ssanova.estimate.checks import fit_warnings
from ssanova.estimate.errors import fit_with_errors
from ssanova.estimate.gaussian import fit_gaussian
from ssanova.estimate.records import Fit, Settings
from ssanova.estimate.samples import points_share_errors
from ssanova.estimate.sparse import fit_steadily
from ssanova.families.family import Family
from ssanova.formula import ErrorTerms, ModelFrame, objects, parse, quote_name
from ssanova.formula.matrices import with_parts
from ssanova.formula.update import updated
from ssanova.inference.error_choice import NOTHING_TO_CHOOSE, candidate_terms, choose_errors
from ssanova.inference.goodness import bic
from ssanova.inference.series import pooled_series
from ssanova.inference.smoothing_error import with_smoothing_error
from ssanova.results.distributed import DistributedResults
from ssanova.results.population import SSANOVAResults

# On Dask, about so many rows suggest the candidates of errors="auto".
_ROWS_FOR_CANDIDATES = 1_000_000


class _Unnamed(str):
    """The default of ``method``. It reads "gcv", and yet can be told from a user's own "gcv"."""


UNNAMED = _Unnamed("gcv")


class SSANOVA:
    """A smoothing-spline ANOVA model, read and checked but not yet fitted.

    The parameters are those of `ssanova`. Printing a model shows the terms that its formula became.

    Examples
    --------
    >>> from ssanova import SSANOVA, datasets
    >>> model = SSANOVA("accel ~ s(times)", datasets.load("mcycle"))
    >>> fit = model.fit(method="reml")
    >>> stiff = fit.smoothing.copy()
    >>> stiff["lambda"] *= 1000
    >>> model.fit(smoothing=stiff).edf < fit.edf
    True
    """

    _by_performance = False  # `gssanova1` sets it, for gss's performance iteration

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        family: Any = "gaussian",
        weights: Any = None,
        offset: Any = None,
        subset: Any = None,
        missing: str = "drop",
        context: Mapping[str, Any] | None = None,
        errors: str | None = None,
        type: Mapping[str, Any] | None = None,
        random: Any = None,
        partial: str | None = None,
        varht: float = 1.0,
        nbasis: int | None = None,
        id_basis: Any = None,
        seed: int | None = None,
        skip_iter: bool = False,
        nu: float | None = None,
        cov: Any = None,
    ) -> None:
        given = {name: each for name, each in locals().items() if name not in ("self", "data")}
        family = Family.of(family, nu)
        self._varht, self._skip_iter = positive("varht", varht), bool(skip_iter)
        table = open_table(data)
        # The user may change the table later, or drop it.
        kept = table.copy(deep=False) if isinstance(table, pd.DataFrame) else table
        formula, offset = objects.with_offset(formula, offset, table.columns)
        type, context = objects.with_functions_named(type, context)
        text = None if objects.is_matrix(random) else random
        parsed = parse(
            formula, with_parts(table), context=context, type=type, random=text, partial=partial
        )
        if objects.is_matrix(random):
            parsed, table = objects.with_own_effects(parsed, table, random)
        options = FrameOptions(parsed, family, weights, offset, subset, missing, context)
        options = with_known_sizes(table, options)
        nbasis = None if nbasis is None else whole("nbasis", nbasis, 2)
        asked: Any = None if is_auto(errors) else errors
        if cov is not None:
            if errors is not None:
                raise DataError("cov and errors both describe the errors. Give one of them.")
            asked, table = cov_terms(cov, table)
        options, terms = with_errors(options, asked, with_parts(table))
        read_data = read(table, options, functools.partial(grouping_for, terms, parsed.random))
        self._candidates = None
        if is_auto(errors):
            read_data, self._candidates = _with_candidates(read_data)
        if read_data.frames.local:  # The user may change the table before `fit` is called.
            read_data = replace(read_data, frames=read_data.frames.map(ModelFrame.copy))
        self._data = read_data
        # Of a context such as globals(), only what the formula uses is kept alive.
        used = {**dict(read_data.spec.formula.constants), **(read_data.spec.context or {})}
        self._arguments = {**given, "data": kept, "context": used or None}
        # gss's models of the errors go by the rows' order, and a known matrix by their number.
        as_given = terms is not None and terms.as_in_gss
        self._rows = (
            Settled(read_data, read_data.chunks()) if as_given else settle_repeats(read_data)
        )
        knot_rows = None if id_basis is None else _knot_rows(read_data, id_basis)
        design = self._rows.data.design(self._rows.chunks, knot_rows=knot_rows, nbasis=nbasis)
        self._design = self._with_errors(design, terms)

    @classmethod
    def from_formula(cls, formula: str, data: Any, subset: Any = None, **arguments: Any) -> Self:
        """statsmodels' way to write ``SSANOVA(formula, data, ...)``."""
        return cls(formula, data, subset=subset, **arguments)

    def __repr__(self) -> str:
        return str(self._design.spec.formula)

    def fit(
        self, method: str = UNNAMED, alpha: float | None = None, smoothing: pd.Series | None = None
    ) -> SSANOVAResults:
        """Choose the smoothing, and fit.

        Parameters
        ----------
        method, alpha
            As in `ssanova`.
        smoothing : Series, optional
            The ``smoothing`` of an earlier fit, edited or not, to hold every λ, θ and variance
            ratio fixed. Once edited, it is taken as known, and the bands allow nothing for it.
        """
        model, settings = self, self._settings(method, alpha, smoothing)
        fit = self._fitted(settings)
        if smoothing is None and points_share_errors(self._design, self._rows.chunks, fit.estimate):
            model, note = self._with_sample_effects()
            fit = model._fitted(settings)
            fit = replace(fit, notes=(*fit.notes, note))
        results = model._results(fit, settings)
        results._refit = functools.partial(_updated, self.__class__, self._arguments, method, alpha)
        return results

    def _settings(self, method: str, alpha: float | None, smoothing: pd.Series | None) -> Settings:
        formula, family = self._design.spec.formula, self._design.family
        has_curves = any(term.is_curve for term in self._design.basis.random)
        if isinstance(method, _Unnamed) and alpha is None and has_curves:
            method = "reml"  # GCV cannot tell the mean from the random curves.
        if alpha is None:
            alpha = 1.0 if formula.has_bars else family.distribution.alpha
        # In gss a negative alpha only picks a more stable algorithm.
        alpha = positive("alpha", abs(alpha) if isinstance(alpha, Real) and alpha < 0 else alpha)
        return Settings(
            method_name(method),
            alpha,
            self._varht,
            self._skip_iter,
            smoothing,
            self._by_performance,
        )

    def _fitted(self, settings: Settings) -> Fit:
        if self._candidates:
            fit = self._with_chosen_errors(self._candidates, settings)
        else:
            fit = _fit(self._design, self._rows.chunks, settings)
            if self._candidates is not None:
                fit = replace(fit, notes=(*fit.notes, NOTHING_TO_CHOOSE))
        return replace(fit, notes=(*fit.notes, *self._rows.findings))

    def _with_sample_effects(self) -> tuple[Self, Finding]:
        """The model with an effect of each design point, and a note that says so."""
        spec = self._design.spec
        term = f"(1|{':'.join(map(quote_name, spec.columns(spec.formula.predictors)))})"
        formula = updated(self._arguments["formula"], f". ~ . + {term}")
        note = Finding(
            "sample_effects",
            "The rows at each design point seem to share an error, so that a curve through their "
            f"means would have swung in the wide gaps. {term} was added to the formula.",
        )
        return self.__class__(**{**self._arguments, "formula": formula}), note

    def _results(self, fit: Fit, settings: Settings) -> SSANOVAResults:
        """With all that its bands allow for. Its warnings are raised here."""
        data = self._data
        frame = data.frames.first().fetch() if self._rows.chunks.local else None
        outline = data.covariates() if frame is None else frame.raw
        has_gss_knots = any(self._arguments[name] is not None for name in ("id_basis", "nbasis"))
        if is_estimated(settings.smoothing) and not has_gss_knots:
            fit = replace(fit, estimate=with_smoothing_error(fit.estimate, outline))
        if frame is not None:
            pooled = pooled_series(fit, frame, self._arguments["data"])
            fit = replace(fit, notes=(*fit.notes, *pooled))
        urgent = [x for x in fit.notes if isinstance(x, Finding) and x.level == "warning"]
        for message in [*urgent, *fit_warnings(fit, outline)]:
            warn(message)
        if frame is None:
            return DistributedResults(fit, data, outline, settings)
        return SSANOVAResults(fit, frame, settings)

    def _with_errors(self, design: Design, terms: ErrorTerms | None) -> Design:
        if terms is None:
            return design
        data, chunks = self._rows.data, self._rows.chunks
        if terms.process == "known":
            terms = for_kept_rows(terms, data.frames.first().fetch())
        if terms.process and not data.grouping.subject and not chunks.local:
            raise DataError(f"On Dask, {terms.text} must name its series, as in ar1(t|id).")
        return replace(design, errors=learn_errors(terms, chunks, design.spec.formula))

    def _with_chosen_errors(self, candidates: list[list[ErrorTerms]], settings: Settings) -> Fit:
        def fitted(terms: ErrorTerms | None) -> tuple[float, Fit]:
            fit = _fit(self._with_errors(self._design, terms), self._rows.chunks, settings)
            return bic(fit), fit

        fit, note = choose_errors(fitted, candidates)
        return replace(fit, notes=(*fit.notes, note))


def ssanova(
    formula: str,
    data: Any,
    *,
    family: Any = "gaussian",
    method: str = UNNAMED,
    alpha: float | None = None,
    weights: Any = None,
    offset: Any = None,
    subset: Any = None,
    missing: str = "drop",
    context: Mapping[str, Any] | None = None,
    errors: str | None = None,
    **gss_arguments: Any,
) -> SSANOVAResults:
    """Fit a smoothing-spline ANOVA model to one population.

    Parameters
    ----------
    formula : str
        Such as ``"y ~ s(t) * g + (1|id)"``.
    data : DataFrame, dict of columns, or polars, Arrow or Dask table
        One row for each observation. It is never changed.
    family : str or statsmodels family
        "gaussian", "binomial", "poisson", "negative_binomial", "gamma" or "inverse_gaussian", or
        gss's spelling of one. The link is the logit for the binomial and the log for those after
        it; a statsmodels family brings its own. A binomial response is 0/1, a factor of two
        levels, ``cbind(successes, failures)``, or proportions with the trials as `weights`.
        "weibull", "lognorm" and "loglogis" fit lifetimes, given as ``cbind(time, status)`` or
        ``cbind(time, status, entry)``, and "polr" fits an ordered factor.
    method : {"gcv", "reml", "cl"}
        How the smoothing is chosen. gss's "v", "m" and "u" mean the same. With a random curve,
        such as ``(s(t)|id)``, the default is "reml", unless `alpha` is given.
    alpha : float, optional
        Multiplies the trace in GCV and CL; more is smoother. By default gss's: 1 for the
        two binomials and the inverse Gaussian, else 1.4. With a ``(…|…)`` term it is always 1.
    weights, offset : str or array, optional
        A column's name, or a value for each row. A row's error variance is σ² over its weight.
        An offset may also be an expression, such as ``"log(n)"``.
    subset : array of bool, optional
        The rows to use.
    missing : {"drop", "raise"}
        What to do about rows with missing values. The summary counts those dropped.
    context : mapping, optional
        Functions of your own, by the names that the formula calls them.
    errors : str, optional
        For Gaussian errors that are not independent and equal: terms such as
        ``"var(g) + ar1(t) + student(id)"``, or ``"auto"`` to have BIC choose them.
    **gss_arguments
        ``type``, ``random``, ``partial``, ``varht``, ``nbasis``, ``id_basis`` (rows from 0) and
        ``skip_iter``, as in gss. ``seed`` is accepted and has no effect: no knot is random here.
        ``nu`` is the negative binomial's size or a lifetime's inverse scale, otherwise estimated.

    Returns
    -------
    SSANOVAResults

    Raises
    ------
    FormulaError, DataError
        If the formula or the data cannot be used. The message names the cause.

    Examples
    --------
    >>> from ssanova import ssanova, datasets
    >>> fit = ssanova("accel ~ s(times)", datasets.load("mcycle"))
    >>> fit.predict({"times": [10, 20]}).round().tolist()
    [1.0, -109.0]
    """
    check_names(gss_arguments)
    model = SSANOVA(
        formula,
        data,
        family=family,
        weights=weights,
        offset=offset,
        subset=subset,
        missing=missing,
        context=context,
        errors=errors,
        **gss_arguments,
    )
    return model.fit(method, alpha)


def gssanova(formula: str, family: Any, data: Any, **arguments: Any) -> SSANOVAResults:
    """Fit counts, proportions or positive values: `ssanova`, in gss's order of arguments.

    Parameters
    ----------
    formula, family, data, **arguments
        As in `ssanova`.

    Returns
    -------
    SSANOVAResults

    Examples
    --------
    >>> from ssanova import gssanova, datasets
    >>> epil = datasets.load("epil")
    >>> fit = gssanova("y ~ log(base) + trt + (1|subject)", "nbinomial", epil, method="reml")
    >>> fit.predict({"base": [40, 40], "trt": ["placebo", "progabide"]}).round().tolist()
    [10.0, 7.0]
    """
    return ssanova(formula, data, family=family, **arguments)


def ssanova9(formula: str, data: Any, *, cov: Any, **arguments: Any) -> SSANOVAResults:
    """Fit with correlated errors as gss does: `method` chooses their parameters too.

    Parameters
    ----------
    formula, data, **arguments
        As in `ssanova`.
    cov : tuple
        ``("arma", (p, q))`` for errors that are ARMA in the order of the rows; ``("long", id)`` for
        equal correlation within each level of a column or array; or ``("known", matrix)`` for a
        covariance that is known up to σ².

    Returns
    -------
    SSANOVAResults
        Its ``errors`` has the ARMA coefficients, as gss's ``para.arma`` gives them.

    Examples
    --------
    >>> from ssanova import ssanova9, datasets
    >>> fit = ssanova9("temperature ~ month", datasets.load("nottem"), cov=("arma", (1, 0)))
    >>> fit.errors["estimate"].round(1).to_dict()
    {('arma', 'a1'): 0.2}
    """
    return ssanova(formula, data, cov=cov, **arguments)


def check_names(arguments: Mapping[str, Any]) -> None:
    known = [*signature(SSANOVA).parameters, "method", "alpha"]
    for name in arguments:
        if name not in known:
            raise DataError(f"There is no argument {name!r}. {nearest(name, known, 'arguments')}")


def _updated(
    model: type[SSANOVA],
    earlier: Mapping[str, Any],
    method: str,
    alpha: float | None,
    /,
    formula: str,
    data: Any,
    **changes: Any,
) -> SSANOVAResults:
    """`SSANOVAResults.update`, given how the earlier fit was made."""
    check_names(changes)
    method, alpha = changes.pop("method", method), changes.pop("alpha", alpha)
    changes["formula"] = updated(earlier["formula"], formula)
    changes["data"] = earlier["data"] if data is None else data
    if earlier["context"] and changes.get("context"):
        changes["context"] = {**earlier["context"], **changes["context"]}
    return model(**{**earlier, **changes}).fit(method, alpha)


def _knot_rows(data: ModelData, id_basis: Any) -> pd.DataFrame:
    if not data.frames.local:
        raise DataError("id_basis counts rows, and a Dask DataFrame has no order. Use nbasis.")
    values, rows = data.frames.items[0].values, np.asarray(id_basis)
    whole_numbers = rows.ndim == 1 and len(rows) and rows.dtype.kind in "iu"
    if not whole_numbers or rows.min() < 0 or rows.max() >= len(values):
        raise DataError(
            f"id_basis must list rows by position, from 0 to {len(values) - 1}, counting only "
            "the rows that are fitted. R counts from 1: subtract 1 from a script's values."
        )
    return values.iloc[rows]


def _fit(design: Design, chunks: Chunks[DataChunk], settings: Settings) -> Fit:
    if design.errors is not None:
        return fit_with_errors(design, chunks, settings)
    fitter = fit_gaussian if design.family.is_gaussian else fit_steadily
    return fitter(design, chunks, settings)


def _with_candidates(data: ModelData) -> tuple[ModelData, list[list[ErrorTerms]]]:
    """The terms that ``errors="auto"`` tries, and the data with the factors that they name."""
    if not data.family.is_gaussian:
        return data, []
    share = 1 if data.frames.local else _ROWS_FOR_CANDIDATES / data.nobs
    candidates = data.sample(share).call(candidate_terms, data.grouping.subject)
    names = [name for rivals in candidates for term in rivals for name in term.groups]
    return data.with_factors(names), candidates
