"""Gaussian clusters whose errors have a model, with parameters that all the clusters share.

The rows are whitened at the mixture's error parameters, and are then ordinary `GaussianCurves`.
A subject's own scale, and a cluster's, enter as precisions in the M-step's sums. The parameters
take one step of Fisher's scoring in a pass, and rest once such steps promise little.

Under ``student(id)`` the scale belongs to the errors. A subject's residuals fall into two
independent parts: that which its random effects could explain, such as its level, and the rest.
The rest is multivariate t, and the first part stays normal. Otherwise quiet subjects would set
their cluster's level, and an unusual level would pass for noise.
"""

from dataclasses import dataclass, field, replace
from typing import Self, cast

import numpy as np
import pandas as pd

from mixture.components.gaussian import GaussianComponent, GaussianCurves
from mixture.components.parameters import LastPass, Mixture, Nuisance
from ssanova.core import Additive, Array, matvec, square_root
from ssanova.design import DataChunk, Design, ErrorModel, LearntSums
from ssanova.families import newton_step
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
from ssanova.inference import errors_table

# Rows. A cluster's variance is drawn towards the common one as if by so many.
_PRIOR_ROWS = 4.0
# On the parameters' working scales, which are mostly logarithms.
_LONGEST_STEP = 1.5
# Log-likelihood for each subject. A step that promises less is not worth a new whitening.
_WORTH = 5e-5
_WORTH_IN_SEARCH = 5e-3
# Clusters. A subject's errors are judged against so many of its likeliest.
_LIKELIEST = 3
# E-steps that bring the rows' own scales near to rest, from equal ones.
_REWEIGHINGS = 3
# Degrees of freedom at which Student's t is as good as normal.
_STRICT_DF = 100.0


@dataclass(frozen=True, kw_only=True)
class ErrorParameters(Nuisance):
    """``leverage`` is the part of a member's distance that its cluster's mean has absorbed.

    Giving that back bounds a member's precision. Otherwise a small cluster's mean could pass
    through one member, whose scale would then shrink without end.
    """

    model: ErrorModel
    step: Array | None = None  # the last one, while the parameters still move
    scales: Array | None = None  # (K,) of var(cluster)
    leverage: Array | None = None  # (K,)
    whole_subjects: bool = False  # whether a subject's scale is that of its random effects too

    @property
    def cluster_scales(self) -> Array | None:
        return self.scales

    @property
    def is_robust(self) -> bool:
        return bool(self.model.terms.student)

    def strict(self) -> Self:
        return replace(self, model=replace(self.model, df=_STRICT_DF)) if self.is_robust else self

    def take(self, which: Array) -> Self:
        scales, leverage = (None if x is None else x[which] for x in (self.scales, self.leverage))
        return replace(self, scales=scales, leverage=leverage)


def errors_of(mixture: Mixture) -> ErrorParameters:
    return cast(ErrorParameters, mixture.nuisance)


def with_errors(mixture: Mixture, **changes: object) -> Mixture:
    return replace(mixture, nuisance=replace(errors_of(mixture), **changes))  # type: ignore[arg-type]


@dataclass(frozen=True)
class ErrorSums(Additive):
    """What moves the errors' parameters. Its units are the subjects or rows with own precisions."""

    worth: float  # the gain that is worth a step
    units: float
    precision: float  # the sum over the units
    df_slope: float = 0.0  # in log ν
    df_curvature: float = 0.0
    scoring: Array | None = None  # `Whitening.slopes`
    learnt: LearntSums | None = None  # for fpc()


