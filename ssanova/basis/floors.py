"""The least variance that a block may have, given those of the interactions above it.

A free θ for each block allows priors that nobody holds. The levels' departures from the shared
curve sum to zero, so if ``s(t):g`` has much more variance than ``s(t)`` the levels' curves are
negatively correlated, and a level with a gap gets the others' mirror image there. The departures
also average to zero over t, so if ``g`` has no variance a constant difference between levels must
be paid back by a bulge, which goes where there are no data.

Neither can happen if each interaction brings its margins with it, as curves drawn independently
for each level would: a share of the shared curve, and a level and a slope of their own.
"""

from collections.abc import Sequence

import numpy as np

from ssanova.basis.basis import Basis
from ssanova.basis.blocks import Block
from ssanova.basis.factors import Factor, Ordinal
from ssanova.basis.marginal import Marginal


def floors(basis: Basis) -> np.ndarray:
    """F, over the penalised blocks: block j's θ should be at least F[j, k] times block k's."""
    blocks = [block for block in basis.blocks if block.penalised]
    shares = [[_share(low, high, basis.marginals) for high in blocks] for low in blocks]
    return np.reshape(shares, (len(blocks), len(blocks)))


def _share(low: Block, high: Block, marginals: Sequence[Marginal]) -> float:
    """``low`` is a margin of ``high`` if it lacks some factors, or all of the curvature."""
    above, below = (dict(zip(b.sources, b.kernels, strict=True)) for b in (high, low))
    factors = {source for source in above if marginals[source].is_factor}
    if low is high or not factors or factors == set(above):
        return 0.0
    curve = {source: kernel for source, kernel in above.items() if source not in factors}
    rest = {source: kernel for source, kernel in below.items() if source not in factors}
    variables = {marginals[source].label for source in curve}
    straight = all(marginals[j].label in variables and not kernel for j, kernel in rest.items())
    flattened = straight and any(curve.values())
    if rest != curve and not flattened:
        return 0.0
    return float(np.prod([_opposition(marginals[source]) for source in factors - set(below)]))


def _opposition(factor: Marginal) -> float:
    """Minus the lowest covariance between two levels, under the factor's kernel."""
    count = len(factor.levels) if isinstance(factor, Factor) else 2
    # An ordinal kernel opposes the two ends most.
    return (count**2 - 1) / (6 * count) if isinstance(factor, Ordinal) else 1 / count
