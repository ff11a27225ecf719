"""The scores that choose the tuning parameters.

Each is minimised as a *loss* on the scale of a negative log-likelihood, so that one tolerance
serves them all.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ssanova.core import Array
from ssanova.fitting.solver.products import Need
from ssanova.fitting.solver.solve import Solution


@dataclass(frozen=True)
class Criterion(ABC):
    """``alpha`` multiplies the trace. ``variance`` is σ², where that is taken as known."""

    alpha: float = 1.0
    variance: float = 1.0
    log_null_gram: float = 0.0  # log|S'S|, a constant in REML's score
    need: ClassVar[Need] = Need.ALL

    @abstractmethod
    def loss(self, fit: Solution) -> Array:
        """(K,), infinite where the score is undefined."""

    @abstractmethod
    def slopes(self, fit: Solution) -> Array:
        """The derivatives of the loss: (K, d)."""

    def score(self, fit: Solution) -> Array:
        """The score as it is usually written, in squared units of y: (K,)."""
        raise NotImplementedError

    def scale(self, fit: Solution) -> Array:
        """The estimate of σ² that goes with the score: (K,)."""
        raise NotImplementedError


class GCV(Criterion):
    """Generalised cross-validation: (RSS / N) / (1 − α tr A / N)²."""

    def loss(self, fit: Solution) -> Array:
        return np.where(self._slack(fit) > 0, fit.rows / 2 * np.log(self.score(fit)), np.inf)

    def slopes(self, fit: Solution) -> Array:
        by_rss, by_trace = fit.rows / 2 / fit.rss, self.alpha / self._slack(fit)
        return by_rss[:, None] * fit.rss_slopes + by_trace[:, None] * fit.trace_slopes

    def score(self, fit: Solution) -> Array:
        return fit.rss / fit.rows / self._slack(fit) ** 2

    def scale(self, fit: Solution) -> Array:
        return fit.rss / (fit.rows - fit.trace)

    def _slack(self, fit: Solution) -> Array:
        slack = 1 - self.alpha * fit.trace / fit.rows
        return np.where(slack > 1e-6, slack, -1)


class CorrelatedGCV(GCV):
    """Han and Gu's form for whitened rows: log(RSS / N) + 2 α tr A / (N − tr A)."""

    def loss(self, fit: Solution) -> Array:
        left = fit.rows - fit.trace
        loss = np.log(fit.rss / fit.rows) / 2 + self.alpha * fit.trace / np.maximum(left, 1e-6)
        return np.where(left > 1e-6, fit.rows * loss, np.inf)

    def slopes(self, fit: Solution) -> Array:
        by_rss, by_trace = fit.rows / 2 / fit.rss, self.alpha / (1 - fit.trace / fit.rows) ** 2
        return by_rss[:, None] * fit.rss_slopes + by_trace[:, None] * fit.trace_slopes

    def score(self, fit: Solution) -> Array:
        return np.exp(2 * self.loss(fit) / fit.rows)


@dataclass(frozen=True)
class REML(Criterion):
    """The restricted likelihood. With σ² ``profiled`` out, it is Wahba's generalised one."""

    profiled: bool = True
    need = Need.LIKELIHOOD

    def loss(self, fit: Solution) -> Array:
        if not self.profiled:
            return (fit.penalised / self.variance + fit.log_determinant) / 2
        return (self._freedom(fit) * np.log(fit.penalised) + fit.log_determinant) / 2

    def slopes(self, fit: Solution) -> Array:
        return (fit.penalised_slopes / self.scale(fit)[:, None] + fit.log_determinant_slopes) / 2

    def score(self, fit: Solution) -> Array:
        """Wahba's M, which does not depend on how the null space is coded."""
        return np.exp((2 * self.loss(fit) - self.log_null_gram) / self._freedom(fit)) / fit.rows

    def scale(self, fit: Solution) -> Array:
        known = np.full(len(fit.tuning), self.variance)
        return fit.penalised / self._freedom(fit) if self.profiled else known

    def _freedom(self, fit: Solution) -> Array:
        return np.maximum(fit.rows - np.count_nonzero(~fit.prior.penalised), 1)


class CL(Criterion):
    """Mallows' unbiased estimate of risk, for a known σ²: (RSS + 2 α σ² tr A) / N."""

    def loss(self, fit: Solution) -> Array:
        return fit.rss / (2 * self.variance) + self.alpha * fit.trace

    def slopes(self, fit: Solution) -> Array:
        return fit.rss_slopes / (2 * self.variance) + self.alpha * fit.trace_slopes

    def score(self, fit: Solution) -> Array:
        return 2 * self.variance * self.loss(fit) / fit.rows

    def scale(self, fit: Solution) -> Array:
        return np.full(len(fit.tuning), self.variance)


@dataclass(frozen=True)
class Whitened(Criterion):
    """Another criterion, judging the mean alone: the random effects count among the errors.

    Random curves can stand in for any part of the mean, so the residuals that they leave say
    nothing of how smooth the mean should be.
    """

    inner: Criterion = field(kw_only=True)
    need = Need.LIKELIHOOD

    def loss(self, fit: Solution) -> Array:
        return self.inner.loss(fit.whitened)

    def slopes(self, fit: Solution) -> Array:
        return self.inner.slopes(fit.whitened)

    def score(self, fit: Solution) -> Array:
        return self.inner.score(fit.whitened)

    def scale(self, fit: Solution) -> Array:
        return self.inner.scale(fit.whitened)


CRITERIA: dict[str, type[Criterion]] = {"gcv": GCV, "reml": REML, "cl": CL}
