"""A basis on a product of quadratures, without ever writing out its matrix X.

Each axis of the grid is a table of nodes for some of the variables: a density or a surface has one
for each, and a hazard one for the time and one for the covariates. Every column of X is a product
of one function of each axis. So X'WX, which would cost p² at each of a million cells, is a few
sums along one axis at a time. A main effect needs only the margin of W on its own axis.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import combinations_with_replacement
from typing import Any, Self

import numpy as np
import pandas as pd

from ssanova.basis import Basis, Block
from ssanova.core import Array
from ssanova.design.design import Design


@dataclass(frozen=True)
class Product:
    """Some columns of X, which vary along the same axes.

    On ``axes[a]``, column ``columns[j]`` is column ``index[a][j]`` of ``tables[a]``.
    """

    columns: Array
    axes: tuple[int, ...]
    tables: tuple[Array, ...]
    index: tuple[Array, ...]

    @property
    def ranks(self) -> tuple[int, ...]:
        return tuple(table.shape[1] for table in self.tables)

    @property
    def places(self) -> Array:
        """Each column's place among all the products of the tables' columns."""
        return np.atleast_1d(np.ravel_multi_index(self.index, self.ranks) if self.axes else 0)

    def operands(self, shift: int) -> list[Any]:
        """For `numpy.einsum`. An axis's nodes have its number, and its columns that + ``shift``."""
        pairs = zip(self.tables, self.axes, strict=True)
        return [each for table, axis in pairs for each in (table, (axis, axis + shift))]


@dataclass(frozen=True)
class Grid:
    """X, with a row for each cell. Values at the cells are arrays of this ``shape``."""

    shape: tuple[int, ...]
    products: tuple[Product, ...]

    @classmethod
    def of(cls, design: Design, axes: Sequence[pd.DataFrame]) -> Self:
        """Each variable of the design must have all its expressions on one of the axes."""
        basis = design.basis
        axis_of = _axis_of_marginals(design, axes)
        kinds = [_kind(block, axis_of) for block in basis.blocks]
        products = []
        for kind in dict.fromkeys(kinds):
            own, span = [j for j, each in enumerate(kinds) if each == kind], kind[0]
            blocks = [basis.blocks[j] for j in own]
            found = [_distinct(basis, blocks, axis_of == axis, axes[axis]) for axis in span]
            columns = np.flatnonzero(np.isin(basis.block_of, own))
            tables = tuple(table for table, _ in found)
            products.append(Product(columns, span, tables, tuple(index for _, index in found)))
        return cls(tuple(map(len, axes)), tuple(products))

    @property
    def width(self) -> int:
        return sum(len(product.columns) for product in self.products)

    def with_strata(self, count: int) -> Self:
        """With one more axis, and a column for each of its nodes but the first."""
        extra = np.arange(count - 1)
        strata = Product(self.width + extra, (len(self.shape),), (np.eye(count)[:, 1:],), (extra,))
        products = (*self.products, strata) if count > 1 else self.products
        return replace(self, shape=(*self.shape, count), products=products)

    def times(self, beta: Array) -> Array:
        """Xβ."""
        shift = len(self.shape)
        parts: dict[tuple[int, ...], Array] = {}
        for product in self.products:
            dense = np.zeros(product.ranks)
            dense.flat[product.places] = beta[product.columns]
            labels = tuple(axis + shift for axis in product.axes)
            part = _contract(dense, labels, *product.operands(shift), product.axes)
            parts[product.axes] = parts.get(product.axes, 0) + part
        return self._total(parts)

    def sums(self, values: Array) -> Array:
        """X'v: (p,)."""
        shift, sums = len(self.shape), np.empty(self.width)
        for product in self.products:
            margin = np.einsum(values, range(shift), product.axes)
            labels = tuple(axis + shift for axis in product.axes)
            dense = _contract(margin, product.axes, *product.operands(shift), labels)
            sums[product.columns] = dense.ravel()[product.places]
        return sums

    def gram(self, weights: Array) -> Array:
        """X'WX: (p, p)."""
        gram = np.empty((self.width, self.width))
        margins = {tuple(range(len(self.shape))): weights}
        for a, b in combinations_with_replacement(self.products, 2):
            axes, operands, labels = self._pair(a, b)
            if axes not in margins:
                margins[axes] = _margin(margins, axes)
            dense = _contract(margins[axes], axes, *operands, labels)
            block = dense.reshape(np.prod(a.ranks, dtype=int), -1)[np.ix_(a.places, b.places)]
            gram[np.ix_(a.columns, b.columns)] = block
            gram[np.ix_(b.columns, a.columns)] = block.T
        return gram

    def quadratic(self, matrix: Array) -> Array:
        """x'Mx at each cell, for a symmetric M."""
        parts: dict[tuple[int, ...], Array] = {}
        for a, b in combinations_with_replacement(self.products, 2):
            axes, operands, labels = self._pair(a, b)
            dense = np.zeros((np.prod(a.ranks, dtype=int), np.prod(b.ranks, dtype=int)))
            block = matrix[np.ix_(a.columns, b.columns)]
            dense[np.ix_(a.places, b.places)] = block if a is b else 2 * block
            part = _contract(dense.reshape(a.ranks + b.ranks), labels, *operands, axes)
            parts[axes] = parts.get(axes, 0) + part
        return self._total(parts)

    def _pair(self, a: Product, b: Product) -> tuple[tuple[int, ...], list[Any], tuple[int, ...]]:
        """The axes of either, their tables as operands, and the labels of those tables' columns."""
        shift = len(self.shape)
        labels = (*(axis + shift for axis in a.axes), *(axis + 2 * shift for axis in b.axes))
        return tuple(sorted({*a.axes, *b.axes})), a.operands(shift) + b.operands(2 * shift), labels

    def _total(self, parts: dict[tuple[int, ...], Array]) -> Array:
        """The sum of arrays that each run along some of the axes."""
        total = np.zeros((1,) * len(self.shape))
        # In this order most of the parts are added before the sum has grown to its full size.
        for axes in sorted(parts, key=lambda axes: axes[::-1]):
            shape = [size if axis in axes else 1 for axis, size in enumerate(self.shape)]
            total = total + parts[axes].reshape(shape)
        return np.broadcast_to(total, self.shape)