class ErrorComponent(GaussianComponent):
    @property
    def model(self) -> ErrorModel:
        assert self.design.errors is not None
        return self.design.errors

    def nuisance_count(self, mixture: Mixture) -> float:
        own = mixture.K - 1 if mixture.has_cluster_scales else 0
        return super().nuisance_count(mixture) + errors_of(mixture).model.parameter_count + own

    def fitted_design(self, mixture: Mixture) -> Design:
        return replace(self.design, errors=errors_of(mixture).model)

    def nuisance_table(self, mixture: Mixture) -> pd.DataFrame:
        scale = mixture.variance * self.design.y_scale**2
        own = list(scale * mixture.scales) if mixture.has_cluster_scales else []
        return errors_table(errors_of(mixture).model, scale, own, self.design.basis.units)

    def _curves(self, chunk: DataChunk, searching: bool) -> "ErrorCurves":  # type: ignore[override]
        # Random curves leave no residual part, and a centred subject has no level.
        has_curves = any(part.shared for term in self.design.basis.random for part in term.parts)
        start = ErrorParameters(
            model=self.model,
            scales=np.ones(1) if self.model.terms.by_cluster else None,
            whole_subjects=bool(self.design.constraints) or has_curves,
        )
        plain = super()._curves(chunk, searching)
        return ErrorCurves(plain, self.model.layout(chunk), start, searching)

    def update(self, mixture: Mixture, fit: Solution, sums: ErrorSums | None) -> Mixture:
        before, mixture = mixture, super().update(mixture, fit, None)
        if mixture.nuisance.is_robust:
            if sums is None:
                # Plain EM would trade σ² against the subjects' scales for hundreds of passes.
                return replace(mixture, variance=before.variance)
            leverage = mixture.edf / np.maximum(fit.products.subjects, 1)
            mixture = with_errors(mixture, leverage=leverage)
        if mixture.has_cluster_scales:
            squares = mixture.scales * fit.quadratic + _PRIOR_ROWS * before.variance
            variances = squares / (np.maximum(fit.rows - mixture.edf, 0) + _PRIOR_ROWS)
            common = float(np.exp(np.average(np.log(variances), weights=fit.rows + 1e-9)))
            mixture = with_errors(replace(mixture, variance=common), scales=variances / common)
        if sums is None:
            return mixture
        mixture = _stepped(mixture, sums)
        return mixture if sums.learnt is None else self._relearnt(mixture, sums.learnt)

    def _relearnt(self, mixture: Mixture, learnt: LearntSums) -> Mixture:
        """With a new kernel, σ² changes its meaning. The other variances keep their sizes."""
        model = errors_of(mixture).model
        assert model.curves is not None
        curves = model.curves.updated(learnt)
        if curves.is_near(model.curves, learnt.series):
            return mixture
        variance = learnt.variance / learnt.series / self.design.y_scale**2
        tuning = mixture.tuning * np.where(self.prior.is_variance, mixture.variance / variance, 1)
        mixture = replace(mixture, variance=variance, tuning=tuning)
        return with_errors(mixture, model=replace(model, curves=curves), settled=False)


def _stepped(mixture: Mixture, sums: ErrorSums) -> Mixture:
    model, mean_precision = errors_of(mixture).model, sums.precision / sums.units
    # At the maximum the precisions average 1, and holding them to that speeds EM up greatly.
    variance, gain = mixture.variance / mean_precision, sums.units * np.log(mean_precision) ** 2
    if model.df is not None:
        df = newton_step(model.df, sums.df_slope, sums.df_curvature, DF_BOUNDS)[0].item()
        gain += sums.df_slope * np.log(df / model.df) / 2
        model = replace(model, df=df)
    step = np.zeros(len(model.parameters))
    if (scoring := sums.scoring) is not None and scoring.any():
        model = model.restiffened(scoring[1:, 1:-1]) if model.parameters.any() else model
        step, shift, promise = _scoring_step(model, scoring, errors_of(mixture).step)
        if promise > sums.worth:
            model = replace(model, parameters=np.clip(model.parameters + step, *model.bounds))
            variance, gain = variance * np.exp(shift), gain + promise
        else:
            step = np.zeros(len(step))
    settled = bool(gain <= sums.worth)
    mixture = replace(mixture, variance=float(variance))
    return with_errors(mixture, model=model, step=None if settled else step, settled=settled)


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
class Whitened:
    """A chunk's rows with independent errors, at some values of the errors' parameters."""

    model: ErrorModel
    whitening: Whitening
    curves: GaussianCurves
    row_precision: Array  # (N,) of student(), which the whitening includes


