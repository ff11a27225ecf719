"""How many columns the search needs.

A narrow basis is quick, and keeps the search on the curves' shapes rather than on their fine grain.
But it is blind to clusters that differ only in fine detail. So it is widened until it spans most
of the ways in which the subjects clearly differ.
"""

from dataclasses import replace

import numpy as np

from mixture.components.base import Component
from mixture.search.geometry import smooth_directions
from mixture.search.options import Options
from mixture.search.search import Search
from ssanova.core import Array
from ssanova.design import DataChunk, Design, columns_in, narrowed, without_crossed
from ssanova.fitting import tabulate

# Penalised columns with which the search begins.
_FEWEST_COLUMNS = 48
# The share of the subjects' clear differences that may lie outside the basis.
_MAY_MISS = 0.2
# Singular values above this many times their median are more than noise (Gavish and Donoho, 2014).
_SIGNAL = 2.86


def narrowest(chunk: DataChunk, wide: Component, options: Options) -> Component:
    """``wide``, in the narrowest basis that will do for a search on these subjects.

    It has no effects of samples, which are no reason to part clusters.
    """
    columns, wide = _FEWEST_COLUMNS, replace(wide, design=without_crossed(wide.design))
    design = _at_most(wide.design, columns)
    if design.width < wide.design.width:
        signal, x = _differences(chunk, wide, options)
        while design.width < wide.design.width:
            missed = _outside(signal, x[:, columns_in(design.basis, wide.design.basis)])
            if (missed**2).sum() <= _MAY_MISS * (signal**2).sum():
                break
            columns *= 2
            design = _at_most(wide.design, columns)
    return replace(wide, design=design)


def _at_most(design: Design, columns: int) -> Design:
    blocks = zip(narrowed(design, columns).basis.blocks, design.basis.blocks, strict=True)
    widths = {wide.label: min(block.width, wide.width) for block, wide in blocks if wide.penalised}
    return replace(design, basis=design.basis.resized(widths))


def _differences(chunk: DataChunk, component: Component, options: Options) -> tuple[Array, Array]:
    """The subjects' principal components (·, r) beyond levels and trends, and the columns (r, p).

    Both are in coordinates that are orthonormal over the rows.
    """
    curves = component.curves(chunk, searching=True)
    rows, prior = curves.rows, curves.prior
    search = Search.of(curves, component, options)
    pooled = search.pooled.mixture
    plain = replace(pooled, tuning=pooled.tuning * np.where(prior.of_blocks, 1, 1e-9))
    residuals = tabulate(rows, search.pooled.curves.scores(plain, np.zeros(rows.subjects, int))[0])
    gram = rows.gram()
    directions = smooth_directions(gram, prior)
    x = directions.T @ gram
    scores = _outside((residuals @ (rows.x @ directions))[search.typical], x[:, ~prior.penalised])
    _, values, axes = np.linalg.svd(scores, full_matrices=False)
    return (values[:, None] * axes)[values > _SIGNAL * np.median(values)], x


def _outside(vectors: Array, columns: Array) -> Array:
    """What is left of each row of ``vectors`` (·, r) outside the span of ``columns`` (r, ·)."""
    scaled = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    return vectors - (scaled @ np.linalg.lstsq(scaled, vectors.T, rcond=1e-6)[0]).T
