"""From the search's use of outside information to the final fit's."""

from dataclasses import replace

import numpy as np

from mixture.components.guide import OutsideInformation, evidence_of
from mixture.components.mixing import MembershipLogit, match
from mixture.components.parameters import Curves, Mixture
from mixture.em.logit import SILENT
from mixture.em.steps import log_densities
from ssanova.core import Array, Chunks


def engaged(mixture: Mixture, guide: OutsideInformation | None, chunks: Chunks[Curves]) -> Mixture:
    """With room for the sets' effects, and with each known class pinned to a cluster.

    Chunks could disagree on a class's cluster, so it is settled here, on all of them.
    """
    if guide is None:
        return mixture
    mixing = mixture.mixing or chunks.first().call(_no_effects, mixture.K)
    r = 1 if guide.concomitant is None else len(guide.concomitant.blocks)
    if guide.sets is not None and len(mixing.variances) == r:
        s = len(guide.sets.names)
        effects = np.pad(mixing.effects, [(0, 0), (0, s)])
        mixing = MembershipLogit(effects, np.append(mixing.variances, np.full(s, SILENT)))
    if guide.known is not None and mixing.classes is None:
        mixing = replace(mixing, classes=match(chunks.sum(_support, mixture)))
    return replace(mixture, mixing=mixing)


def _no_effects(curves: Curves, K: int) -> MembershipLogit:
    evidence = evidence_of(curves)
    assert evidence is not None
    return evidence.no_effects(K)


def _support(curves: Curves, mixture: Mixture) -> Array:
    evidence = evidence_of(curves)
    assert evidence is not None
    return evidence.members() @ log_densities(curves, mixture)[: mixture.K].T
