"""Gaussian clusters whose errors have a model, with parameters that all the clusters share.

The rows are whitened at the mixture's error parameters, and are then ordinary `GaussianCurves`.
A subject's own scale, and a cluster's, enter as precisions in the M-step's sums. The parameters
take one step of Fisher's scoring in a pass, and rest once such steps promise little.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from mixture.components.gaussian import GaussianComponent, GaussianCurves
from mixture.components.parameters import Mixture
from mixture.components.remembered import remembered
from ssanova.core import Additive, Array, matvec, square_root
from ssanova.design import DataChunk, ErrorModel
from ssanova.families import next_size
from ssanova.fitting import (
    DF_BOUNDS,
    Layout,
    Prior,
    Rows,
    Solution,
    Sums,
    Whitening,
    df_slopes,
    expected_precision,
    log_excess,
    log_kernel,
    predict_effects,
)

# A cluster's variance is drawn towards the common one as if by so many rows.
_PRIOR_ROWS = 4.0
_LONGEST_STEP = 1.5
# The gain for each subject that is worth a step, and so a new whitening; and that in a search.
_WORTH, _WORTH_SEARCHING = 2e-4, 5e-3
# A subject's errors are judged against this many of its likeliest clusters.
_LIKELIEST = 3
_REWEIGHINGS = 3


@dataclass(frozen=True)
class ErrorSums(Additive):
    """What moves the errors' parameters. Its units are the subjects or rows with own precisions."""

    worth: float  # the gain that is worth a step
    units: float
    precision: float  # the sum over the units
    df_slope: float = 0.0  # in log ν
    df_curvature: float = 0.0
    scoring: Array | None = None  # `Whitening.slopes`


class ErrorComponent(GaussianComponent):
    """The error parameters rest once a step promises little, so more passes would add nothing."""

    tolerance = _WORTH

    @property
    def model(self) -> ErrorModel:
        assert self.design.errors is not None
        return self.design.errors

    @property
    def shared_parameters(self) -> int:
        return super().shared_parameters + self.model.parameter_count

    def _curves(self, chunk: DataChunk, searching: bool) -> "ErrorCurves":  # type: ignore[override]
        plain = super()._curves(chunk, searching)
        return ErrorCurves(plain, self.model.layout(chunk), self.model, searching)

    def update(self, mixture: Mixture, fit: Solution, spread: ErrorSums | None) -> Mixture:
        before, mixture = mixture, super().update(mixture, fit, None)
        if mixture.has_own_scales and spread is None:
            # Plain EM would trade σ² against the subjects' scales for hundreds of passes.
            return replace(mixture, variance=before.variance)
        if mixture.scales is not None:
            squares = mixture.scales * fit.quadratic + _PRIOR_ROWS * before.variance
            variances = squares / (np.maximum(fit.rows - mixture.edf, 0) + _PRIOR_ROWS)
            common = float(np.exp(np.average(np.log(variances), weights=fit.rows + 1e-9)))
            mixture = replace(mixture, variance=common, scales=variances / common)
        return mixture if spread is None else _with_next_errors(mixture, spread)


def _with_next_errors(mixture: Mixture, sums: ErrorSums) -> Mixture:
    assert mixture.errors is not None
    model, mean_precision = mixture.errors, sums.precision / sums.units
    # At the maximum the precisions average 1, and holding them to that speeds EM up greatly.
    variance, gain = mixture.variance / mean_precision, sums.units * np.log(mean_precision) ** 2
    if model.df is not None:
        df = next_size(model.df, sums.df_slope, sums.df_curvature, DF_BOUNDS)
        gain += sums.df_slope * np.log(df / model.df) / 2
        model = replace(model, df=df)
    step = np.zeros(len(model.parameters))
    if (scoring := sums.scoring) is not None and scoring.any():
        model = model.restiffened(scoring[1:, 1:-1]) if model.parameters.any() else model
        step, shift, promise = _scoring_step(model, scoring, mixture.error_step)
        step *= promise > sums.worth
        if step.any():
            model = replace(model, parameters=np.clip(model.parameters + step, *model.bounds))
            variance, gain = variance * np.exp(shift), gain + promise
    moving = gain > sums.worth
    anchor = replace(mixture, anchor=None) if model.terms.student == () else mixture.anchor
    return replace(
        mixture,
        errors=model,
        variance=float(variance),
        error_step=step if moving else None,
        anchor=anchor,
    )


