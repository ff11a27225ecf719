"""Writing the blocks' columns for the rows of a table.

Rows go through in chunks small enough for the marginals' columns to stay in the cache. Each
marginal gives just the leading columns that some block uses, once, and their products are written
straight into the output.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import reduce

import numpy as np
import pandas as pd

from ssanova.basis.blocks import Block
from ssanova.basis.marginal import Marginal

_CHUNK = 8192
_LONG = 512

#: A marginal's position, whether its kernel is meant, and whether the block is penalised.
PartKey = tuple[int, bool, bool]


def evaluate(
    marginals: Sequence[Marginal],
    blocks: Sequence[Block],
    values: pd.DataFrame,
    extrapolate: bool,
    terms: Collection[str] | None = None,
) -> np.ndarray:
    """The blocks side by side, (n, columns): zero outside `terms`, NaN where a value is missing."""
    stops = np.cumsum([block.width for block in blocks], dtype=int)
    wanted = [
        (block, slice(stop - block.width, stop))
        for block, stop in zip(blocks, stops, strict=True)
        if terms is None or block.term in terms
    ]
    allocate = np.empty if terms is None else np.zeros
    out = allocate((sum(block.width for block in blocks), len(values)))
    for rows, parts, missing in _parts(marginals, [x for x, _ in wanted], values, extrapolate):
        for (block, columns), own in zip(wanted, parts, strict=True):
            _multiply(own, block.index, out[columns, rows])
        out[:, rows][:, missing] = np.nan
    return out.T


def combine(
    marginals: Sequence[Marginal],
    blocks: Sequence[Block],
    values: pd.DataFrame,
    extrapolate: bool,
    beta: np.ndarray,
) -> np.ndarray:
    """`evaluate` times β, (n,), without writing out the products of the marginals' columns."""
    total, stops = np.zeros(len(values)), np.cumsum([block.width for block in blocks], dtype=int)
    contractions = [
        _contraction(block.index, beta[stop - block.width : stop])
        for block, stop in zip(blocks, stops, strict=True)
    ]
    for rows, parts, missing in _parts(marginals, blocks, values, extrapolate):
        for contract, own in zip(contractions, parts, strict=True):
            total[rows] += contract(own)
        total[rows][missing] = np.nan
    return total


def _parts(
    marginals: Sequence[Marginal], blocks: Sequence[Block], values: pd.DataFrame, extrapolate: bool
) -> Iterator[tuple[slice, list[list[np.ndarray]], np.ndarray]]:
    """Each chunk of rows, each block's marginal columns there, and which rows lack a value."""
    counts = _columns_needed(blocks)
    used = sorted({position for position, _, _ in counts})
    points = {position: marginals[position].read(values, extrapolate) for position in used}
    missing = _set_aside_missing(points, len(values))
    for start in range(0, len(values), _CHUNK):
        rows = slice(start, start + _CHUNK)
        parts = {
            source: _part(marginals[source[0]], points[source[0]][rows], source, count)
            for source, count in counts.items()
        }
        own = [[parts[source] for source in _sources(block)] for block in blocks]
        yield rows, own, np.flatnonzero(missing[rows])


def _sources(block: Block) -> list[PartKey]:
    pairs = zip(block.sources, block.kernels, strict=True)
    return [(position, kernel, block.penalised) for position, kernel in pairs]


def _columns_needed(blocks: Sequence[Block]) -> dict[PartKey, int]:
    counts: dict[PartKey, int] = {}
    for block in blocks:
        for source, last in zip(_sources(block), block.index.max(axis=0).tolist(), strict=True):
            counts[source] = max(counts.get(source, 0), last + 1)
    return counts


def _set_aside_missing(points: dict[int, np.ndarray], rows: int) -> np.ndarray:
    """Put zeros in place of the NaNs in `points`, and return the mask of the rows that had any."""
    missing = np.zeros(rows, dtype=bool)
    for position, x in points.items():
        gaps = np.isnan(x)
        if gaps.any():
            missing |= gaps.reshape(rows, -1).any(axis=1)
            points[position] = np.where(gaps, 0.0, x)
    return missing


def _part(marginal: Marginal, x: np.ndarray, source: PartKey, count: int) -> np.ndarray:
    _, kernel, penalised = source
    if kernel:
        return marginal.penalised(x, count)
    return marginal.symmetric(x) if penalised else marginal.unpenalised(x)


def _multiply(parts: list[np.ndarray], index: np.ndarray, out: np.ndarray) -> None:
    """out[j] = Π_i parts[i][index[j, i]]."""
    if not parts:
        out[:] = 1
    elif len(parts) == 1:
        out[:] = parts[0][: len(out)]
    elif out.shape[1] < _LONG:
        out[:] = reduce(np.multiply, (part[i] for part, i in zip(parts, index.T, strict=True)))
    else:
        factors = [
            [part[i] for i in chosen] for part, chosen in zip(parts, index.T.tolist(), strict=True)
        ]
        for column, first, *others in zip(out, *factors, strict=True):
            np.multiply(first, reduce(np.multiply, others), out=column)


def _contraction(index: np.ndarray, beta: np.ndarray) -> Callable[[list[np.ndarray]], np.ndarray]:
    """Σ_j β_j Π_i parts[i][index[j, i]]. The sum over the widest part is a product of matrices."""
    if index.shape[1] < 2:
        return lambda parts: beta @ parts[0][: len(beta)] if parts else beta
    widest, *others = np.argsort(-index.max(axis=0), kind="stable")
    rests, rest = np.unique(index[:, others], axis=0, return_inverse=True)
    weights = np.zeros((len(rests), index[:, widest].max() + 1))
    weights[rest.ravel(), index[:, widest]] = beta

    def contract(parts: list[np.ndarray]) -> np.ndarray:
        factors = (parts[i][chosen] for i, chosen in zip(others, rests.T, strict=True))
        sums = weights @ parts[widest][: weights.shape[1]]
        return np.einsum("jn,jn->n", sums, reduce(np.multiply, factors))

    return contract
