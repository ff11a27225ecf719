"""Factors. Their kernels have eigenvectors in closed form, so many levels cost no decomposition."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssanova.basis.columns import Levels
from ssanova.basis.marginal import Marginal, Sample, single_value
from ssanova.core import DataError, listing
from ssanova.formula.terms import Variable


@dataclass(frozen=True, eq=False)
class Factor(Marginal):
    levels: Levels

    part_names = ("contrast", "levels")
    is_factor = True

    def read(self, values: pd.DataFrame, extrapolate: bool) -> np.ndarray:
        return self.levels.read(values)


@dataclass(frozen=True, eq=False)
class Contrasts(Factor):
    """Unpenalised levels. A coefficient is a level's departure from the mean of all levels."""

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"{self.label}[S.{level}]" for level in self.levels.levels[:-1])

    def unpenalised(self, x: np.ndarray) -> np.ndarray:
        return sum_to_zero(x, len(self.levels))

    def symmetric(self, x: np.ndarray) -> np.ndarray:
        return helmert(x, len(self.levels) - 1)


@dataclass(frozen=True, eq=False)
class Treatment(Contrasts):
    """The same columns, whose coefficients are reported as departures from a reference level."""

    reference: int  # its place among the levels

    @property
    def names(self) -> tuple[str, ...]:
        others = (x for j, x in enumerate(self.levels.levels) if j != self.reference)
        return tuple(f"{self.label}[T.{level}]" for level in others)

    def in_units(self, column: int) -> dict[str, float]:
        values = self.unpenalised(np.arange(len(self.levels)))[column]
        departures = np.delete(values, self.reference) - values[self.reference]
        return {"": values[self.reference], **dict(zip(self.names, departures, strict=True))}


@dataclass(frozen=True, eq=False)
class Indicators(Factor):
    """lme4's columns: one for each level, or for each but the first if that is the `baseline`."""

    baseline: bool

    @property
    def names(self) -> tuple[str, ...]:
        prefix = "T." if self.baseline else ""
        return tuple(f"{self.label}[{prefix}{x}]" for x in self.levels.levels[self.baseline :])

    def unpenalised(self, x: np.ndarray) -> np.ndarray:
        return (x == np.arange(self.baseline, len(self.levels))[:, None]).astype(float)


@dataclass(frozen=True, eq=False)
class Nominal(Factor):
    """Levels shrunk toward their mean: the kernel is δ − 1/a."""

    @property
    def eigenvalues(self) -> np.ndarray:
        return np.ones(len(self.levels) - 1)

    def penalised(self, x: np.ndarray, count: int) -> np.ndarray:
        return helmert(x, count)


@dataclass(frozen=True, eq=False)
class Ordinal(Factor):
    """Levels shrunk toward their neighbours. The penalty's eigenvectors are cosines."""

    @property
    def eigenvalues(self) -> np.ndarray:
        size = len(self.levels)
        return (2 * np.sin(np.pi * np.arange(1, size) / (2 * size))) ** -2.0

    def penalised(self, x: np.ndarray, count: int) -> np.ndarray:
        size = len(self.levels)
        angles = np.pi / size * np.outer(np.arange(1, count + 1), np.arange(size) + 0.5)
        table = np.sqrt(2 / size * self.eigenvalues[:count, None]) * np.cos(angles)
        return table.take(x.astype(np.intp), axis=1)


def factor(variable: Variable, sample: Sample, *, shrunk: type[Factor]) -> Factor:
    """Two levels are an unpenalised contrast; more are `shrunk`."""
    levels = Levels.of(sample.values, variable.expressions[0])
    if len(levels) == 1:
        raise single_value(levels.name, repr(levels.levels[0]))
    return (Contrasts if len(levels) == 2 else shrunk)(variable.label, levels)


def treatment(variable: Variable, sample: Sample) -> Treatment:
    """Without a reference, it is the first level. A number in a formula also matches its text."""
    levels = factor(variable, sample, shrunk=Contrasts).levels
    reference = dict(variable.options).get("reference", levels.levels[0])
    for place, level in enumerate(levels.levels):
        if level == reference or str(level) == str(reference):
            return Treatment(variable.label, levels, place)
    raise DataError(
        f"The reference {reference!r} is not a level of {levels.name}. "
        f"Its levels are: {listing(map(repr, levels.levels))}."
    )


def sum_to_zero(codes: np.ndarray, size: int) -> np.ndarray:
    """R's contr.sum for `size` levels, (size − 1, n)."""
    return (codes == np.arange(size - 1)[:, None]) - (codes == size - 1).astype(float)


def helmert(codes: np.ndarray, count: int) -> np.ndarray:
    """Orthonormal contrasts, (count, n). With count = a − 1, their products sum to δ − 1/a."""
    level = np.arange(1.0, count + 1)[:, None]
    return ((codes < level) - level * (codes == level)) / np.sqrt(level * (level + 1))
