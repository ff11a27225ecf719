"""Metropolis steps for a batch of independent blocks of parameters.

A proposal leaves a multivariate t invariant, which the warm-up fits to each block's posterior.
Where the fit is good the proposal forgets the current point, and draws are nearly independent.
Where it is poor the step shrinks towards a random walk.
"""

from collections.abc import Callable

import numpy as np

from ssanova.core import Array, matvec

# Degrees of freedom of the t proposal, whose heavy tails cover the posterior's.
_FREEDOM = 4.0
# The acceptance rate aimed at, near the best for a random walk.
_ACCEPTANCE = 0.2
# Steps of the warm-up between fits of the proposal to the path.
_REFIT_EVERY = 30
# A warm-up is too short to learn the covariance of more parameters than this.
_MOST_LEARNT = 15
# No parameter is proposed further from the centre than this, so that none overflows.
_REACH = 200.0


class Walker:
    """For B blocks of d parameters, from a first ``centre`` (B, d) and ``covariance`` (B, d, d)."""

    def __init__(self, centre: Array, covariance: Array, rng: np.random.Generator) -> None:
        self._rng, self._log_step = rng, np.zeros(len(centre))
        self._first, self._path = covariance, list[Array]()
        self._shape(centre, covariance)

    def step(
        self, x: Array, value: Array, target: Callable[[Array], Array], warming: bool
    ) -> tuple[Array, Array]:
        """The next point, and which blocks moved (B,). ``value`` is the log ``target`` at x."""
        rng, (B, d), step = self._rng, x.shape, np.exp(self._log_step)[:, None]
        here = matvec(self._inverse, x - self._centre)
        spread = _FREEDOM + np.vecdot(here, here)
        noise = rng.standard_normal((B, d))
        noise *= np.sqrt(spread / rng.chisquare(_FREEDOM + d, B))[:, None]
        there = np.sqrt(1 - step**2) * here + step * noise
        offset = matvec(self._root, there)
        proposal = self._centre + np.clip(offset, -_REACH, _REACH)
        with np.errstate(invalid="ignore"):
            gain = target(proposal) - value
        gain += (_FREEDOM + d) / 2 * np.log((_FREEDOM + np.vecdot(there, there)) / spread)
        moved = (gain > -rng.exponential(size=B)) & (np.abs(offset) < _REACH).all(axis=1)
        x = np.where(moved[:, None], proposal, x)
        if warming:
            self._learn(x, moved)
        return x, moved

    def _learn(self, x: Array, moved: Array) -> None:
        """The step at every call, and now and then the t, from the later part of the path."""
        self._path.append(x)
        rate = 2 / np.sqrt(len(self._path) + 10)
        self._log_step = np.minimum(self._log_step + rate * (moved - _ACCEPTANCE), 0)
        if len(self._path) % _REFIT_EVERY:
            return
        path, d = np.stack(self._path[len(self._path) // 4 :], axis=1), x.shape[1]
        centre, moves = path.mean(axis=1), np.diff(path, axis=1).any(axis=2).sum(axis=1)
        spread = (path - centre[:, None]).mT @ (path - centre[:, None]) / path.shape[1]
        trust = (moves / (moves + d) * (d <= _MOST_LEARNT))[:, None, None]
        self._shape(centre, trust * spread + (1 - trust) * self._first)

    def _shape(self, centre: Array, covariance: Array) -> None:
        self._centre, self._root = centre, np.linalg.cholesky(covariance)
        self._inverse = np.linalg.inv(self._root)
