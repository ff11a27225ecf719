"""From the working unpenalised coefficients to named ones in the data's units.

A working column is a product of centred and scaled marginal columns. Multiplied out, it is a sum
of products of the named columns, and the coefficients of that sum are one column of the map.
"""

from collections.abc import Sequence
from itertools import product as cartesian
from math import prod

import numpy as np

from ssanova.basis.blocks import Block
from ssanova.basis.factors import Contrasts
from ssanova.basis.marginal import Marginal


def name_parameters(
    marginals: Sequence[Marginal], blocks: Sequence[Block]
) -> tuple[tuple[str, ...], np.ndarray]:
    """The names, (m,), and the map to them, (m, m), for unpenalised `blocks`."""
    own = [marginal.names for marginal in marginals]
    columns = [
        list(zip(block.sources, choice, strict=True))
        for block in blocks
        for choice in block.index.tolist()
    ]
    names = [[own[source][i] for source, i in column] for column in columns]
    row_of = {frozenset(name): row for row, name in enumerate(names)}
    matrix = np.zeros((len(names), len(names)))
    for position, column in enumerate(columns):
        for addend in cartesian(*(marginals[source].in_units(i).items() for source, i in column)):
            row = row_of.get(frozenset(name for name, _ in addend if name))
            if row is not None:
                matrix[row, position] += prod(coefficient for _, coefficient in addend)
    terms = np.repeat([block.term for block in blocks], [block.width for block in blocks])
    for term in dict.fromkeys(terms):
        rows = np.flatnonzero(terms == term).tolist()
        for source in dict.fromkeys(source for source, _ in columns[rows[-1]]):
            if type(factor := marginals[source]) is Contrasts:
                _name_by_level(factor, rows, names, matrix)
    return tuple(":".join(name) or "Intercept" for name in names), matrix


def _name_by_level(
    factor: Contrasts, rows: list[int], names: list[list[str]], matrix: np.ndarray
) -> None:
    """Where a term has both a mean and the departures from it, report their sums, as lm does.

    So ``0 + g`` has a coefficient for each level. `names` and `matrix` are changed in place.
    """
    contrasts, levels = set(factor.names), factor.levels.levels
    groups: dict[tuple[str, ...], list[int]] = {}
    for row in rows:
        groups.setdefault(tuple(x for x in names[row] if x not in contrasts), []).append(row)
    if any(len(group) != len(levels) for group in groups.values()):
        return
    for group in groups.values():
        mean, departures, pattern = matrix[group[0]], matrix[group[1:]], names[group[-1]]
        matrix[group] = mean + np.vstack([departures, -departures.sum(axis=0)])
        for row, level in zip(group, levels, strict=True):
            names[row] = [f"{factor.label}[{level}]" if x in contrasts else x for x in pattern]
