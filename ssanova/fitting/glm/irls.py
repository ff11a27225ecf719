"""Penalised IRLS: the mode of the likelihood and the penalty, at given tuning parameters."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ssanova.core import Array, Chunks
from ssanova.families.family import Family
from ssanova.families.nuisance import newton_step
from ssanova.fitting.glm.nuisance import Profile
from ssanova.fitting.glm.working import Step, Working, deviance_of, linearised
from ssanova.fitting.solver.prior import Prior
from ssanova.fitting.solver.products import Need
from ssanova.fitting.solver.rows import Rows
from ssanova.fitting.solver.solve import Solution
from ssanova.fitting.solver.statistics import Sums

# Squared lengths of a step, in standard errors. The criteria are differenced, so the mode must be
# exact; but a step that is short and no shorter than the last is rounding error.
_EXACT = 1e-13
_SHORT = 1e-7
# Newton's method takes a handful of steps, unless there is no mode.
_MAX_STEPS = 100
# By then a step is lost in rounding.
_MAX_HALVINGS = 30
# In the logarithm of a parameter beside η, which the next step in η must be able to follow.
_LONGEST_STEP = 0.5


@dataclass(frozen=True)
class Mode:
    """A solved working problem. Once IRLS has converged, it is the penalised likelihood's mode."""

    family: Family
    working: Chunks[Working]
    steps: Chunks[Step]
    solution: Solution
    converged: bool = False

    @classmethod
    def of(
        cls, family: Family, working: Chunks[Working], prior: Prior, tuning: Array, need: Need
    ) -> "Mode":
        solution = Solution(working.sum(Working.products, prior, tuning, need), prior, tuning)
        steps = working.map(Working.step, solution.coefficients[0], prior.root(tuning))
        return cls(family, working, steps, solution)

    @property
    def rows(self) -> float:
        return float(self.solution.rows[0])

    @property
    def sums(self) -> Chunks[Sums]:
        return self.working.map(Working.reduced)

    @cached_property
    def deviance(self) -> float:
        return self.steps.sum(Step.deviance, self.family)

    @cached_property
    def measures(self) -> Array:
        return self.steps.sum(Step.measures)

    @property
    def effects_penalty(self) -> float:
        """Σ b'D⁻¹b over the subjects."""
        return float(self.measures[2])

    @property
    def penalty(self) -> float:
        return float((self.solution.penalised - self.solution.quadratic)[0]) + self.effects_penalty

    @property
    def rough_scale(self) -> float:
        """The dispersion, well enough to set tolerances by."""
        if not self.family.distribution.has_dispersion:
            return 1.0
        return max(self.deviance + self.penalty, 1e-12 * self.measures[3]) / self.rows

    def with_information(self, observed: bool = False) -> "Mode":
        """The same mode, with the expected curvature as the weights, and with its trace.

        With ``observed``, the curvature stays as it is, if it is nowhere negative.
        """
        solution, family = self.solution, self.family
        observed = observed and not self.steps.sum(Step.count_convex, family)
        if family.has_usual_link and family.distribution.random_curvature and not observed:
            working = self.steps.map(Step.linearised, family, 1.0, True)
        elif len(solution.products.g2):
            return self
        else:
            working = self.working
        mode = Mode.of(family, working, solution.prior, solution.tuning, Need.ALL)
        return replace(mode, converged=self.converged)


@dataclass(frozen=True)
class IRLS:
    """With a ``largest_nuisance``, the parameters beside η are at their maximum likelihood too."""

    rows: Chunks[Rows]
    prior: Prior
    need: Need = Need.FIT
    largest_nuisance: float | None = None

    def mode(self, family: Family, working: Chunks[Working], tuning: Array) -> Mode:
        """Newton's method from ``working``, at the tuning parameters (1, d)."""
        penalty, last = None, np.inf
        for _ in range(_MAX_STEPS):
            mode = Mode.of(family, working, self.prior, tuning, self.need)
            sound = np.isfinite(mode.deviance)
            length = mode.measures[0] / mode.rough_scale if sound else np.inf
            if penalty is None and length > 1 and not self._beats_nothing(mode):
                if np.isinf(self.rows.sum(deviance_of, family)):
                    break
                working, penalty = self.rows.map(linearised, family), 0.0
                continue
            if penalty is None or length < _SHORT:
                share, penalty = 1.0, mode.penalty
            else:
                share, penalty = _halve(mode, penalty)
            family, moved = self._next_family(mode, share)
            length += moved
            if length < _EXACT or last <= length < 100 * _SHORT:
                return replace(mode, converged=True)
            if not share:
                break
            working, last = mode.steps.map(Step.linearised, family, share), length
        return mode

    def _beats_nothing(self, mode: Mode) -> bool:
        """A start's penalty is not known, so the first step must beat coefficients of zero."""
        return mode.deviance + mode.penalty < self.rows.sum(deviance_of, mode.family)

    def _next_family(self, mode: Mode, share: float) -> tuple[Family, float]:
        """After a whole step in η, one in the parameters beside it, and its squared length."""
        family = mode.family
        if self.largest_nuisance is None or share < 1:
            return family, 0.0
        profile = Profile.of(family, mode.steps, mode.solution)
        bounds = 0.0, self.largest_nuisance
        values, length = newton_step(
            family.nuisance, profile.slope, profile.curvature, bounds, _LONGEST_STEP
        )
        return family.with_nuisance(values), length


def _halve(mode: Mode, first_penalty: float) -> tuple[float, float]:
    """The share of the step that lowers the penalised deviance, and the penalty there.

    Along the step the penalty is a parabola, known by its two ends and its slope at the last.
    """
    last_penalty, slope = mode.penalty, mode.measures[1]
    bend = first_penalty - last_penalty + slope
    before = mode.steps.sum(Step.deviance, mode.family, 0.0) + first_penalty
    for share in 0.5 ** np.arange(_MAX_HALVINGS):
        penalty = last_penalty - slope * (1 - share) + bend * (1 - share) ** 2
        deviance = (
            mode.deviance if share == 1 else mode.steps.sum(Step.deviance, mode.family, share)
        )
        if deviance + penalty <= before * (1 + 1e-11):
            return share, penalty
    return 0.0, first_penalty
