"""The basis of a model: all that is needed to turn rows into features."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from ssanova.basis.adaptive import density_scaled
from ssanova.basis.blocks import Block, rebuilt, resize
from ssanova.basis.collinearity import check_null_space
from ssanova.basis.evaluation import combine, evaluate
from ssanova.basis.marginal import Marginal
from ssanova.basis.random import RandomBasis
from ssanova.basis.units import Units, in_units


@dataclass(frozen=True, eq=False)
class Basis:
    """The columns of the mean, in blocks, and those of the random terms. It is plain data.

    The unpenalised blocks come first. A penalised block's features F give its kernel as F F', and
    are in order of decreasing eigenvalue. `to_params`, (null_width, null_width), maps the working
    unpenalised coefficients to those called `param_names`, in the data's units. `knots` are the
    rows of gss's ``id.basis``, if they leave some design points out.
    """

    blocks: tuple[Block, ...]
    random: tuple[RandomBasis, ...]
    param_names: tuple[str, ...]
    to_params: np.ndarray = field(repr=False)
    marginals: tuple[Marginal, ...] = field(repr=False)
    knots: pd.DataFrame | None = field(default=None, repr=False)
    units: Units | None = field(default=None, repr=False)

    @property
    def width(self) -> int:
        return sum(block.width for block in self.blocks)

    @property
    def null_width(self) -> int:
        return len(self.param_names)

    @property
    def block_of(self) -> np.ndarray:
        """Each column's position in `blocks`, (width,)."""
        return np.repeat(np.arange(len(self.blocks)), [block.width for block in self.blocks])

    def term_columns(self, labels: Collection[str]) -> np.ndarray:
        """Whether each column belongs to one of these terms, (width,)."""
        chosen = _as_set(labels)
        return np.array([block.term in chosen for block in self.blocks], dtype=bool)[self.block_of]

    def resized(self, widths: Mapping[str, int]) -> Self:
        """The basis with new widths for the penalised blocks that `widths` names by label.

        A width is capped at the block's limit, and rounded up so as not to split tied columns.
        """
        blocks = (resize(b, self.marginals, widths.get(b.label, b.width)) for b in self.blocks)
        return replace(self, blocks=tuple(blocks))

    def scaled_to_density(self) -> Iterator[Self]:
        """Bases with the same blocks, whose splines bend more freely where values are denser."""
        for gently in True, False:
            marginals = tuple(density_scaled(each, gently) for each in self.marginals)
            if marginals != self.marginals:
                blocks = tuple(rebuilt(block, marginals) for block in self.blocks)
                yield replace(self, marginals=marginals, blocks=blocks)

    def features(
        self,
        values: pd.DataFrame,
        *,
        terms: Collection[str] | None = None,
        extrapolate: bool = False,
    ) -> np.ndarray:
        """The columns at the rows of `values`, (n, width). A row with a missing value is NaN.

        With `terms`, the other columns are zero and their variables are not read.
        """
        chosen = None if terms is None else _as_set(terms)
        x = evaluate(self.marginals, self.blocks, values, extrapolate, chosen)
        return in_units(x, self.units, values)

    def mean(self, values: pd.DataFrame, beta: np.ndarray, extrapolate: bool = False) -> np.ndarray:
        """`features` times β, (n,), in less time and memory."""
        mean = combine(self.marginals, self.blocks, values, extrapolate, beta)
        return in_units(mean, self.units, values)

    def with_units(self, units: Units, values: pd.DataFrame) -> Self:
        """For several responses. ``values`` are design points."""
        random = tuple(term.with_units(units, values) for term in self.random)
        return replace(self, units=units, random=random)

    def check_null_space(self, gram: np.ndarray, rows: int) -> None:
        """Refuse unpenalised columns that their `gram`, X'X, cannot tell apart."""
        terms = [self.blocks[block].term for block in self.block_of[: self.null_width]]
        check_null_space(terms, gram, rows)


def _as_set(labels: Collection[str]) -> set[str]:
    return {labels} if isinstance(labels, str) else set(labels)