def _scoring_step(
    model: ErrorModel, scoring: Array, last: Array | None
) -> tuple[Array, float, float]:
    """The step, the change in log σ² that must go with it, and the gain that it promises.

    The M-step has moved σ² already, so that is profiled out. A step that turns back on the last
    is at most half as long, since the information is only the model's, and may be too small.
    """
    along = scoring[0, 1:-1] / scoring[0, 0]
    reduced, penalty = scoring[1:, 1:] - np.outer(along, scoring[0, 1:]), model.penalty
    gradient = reduced[:, -1] - penalty @ model.parameters
    free = np.where(gradient < 0, *(model.parameters != model.bounds))
    information = (reduced[:, :-1] + penalty) * np.outer(free, free) + np.eye(len(free)) / 2
    step, reach = np.linalg.solve(information, gradient * free), _LONGEST_STEP
    if last is not None and gradient @ last < 0:
        reach = min(reach, np.abs(last).max() / 2)
    step /= max(np.abs(step).max() / reach, 1)
    return step, float(-along @ step), float(gradient @ step / 2)


@dataclass(frozen=True)
class ErrorCurves:
    """See `Curves`. ``plain`` has the rows as they were given."""

    plain: GaussianCurves
    layout: Layout
    start: ErrorModel
    searching: bool
    _whitened: dict[bytes, tuple[Whitening, GaussianCurves, Array]] = field(
        default_factory=dict, init=False
    )

    @property
    def rows(self) -> Rows:
        return self.plain.rows

    @property
    def prior(self) -> Prior:
        return self.plain.prior

    def precise(self) -> Self:
        return self

    def select(self, chosen: Array) -> Self:
        layout = self.layout.select(np.isin(self.rows.subject, chosen))
        return replace(self, plain=self.plain.select(chosen), layout=layout)

    def first_guess(self, tuning: Array) -> Mixture:
        scales = np.ones(1) if self.start.terms.by_cluster else None
        return replace(self.plain.first_guess(tuning), errors=self.start, scales=scales)

    def log_density(self, mixture: Mixture) -> Array:
        _, curves, row_precision = self._at(mixture)
        model, rows = self._model(mixture), curves.statistics.nobs
        distance, log_density = curves.distances(mixture)
        if mixture.scales is not None:
            distance /= mixture.scales[:, None]
            log_density = log_density - np.log(mixture.scales)[:, None] * rows / 2
        if model.df is not None and model.terms.student:
            return log_density + log_kernel(distance, rows, model.df)
        if model.df is not None:
            log_density = log_density + self.rows.by_subject(log_excess(row_precision, 1, model.df))
        return log_density - distance / 2

    def log_noise(self, background: Mixture) -> Array:
        return self._at(background)[1].log_noise(background)

    def weigh(self, mixture: Mixture, weights: Array) -> Sums:
        return self._at(mixture)[1].weigh(mixture, weights, self._precision(mixture)[1])

    def spread_sums(self, mixture: Mixture, weights: Array) -> ErrorSums:
        """The search's one cluster of all keeps its errors plain.

        Otherwise they would absorb the very differences that the chains are to start from.
        """
        model, frequency = self._model(mixture), weights.sum(axis=0)
        whitening, curves, row_precision = self._at(mixture)
        (distance, precision), count = self._precision(mixture), frequency.sum()
        worth = count * (_WORTH_SEARCHING if self.searching else _WORTH)
        sums = ErrorSums(worth, count, count)
        if model.df is not None and model.terms.student:
            k, i = np.nonzero(weights > 1e-3)
            w, scale = weights[k, i], 1 if mixture.scales is None else mixture.scales[k]
            slope, curvature = df_slopes(distance[k, i], self.rows.lengths[i], model.df, w)
            sums = ErrorSums(worth, w.sum(), float(w @ (precision[k, i] * scale)), slope, curvature)
        free = len(model.parameters) and not (self.searching and mixture.K == 1)
        if not free and model.terms.student != ():
            return sums
        moments = self._moments(mixture, curves, weights, precision)
        by_row = frequency[self.rows.subject]
        if model.df is not None and model.terms.student == ():
            squares = np.vecdot(moments, moments) * whitening.weight / row_precision
            slope, curvature = df_slopes(squares / np.maximum(by_row, 1e-9), 1, model.df, by_row)
            sums = ErrorSums(worth, by_row.sum(), by_row @ row_precision, slope, curvature)
        return replace(sums, scoring=whitening.slopes(moments, by_row)) if free else sums

    def scores(self, mixture: Mixture, labels: Array) -> tuple[Array, Array]:
        """A loud subject is scaled down, so that its score varies no more than the others'."""
        whitening, curves, _ = self._at(mixture)
        (errors,), _ = self._errors(mixture, curves, labels[None])
        precision = self._precision(mixture)[1][labels, np.arange(len(labels))]
        errors *= np.sqrt(precision)[self.rows.subject]
        return whitening.precision_times(errors), whitening.apply(errors) / np.sqrt(
            mixture.variance
        )

    def misfit(self, mixture: Mixture, labels: Array) -> Array:
        own = labels, np.arange(len(labels))
        return self._at(mixture)[1].misfit(mixture, labels) * self._precision(mixture)[1][own]

    def whitened(self, mixture: Mixture) -> GaussianCurves:
        return self._at(mixture)[1]

    def _model(self, mixture: Mixture) -> ErrorModel:
        return mixture.errors or self.start

    def _precision(self, mixture: Mixture) -> tuple[Array, Array]:
        """The distances, where they matter, and the precisions of subjects in clusters: (K, n)."""
        model, curves = self._model(mixture), self._at(mixture)[1]
        scales = np.ones(mixture.K) if mixture.scales is None else mixture.scales
        precision = np.broadcast_to(1 / scales[:, None], (mixture.K, self.rows.subjects))
        if model.df is None or not model.terms.student:
            return precision, precision
        if mixture.anchor is not None:
            distance = self._precision(mixture.anchor)[0]
        else:
            distance = curves.distances(mixture)[0] * precision
        return distance, precision * expected_precision(distance, curves.statistics.nobs, model.df)

    def _at(self, mixture: Mixture) -> tuple[Whitening, GaussianCurves, Array]:
        """The whitening, the whitened curves and the rows' own precisions. A few are kept."""
        model, anchor = self._model(mixture), mixture.anchor or mixture
        given = [model.parameters, anchor.coefficients if model.terms.student == () else ()]

        def work() -> tuple[Whitening, GaussianCurves, Array]:
            found = self._whiten(model, np.ones(len(self.rows.y)))
            for _ in range(_REWEIGHINGS if model.terms.student == () else 0):
                found = self._whiten(model, self._row_precision(anchor, *found))
            return found

        return remembered(self._whitened, given, work)

    def _whiten(
        self, model: ErrorModel, precision: Array
    ) -> tuple[Whitening, GaussianCurves, Array]:
        plain, rows = self.plain, replace(self.rows, weight=self.rows.weighted(precision))
        whitening = model.whitening(self.layout, rows)
        curves = GaussianCurves.of(
            whitening.rows(rows), plain.prior, plain.y_scale, plain.negligible
        )
        return whitening, curves, precision

    def _row_precision(
        self, mixture: Mixture, whitening: Whitening, curves: GaussianCurves, precision: Array
    ) -> Array:
        """One E-step for the rows' own scales, which hold whatever the subject's cluster is."""
        labels = curves.log_density(mixture).argmax(axis=0)
        weights = 1.0 * (labels == np.arange(mixture.K)[:, None])
        scales = np.ones(weights.shape) / (1 if mixture.scales is None else mixture.scales[:, None])
        moments = self._moments(mixture, curves, weights, scales, likeliest=1)
        squares = np.vecdot(moments, moments) * whitening.weight / precision
        return expected_precision(squares, 1, self._model(mixture).df or 1)

    def _errors(
        self, mixture: Mixture, curves: GaussianCurves, labels: Array
    ) -> tuple[Array, Array]:
        """y − μ − Zb (J, N) in each subject's clusters ``labels`` (J, n), and M in the first."""
        rows, root = self.rows, self.prior.root(mixture.tuning)
        effects, conditional, _ = predict_effects(
            curves.statistics, root, mixture.coefficients, labels
        )
        errors = rows.y - (mixture.coefficients @ rows.x.T)[labels[:, rows.subject], rows.point]
        errors -= np.einsum("jq,ljq->lj", self._z, effects.take(rows.subject, axis=1))
        return errors, conditional[labels[0], curves.statistics.pattern]

    def _moments(
        self,
        mixture: Mixture,
        curves: GaussianCurves,
        weights: Array,
        precision: Array,
        likeliest: int = _LIKELIEST,
    ) -> Array:
        """F (N, ·), where FF' is Σ_k w E(u εε') / σ²: residuals, and then the doubt about b."""
        labels, subject = np.argsort(-weights, axis=0, kind="stable")[:likeliest], self.rows.subject
        errors, conditional = self._errors(mixture, curves, labels)
        share, frequency = np.take_along_axis(weights, labels, 0), weights.sum(axis=0)
        share *= frequency / np.maximum(share.sum(axis=0), 1e-300) / mixture.variance
        errors *= np.sqrt(share * np.take_along_axis(precision, labels, 0))[:, subject]
        doubt = matvec(square_root(conditional * frequency[:, None, None]).mT[subject], self._z)
        return np.hstack([errors.T, doubt])

    @cached_property
    def _z(self) -> Array:
        return self.rows.z[self.rows.point]
