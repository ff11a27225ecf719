"""What is known of a subject before its curve is seen, and how that tilts the proportions.

Subject i's prior for cluster k is in proportion to p_k exp(u_i'γ_k): a multinomial logit, where u_i
holds the features of its covariates and the sets that it is in. A subject whose class is known
can be in that class's cluster alone.

Here r counts the covariates' features, of which the first is 1, and s counts the sets.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ssanova.core import Array

# The prior variance of a slope that is not shrunk. It only keeps the slope finite under separation.
VAGUE = 25.0
# Added to the log density of a cluster that a subject cannot be in.
_BARRED = -1e30


@dataclass(frozen=True)
class MembershipLogit:
    """The parameters of the multinomial logit for membership.

    A search leaves out the sets, so s is then 0, and it pins no class.
    """

    effects: Array  # γ: (K, r + s)
    variances: Array  # (r + s,) of its prior
    edf: float = 0.0
    classes: Array | None = None  # (K,) each cluster's known class, or -1

    @property
    def penalty(self) -> float:
        return float((self.effects**2 / self.variances).sum() / 2)

    def take(self, which: Array) -> Self:
        classes = None if self.classes is None else self.classes[which]
        return replace(self, effects=self.effects[which], classes=classes)


@dataclass(frozen=True)
class ChunkInformation:
    """The outside information on some subjects. With known classes alone, r is 0."""

    features: Array  # (n, r)
    blocks: Array  # (r,) which features share a variance, or -1 for those that are not shrunk
    sets: Any  # (n, s), sparse
    known: Array  # (n,) each subject's class, or -1
    classes: int

    def select(self, chosen: Array) -> Self:
        return replace(
            self, features=self.features[chosen], sets=self.sets[chosen], known=self.known[chosen]
        )

    def no_effects(self, K: int) -> MembershipLogit:
        return MembershipLogit(
            np.zeros((K, len(self.blocks))), np.where(self.blocks < 0, VAGUE, 1.0)
        )

    def linear(self, effects: Array) -> Array:
        """u_i'γ_k: (K, n)."""
        r = len(self.blocks)
        linear = effects[:, :r] @ self.features.T
        return linear + (self.sets @ effects[:, r:].T).T if effects.shape[1] > r else linear

    def total(self, values: Array, width: int) -> Array:
        """Σ_i values_ki u_i, for the first ``width`` columns, which are r or r + s: (K, width)."""
        sums = values @ self.features
        return np.hstack([sums, (self.sets.T @ values.T).T]) if width > sums.shape[1] else sums

    def log_tilt(self, effects: Array, proportions: Array) -> Array:
        """The log of each subject's prior, over that of a subject of whom nothing is known."""
        linear = self.linear(effects)
        linear -= linear.max(axis=0)
        return linear - np.log(proportions @ np.exp(linear) / proportions.sum())

    def prior(self, effects: Array, proportions: Array) -> Array:
        """Each subject's chances, given that it is in some cluster: (K, n)."""
        shares = proportions[:, None] / proportions.sum()
        return shares * np.exp(self.log_tilt(effects, proportions))

    def members(self) -> Array:
        """Who is known to be in each class: (classes, n)."""
        return (self.known == np.arange(self.classes)[:, None]).astype(float)

    def restrict(self, log_density: Array, K: int, mixing: MembershipLogit | None) -> None:
        """Bar the known subjects from all other components, in ``log_density`` itself.

        Until the classes are pinned, each has the cluster that suits it best. So no move of the
        search need keep track of them.
        """
        if not self.classes:
            return
        classes = None if mixing is None else mixing.classes
        if classes is None:
            classes = match(self.members() @ log_density[:K].T)
        own = np.pad(classes, (0, len(log_density) - K), constant_values=-1)[:, None] == self.known
        log_density[~own & (self.known >= 0) & own.any(axis=0)] = _BARRED


def match(support: Array) -> Array:
    """Each cluster's class or -1 (K,), given each class's log-likelihood in each (classes, K)."""
    from scipy.optimize import linear_sum_assignment

    classes, clusters = linear_sum_assignment(support, maximize=True)
    matched = np.full(support.shape[1], -1)
    matched[clusters] = classes
    return matched