def factors(design: Design, nodes: pd.DataFrame) -> Array:
    """Each column's function of the variables in one table: (nodes, p)."""
    basis = design.basis
    on_axis = _axis_of_marginals(design, [nodes]) == 0
    columns = np.ones((basis.width, len(nodes)))
    ends = np.cumsum([block.width for block in basis.blocks])
    for block, own in zip(basis.blocks, np.split(columns, ends[:-1]), strict=True):
        for i in np.flatnonzero(on_axis[list(block.sources)]).tolist():
            own *= _part(basis, block, i, nodes)[block.index[:, i]]
    return columns.T


def _axis_of_marginals(design: Design, axes: Sequence[pd.DataFrame]) -> Array:
    """It is −1 for a marginal that is on none of them."""
    axis_of = {name: axis for axis, table in enumerate(axes) for name in table}
    name_of = {each.label: each.expressions[0] for each in design.spec.formula.variables}
    return np.array([axis_of.get(name_of[each.label], -1) for each in design.basis.marginals])


def _kind(block: Block, axis_of: Array) -> tuple[tuple[int, ...], frozenset[int]]:
    """The block's axes, and for an interaction those on which it has a kernel's many columns.

    Sums are taken for all products of a `Product`'s tables. If a block that is wide on one axis
    shared them with a block that is wide on another, few of those products would be columns.
    """
    axes = axis_of[list(block.sources)]
    span = tuple(sorted(set(axes.tolist())))
    return span, frozenset(axes[list(block.kernels)].tolist() if len(span) > 1 else ())


def _distinct(
    basis: Basis, blocks: Sequence[Block], on_axis: Array, nodes: pd.DataFrame
) -> tuple[Array, Array]:
    """The distinct functions of one axis in some blocks, (nodes, r), and which each column has."""
    place: dict[tuple[Any, ...], int] = {}
    functions: list[Array] = []
    index = []
    for block in blocks:
        own = [i for i, source in enumerate(block.sources) if on_axis[source]]
        parts = [_part(basis, block, i, nodes) for i in own]
        kinds = [(block.sources[i], block.kernels[i], block.penalised) for i in own]
        for entries in block.index[:, own].tolist():
            key = (*kinds, *entries)
            if key not in place:
                place[key] = len(functions)
                functions.append(np.prod([x[j] for x, j in zip(parts, entries, strict=True)], 0))
            index.append(place[key])
    return np.column_stack(functions), np.array(index)


def _part(basis: Basis, block: Block, i: int, nodes: pd.DataFrame) -> Array:
    """What a block's i-th marginal brings to it: (·, nodes)."""
    marginal = basis.marginals[block.sources[i]]
    # A spline in log(time) has to be continued back to the time 0.
    x = marginal.read(nodes, extrapolate=True)
    if block.kernels[i]:
        return marginal.penalised(x, block.index[:, i].max() + 1)
    return marginal.symmetric(x) if block.penalised else marginal.unpenalised(x)


def _margin(margins: dict[tuple[int, ...], Array], axes: tuple[int, ...]) -> Array:
    """The margin on some axes, from the smallest known margin that holds them."""
    source = min((each for each in margins if set(axes) <= set(each)), key=len)
    return np.einsum(margins[source], source, axes)


def _contract(*arguments: Any) -> Array:
    """`numpy.einsum` of arrays that alternate with their labels, in a good order."""
    shapes = tuple(each.shape for each in arguments[:-1:2])
    return np.einsum(*arguments, optimize=_order(shapes, arguments[1::2], arguments[-1]))


@lru_cache(maxsize=1024)
def _order(shapes: tuple[Any, ...], labels: tuple[Any, ...], result: tuple[int, ...]) -> Any:
    pairs = zip(shapes, labels, strict=True)
    stand_ins: list[Any] = [x for shape, own in pairs for x in (np.broadcast_to(0.0, shape), own)]
    return np.einsum_path(*stand_ins, result, optimize=("greedy", np.iinfo(int).max))[0]
