"""The cut of a genome: the smallest K at which the clusters describe the strongest responders."""

from dataclasses import dataclass

from mixture.analysis.responders import Responders
from mixture.results.clusters import MFDAResults

# The share of the strongest responders that must follow their cluster.
_ENOUGH = 0.92
# The most clusters that a reader can take in.
_MOST_CLUSTERS = 20


@dataclass(frozen=True)
class Cut:
    """``coarser`` is what the report shows as an overview, and ``choice`` how K was chosen."""

    fit: MFDAResults
    coarser: MFDAResults | None = None
    choice: str = ""


def for_responders(clearest: MFDAResults, screened: int) -> Cut:
    responders = Responders.of(clearest._clustering, screened)
    if responders is None:
        return Cut(clearest)
    fit = clearest
    for K in clearest.selection.index:
        if responders.share_following(fit.labels) < _ENOUGH and fit.K < K <= _MOST_CLUSTERS:
            fit = clearest.at(K)
    return Cut(fit, None if fit is clearest else clearest, "")
