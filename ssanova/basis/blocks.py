"""Blocks: for each choice of one part from each marginal, the row-wise products of the parts."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import product as cartesian
from math import prod

import numpy as np

from ssanova.basis.marginal import Marginal
from ssanova.basis.margins import Product
from ssanova.basis.spectrum import leading_products
from ssanova.core import DataError

# Columns for a term's levels, which tie in the spectrum and so cannot be cut short.
_MOST_TIED = 5000


@dataclass(frozen=True, eq=False)
class Block:
    """Columns that share a smoothing parameter, or are unpenalised.

    `sources` are positions in the basis's marginals, and `kernels` says which of them give their
    penalised part. Column j multiplies column ``index[j, i]`` of each source i. There could be
    `limit` columns.
    """

    term: str
    label: str
    limit: int
    sources: tuple[int, ...]
    kernels: tuple[bool, ...]
    index: np.ndarray = field(repr=False)

    @property
    def penalised(self) -> bool:
        return any(self.kernels)

    @property
    def width(self) -> int:
        return len(self.index)


def make_blocks(
    products: Sequence[Product], width: int
) -> tuple[tuple[Marginal, ...], tuple[Block, ...]]:
    """The marginals in use, and their blocks: the constant, the unpenalised, then the penalised."""
    products = [each for product in products for each in _with_companions(product)]
    marginals = tuple(dict.fromkeys(m for product in products for m in product.marginals))
    choices = [(product, kernels) for product in products for kernels in _choices(product)]
    blocks_in = Counter(product.term for product, _ in choices)
    blocks = []
    for product, kernels in choices:
        label = product.term + (_parts(product, kernels) if blocks_in[product.term] > 1 else "")
        spectra = _spectra(product.marginals, kernels)
        _check_size(product.term, spectra)
        sources = tuple(marginals.index(marginal) for marginal in product.marginals)
        limit = prod(len(spectrum) for spectrum in spectra)
        index = leading_products(spectra, width if any(kernels) else limit)
        blocks.append(Block(product.term, label, limit, sources, kernels, index))
    return marginals, tuple(sorted(blocks, key=lambda b: (b.penalised, bool(b.sources))))


def resize(block: Block, marginals: Sequence[Marginal], width: int) -> Block:
    """A penalised block with its leading `width` columns, and those tied with the last."""
    if not block.penalised or min(width, block.limit) == block.width:
        return block
    spectra = _spectra([marginals[source] for source in block.sources], block.kernels)
    return replace(block, index=leading_products(spectra, max(width, 1)))


def rebuilt(block: Block, marginals: Sequence[Marginal]) -> Block:
    """For marginals whose kernels have changed. If it had all its columns, it still has."""
    if not block.penalised:
        return block
    spectra = _spectra([marginals[source] for source in block.sources], block.kernels)
    limit = prod(len(spectrum) for spectrum in spectra)
    width = limit if block.width == block.limit else block.width
    return replace(block, limit=limit, index=leading_products(spectra, width))


def _with_companions(product: Product) -> list[Product]:
    options = ([m] if m is None else [m, *m.companions] for m in product.slots)
    return [replace(product, slots=slots) for slots in cartesian(*options)]


def _choices(product: Product) -> list[tuple[bool, ...]]:
    parts = [[False] * bool(m.names) + [True] * bool(len(m.eigenvalues)) for m in product.marginals]
    return list(cartesian(*parts))


def _parts(product: Product, kernels: tuple[bool, ...]) -> str:
    """Such as "[smooth:contrast]": the part that each of the term's variables gives."""
    chosen = iter(kernels)
    names = ["mean" if m is None else m.part_names[next(chosen)] for m in product.slots]
    return f"[{':'.join(names)}]"


def _spectra(marginals: Sequence[Marginal], kernels: tuple[bool, ...]) -> list[np.ndarray]:
    return [
        marginal.eigenvalues if kernel else np.ones(len(marginal.names))
        for marginal, kernel in zip(marginals, kernels, strict=True)
    ]


def _check_size(term: str, spectra: list[np.ndarray]) -> None:
    tied = prod(int(np.count_nonzero(spectrum == spectrum[0])) for spectrum in spectra)
    if tied > _MOST_TIED:
        raise DataError(
            f"The levels in {term} need {tied:,} columns, and the limit is {_MOST_TIED:,}. Make a "
            "factor with so many levels a random effect, as in (1|g), or convert it to numbers."
        )
