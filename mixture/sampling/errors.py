"""The errors' part of a sweep: their parameters, and the scales of Student's subjects or rows."""

from dataclasses import replace

import numpy as np

from mixture.components.errors import ErrorCurves, errors_of, with_errors
from mixture.components.gaussian import GaussianCurves
from mixture.components.parameters import Mixture
from mixture.sampling.clusters import Clusters
from mixture.sampling.metropolis import Walker
from ssanova.core import Array, matvec, square_root
from ssanova.design import ErrorModel
from ssanova.fitting import DF_BOUNDS, Sums, log_kernel, predict_effects

# The prior standard deviation of a correlation's parameters, on their working scales.
_PROCESS_SPREAD = 3.0
# Metropolis steps in a sweep.
_MOST_STEPS = 3
# Student's degrees of freedom are log-normal.
_DF_MEDIAN = 8.0
_DF_SPREAD = 1.5


class Errors:
    """Independent, and of one variance: there is nothing to draw."""

    def __init__(self, curves: GaussianCurves) -> None:
        self._curves, self.values = curves, np.empty(0)

    def draw(self, clusters: Clusters, labels: Array, warming: bool) -> None:
        """New parameters, given the labels (n,), in which K stands for the noise."""

    def log_density(self, mixture: Mixture) -> Array:
        return self._curves.log_density(mixture)

    def sums(self, mixture: Mixture, members: Array) -> Sums:
        return self._curves.weigh(mixture, members)


