"""From a user's question about time to the curves that it concerns, and the table of answers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ssanova.core import DataError
from ssanova.estimate.records import Estimate
from ssanova.formula import quote_name
from ssanova.inference.bands import tail_of
from ssanova.inference.contrasts import check_levels
from ssanova.inference.freedom import least_freedom
from ssanova.inference.linear import distinct_rows
from ssanova.inference.timing.courses import Course, Courses
from ssanova.inference.timing.delays import Pair, delay
from ssanova.inference.timing.draws import Draws
from ssanova.inference.timing.landmarks import landmarks

_ENDS = ["estimate", "lower", "upper"]


@dataclass(frozen=True)
class Timing:
    """A mean, its curves, and the error's degrees of freedom for each of its terms."""

    estimate: Estimate
    courses: Courses
    freedom: Mapping[str, float]

    def landmarks(self, x: Any, at: Any, level: float) -> pd.DataFrame:
        tail, x = tail_of(level), self.courses.time_axis(x)
        found = self.courses.along(x, self._held(at, x))
        return landmarks(found, self._draws(found), tail)

    def delay(self, factor: str, a: Any, b: Any, x: Any, at: Any, level: float) -> pd.Series:
        if factor not in self.courses.axes:
            check_levels(self.estimate.design, self.courses.covariates, factor, a, b)
        tail, x = tail_of(level), self.courses.time_axis(x, factor)
        self._check_interaction(factor, x)
        held = self._held(at, x, factor)
        first, second = (self.courses.along(x, held | {factor: each}) for each in (a, b))
        pairs = _paired(first, second, factor)
        if not pairs:
            return pd.Series(np.nan, _ENDS, name="delay")
        found = delay(pairs, self._draws([each for pair in pairs for each in pair]), tail)
        return pd.Series(list(map(pairs[0][0].duration, found)), _ENDS, name="delay")

    def _held(self, at: Any, x: str, compared: str | None = None) -> dict[str, Any]:
        if at is not None and not isinstance(at, Mapping):
            raise DataError(f"at takes covariates' values, as in {{'sex': 'f'}}, not {at!r}.")
        for name, value in (at or {}).items():
            if name in (x, compared):
                raise DataError(f"The question is about {name!r}, so at cannot hold it fixed.")
            if name not in self.courses.axes:
                check_levels(self.estimate.design, self.courses.covariates, name, value, value)
        return dict(at or {})

    def _draws(self, found: list[Course]) -> Draws:
        basis = self.estimate.design.basis
        moving = [np.ptp(each.features, axis=0) > 0 for each in found]
        used = np.reshape(moving, (len(found), basis.width))
        return Draws.of(self.estimate, least_freedom(basis, self.freedom, used))

    def _check_interaction(self, factor: str, x: str) -> None:
        spec = self.estimate.design.spec
        reads = (
            {*term.expressions, *spec.columns(term.expressions)} for term in spec.formula.terms
        )
        if not any({factor, x} <= each for each in reads):
            raise DataError(
                f"The formula makes the curves of {factor!r} parallel, so none can run behind "
                f"another. Fit s({quote_name(x)}) * {quote_name(factor)}."
            )


def _paired(first: list[Course], second: list[Course], factor: str) -> list[Pair]:
    """The curves that agree in everything but the factor."""
    if not first or not second:
        return []
    levels = pd.concat([each.levels for each in first + second]).drop(columns=factor)
    place = distinct_rows(levels)[1]
    others = dict(zip(place[len(first) :], second, strict=True))
    return [(a, others[key]) for a, key in zip(first, place, strict=False) if key in others]
