"""The random curves of a fit, on a grid."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from ssanova.basis.columns import is_factor
from ssanova.core import Array, DataError, listing
from ssanova.design.design import Design
from ssanova.formula.terms import Term

# The points along each numeric covariate, by how many there are.
_POINTS = {1: 100, 2: 30}
_FEWEST_POINTS = 8


@dataclass(frozen=True)
class RandomCurves:
    """All the random terms of one grouping factor, of which some are smooth."""

    terms: tuple[int, ...]  # their places among the formula's random terms
    grid: pd.Index
    columns: Array  # (T, r) their working columns, side by side

    def covariance(self, by_term: tuple[Array, ...]) -> Array:
        """(r, r), from that of each of the formula's random terms."""
        return block_diag(*(by_term[j] for j in self.terms))


def curves_of_group(design: Design, values: pd.DataFrame, group: str | None) -> RandomCurves:
    """Those of a grouping factor, or of the only one that has any. ``values`` span the data."""
    bases = design.basis.random
    groups = list(dict.fromkeys(":".join(term.group) for term in bases if term.is_curve))
    if not groups:
        raise DataError(
            "This model has no random curves to take principal components of. "
            "Add a term such as (s(t)|id) to the formula, or fit with errors='fpc(t)'."
        )
    if group not in groups and (group is not None or len(groups) > 1):
        raise DataError(
            f"Say whose curves to take, as in fpca({groups[0]!r}). "
            f"There are random curves for: {listing(groups)}."
        )
    own = tuple(j for j, term in enumerate(bases) if ":".join(term.group) == (group or groups[0]))
    terms = (term for j in own for term in design.spec.formula.random[j].terms)
    names = Term(tuple(variable for term in terms for variable in term.variables)).expressions
    grid = even_grid(values[list(names)])
    rows = grid.to_frame(index=False)
    columns = np.hstack([bases[j].columns(rows, extrapolate=True) for j in own])
    return RandomCurves(own, grid, columns)


def even_grid(values: pd.DataFrame) -> pd.Index:
    """Even steps over the range of each number, at every level of each factor."""
    numbers = [name for name, x in values.items() if not is_factor(x) and x.nunique() > 2]
    shares = np.linspace(0, 1, _POINTS.get(len(numbers), _FEWEST_POINTS))
    axes = [
        pd.Index(x.min() + (x.max() - x.min()) * pd.Series(shares), name=name)
        if name in numbers
        else pd.Index(x.drop_duplicates().sort_values(), name=name)
        for name, x in values.items()
    ]
    return axes[0] if len(axes) == 1 else pd.MultiIndex.from_product(axes)