class ModelledErrors(Errors):
    """``values`` are the model's parameters, and then any log degrees of freedom.

    They move together with the error variance, and with the subjects' scales integrated out. The
    rows' scales cannot be, so they are drawn, and then count as weights in a normal model.
    """

    def __init__(self, curves: ErrorCurves, clusters: Clusters, rng: np.random.Generator) -> None:
        model = errors_of(clusters.mixture()).model
        self._given, self._weighted, self._model, self._rng = curves, curves, model, rng
        self._by_row, self._count = model.terms.student == (), len(model.parameters)
        self.values = np.append(model.parameters, [] if model.df is None else np.log(model.df))
        self._free = len(self.values) - self._by_row
        process = np.arange(self._count) >= len(model.centre)
        self._penalty = model.penalty + np.diag(process / _PROCESS_SPREAD**2)
        self._walker = Walker(self._point(clusters), np.linalg.inv(self._information())[None], rng)
        self._df_walker = (
            Walker(self.values[None, -1:], np.full((1, 1, 1), 0.1), rng) if self._by_row else None
        )

    def draw(self, clusters: Clusters, labels: Array, warming: bool) -> None:
        if self._by_row:
            self._draw_rows(clusters.mixture(), labels, warming)
        for _ in range(min(self._free, _MOST_STEPS)):
            self._step(clusters, labels, warming)

    def _step(self, clusters: Clusters, labels: Array, warming: bool) -> None:
        members, point = np.flatnonzero(labels < len(clusters.x)), self._point(clusters)

        def unpacked(proposal: Array) -> tuple[Array, Array]:
            x = clusters.x.copy()
            x[:, -1] += proposal[0, 0] - point[0, 0]
            return x, np.append(proposal[0, 1:], self.values[self._free :])

        def target(proposal: Array) -> Array:
            x, values = unpacked(proposal)
            log_prior = self._log_prior(values) + clusters.priors.of_errors(x[:, -1]).sum()
            if log_prior < -1e6:
                return np.array([-np.inf])
            mixture = with_errors(clusters.mixture(x), model=self._at(values))
            tried.append(self._weighted.under(mixture))
            own = tried[-1].log_density(mixture)[labels[members], members]
            return log_prior + own.sum(keepdims=True)

        tried = list[ErrorCurves]()
        moved, accepted = self._walker.step(point, target(point), target, warming)[:2]
        self._weighted = tried[-1] if accepted.all() else tried[0]
        clusters.x, self.values = unpacked(moved)

    def log_density(self, mixture: Mixture) -> Array:
        curves, mixture = self._under(mixture)
        return curves.log_density(mixture)

    def sums(self, mixture: Mixture, members: Array) -> Sums:
        curves, mixture = self._under(mixture)
        df, labels = errors_of(mixture).model.df, members.argmax(axis=0)
        if df is None:
            return curves.whitened(mixture).curves.weigh(mixture, members)
        distance = curves.distances(mixture)[labels, np.arange(len(labels))]
        own = self._rng.chisquare(df + curves.freedom(mixture)) / (df + distance)
        ones = np.ones(members.shape)
        return curves.weigh_scaled(mixture, members, own * ones, ones)

    def _under(self, mixture: Mixture) -> tuple[ErrorCurves, Mixture]:
        """The curves and the mixture, both at the present values."""
        mixture = with_errors(mixture, model=self._at(self.values))
        self._weighted = self._weighted.under(mixture)
        return self._weighted, mixture

    def _draw_rows(self, mixture: Mixture, labels: Array, warming: bool) -> None:
        """The random effects; then, from the errors that they leave, ν and the rows' scales."""
        assert self._df_walker is not None
        rows, rng, model = self._given.rows, self._rng, self._at(self.values)
        in_noise, labels = (labels == mixture.K)[rows.subject], labels % mixture.K
        weighted, mixture = self._under(mixture)
        curves = weighted.whitened(mixture).curves
        root = curves.prior.root(mixture.tuning)
        variance = mixture.variance * mixture.scales[labels]
        effects, conditional, _ = predict_effects(
            curves.statistics, root, mixture.coefficients, labels
        )
        roots = square_root(
            conditional[labels, curves.statistics.pattern] * variance[:, None, None]
        )
        effects = effects + matvec(roots, rng.standard_normal(effects.shape))
        errors = rows.y - (mixture.coefficients @ rows.x.T)[labels[rows.subject], rows.point]
        errors -= np.vecdot(rows.z[rows.point], effects[rows.subject])
        weight = model.whitening(self._given.layout, rows).weight
        squares = errors**2 * weight / variance[rows.subject]

        def target(log_df: Array) -> Array:
            log_prior = self._log_prior(np.append(self.values[:-1], log_df))
            df = np.clip(np.exp(log_df[0, 0]), *DF_BOUNDS)
            return log_prior + log_kernel(squares[~in_noise], 1, df).sum(keepdims=True)

        log_df = self.values[None, -1:]
        log_df = self._df_walker.step(log_df, target(log_df), target, warming)[0]
        self.values, df = np.append(self.values[:-1], log_df), np.exp(log_df[0, 0])
        precision = rng.chisquare(df + ~in_noise) / (df + squares * ~in_noise)
        reweighed = replace(rows, weight=rows.weighted(np.maximum(precision, 1e-12)))
        self._weighted = replace(self._given, plain=replace(self._given.plain, rows=reweighed))

    def _at(self, values: Array) -> ErrorModel:
        """The model that the densities take, in which the rows' scales are weights."""
        model = replace(self._model, parameters=values[: self._count])
        if self._by_row:
            return replace(model, df=None, terms=replace(model.terms, student=None))
        return model if model.df is None else replace(model, df=float(np.exp(values[-1])))

    def _point(self, clusters: Clusters) -> Array:
        return np.append(clusters.x[:, -1].mean(), self.values[: self._free])[None]

    def _log_prior(self, values: Array) -> float:
        parameters, log_df = np.split(values, [self._count])
        (least, most), df = self._model.bounds, np.exp(log_df)
        inside = (least <= parameters + 1e-9).all() and (parameters - 1e-9 <= most).all()
        if not inside or (np.abs(df - np.clip(df, *DF_BOUNDS)) > 1e-6).any():
            return -np.inf
        of_df = ((log_df - np.log(_DF_MEDIAN)) ** 2).sum() / _DF_SPREAD**2
        return -float(parameters @ self._penalty @ parameters + of_df) / 2

    def _information(self) -> Array:
        """About log σ² and the free values, as if the means and the random effects were known."""
        rows, known = self._given.rows, 1 + self._count
        whitening, ones = self._model.whitening(self._given.layout, rows), np.ones(len(rows.y))
        information = np.eye(1 + self._free) * (1 + rows.subjects / (self._model.df or 1) ** 2)
        information[:known, :known] = whitening.slopes(ones[:, None], ones)[:, :-1]
        information[1:known, 1:known] += self._penalty
        return information
