"""The scores that choose the tuning parameters of a penalised likelihood, from its mode.

As in `criteria`, each is minimised as a *loss* on the scale of a negative log-likelihood. Each
also names the Gaussian criterion that finds its start on a working problem.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ssanova.core import Array, Chunks
from ssanova.families.family import Family, LikelihoodFamily
from ssanova.fitting.glm.irls import Mode
from ssanova.fitting.glm.slopes import (
    predictor_variances,
    solved_with_slopes,
    through_predictor,
    weight_slopes,
)
from ssanova.fitting.glm.working import Step, reweighted, saturated_of
from ssanova.fitting.smoothing.criteria import CL, GCV, REML, Criterion
from ssanova.fitting.solver.products import Need
from ssanova.fitting.solver.rows import Rows
from ssanova.fitting.solver.statistics import Statistics, Sums


@dataclass(frozen=True)
class Score(ABC):
    """``alpha`` multiplies the cost of flexibility. ``variance`` is a dispersion taken as known."""

    rows: Chunks[Rows]
    family: Family
    alpha: float = 1.0
    variance: float = 1.0
    need: ClassVar[Need] = Need.ALL

    def chooses_dispersion(self, mode: Mode) -> bool:
        """Whether nu or the dispersion is chosen by this score, with the tuning parameters."""
        return False

    @property
    @abstractmethod
    def working_criterion(self) -> Criterion: ...

    @abstractmethod
    def loss(self, mode: Mode, scale: float) -> float: ...

    def slopes(self, mode: Mode, scale: float) -> Array | None:
        """The loss's slopes in the tuning parameters (d,), or None if it must be differenced."""
        return None

    @abstractmethod
    def score(self, mode: Mode, scale: float) -> float:
        """The score as it is reported."""

    def scale(self, mode: Mode, scale: float) -> float:
        """The dispersion to report, at a mode with its information: by default Pearson's."""
        if not self.family.distribution.has_dispersion:
            return 1.0
        freedom = max(mode.rows - float(mode.solution.trace[0]), 1e-6)
        return max(mode.steps.sum(_pearson) / freedom, 1e-6 * mode.rough_scale)

    @property
    def _free_variance(self) -> bool:
        """Whether a working problem's variance is unknown. Were a lifetime's taken as known, a
        rougher curve and a smaller spread would drive each other on."""
        spread = self.family.distribution.has_spread and self.family.size_estimated
        return self.family.distribution.has_dispersion or spread

    def _saturated(self, mode: Mode, scale: float = 1.0) -> float:
        return self.rows.sum(saturated_of, mode.family, scale)


class Laplace(Score):
    """Minus the log-likelihood, with every coefficient integrated out by Laplace's method."""

    need = Need.FIT

    def chooses_dispersion(self, mode: Mode) -> bool:
        return mode.family.size_estimated or mode.family.distribution.has_dispersion

    @property
    def working_criterion(self) -> Criterion:
        return REML() if self._free_variance else REML(profiled=False)

    def loss(self, mode: Mode, scale: float) -> float:
        flat = np.count_nonzero(~mode.solution.prior.penalised)
        volume = mode.solution.log_determinant[0] - flat * np.log(2 * np.pi * scale)
        return ((mode.deviance + mode.penalty) / scale + volume) / 2 - self._saturated(mode, scale)

    def slopes(self, mode: Mode, scale: float) -> Array | None:
        """The working problem's own, and what the weights add to the log determinant's."""
        if not mode.family.has_exact_curvature:
            return None
        solution = solved_with_slopes(mode.working, mode.solution)
        in_eta = mode.steps.map(_determinant_slopes, mode.family, solution.covariance[0])
        direct = solution.penalised_slopes[0] / scale + solution.log_determinant_slopes[0]
        return (direct + through_predictor(mode, solution, in_eta)) / 2

    def score(self, mode: Mode, scale: float) -> float:
        return self.loss(mode, scale)

    def scale(self, mode: Mode, scale: float) -> float:
        return scale


class Risk(Score):
    """The deviance plus 2 α φ tr A, for each row: Mallows' CL, or AIC, for a known dispersion."""

    @property
    def working_criterion(self) -> Criterion:
        return CL(self.alpha, self._known)

    def loss(self, mode: Mode, scale: float) -> float:
        loss = self.score(mode, scale) * mode.rows / (2 * self._known)
        return loss - self._saturated(mode) if self.family.size_estimated else loss

    def score(self, mode: Mode, scale: float) -> float:
        return (
            mode.deviance + 2 * self.alpha * self._optimism(mode.with_information())
        ) / mode.rows

    def scale(self, mode: Mode, scale: float) -> float:
        return self._known

    @property
    def _known(self) -> float:
        return self.variance if self.family.distribution.has_dispersion else 1.0

    def _optimism(self, mode: Mode) -> float:
        """How much better the log-likelihood is on these data than it would be on new ones."""
        return self._known * float(mode.solution.trace[0])


