"""The figures by which reviewers judge a latent class model, as the GRoLTS checklist asks."""

from dataclasses import dataclass

import numpy as np

from mixture.search.climb import History
from ssanova.core import Array

# Log-likelihood. A start that ends within the first of the best, plus the second for each
# subject, has found it. Chains stop once their gains are about a third as large.
_AT_BEST = 0.5
_AT_BEST_EACH = 3e-3
# The stages of the history that set out afresh.
_STARTS = "chain", "neighbour"

REPORTED = "relative_entropy", "smallest", "least_probability", "starts", "starts_at_best"


@dataclass(frozen=True, eq=False, repr=False)
class KTest:
    """The bootstrap likelihood ratio test, as `MFDAResults.test_K` returns it.

    Attributes
    ----------
    K : int
        The number of clusters that was tested against K − 1.
    statistic : float
        Twice the gain in log-likelihood from K − 1 clusters to K.
    null : array
        The same gain in each data set that was drawn from the fit with K − 1.
    """

    K: int
    statistic: float
    null: Array

    @property
    def pvalue(self) -> float:
        """The share of the data sets, the real one among them, that gain at least as much."""
        return float((1 + (~(self.null < self.statistic)).sum()) / (1 + len(self.null)))

    def __repr__(self) -> str:
        return (
            f"Bootstrap likelihood ratio test of {self.K} clusters against {self.K - 1}: "
            f"statistic {self.statistic:,.1f}, p = {self.pvalue:.2g} from {len(self.null):,} draws"
        )


def sureness(K: int, members: Array, certainty: Array, entropy: float) -> dict[str, float]:
    """The members, and their mean probabilities, may end with the noise's."""
    return {
        "relative_entropy": relative_entropy(entropy, members),
        "smallest": float(members[:K].min() / members.sum()),
        "least_probability": float(np.min(certainty[:K], initial=1, where=members[:K] > 0)),
    }


def replication(history: History, subjects: float) -> dict[str, float]:
    """How many starts there were, random or from another K, and how many found the best."""
    starts = np.array([max(x) for stage, _, x in history if stage in _STARTS])
    if not len(starts):
        return {}
    best = max([*starts, *(x[-1] for stage, _, x in history if stage == "moves" and x)])
    # Whatever the moves added, one start led to the best.
    at_best = max((starts > best - _AT_BEST - _AT_BEST_EACH * subjects).sum(), 1)
    return {"starts": len(starts), "starts_at_best": int(at_best)}


def relative_entropy(entropy: float, members: Array) -> float:
    """Ramaswamy and others' (1993). One cluster has none."""
    most = members.sum() * np.log(len(members))
    return float(1 - entropy / most) if most else np.nan
