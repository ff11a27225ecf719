"""What a term spans when the formula leaves out its margins.

A product of marginals is a pure interaction: it averages to zero over each of its variables. That
is the whole of a term whose margins are all in the formula. Where one is not, R's rules apply:

- A factor stands in for the margin that lacks it. ``0 + g`` holds the constant, ``g/s(t)`` a curve
  for each level, and ``jump(t, at=1):g`` a step for each level.
- A slope keeps its origin. ``0 + fixed(x)`` passes through zero, and ``fixed(x):fixed(z)`` is x z.

A smooth variable always averages to zero, as in gss.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import TypeVar

from ssanova.basis.marginal import Marginal
from ssanova.basis.slopes import Slope
from ssanova.formula.terms import Term, Variable

T = TypeVar("T")


@dataclass(frozen=True)
class Product:
    """One pure interaction within a term. A marginal of None is a variable averaged out."""

    term: str
    slots: tuple[Marginal | None, ...]

    @property
    def marginals(self) -> tuple[Marginal, ...]:
        return tuple(marginal for marginal in self.slots if marginal is not None)


CONSTANT = Product("1", ())


def products_of(
    terms: Sequence[Term], intercept: bool, marginals: Mapping[Variable, Marginal]
) -> list[Product]:
    """Each term's own product, after those of the missing margins that it stands in for."""

    def key(variables: Sequence[Variable]) -> frozenset[object]:
        # g is the margin of fixed(g):s(t) too, but s(t) is not that of jump(t, at=1):g.
        return frozenset(v if marginals[v].is_local else v.expressions for v in variables)

    spanned = {key(term.variables) for term in terms} | ({key(())} if intercept else set())
    products = [CONSTANT] if intercept else []
    for term in terms:
        factors = [variable for variable in term.variables if marginals[variable].is_factor]
        for absent in reversed(list(_subsets(factors))):
            margin = key([variable for variable in term.variables if variable not in absent])
            if not absent or margin not in spanned:
                spanned.add(margin)
                slots = tuple(None if v in absent else marginals[v] for v in term.variables)
                products.append(Product(term.label, slots))
    return products


def centre_slopes(products: Sequence[Product]) -> list[Product]:
    """Centre each slope whose shift the other products take up, so that the span is unchanged."""
    spanned = {frozenset(product.marginals) for product in products}
    slopes = {m for product in products for m in product.marginals if isinstance(m, Slope)}
    centred: dict[Marginal | None, Marginal] = {m: replace(m, centred=True) for m in slopes}

    def centre(product: Product) -> Product:
        whole, shifted = frozenset(product.marginals), list[Marginal]()
        for marginal in product.marginals:
            if marginal in slopes and all(
                whole - {marginal, *others} in spanned for others in _subsets(shifted)
            ):
                shifted.append(marginal)
        return replace(
            product, slots=tuple(centred[m] if m in shifted else m for m in product.slots)
        )

    return [centre(product) for product in products]


def _subsets(items: Sequence[T]) -> Iterator[tuple[T, ...]]:
    for size in range(len(items) + 1):
        yield from combinations(items, size)
