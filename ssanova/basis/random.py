"""The columns of a random term: lme4's for numbers and factors, and a few features for a smooth."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from ssanova.basis.blocks import Block, make_blocks, resize
from ssanova.basis.columns import is_factor
from ssanova.basis.evaluation import evaluate
from ssanova.basis.factors import Contrasts, Indicators, factor
from ssanova.basis.kinds import MARGINALS
from ssanova.basis.marginal import Marginal, Sample
from ssanova.basis.margins import CONSTANT, Product, centre_slopes
from ssanova.basis.parameters import name_parameters
from ssanova.basis.ridge import Ridge
from ssanova.basis.slopes import slope
from ssanova.basis.units import Units, in_units
from ssanova.core import FormulaError
from ssanova.formula.terms import RandomTerm, Variable

# Features of a random curve to begin with: enough for about six waves.
_SMOOTH_WIDTH = 12
_AS_IN_LME4 = ("auto", "fixed", "nominal", "ordinal")


@dataclass(frozen=True)
class Part:
    """Columns independent of the rest, with one `shared` variance or else any covariance."""

    label: str
    width: int
    shared: bool


@dataclass(frozen=True, eq=False)
class Learnt:
    """What the data said of a random curve's covariance: see `ssanova.fitting.covariance`.

    The working columns are the spline's times `loadings`. So the covariance of the usual `Part`s,
    at the term's own `tuning` parameters, is the learnt one over the spline's columns.
    """

    loadings: np.ndarray  # (r, r)
    tuning: np.ndarray
    prior_subjects: float
    parameter_count: float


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
    learnt: Learnt | None = field(default=None, repr=False)
    units: Units | None = field(default=None, repr=False)

    @property
    def width(self) -> int:
        return len(self.names)

    @property
    def plain_width(self) -> int:
        """The number of columns that come before those of any spline."""
        return sum(part.width for part in self.parts if not part.shared)

    @property
    def is_curve(self) -> bool:
        sources = (j for block in self.blocks if block.penalised for j in block.sources)
        return any(not isinstance(self.marginals[j], Ridge) for j in sources)

    def columns(self, values: pd.DataFrame, *, extrapolate: bool = False) -> np.ndarray:
        """The working columns, of order 1, (n, r)."""
        columns = evaluate(self.marginals, self.blocks, values, extrapolate) * self.scales
        columns = in_units(columns, self.units, values)
        return columns if self.learnt is None else columns @ self.learnt.loadings

    def with_units(self, units: Units, values: pd.DataFrame) -> Self:
        """An effect that belongs to one response is reported in that response's units."""
        own = np.where(self.columns(values) != 0, units.of(values)[:, None], np.nan)
        least, most = np.fmin.reduce(own), np.fmax.reduce(own)
        return replace(
            self, units=units, to_effects=self.to_effects * np.where(least == most, most, 1)
        )

    def with_learnt(self, learnt: Learnt) -> Self:
        return replace(self, learnt=learnt, to_effects=self.to_effects @ learnt.loadings)

    def resized(self, widths: Sequence[int]) -> "RandomBasis":
        """With so many features in each spline, or all that it has, and with nothing learnt."""
        plain, own = self.plain_width, [block for block in self.blocks if block.penalised]
        firsts = plain + np.cumsum([0, *(block.width for block in own[:-1])])
        smooth = [resize(b, self.marginals, width) for b, width in zip(own, widths, strict=True)]
        without_splines = replace(
            self,
            names=self.names[:plain],
            parts=tuple(part for part in self.parts if not part.shared),
            to_effects=self.to_effects[:plain, :plain],
            blocks=tuple(block for block in self.blocks if not block.penalised),
            scales=self.scales[:plain],
            learnt=None,
        )
        return _with_splines(without_splines, smooth, self.scales[firsts])


def random_basis(term: RandomTerm, sample: Sample) -> RandomBasis:
    products = _products(term, sample)
    # Independent effects stay independent only at the origin that the user chose.
    products = centre_slopes(products) if term.correlated else products
    marginals, blocks = make_blocks(products, _SMOOTH_WIDTH)
    plain = tuple(block for block in blocks if not block.penalised)
    smooth = [block for block in blocks if block.penalised]
    names, to_named = name_parameters(marginals, plain)
    parts = tuple(_plain_parts(names, term.correlated))
    without_splines = RandomBasis(
        term.label, term.group, names, parts, to_named, marginals, plain, np.ones(len(names))
    )
    scales = np.array([_scale(block, marginals, sample) for block in smooth])
    return _with_splines(without_splines, smooth, scales)


def _with_splines(term: RandomBasis, smooth: Sequence[Block], scales: np.ndarray) -> RandomBasis:
    """The term with these penalised blocks after its plain columns. Each block has one scale."""
    by_column = np.append(term.scales, scales.repeat([block.width for block in smooth]))
    to_effects = np.diag(by_column)
    to_effects[: term.width, : term.width] = term.to_effects
    names = (f"{block.label}[{j + 1}]" for block in smooth for j in range(block.width))
    return replace(
        term,
        names=(*term.names, *names),
        parts=(*term.parts, *(Part(block.label, block.width, True) for block in smooth)),
        to_effects=to_effects,
        blocks=(*term.blocks, *smooth),
        scales=by_column,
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
    if variable.kind == "treatment":
        raise FormulaError(
            f"A random term takes no reference level. Write {variable.expressions[0]} in place of "
            f"{variable.label} before the bar."
        )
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


def _scale(block: Block, marginals: Sequence[Marginal], sample: Sample) -> float:
    """The factor for all of a block's columns that gives its curves unit variance."""
    squares = (evaluate(marginals, [block], sample.values, extrapolate=False) ** 2).sum(axis=1)
    return float(np.average(squares, weights=sample.counts) ** -0.5)
