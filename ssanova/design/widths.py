"""How many columns each penalised block gets.

A block's columns come in order of roughness, and the penalty leaves next to nothing of the last
ones. So a fit starts narrow, and is repeated wider where a block turns out to use its tail.
"""

from collections.abc import Callable
from dataclasses import replace
from math import prod
from typing import TypeVar

import numpy as np

from ssanova.basis import Basis
from ssanova.basis.factors import Factor
from ssanova.core import Array
from ssanova.design.design import Design

Fit = TypeVar("Fit")

# Columns that a block may have, however many blocks share the budget.
_NARROWEST = 12
# Columns in one block, at which doubling stops.
_WIDEST = 1024
# Columns in a widened basis. A solve costs the cube of their number.
_MOST_COLUMNS = 1500
# Columns for each contrast in a smooth interaction with factors, so that it can see a signal.
_FOR_A_CONTRAST = 32
# Columns for all of that block's contrasts together, to bound the work.
_FOR_ALL = 300


def narrowed(design: Design, columns: int) -> Design:
    """Share about ``columns`` columns evenly among the blocks; small ones pass on their rest."""
    blocks = sorted((b for b in design.basis.blocks if b.penalised), key=lambda b: b.limit)
    widths, left = {}, columns
    for done, block in enumerate(blocks):
        widths[block.label] = min(block.limit, max(left // (len(blocks) - done), _NARROWEST))
        left -= widths[block.label]
    return replace(design, basis=design.basis.resized(widths))


def with_room_for_levels(design: Design) -> Design:
    """Widen each smooth's interaction with factors, whose columns all the contrasts must share.

    A block too narrow to see a signal has no edf, and so would never be widened.
    """
    basis, widths = design.basis, {}
    for block in basis.blocks:
        sources = [basis.marginals[j] for j in block.sources]
        contrasts = prod(len(m.levels) - 1 for m in sources if isinstance(m, Factor))
        if block.penalised and contrasts > 1 and sum(not m.is_factor for m in sources) == 1:
            widths[block.label] = max(min(_FOR_A_CONTRAST * contrasts, _FOR_ALL), block.width)
    wider = basis.resized(widths)
    return replace(design, basis=wider) if wider.width <= 2 * _FOR_ALL else design


def widened(basis: Basis, column_edf: Array, tolerance: float) -> Basis:
    """Double the blocks whose rougher half holds more than ``tolerance`` of their edf."""
    widths = {}
    for j, block in enumerate(basis.blocks):
        edf = column_edf[np.flatnonzero(basis.block_of == j)]
        if block.penalised and edf[len(edf) // 2 :].sum() > tolerance * (edf.sum() + 1):
            widths[block.label] = max(min(2 * block.width, block.limit, _WIDEST), block.width)
    wider = basis.resized(widths)
    return wider if wider.width <= _MOST_COLUMNS else basis


def columns_in(narrow: Basis, wide: Basis) -> Array:
    """Where the columns of a narrow basis stand in a wider one."""
    starts = np.searchsorted(wide.block_of, narrow.block_of)
    return starts + np.arange(narrow.width) - np.searchsorted(narrow.block_of, narrow.block_of)


def fit_wide_enough(
    design: Design, fit: Callable[[Design], tuple[Fit, Array]], tolerance: float
) -> tuple[Design, Fit]:
    """Repeat ``fit``, which gives a result and each column's edf, until no block needs widening."""
    while True:
        result, column_edf = fit(design)
        basis = widened(design.basis, column_edf, tolerance)
        if basis.width == design.basis.width:
            return design, result
        design = replace(design, basis=basis)
