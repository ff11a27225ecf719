"""A quasi-Newton method for many small problems at once.

scipy's minimisers take one problem at a time. Here the problems, clusters or starts, share every
array operation, and each leaves the batch when it has converged.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ssanova.core import Array, matvec

# (x (k, d), which problems these are (k,)) -> (values (k,), gradients (k, d))
Objective = Callable[[Array, Array], tuple[Array, Array]]

# One long step can strand a parameter on a flat stretch.
_LONGEST_STEP = 1.0
_MAX_STEPS = 300
# A second start is not worth following if its value exceeds the first minimum's by this much.
_HOPELESS = 10.0


@dataclass(frozen=True)
class Minimum:
    x: Array  # (K, d)
    value: Array  # (K,)
    converged: Array  # (K,)

    def best(self) -> "Minimum":
        """The lowest, as a batch of one; the first of those that differ by rounding alone."""
        best = [int(np.argmax(self.value <= self.value.min() + 1e-6))]
        return Minimum(self.x[best], self.value[best], self.converged[best])


def minimise(
    objective: Objective, start: Array, bound: Array, tolerance: float, hessian: Array | None = None
) -> Minimum:
    """BFGS from ``start`` (K, d) within |x| ≤ ``bound`` (d,), until no step promises ``tolerance``.

    A problem whose value at the start is not finite stays there. A guess at the ``hessian``
    (K, d, d) saves d calls of the objective.
    """
    x, everyone = start.copy(), np.arange(len(start))
    value, gradient = objective(x, everyone)
    active = np.isfinite(value) & (x.shape[1] > 0)
    hessian = curvature(objective, x, gradient) if hessian is None else hessian.copy()
    reach = np.full(len(x), _LONGEST_STEP)
    for _ in range(_MAX_STEPS):
        step = _newton_step(x, gradient, hessian, bound, reach)
        promise = -np.vecdot(gradient, step)
        active &= promise > tolerance
        if not active.any():
            break
        k = np.flatnonzero(active)
        trial = np.clip(x[k] + step[k], -bound, bound)
        new_value, new_gradient = objective(trial, k)
        better, sound = new_value < value[k], np.isfinite(new_value)
        hessian[k[sound]] = _update(
            hessian[k[sound]], (trial - x[k])[sound], (new_gradient - gradient[k])[sound]
        )
        shorter = np.abs(step[k]).max(1) / 3
        reach[k] = np.where(better, np.minimum(3 * reach[k], _LONGEST_STEP), shorter)
        k = k[better]
        x[k], value[k], gradient[k] = trial[better], new_value[better], new_gradient[better]
    return Minimum(x, value, ~active & np.isfinite(value))


def improve(
    found: Minimum, objective: Objective, start: Array, bound: Array, tolerance: float
) -> Minimum:
    """For each problem, the lower of ``found`` and the minimum from a second ``start``."""
    k = np.flatnonzero(objective(start, np.arange(len(start)))[0] < found.value + _HOPELESS)
    if not len(k):
        return found
    second = minimise(lambda x, which: objective(x, k[which]), start[k], bound, tolerance)
    lower = second.value < found.value[k]
    x, value, converged = found.x.copy(), found.value.copy(), found.converged.copy()
    k = k[lower]
    x[k], value[k], converged[k] = second.x[lower], second.value[lower], second.converged[lower]
    return Minimum(x, value, converged)


def curvature(objective: Objective, x: Array, gradient: Array) -> Array:
    """Differences of the gradient, made positive definite: curvatures vary too much to guess."""
    K, d = x.shape
    hessian = np.empty((K, d, d))
    for j, nudge in enumerate(1e-2 * np.eye(d)):
        hessian[:, j] = (objective(x + nudge, np.arange(K))[1] - gradient) / nudge[j]
    values, vectors = np.linalg.eigh(np.nan_to_num(hessian + hessian.mT, posinf=0, neginf=0) / 2)
    return vectors * np.maximum(np.abs(values), 1e-4)[:, None] @ vectors.mT


def _newton_step(x: Array, gradient: Array, hessian: Array, bound: Array, reach: Array) -> Array:
    """The step in the parameters that are not pressed against their bound, cut to the reach.

    Each principal direction is cut by itself, so that a flat one does not hold the others back.
    """
    free = (np.abs(x) < bound) | (gradient * x > 0)
    both = free[:, :, None] & free[:, None, :]
    values, vectors = np.linalg.eigh(np.where(both, hessian, np.eye(x.shape[1])))
    along = -matvec(vectors.mT, gradient * free) / np.maximum(values, 1e-10)
    return matvec(vectors, np.clip(along, -reach[:, None], reach[:, None]))


def _update(hessian: Array, step: Array, change: Array) -> Array:
    """The BFGS update, with Powell's damping where the curvature along the step is too low."""
    expected = matvec(hessian, step)
    assumed = np.vecdot(step, expected)[:, None]
    # Along a flat direction rounding can leave no curvature to correct, and the update overflows.
    curved = (
        assumed > 1e-14 * np.vecdot(np.abs(step), matvec(np.abs(hessian), np.abs(step)))[:, None]
    )
    assumed, expected, change = np.where(curved, assumed, 1), expected * curved, change * curved
    found = np.vecdot(step, change)[:, None]
    trust = 0.8 * assumed / np.maximum(assumed - found, 0.8 * assumed)
    change = trust * change + (1 - trust) * expected
    gained = change / np.sqrt(np.maximum(np.vecdot(step, change), 1e-300))[:, None]
    lost = expected / np.sqrt(assumed)
    return hessian + gained[:, :, None] * gained[:, None] - lost[:, :, None] * lost[:, None]
