"""The columns of one subject's regression: those that are allowed for, then those under test.

A spline's features are its kernel's eigenfunctions, which grow ever rougher. A column's *depth* is
0 if it is a line or a contrast, 1 for the smoothest feature, and so on. The deepest are left out,
so that there is an estimate of the noise even without replicates.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssanova.basis import Basis, Block
from ssanova.core import Array, DataError

# Levels of refinement that are tried, at most.
_DEEPEST = 15
# Columns at which the refinement stops, to bound the work for each subject.
_WIDEST = 100
# A column of which the earlier ones leave less than this share adds nothing to them.
_DEPENDENT = 1e-7


@dataclass(frozen=True)
class Columns:
    """Orthonormal columns at the design points. The last r are under test.

    Columns of one ``tie``, such as a factor's contrasts, have no order among themselves.
    """

    x: Array  # (T, p)
    depth: Array  # (r,)
    tie: Array  # (r,)
    from_zero: bool = False  # whether the constant is among them

    @property
    def allowed(self) -> int:
        return self.x.shape[1] - len(self.depth)


def choose_columns(
    basis: Basis,
    points: pd.DataFrame,
    blocks: Array,
    tested: Collection[str],
    typical: Array,
    from_zero: bool,
) -> Columns:
    """``blocks`` (T, ·) are allowed for too. ``typical`` has the points of an average subject."""
    basis = basis.resized({block.label: _WIDEST for block in basis.blocks})
    x = np.hstack([blocks, basis.features(points)])
    before = np.zeros(blocks.shape[1], int)
    depth = np.concatenate([before, *(_depths(basis, block) for block in basis.blocks)])
    block = np.append(before, basis.block_of)
    under_test = np.append(before.astype(bool), basis.term_columns(tested))
    under_test |= from_zero & (np.ptp(x, axis=0) == 0)

    order = np.lexsort((block, depth, under_test))
    order = order[depth[order] <= _greatest_depth(x[typical], depth, under_test)]
    x, independent = _orthonormal(x[:, order])
    last = order[independent & under_test[order]]
    tie = np.unique(depth[last] * len(basis.blocks) + block[last], return_inverse=True)[1]
    return Columns(x, depth[last], tie, from_zero)


def _depths(basis: Basis, block: Block) -> Array:
    spectrum, is_smooth = np.ones(block.width), False
    for index, source, kernel in zip(block.index.T, block.sources, block.kernels, strict=True):
        if kernel:
            spectrum *= basis.marginals[source].eigenvalues[index]
            is_smooth |= not basis.marginals[source].is_factor
    return np.unique(-np.log(spectrum).round(9), return_inverse=True)[1] + is_smooth


def _greatest_depth(x: Array, depth: Array, under_test: Array) -> int:
    """The depth that leaves the noise a third of the degrees of freedom, or failing that, any."""
    chosen = None
    for level in range(min(depth.max(), _DEEPEST) + 1):
        used = depth <= level
        rank, allowed = (_orthonormal(x[:, each])[1].sum() for each in (used, used & ~under_test))
        left = len(x) - rank
        if chosen is not None and (2 * left < rank - allowed or used.sum() > _WIDEST):
            break
        if left and rank > allowed:
            chosen = level
    if chosen is None:
        raise DataError(
            f"A typical subject has {len(x)} values, which cannot both show the terms under test "
            "and measure the noise. The terms must vary within a subject, and have fewer "
            "parameters than it has values."
        )
    return chosen


def _orthonormal(x: Array) -> tuple[Array, Array]:
    """Gram and Schmidt's columns, without the dependent ones, and which columns those were from."""
    q, independent = np.zeros_like(x), np.zeros(x.shape[1], bool)
    for j, column in enumerate(x.T):
        rest = column - q @ (column @ q)
        rest -= q @ (rest @ q)
        independent[j] = np.linalg.norm(rest) > _DEPENDENT * np.linalg.norm(column)
        if independent[j]:
            q[:, j] = rest / np.linalg.norm(rest)
    return q[:, independent], independent
