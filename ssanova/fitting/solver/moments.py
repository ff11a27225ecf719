"""The posterior moments of the random effects, which learning their covariance needs.

Here the effects have been whitened: the columns are ZL, where D = LL', and so b ~ N(0, σ²I).
Given β, a subject's effects have the mean M Z'(y − Xβ) and the covariance σ²M. The error in β adds
σ² G P G' to that, where G = M Z'X and P = Cov β / σ².
"""

from dataclasses import dataclass, replace

import numpy as np

from ssanova.core import Additive, Array
from ssanova.fitting.solver.products import conditional_covariance
from ssanova.fitting.solver.statistics import Sums


@dataclass(frozen=True)
class Moments(Additive):
    """Sums over the levels of one random term, or over the subjects for all the nested ones."""

    squares: Array  # (r, r) Σ E[b] E[b]'
    explained: Array  # (r, r) Σ (I − Cov b / σ²)

    def part(self, effects: slice) -> "Moments":
        return Moments(self.squares[effects, effects], self.explained[effects, effects])


def whitened(sums: Sums, root: Array) -> Sums:
    """The sums of one population for the columns ZL, given L over the nested effects: (r, r)."""
    root = sums.effects.expand(root)
    return replace(
        sums, zz=root.T @ sums.zz @ root, zx=root.T @ sums.zx, scatter=root.T @ sums.scatter @ root
    )


def nested_moments(sums: Sums, beta: Array, covariance: Array) -> Moments:
    """From whitened sums, β (p,) and P (p, p)."""
    conditional, gain, mean = _posterior(sums, beta)
    squares = mean.T @ mean + (conditional @ sums.scatter @ conditional).sum(0)
    explained = np.tensordot(sums.weight, np.eye(len(squares)) - conditional, 1)
    explained -= (gain @ covariance @ gain.mT).sum(0)
    return Moments(_over_slots(sums, squares), _over_slots(sums, explained))


def crossed_moments(effects: Array, covariance: Array) -> Moments:
    """From a crossed term's whitened coefficients (levels, r), and their block of P."""
    levels, r = effects.shape
    conditional = np.einsum("ijik->jk", covariance.reshape(levels, r, levels, r))
    return Moments(effects.T @ effects, levels * np.eye(r) - conditional)


def score_slopes(sums: Sums, beta: Array, effects: slice) -> Array:
    """How X'V⁻¹(y − Xβ) falls as each entry of these effects' D rises: (r, r, p)."""
    _, gain, mean = _posterior(sums, beta)
    own = (effects.start <= sums.effects.effect) & (sums.effects.effect < effects.stop)
    r = effects.stop - effects.start
    return np.einsum(
        "ijp,ik->jkp",
        gain[:, own].reshape(-1, r, len(beta)),
        mean[:, own].reshape(-1, r),
        optimize=True,
    )


def _posterior(sums: Sums, beta: Array) -> tuple[Array, Array, Array]:
    """Each cell's M (m, q, q); and its G (m, q, p) and mean effects (m, q), scaled as ``zx`` is."""
    conditional = conditional_covariance(np.eye(sums.zz.shape[-1]), sums.zz)[0]
    both = conditional @ (sums.zx if sums.lift is None else sums.zx @ sums.lift)
    return conditional, both[..., :-1], both @ np.append(-beta, 1)


def _over_slots(sums: Sums, matrix: Array) -> Array:
    """A matrix over a subject's columns, (q, q), added up over the repeats of each effect."""
    effect, slot = sums.effects.effect, sums.effects.slot
    repeats = effect[:, None] == np.arange(effect.max(initial=-1) + 1)
    return repeats.T @ (matrix * (slot[:, None] == slot)) @ repeats
