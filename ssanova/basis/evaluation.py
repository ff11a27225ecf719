"""Writing the blocks' columns for the rows of a table.

Rows go through in chunks small enough for the marginals' columns to stay in the cache. Each
marginal gives just the leading columns that some block uses, once, and their products are written
straight into the output.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import reduce

import numpy as np
import pandas as pd

from ssanova.basis.blocks import Block
from ssanova.basis.marginal import Marginal

# Rows evaluated at once, to bound the temporary arrays.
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
    counts = _columns_needed([block for block, _ in wanted])
    for rows, points, missing in _read(marginals, counts, values, extrapolate):
        parts = {key: _part(marginals[key[0]], points[key[0]], key, counts[key]) for key in counts}
        for block, columns in wanted:
            _multiply([parts[key] for key in _sources(block)], block.index, out[columns, rows])
        out[:, rows][:, missing] = np.nan
    return out.T


def combine(
    marginals: Sequence[Marginal],
    blocks: Sequence[Block],
    values: pd.DataFrame,
    extrapolate: bool,
    beta: np.ndarray,
) -> np.ndarray:
    """`evaluate` times β, (n,), from a few weighted sums of each marginal's columns."""
    counts = _columns_needed(blocks)
    weights = {key: np.empty((0, count)) for key, count in counts.items()}
    total = np.zeros(len(values))
    products: list[list[tuple[PartKey, slice]]] = []
    stops = np.cumsum([block.width for block in blocks], dtype=int)
    for block, own in zip(blocks, np.split(beta, stops), strict=False):
        keys = _sources(block)
        if not keys:
            total += own
            continue
        factors = _factorised(block.index, own, [counts[key] for key in keys])
        products.append([])
        for key, factor in zip(keys, factors, strict=True):
            products[-1].append((key, slice(len(weights[key]), len(weights[key]) + len(factor))))
            weights[key] = np.vstack([weights[key], factor])
    for rows, points, missing in _read(marginals, counts, values, extrapolate):
        sums = {key: _sums(marginals[key[0]], points[key[0]], key, weights[key]) for key in counts}
        for product in products:
            total[rows] += reduce(np.multiply, (sums[key][at] for key, at in product)).sum(0)
        total[rows][missing] = np.nan
    return total


def _read(
    marginals: Sequence[Marginal], keys: Iterable[PartKey], values: pd.DataFrame, extrapolate: bool
) -> Iterator[tuple[slice, dict[int, np.ndarray], np.ndarray]]:
    """Each chunk of rows, the marginals' coordinates there, and which rows lack a value."""
    used = sorted({position for position, _, _ in keys})
    points = {position: marginals[position].read(values, extrapolate) for position in used}
    missing = _set_aside_missing(points, len(values))
    for start in range(0, len(values), _CHUNK):
        rows = slice(start, start + _CHUNK)
        yield rows, {at: x[rows] for at, x in points.items()}, np.flatnonzero(missing[rows])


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


def _sums(marginal: Marginal, x: np.ndarray, source: PartKey, weights: np.ndarray) -> np.ndarray:
    if source[1]:
        return marginal.penalised_sums(x, weights)
    return weights @ _part(marginal, x, source, weights.shape[1])[: weights.shape[1]]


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


def _factorised(index: np.ndarray, beta: np.ndarray, counts: Sequence[int]) -> list[np.ndarray]:
    """W_i, (r, counts[i]), such that Σ_j β_j Π_i part_i[index[j, i]] is Σ_r Π_i (W_i part_i)[r].

    β goes to the widest part, so that r need only run over the other parts' combinations.
    """
    widest = index.max(axis=0).argmax()
    others = index * (np.arange(len(counts)) != widest)
    _, rest = np.unique(others, axis=0, return_inverse=True)
    factors = [np.zeros((rest.max() + 1, count)) for count in counts]
    for i, factor in enumerate(factors):
        factor[rest.ravel(), index[:, i]] = beta if i == widest else 1
    return factors
