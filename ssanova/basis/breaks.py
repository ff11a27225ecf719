"""Curves that branch or jump. Both are added to a smooth curve, and are zero before the break."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssanova.basis.columns import Axis, Levels
from ssanova.basis.factors import helmert, sum_to_zero
from ssanova.basis.knots import distinct, thin_line
from ssanova.basis.marginal import Marginal, Sample
from ssanova.basis.piecewise import Piecewise
from ssanova.core import DataError
from ssanova.formula.terms import Variable


@dataclass(frozen=True)
class Fork:
    """Where a curve branches. `arms` are the positions of the levels that were seen after it."""

    axis: Axis
    at: float
    reach: float
    levels: Levels
    arms: tuple[int, ...]

    def read(self, values: pd.DataFrame) -> np.ndarray:
        """Each row's distance past the fork and its arm, (n, 2). Both are zero on the trunk."""
        u = np.maximum(self.axis.read(values) - self.at, 0) / self.reach
        codes = self.levels.read(values)
        u[np.isnan(codes)] *= 0
        codes = np.where(u > 0, codes, self.arms[0])
        unseen = ~np.isin(codes, self.arms)
        if unseen.any():
            raise DataError(
                f"The fit never saw the level {self.levels.levels[int(codes[unseen][0])]!r} of "
                f"'{self.levels.name}' after the fork at {self.axis.show(self.at)}. "
                "Use a level that branches, or leave it empty for the common curve."
            )
        return np.column_stack([u, np.searchsorted(self.arms, codes)])


@dataclass(frozen=True, eq=False)
class Branch(Marginal):
    """Departures from the common curve that sum to zero over the arms.

    With u the distance past the fork, the kernel is ∫ (u − w)₊ (v − w)₊ dw times δ − 1/a. Its
    functions leave the fork with zero value and slope; `has_slope` adds u times the contrasts.
    """

    fork: Fork
    has_slope: bool
    pieces: Piecewise

    is_local = True

    def read(self, values: pd.DataFrame, extrapolate: bool) -> np.ndarray:
        return self.fork.read(values)

    @property
    def names(self) -> tuple[str, ...]:
        arms = self.fork.arms[:-1] if self.has_slope else ()
        return tuple(f"{self.label}[S.{self.fork.levels.levels[arm]}]" for arm in arms)

    def unpenalised(self, x: np.ndarray) -> np.ndarray:
        return x[:, 0] * sum_to_zero(x[:, 1], len(self.fork.arms))

    def symmetric(self, x: np.ndarray) -> np.ndarray:
        return x[:, 0] * helmert(x[:, 1], len(self.fork.arms) - 1)

    def in_units(self, column: int) -> dict[str, float]:
        return {self.names[column]: 1 / self.fork.reach}

    @property
    def eigenvalues(self) -> np.ndarray:
        return np.repeat(self.pieces.eigenvalues, len(self.fork.arms) - 1)

    def penalised(self, x: np.ndarray, count: int) -> np.ndarray:
        contrasts = helmert(x[:, 1], len(self.fork.arms) - 1)
        curves = self.pieces.features(x[:, 0], -(-count // len(contrasts)))
        return (curves[:, None] * contrasts).reshape(-1, len(x))[:count]


@dataclass(frozen=True, eq=False)
class Jump(Marginal):
    """A step at each point, which itself belongs to the right side; with `kink`, a ramp too."""

    axis: Axis
    points: tuple[float, ...]
    end: float
    kink: bool

    part_names = ("step", "")
    is_local = True

    def read(self, values: pd.DataFrame, extrapolate: bool) -> np.ndarray:
        return self.axis.read(values)

    @property
    def names(self) -> tuple[str, ...]:
        if len(self.points) == 1 and not self.kink:
            return (self.label,)
        changes = ("step", "slope") if self.kink else ("step",)
        places = [self.axis.show(point) for point in self.points]
        return tuple(f"{self.label}[{change} at {at}]" for change in changes for at in places)

    def unpenalised(self, x: np.ndarray) -> np.ndarray:
        points = np.array(self.points)[:, None]
        steps = (x >= points).astype(float)
        return (
            np.vstack([steps, steps * (x - points) / (self.end - points)]) if self.kink else steps
        )

    def in_units(self, column: int) -> dict[str, float]:
        is_ramp, point = divmod(column, len(self.points))
        return {self.names[column]: 1 / (self.end - self.points[point]) if is_ramp else 1.0}


def branch(variable: Variable, sample: Sample) -> Branch:
    join = dict(variable.options).get("join", "value")
    fork = _fork(variable, sample)
    # Rows chosen as knots may all lie on the trunk, so the far end is always a knot.
    rows = sample.values if sample.knot_rows is None else sample.knot_rows
    u = fork.read(rows)[:, 0]
    knots = thin_line(distinct(np.append(u[u > 0], 1.0)), sample.most_knots)
    return Branch(variable.label, fork, join == "value", Piecewise.of(_taylor, knots, 1))


def jump(variable: Variable, sample: Sample) -> Jump:
    axis = Axis.of(sample.values, variable.expressions[0], variable.label)
    points, kink = _points(variable, axis), bool(dict(variable.options).get("kink", False))
    x = distinct(axis.read(sample.values))
    between = np.diff([0, *np.searchsorted(x, points), len(x)])
    if between.min() < 1 + kink:
        point = points[min(int(between.argmin()), len(points) - 1)]
        raise DataError(
            f"{variable.label} needs {'two values' if kink else 'a value'} of '{axis.name}' on "
            f"each side of {axis.show(point)}, short of any other jump. The data run from "
            f"{axis.show(x[0])} to {axis.show(x[-1])}: move that point or remove it."
        )
    return Jump(variable.label, axis, points, float(x[-1]), kink)


def _fork(variable: Variable, sample: Sample) -> Fork:
    time, group = variable.expressions
    axis, levels = Axis.of(sample.values, time, variable.label), Levels.of(sample.values, group)
    at = axis.number(dict(variable.options)["at"], variable.label)
    x, codes = axis.read(sample.values), levels.read(sample.values)
    branched = (x > at) & ~np.isnan(codes)
    arms = tuple(np.unique(codes[branched]).astype(int).tolist())
    if len(arms) < 2:
        raise DataError(
            f"{variable.label} needs two or more levels of '{group}' where '{time}' is beyond "
            f"{axis.show(at)}, but the data have {len(arms)}. Move the fork or remove the term."
        )
    return Fork(axis, at, float(x[branched].max() - at), levels, arms)


def _points(variable: Variable, axis: Axis) -> tuple[float, ...]:
    given = np.atleast_1d(dict(variable.options)["at"]).tolist()
    return tuple(sorted({axis.number(point, variable.label) for point in given}))


def _taylor(origins: np.ndarray, knots: np.ndarray) -> list[np.ndarray]:
    """The Taylor coefficients in u of ∫₀ (u − w)₊ (v − w)₊ dw, which is linear beyond u = v."""
    low, high = np.minimum(origins, knots), np.maximum(origins, knots)
    return [
        low**2 * (high / 2 - low / 6),
        low * (knots - low / 2),
        (knots - low) / 2,
        (origins < knots) / -6,
    ]
