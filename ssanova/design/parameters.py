"""Lay out and name the tuning parameters, and show them as the paper's λ, θ and ratios."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from ssanova.basis import Basis, RandomBasis
from ssanova.basis.floors import floors
from ssanova.core import Array, DataError
from ssanova.design.grouping import Grouping
from ssanova.fitting.solver.prior import Prior, Shears
from ssanova.fitting.solver.span import independent_knots


@dataclass(frozen=True)
class TermParameters:
    """The parameters of one random term: each effect's variance, and (row, column, parameter)."""

    variance: Array  # (r,)
    shears: Array  # (·, 3)

    def ratio(self, tuning: Array) -> Array:
        """D for the term's working columns, from one population's tuning parameters: (r, r)."""
        shear = Shears(*self.shears.T).matrix(tuning[None], len(self.variance))[0]
        return shear * tuning[self.variance] @ shear.T


@dataclass
class Parameters:
    """First a θ for each penalised block, then each random term's parameters."""

    basis: Basis
    common: tuple[str, ...] = ()  # terms that clusters share, whose θ are on another scale
    names: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        blocks = self.basis.blocks
        self._of_block = [self._new(f"theta[{b.label}]") if b.penalised else -1 for b in blocks]
        self.thetas = len(self.names)
        self.covariances = [self._covariance(term) for term in self.basis.random]

    def prior(self, grouping: Grouping, null_penalty: float = 0.0) -> Prior:
        crossed = [
            self.covariances[j]
            for j, levels in zip(grouping.crossed, grouping.crossed_levels, strict=True)
            for _ in levels
        ]
        mean = TermParameters(np.array(self._of_block)[self.basis.block_of], np.empty((0, 3), int))
        columns = _join([mean, *crossed])
        effects = _join(self.covariances[j] for j in grouping.nested)
        crossed_width = len(columns.variance) - self.basis.width
        return Prior(
            count=len(self.names),
            column_variance=columns.variance,
            column_shears=Shears(*columns.shears.T),
            effect_variance=effects.variance,
            effect_shears=Shears(*effects.shears.T),
            null_penalty=null_penalty,
            knots=None
            if self._knots is None
            else np.pad(self._knots, [(0, 0), (0, crossed_width)]),
        )

    @cached_property
    def _knots(self) -> Array | None:
        basis = self.basis
        if basis.knots is None or not self.thetas:
            return None
        features = basis.features(basis.knots)
        features[:, : basis.null_width] = 0
        return independent_knots(features, basis.block_of)

    @cached_property
    def floors(self) -> Array:
        """F, where θ_j should be at least F[j, k] θ_k so that no curve mirrors or bulges."""
        own = np.array([b.term not in self.common for b in self.basis.blocks if b.penalised])
        return floors(self.basis) * np.outer(own, own)

    @cached_property
    def learnt(self) -> Array:
        """The tuning parameters (d,) of the random curves that have been learnt, and else NaN."""
        values = np.full(len(self.names), np.nan)
        for term, own in zip(self.basis.random, self.covariances, strict=True):
            if term.learnt:
                values[own.variance[0] :][: len(term.learnt.tuning)] = term.learnt.tuning
        return values

    def raised(self, tuning: Array) -> Array:
        """The tuning parameters (K, d), with each θ raised to its floor."""
        theta = tuning[:, : self.thetas]
        least = (self.floors * theta[:, None]).max(axis=2, initial=0)
        return np.hstack([np.maximum(theta, least), tuning[:, self.thetas :]])

    def smoothing(self, tuning: Array, rows: float) -> pd.Series:
        """λ, θ and the ratios. Only λ/θ matters, so the largest θ is set to 1."""
        shown = pd.Series(tuning, self.names, name="smoothing", dtype=float, copy=True)
        if not self.thetas:
            return shown
        largest = tuning[: self.thetas].max()
        shown.iloc[: self.thetas] /= largest
        return pd.Series({"lambda": 1 / (rows * largest), **shown}, name="smoothing")

    def tuning(self, smoothing: pd.Series, rows: float) -> Array:
        """The inverse of `smoothing`."""
        wanted = ["lambda"] * bool(self.thetas) + self.names
        given = dict(smoothing) if isinstance(smoothing, pd.Series | dict) else {}
        if set(given) != set(wanted):
            raise DataError(
                f"smoothing must have the entries {wanted}, but has {list(given)}. "
                "Pass the `smoothing` of a fit of the same formula."
            )
        for name, value in given.items():
            least = -np.inf if name.startswith("shear") else 0
            if not least <= value < np.inf or (name == "lambda" and value == 0):
                raise DataError(f"smoothing[{name!r}] is {value}; it must be positive and finite.")
        tuning = np.array([given[name] or 1e-100 for name in self.names], float)
        tuning[: self.thetas] /= rows * given.get("lambda", 1)
        return tuning

    def _new(self, name: str) -> int:
        self.names.append(name)
        return len(self.names) - 1

    def _covariance(self, term: RandomBasis) -> TermParameters:
        variance: list[int] = []
        shears = []
        for part in term.parts:
            first, owner = len(variance), ":".join(term.group)
            if part.shared:
                variance += [self._new(f"ratio[{owner}: {part.label}]")] * part.width
                continue
            for row in range(first, first + part.width):
                variance.append(self._new(f"ratio[{owner}: {term.names[row]}]"))
                for column in range(first, row):
                    name = f"shear[{owner}: {term.names[row]}, {term.names[column]}]"
                    shears.append((row, column, self._new(name)))
        return TermParameters(np.array(variance), np.array(shears, int).reshape(-1, 3))


def as_estimated(smoothing: pd.Series) -> pd.Series:
    """With a record of its values, by which `is_estimated` can tell that they are unedited."""
    smoothing.attrs["estimates"] = smoothing.tolist()
    return smoothing


def is_estimated(smoothing: pd.Series | None) -> bool:
    """Whether the smoothing is yet to be chosen, or is a fit's own choice."""
    if smoothing is None:
        return True
    return (
        isinstance(smoothing, pd.Series) and smoothing.attrs.get("estimates") == smoothing.tolist()
    )


def _join(covariances: Iterable[TermParameters]) -> TermParameters:
    """Independent groups of effects, one after another."""
    variance: list[int] = []
    shears = [np.empty((0, 3), int)]
    for each in covariances:
        shears.append(each.shears + np.array([len(variance), len(variance), 0]))
        variance.extend(each.variance)
    return TermParameters(np.array(variance, int), np.concatenate(shears))
