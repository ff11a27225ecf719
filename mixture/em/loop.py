"""The one loop of EM, its stopping rules, and its acceleration."""

from collections.abc import Callable
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np

from mixture.components.base import Component
from mixture.components.parameters import Mixture
from mixture.em.steps import Expectation, maximise
from ssanova.core import Array

S = TypeVar("S")
E = TypeVar("E")

# Passes. After so many with no new best, what still moves is rounding error.
_STALLED = 12


def run_em(
    start: S,
    e_step: Callable[[S], E],
    m_step: Callable[[S, E], S],
    stop: Callable[[S, E], bool],
    max_iter: int,
) -> tuple[S, E, bool]:
    """Up to ``max_iter`` M-steps, ending on an E-step. ``stop`` is shown every E-step, once.

    Returns the last mixture, its E-step, and whether ``stop`` ended the run.
    """
    mixture, expectation = start, e_step(start)
    for _ in range(max_iter):
        if stop(mixture, expectation):
            return mixture, expectation, True
        mixture = m_step(mixture, expectation)
        expectation = e_step(mixture)
    return mixture, expectation, stop(mixture, expectation)


class Patience(Generic[S]):
    """The paper's rule: stop once ``passes`` in a row have failed to beat the best so far."""

    def __init__(self, start: S, passes: int, tolerance: float) -> None:
        self.best, self.llf, self.trail = start, -np.inf, list[float]()
        self._passes, self._tolerance, self._stale = passes, tolerance, 0

    def __call__(self, mixture: S, expectation: tuple[Array, float]) -> bool:
        llf = expectation[1]
        self.trail.append(llf)
        self._stale = 0 if llf > self.llf + self._tolerance else self._stale + 1
        if llf > self.llf:
            self.best, self.llf = mixture, llf
        return self._stale >= self._passes


class Squarem:
    """An M-step that leaps along its last two steps, and falls back if the leap did worse.

    ``step`` and ``settled`` are the M-step and the stopping rule for `run_em`.
    """

    def __init__(self, component: Component, start: Mixture) -> None:
        self.trail, self._objectives = list[float](), list[float]()
        self._component, self._path, self._objective, self._reach = component, [start], -np.inf, 2.0
        self._fallback: Mixture | None = None  # where plain EM would be, just after a leap

    def settled(self, mixture: Mixture, sums: Expectation) -> bool:
        change = abs(self._penalised(mixture, sums) - self._objective)
        tolerance = self._component.tolerance * sums.shares.sum()
        earlier, recent = self._objectives[:-_STALLED], self._objectives[-_STALLED:]
        stalled = bool(earlier) and max(recent) < max(earlier) + tolerance
        return self._fallback is None and (change < tolerance or stalled)

    def step(self, mixture: Mixture, sums: Expectation, may_leap: bool = True) -> Mixture:
        objective, fallback = self._penalised(mixture, sums), self._fallback
        self._fallback = None
        if fallback is not None and not objective >= self._objective:
            self._path, self._reach = [fallback], max(self._reach / 4, 2)
            return fallback
        self.trail.append(sums.llf)
        self._objectives.append(objective)
        mixture, _ = maximise(self._component, mixture, sums)
        self._path, self._objective = [*([] if fallback else self._path), mixture], objective
        if len(self._path) == 3 and may_leap:
            self._path, self._fallback = [_leap(self._path, self._reach)], mixture
            self._reach *= 2
        return self._path[-1]

    def _penalised(self, mixture: Mixture, sums: Expectation) -> float:
        """The penalised log-likelihood, which is what EM raises."""
        penalty = self._component.prior.penalty(mixture.tuning)
        roughness = float((penalty * mixture.coefficients**2).sum() / (2 * mixture.variance))
        return sums.llf - roughness - (mixture.mixing.penalty if mixture.mixing else 0)


def _leap(path: list[Mixture], reach: float) -> Mixture:
    """Extrapolate three successive iterates, by at most ``reach`` (Varadhan and Roland, 2008)."""

    def differences(values: list[Array]) -> tuple[Array, Array]:
        return values[1] - values[0], values[2] - 2 * values[1] + values[0]

    def ahead(values: list[Array]) -> Array:
        step, bend = differences(values)
        return values[0] + 2 * length * step + length**2 * bend

    # The proportions set the length: they have no units, and move as slowly as the slowest mean.
    last, shares = path[-1], [each.proportions for each in path]
    step, bend = map(np.linalg.norm, differences(shares))
    length = np.clip(step / (bend + 1e-300), 1, reach)
    change = np.clip(ahead(list(np.log(shares))) - np.log(last.proportions), -2, 2)
    proportions = last.proportions * np.exp(change)
    effects = [each.mixing.effects for each in path if each.mixing]
    return replace(
        last,
        mixing=last.mixing and replace(last.mixing, effects=ahead(effects)),
        coefficients=ahead([each.coefficients for each in path]),
        proportions=proportions * (1 - last.noise) / proportions.sum(),
    )