class CrossValidation(Risk):
    """The deviance of rows left out, to first order, as gss approximates it.

    For the Poisson one event is left out at a time (Gu and Wang, 2003), at a cost of Σ y Var(η).
    For the others the rows' leverages are replaced by their mean (Gu and Xiang, 2001).
    """

    def chooses_dispersion(self, mode: Mode) -> bool:
        """As in gss. The likelihood alone would take a flexible mean's fit for precision."""
        spread = mode.family.size_estimated and not mode.family.distribution.has_cuts
        return spread and mode.solution.prior.count > 0

    @property
    def _by_event(self) -> bool:
        return self.family.name == "poisson" and self.family.has_usual_link

    @cached_property
    def _total(self) -> float:
        return self.rows.sum(_total, self._by_event)

    @cached_property
    def _left_out(self) -> Chunks[tuple[Statistics, Sums]]:
        """Each row weighed by how often it is left out."""
        return self.rows.map(_weigh_left_out, self._by_event)

    @property
    def working_criterion(self) -> Criterion:
        return GCV(self.alpha) if self._free_variance else CL(self.alpha)

    def loss(self, mode: Mode, scale: float) -> float:
        if self.family.distribution.has_dispersion:
            return mode.rows / 2 * np.log(max(self.score(mode, scale), 1e-6 * mode.rough_scale))
        return super().loss(mode, scale)

    def slopes(self, mode: Mode, scale: float) -> Array | None:
        """For events, whose cost is tr PG with G = X' diag(y) X, and has the slope −tr PGP dH."""
        solution, prior = mode.solution, mode.solution.prior
        if not self._by_event or len(prior.of_products) or prior.knots is not None:
            return None
        cost = self.alpha * self._total / max(self._total - 1, 1)
        covariance = solution.covariance[0]
        sandwich = cost * covariance @ self._left_out.sum(_gram) @ covariance
        direct = solution.penalty[0] * np.diag(sandwich) @ prior.membership
        in_eta = mode.steps.map(_event_slopes, mode.family, sandwich)
        return direct + through_predictor(mode, solution, in_eta)

    def scale(self, mode: Mode, scale: float) -> float:
        return Score.scale(self, mode, scale)

    def _optimism(self, mode: Mode) -> float:
        variance = mode.steps.zip(self._left_out).sum(_total_variance, mode.solution.covariance[0])
        if self._by_event:
            return (variance - 1) * self._total / max(self._total - 1, 1)
        # Weights are numbers of trials or of cases, unless a dispersion gives them any scale.
        cases = mode.rows if self.family.distribution.has_dispersion else self._total
        freedom = max(cases, mode.rows) - float(mode.solution.trace[0])
        moment, square = mode.steps.sum(_slope_moments, mode.family)
        if self.family.name != "binomial":
            # Their expectations agree, but where y is precise the first, gss's, is mostly noise.
            moment = np.clip(moment, 0.8 * square, 1.25 * square)
        return variance * moment / freedom * self._barrier(mode) if freedom > 1e-6 else np.inf

    def _barrier(self, mode: Mode) -> float:
        """1, until the smooths take half of the spare rows that tell of an estimated spread.

        In a small sample the score has a false minimum at a curve through every point, with no
        spread at all. gss searches only near its start, and so seldom falls into it.
        """
        if not self.chooses_dispersion(mode):
            return 1.0
        penalised = mode.solution.prior.penalised
        spare = max(self._uncensored - np.count_nonzero(~penalised), 1)
        left = 1 - self.alpha * mode.solution.column_edf[0, penalised].sum() / spare
        return max(0.5 / left, 1) ** 2 if left > 0 else np.inf

    @cached_property
    def _uncensored(self) -> float:
        return self.rows.sum(_count_uncensored, self.family)


SCORES: dict[str, type[Score]] = {"gcv": CrossValidation, "reml": Laplace, "cl": Risk}


def _total(rows: Rows, by_event: bool) -> float:
    return float(rows.full_weight @ rows.y if by_event else rows.full_weight.sum())


def _count_uncensored(rows: Rows, family: Family) -> float:
    cases = np.maximum(rows.full_weight, 1)
    if isinstance(family, LikelihoodFamily):
        cases = cases * family.distribution.is_exact(rows.y)
    return float(cases.sum())


def _weigh_left_out(rows: Rows, by_event: bool) -> tuple[Statistics, Sums]:
    return reweighted(rows, rows.full_weight * rows.y if by_event else rows.full_weight)


def _total_variance(pair: tuple[Step, tuple[Statistics, Sums]], covariance: Array) -> float:
    return pair[0].total_variance(*pair[1], covariance)


def _gram(left_out: tuple[Statistics, Sums]) -> Array:
    return left_out[1].gram[0, :-1, :-1]


def _determinant_slopes(step: Step, family: Family, covariance: Array) -> Array:
    """Of the log determinant, in each row's η: (N,)."""
    return weight_slopes(step, family) * predictor_variances(step, covariance)


def _event_slopes(step: Step, family: Family, sandwich: Array) -> Array:
    """Of half the deviance plus the cost of the events left out, in each row's η: (N,)."""
    rows = step.origin.rows
    score = rows.full_weight * family.derivatives(rows.y, step.eta)[0]
    return -score - _determinant_slopes(step, family, sandwich)


def _pearson(step: Step) -> float:
    return float(step.origin.weight @ step.origin.residual**2)


def _slope_moments(step: Step, family: Family) -> Array:
    """Σ w y g u and Σ w u², where the log density's slope is u = g (y − μ)."""
    rows = step.origin.rows
    if isinstance(family, LikelihoodFamily):
        influence = family.distribution.influence(rows.y, step.eta, family.nuisance)
        return np.full(2, influence @ rows.full_weight)
    y, at_zero = rows.y, family.derivatives(np.zeros(1), step.eta)[0]
    slope = family.derivatives(y, step.eta)[0]
    # It is single trials that are left out, and those that count are the successes.
    own = family.derivatives(np.ones(1), step.eta)[0] if family.name == "binomial" else slope
    return np.array([(slope - at_zero) * own, slope**2]) @ rows.full_weight
