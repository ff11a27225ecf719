"""The cut of a genome: the smallest K at which the clusters describe the strongest responders."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from mixture.analysis.checks import with_warnings
from mixture.analysis.growth import grown
from mixture.analysis.responders import FOLLOWS, Responders
from mixture.fit.again import refit
from mixture.fit.clustering import Clustering
from mixture.results.clusters import MFDAResults

# The share of the strongest responders that must follow their cluster in a fit.
_ENOUGH = 0.93
# The shares that a start must reach to be worth a fit, which usually loses a few of them.
_AIMS = 0.96, 0.99
# The most clusters that a reader can take in.
_MOST_CLUSTERS = 20
# The fewest members that they have on average.
_LEAST_EACH = 10


@dataclass(frozen=True)
class Cut:
    """``coarser`` is what the report shows as an overview, and ``choice`` how K was chosen.

    With ``has_equal_errors``, the model of the errors that the overview chose was left out.
    """

    fit: MFDAResults
    coarser: MFDAResults | None = None
    choice: str = ""
    has_equal_errors: bool = False


def for_responders(clearest: MFDAResults, screened: int, keeps_errors: bool) -> Cut:
    """A robust model of the errors puts a strong response down to noise, so the cut has none."""
    clustering = clearest._clustering
    responders = Responders.of(clustering, screened)
    opening = f"The clearest structure has K = {clearest.K}"
    if responders is None or not len(responders.strongest):
        return Cut(clearest, choice=f"{opening}. No subject stands out as a strong responder.")
    best, share = clustering, responders.share_following(clearest.labels)
    at_first, most = share, min(_MOST_CLUSTERS, len(responders.ids) // _LEAST_EACH)
    for labels in _starts(responders, clearest.K, most) if share < _ENOUGH else ():
        found = refit(clustering, (), labels, keeps_errors)
        own = responders.share_following(found.assignments["cluster"])
        if own > share and _is_supported(found, clustering, keeps_errors):
            best, share = found, own
        if share >= _ENOUGH:
            break
    choice = (
        f"{opening}, at which {at_first:.0%} of the {len(responders.strongest)} strongest "
        f"responders correlate above {FOLLOWS} with the mean profile of their cluster's members."
    )
    if best is clustering:
        return Cut(clearest, choice=choice)
    is_plain = clustering.design.errors is not None and best.design.errors is None
    choice += (
        " So clusters were grown anew, each begun at a responder that none yet described, as far "
        f"as K = {best.mixture.K}, at which {share:.0%} do."
    )
    if is_plain:
        choice += " That fit has equal errors, so that no strong response is put down to noise."
    return Cut(MFDAResults(with_warnings(best)), clearest, choice, is_plain)


def _is_supported(finer: Clustering, clearest: Clustering, keeps_errors: bool) -> bool:
    """Where the criterion saw no further clusters, a few outlying responders must not make some."""
    if clearest.levels.ceiling > clearest.asked:
        return True
    alike = refit(clearest, (), clearest.assignments["cluster"], keeps_errors)
    return bool(finer.criteria["bic"] < alike.criteria["bic"])


def _starts(responders: Responders, least: int, most: int) -> Iterator[pd.Series]:
    """The first partition to reach each aim; or the best, if there is none."""
    aims, best, highest = list(_AIMS), None, 0.0
    for labels in grown(responders, most):
        share = responders.share_following(labels) if labels.max() >= least else 0.0
        if share > highest:
            best, highest = labels, share
        if share >= aims[0]:
            yield labels
            aims, best = aims[1:], None
            if not aims:
                return
    if best is not None:
        yield best
