"""The columns of a random term: lme4's for numbers and factors, and a few features for a smooth."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ssanova.basis.blocks import Block, make_blocks
from ssanova.basis.columns import is_factor
from ssanova.basis.evaluation import evaluate
from ssanova.basis.factors import Contrasts, Indicators, factor
from ssanova.basis.kinds import MARGINALS
from ssanova.basis.marginal import Marginal, Sample
from ssanova.basis.margins import CONSTANT, Product, centre_slopes
from ssanova.basis.parameters import name_parameters
from ssanova.basis.slopes import slope
from ssanova.formula.terms import RandomTerm, Variable

_SMOOTH_WIDTH = 12
_AS_IN_LME4 = ("auto", "fixed", "nominal", "ordinal")


@dataclass(frozen=True)
class Part:
    """Columns independent of the rest, with one `shared` variance or else any covariance."""

    label: str
    width: int
    shared: bool


@dataclass(frozen=True, eq=False)
class RandomBasis:
    """The r columns that each level of `group` has effects on.

    `to_effects`, (r, r), maps working effects to the effects called `names`, in the data's units.
    """

    label: str
    group: tuple[str, ...]
    names: tuple[str, ...]
    parts: tuple[Part, ...]
    to_effects: np.ndarray = field(repr=False)
    marginals: tuple[Marginal, ...] = field(repr=False)
    blocks: tuple[Block, ...] = field(repr=False)
    scales: np.ndarray = field(repr=False)

    @property
    def width(self) -> int:
        return len(self.names)

    def columns(self, values: pd.DataFrame, *, extrapolate: bool = False) -> np.ndarray:
        """The working columns, of order 1, (n, r)."""
        return evaluate(self.marginals, self.blocks, values, extrapolate) * self.scales


def random_basis(term: RandomTerm, sample: Sample) -> RandomBasis:
    products = _products(term, sample)
    # Independent effects stay independent only at the origin that the user chose.
    products = centre_slopes(products) if term.correlated else products
    marginals, blocks = make_blocks(products, _SMOOTH_WIDTH)
    smooth = [block for block in blocks if block.penalised]
    names, to_named = name_parameters(marginals, blocks[: len(blocks) - len(smooth)])
    parts = _plain_parts(names, term.correlated) + [Part(b.label, b.width, True) for b in smooth]
    scales = np.concatenate([np.ones(len(names)), *(_scale(b, marginals, sample) for b in smooth)])
    to_effects = np.diag(scales)
    to_effects[: len(names), : len(names)] = to_named
    names += tuple(f"{block.label}[{j + 1}]" for block in smooth for j in range(block.width))
    return RandomBasis(
        term.label, term.group, names, tuple(parts), to_effects, marginals, blocks, scales
    )


def _products(random: RandomTerm, sample: Sample) -> list[Product]:
    """The terms, coded as by R's model.matrix: a factor has a baseline if its margin is there.

    Independent effects have none, or the model would depend on which level comes first.
    """
    products = [CONSTANT] if random.intercept else []
    spanned: set[frozenset[Variable]] = {frozenset()} if random.intercept else set()
    marginals: dict[tuple[Variable, bool], Marginal] = {}
    for term in random.terms:
        whole, slots = frozenset(term.variables), []
        for variable in term.variables:
            has_levels = is_factor(sample.values[variable.expressions[0]])
            key = variable, has_levels and random.correlated and whole - {variable} in spanned
            if key not in marginals:
                marginals[key] = _marginal(*key, sample)
            slots.append(marginals[key])
            if has_levels:
                spanned.add(whole - {variable})
        spanned.add(whole)
        products.append(Product(term.label, tuple(slots)))
    return products


def _marginal(variable: Variable, baseline: bool, sample: Sample) -> Marginal:
    if variable.kind not in _AS_IN_LME4:
        return MARGINALS[variable.kind](variable, sample)
    if is_factor(sample.values[variable.expressions[0]]):
        levels = factor(variable, sample, shrunk=Contrasts).levels
        return Indicators(variable.label, levels, baseline)
    return slope(variable, sample)


def _plain_parts(names: tuple[str, ...], correlated: bool) -> list[Part]:
    if correlated and names:
        return [Part(" + ".join(names), len(names), False)]
    return [Part(name, 1, False) for name in names]


def _scale(block: Block, marginals: Sequence[Marginal], sample: Sample) -> np.ndarray:
    """One factor for all of a block's columns, (width,), that gives its curves unit variance."""
    squares = (evaluate(marginals, [block], sample.values, extrapolate=False) ** 2).sum(axis=1)
    return np.full(block.width, np.average(squares, weights=sample.counts) ** -0.5)