@dataclass(frozen=True)
class ErrorCurves:
    """See `Curves`. ``plain`` has the rows as they were given."""

    plain: GaussianCurves
    layout: Layout
    start: ErrorParameters
    searching: bool
    held: Whitened | None = None
    noise: Array | None = None  # `log_noise`, which stays the same throughout a fit
    _distances: LastPass = field(default_factory=LastPass, init=False)

    @property
    def rows(self) -> Rows:
        return self.plain.rows

    @property
    def prior(self) -> Prior:
        return self.plain.prior

    def under(self, mixture: Mixture) -> Self:
        model, held, noise = errors_of(mixture).model, self.held, self.noise
        if noise is None and mixture.background is not None:
            noise = self.log_noise(mixture.background)
        reweighings = 0 if model.terms.student != () else 1 if held else _REWEIGHINGS
        if held is None or not (reweighings or held.model.whitens_as(model)):
            held = self._whiten(model, np.ones(len(self.rows.y)))
        for _ in range(reweighings):
            held = self._whiten(model, self._row_precision(mixture, held))
        return replace(self, held=held, noise=noise)

    def precise(self) -> Self:
        """The rows' scales forget the path that EM took, since those of new subjects have none."""
        return replace(self, held=None) if self.start.model.terms.student == () else self

    def select(self, chosen: Array) -> Self:
        layout = self.layout.select(np.isin(self.rows.subject, chosen))
        return replace(self, plain=self.plain.select(chosen), layout=layout, held=None, noise=None)

    def first_guess(self, tuning: Array) -> Mixture:
        return replace(self.plain.first_guess(tuning), nuisance=self.start)

    def whitened(self, mixture: Mixture) -> Whitened:
        assert self.held is not None
        assert self.held.model.whitens_as(errors_of(mixture).model)
        return self.held

    def log_density(self, mixture: Mixture) -> Array:
        model, held = errors_of(mixture).model, self.whitened(mixture)
        distance, log_density = self._distances.at(mixture, self._split)
        if model.df is not None and model.terms.student:
            return log_density + log_kernel(distance, self.freedom(mixture), model.df)
        if model.df is not None:
            excess = log_excess(held.row_precision, 1, model.df)
            log_density = log_density + self.rows.by_subject(excess)
        return log_density - distance / 2

    def log_noise(self, background: Mixture) -> Array:
        if self.noise is not None:
            return self.noise
        own = replace(self, held=None).under(background)
        return own.whitened(background).curves.log_noise(background)

    def weigh(self, mixture: Mixture, weights: Array) -> Sums:
        of_clusters = np.broadcast_to(1 / mixture.scales[:, None], weights.shape)
        if not mixture.nuisance.is_robust:
            return self.whitened(mixture).curves.weigh(mixture, weights, of_clusters)
        return self.weigh_scaled(mixture, weights, self._precision(mixture), of_clusters)

    def weigh_scaled(
        self, mixture: Mixture, weights: Array, own: Array, of_clusters: Array
    ) -> Sums:
        """The sums at the subjects' ``own`` precisions, and at their clusters': (K, n) each."""
        curves, precision = self.whitened(mixture).curves, own * of_clusters
        sums = curves.weigh(mixture, weights, precision)
        if self._is_split(mixture):
            sums = curves.with_effects_at(sums, weights, of_clusters)
        if self._is_constant.any():
            lent = (weights * own) @ (self.freedom(mixture) * self._is_constant)
            sums.gram[:, -1, -1] += mixture.variance * lent
        return sums

    def nuisance_sums(self, mixture: Mixture, weights: Array) -> ErrorSums:
        """The search's one cluster of all keeps its errors plain.

        Otherwise they would absorb the very differences that the chains are to start from.
        """
        model, held = errors_of(mixture).model, self.whitened(mixture)
        frequency, own = weights.sum(axis=0), self._precision(mixture)
        count = frequency.sum()
        worth = count * (_WORTH_IN_SEARCH if self.searching else _WORTH)
        sums = ErrorSums(worth, count, count)
        if model.df is not None and model.terms.student:
            k, i = np.nonzero(weights > 1e-3)
            w, distance = weights[k, i], self.distances(mixture)[k, i]
            slope, curvature = df_slopes(distance, self.freedom(mixture)[i], model.df, w)
            sums = ErrorSums(worth, w.sum(), float(w @ own[k, i]), slope, curvature)
        is_pooled = self.searching and mixture.K == 1
        # A tempered covariance maximises nothing, so it stays as the search left it.
        if (
            model.curves is not None
            and not is_pooled
            and (self.searching or model.terms.power == 1 or model.curves.components is None)
        ):
            sums = replace(sums, learnt=self._learn_curves(mixture, weights, own))
        free = len(model.parameters) and not is_pooled
        if not free and model.terms.student != ():
            return sums
        moments = self._moments(mixture, held.curves, weights, own / mixture.scales[:, None])
        by_row = frequency[self.rows.subject]
        if model.df is not None and model.terms.student == ():
            squares = np.vecdot(moments, moments) * held.whitening.weight / held.row_precision
            slope, curvature = df_slopes(squares / np.maximum(by_row, 1e-9), 1, model.df, by_row)
            sums = ErrorSums(worth, by_row.sum(), by_row @ held.row_precision, slope, curvature)
        return replace(sums, scoring=held.whitening.slopes(moments, by_row)) if free else sums

    def scores(self, mixture: Mixture, labels: Array) -> tuple[Array, Array]:
        """A noisy subject is scaled down, so that its score varies no more than the others'."""
        held = self.whitened(mixture)
        (errors,), _ = self._errors(mixture, held.curves, labels[None])
        own = self._precision(mixture)[labels, np.arange(len(labels))]
        errors *= np.sqrt(own / mixture.scales[labels])[self.rows.subject]
        standardised = held.whitening.apply(errors) / np.sqrt(mixture.variance)
        return held.whitening.precision_times(errors), standardised

    def working_rows(self, mixture: Mixture, k: int) -> Rows:
        rows, own = self.whitened(mixture).curves.rows, self._precision(mixture)[k]
        if self._is_split(mixture):
            return replace(rows, weight=rows.weighted(own[rows.subject]))
        return replace(rows, precision=own)

    def misfit(self, mixture: Mixture, labels: Array) -> Array:
        own = labels, np.arange(len(labels))
        whole = self.whitened(mixture).curves.misfit(mixture, labels) / mixture.scales[labels]
        if not mixture.nuisance.is_robust:
            return whole
        scaled = self.distances(mixture)[own] - self.freedom(mixture) * self._is_constant
        return whole + (self._precision(mixture)[own] - 1) * scaled

    def distances(self, mixture: Mixture) -> Array:
        """The squared distances (K, n) to which a subject's own scale applies."""
        return self._distances.at(mixture, self._split)[0]

    def freedom(self, mixture: Mixture) -> Array:
        """The degrees of freedom (n,) of the `distances`."""
        curves = self.whitened(mixture).curves
        return curves.error_freedom if self._is_split(mixture) else curves.statistics.nobs

    def _is_split(self, mixture: Mixture) -> bool:
        errors = errors_of(mixture)
        return errors.is_robust and not errors.whole_subjects and self.rows.z.shape[1] > 0

    def _split(self, mixture: Mixture) -> tuple[Array, Array]:
        """The `distances`, and the log densities where those are zero: (K, n) each."""
        curves, scales = self.whitened(mixture).curves, mixture.scales[:, None]
        distance, log_density, of_effects = curves.distances(mixture, self._is_split(mixture))
        if of_effects is not None:
            distance = np.maximum(distance - of_effects, 0)
            log_density = log_density - of_effects / (2 * scales)
        if mixture.has_cluster_scales:
            distance /= scales
            log_density = log_density - np.log(scales) * curves.statistics.nobs / 2
        if mixture.nuisance.is_robust and self._is_constant.any():
            distance += self.freedom(mixture) * self._is_constant
        return distance, log_density

    @property
    def _is_constant(self) -> Array:
        """Such a subject shows no noise, so it is lent the typical amount: (n,).

        Its own scale would fall to zero, and take the common one down with it.
        """
        return self.plain.is_constant

    def _precision(self, mixture: Mixture) -> Array:
        """Each subject's own, in each cluster: (K, n)."""
        errors = errors_of(mixture)
        if errors.model.df is None or not errors.is_robust:
            return np.broadcast_to(1.0, (mixture.K, self.rows.subjects))
        leverage = 0 if errors.leverage is None else errors.leverage[:, None]
        distance = self.distances(mixture) + leverage
        return expected_precision(distance, self.freedom(mixture), errors.model.df)

    def _whiten(self, model: ErrorModel, precision: Array) -> Whitened:
        plain, rows = self.plain, replace(self.rows, weight=self.rows.weighted(precision))
        whitening = model.whitening(self.layout, rows)
        curves = GaussianCurves.of(
            whitening.rows(rows), plain.prior, plain.y_scale, plain.negligible
        )
        return Whitened(model, whitening, replace(curves, grams=whitening.grams(rows)), precision)

    def _learn_curves(self, mixture: Mixture, weights: Array, own: Array) -> LearntSums:
        """From each subject's residuals in its likeliest clusters, at its ``own`` precisions."""
        labels, rows = np.argsort(-weights, axis=0, kind="stable")[:_LIKELIEST], self.rows
        errors, _ = self._errors(mixture, self.whitened(mixture).curves, labels)
        effects = self._residuals(mixture, labels) - errors
        share = np.take_along_axis(weights / mixture.scales[:, None], labels, 0)
        root = self.plain.y_scale * np.sqrt(share)[:, rows.subject]
        precision = np.where(self._is_constant, 0, np.take_along_axis(own, labels, 0))
        errors *= root * np.sqrt(precision)[:, rows.subject]
        return errors_of(mixture).model.learn_curves(self.layout, rows, errors, effects * root)

    def _residuals(self, mixture: Mixture, labels: Array) -> Array:
        """y − μ (J, N) in each subject's clusters ``labels`` (J, n)."""
        rows = self.rows
        return rows.y - (mixture.coefficients @ rows.x.T)[labels[:, rows.subject], rows.point]

    def _row_precision(self, mixture: Mixture, held: Whitened) -> Array:
        """One E-step for the rows' own scales, which hold whatever the subject's cluster is."""
        labels = held.curves.log_density(mixture).argmax(axis=0)
        weights = 1.0 * (labels == np.arange(mixture.K)[:, None])
        precision = np.broadcast_to(1 / mixture.scales[:, None], weights.shape)
        moments = self._moments(mixture, held.curves, weights, precision, likeliest=1)
        squares = np.vecdot(moments, moments) * held.whitening.weight / held.row_precision
        return expected_precision(squares, 1, errors_of(mixture).model.df or 1)

    def _errors(
        self, mixture: Mixture, curves: GaussianCurves, labels: Array
    ) -> tuple[Array, Array]:
        """y − μ − Zb (J, N) in each subject's clusters ``labels`` (J, n), and M in the first."""
        rows, root = self.rows, self.prior.root(mixture.tuning)
        effects, conditional, _ = predict_effects(
            curves.statistics, root, mixture.coefficients, labels
        )
        errors, z = self._residuals(mixture, labels), rows.z[rows.point]
        errors -= np.einsum("jq,ljq->lj", z, effects.take(rows.subject, axis=1))
        return errors, conditional[labels[0], curves.statistics.pattern]

    def _moments(
        self,
        mixture: Mixture,
        curves: GaussianCurves,
        weights: Array,
        precision: Array,
        likeliest: int = _LIKELIEST,
    ) -> Array:
        """F (N, ·), where FF' is Σ_k w E(u εε') / σ²: residuals, and b's posterior variance."""
        labels, rows = np.argsort(-weights, axis=0, kind="stable")[:likeliest], self.rows
        errors, conditional = self._errors(mixture, curves, labels)
        share, frequency = np.take_along_axis(weights, labels, 0), weights.sum(axis=0)
        share *= frequency / np.maximum(share.sum(axis=0), 1e-300) / mixture.variance
        errors *= np.sqrt(share * np.take_along_axis(precision, labels, 0))[:, rows.subject]
        root = square_root(conditional * frequency[:, None, None])
        return np.hstack([errors.T, matvec(root.mT[rows.subject], rows.z[rows.point])])
