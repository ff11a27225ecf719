"""The undoing of label switching, after Stephens (2000).

Each draw's clusters are put in the order in which its probabilities are nearest to a *pivot*, by
Kullback and Leibler's divergence. The pivot is the mean of the warm-up's draws, once they are in
order themselves. The fit would be a poor one: where clusters overlap, it is one guess among many.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mixture.components.mixing import match
from mixture.components.parameters import Mixture
from ssanova.core import Array

_ROUNDS = 8
# Added to a probability, so that no one subject can decide an order.
_LEAST = 1e-3


@dataclass(frozen=True)
class Pivot:
    log_weights: Array  # (K, n)
    pinned: Array  # (K,) the clusters of known classes, which cannot switch

    @classmethod
    def of(cls, fit: Mixture, posterior: Array, seen: list[Array]) -> Self:
        """From the fit's ``posterior`` and some draws' probabilities, all (K or K + 1, n)."""
        classes = None if fit.mixing is None else fit.mixing.classes
        pinned = np.zeros(fit.K, bool) if classes is None else classes >= 0
        pivot = first = cls(np.log(posterior[: fit.K] + _LEAST), pinned)
        for _ in range(_ROUNDS * bool(seen)):
            mean = np.mean([weights[pivot.order(weights)] for weights in seen], axis=0)
            pivot = replace(pivot, log_weights=np.log(mean[first.order(mean)[: fit.K]] + _LEAST))
        return pivot

    def order(self, weights: Array) -> Array:
        """Which of a draw's components stands for each of the pivot's, with any noise last."""
        K = len(self.pinned)
        nearness = weights[:K] @ self.log_weights.T
        nearness += np.diag(self.pinned) * K * np.ptp(nearness)
        return np.append(match(nearness), np.arange(K, len(weights)))
