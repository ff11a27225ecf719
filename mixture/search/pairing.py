"""Which of the women's classes goes with which of the men's.

If a factor is fixed for each subject and each level has a curve of its own, no subject links the
levels, and every way of pairing their classes is as likely as another. The nearest curves are
then paired. If the factor's effect is common to the clusters, the likelihood can tell, but EM may
settle with one level's classes each taken for the next one up or down.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ssanova.core import Array, with_columns
from ssanova.design import DataChunk, Design

# Levels of a predictor. With more it is a covariate, whose values need no pairing.
_MOST_LEVELS = 24
# Design points at which the levels' curves are compared.
_MOST_POINTS = 100
# Rounds of matching each level to the average of all.
_ROUNDS = 3


@dataclass(frozen=True)
class Strata:
    """The subjects by their levels of some predictors, and the features that each level has."""

    level: Array  # (n,)
    x: Array  # (levels, points, p), at the same points
    common: bool  # whether the clusters have the levels' effects in common

    @classmethod
    def of(cls, chunk: DataChunk, design: Design) -> list[Self]:
        """For each predictor that is fixed for a subject, and then for all of them together."""
        names, own = fixed_for_subjects(chunk, design), design.spec.formula.own_predictors
        if not names:
            return []
        points = chunk.points.sort_values(list(chunk.points))
        some, found = points.iloc[:: len(points) // _MOST_POINTS + 1], []
        together = [name for name in names if name in own]
        for key in [[name] for name in names] + [together] * (len(together) > 1):
            codes = chunk.points.groupby(key, observed=True, dropna=False).ngroup().to_numpy()
            examples = np.unique(codes, return_index=True)[1]
            if len(examples) > _MOST_LEVELS:
                continue
            level = np.zeros(len(chunk.ids), int)
            level[chunk.subject] = codes[chunk.point]
            tables = (_at(some, chunk.points[key].iloc[[j] * len(some)]) for j in examples)
            x = np.array([design.basis.features(each, extrapolate=True) for each in tables])
            found.append(cls(level, np.nan_to_num(x), key[0] not in own))
        return found

    def select(self, chosen: Array) -> Self:
        return replace(self, level=self.level[chosen])

    def paired(self, coefficients: Array, posterior: Array) -> Array | None:
        """The posterior (K, n) with each level's classes renumbered, or None if none would be.

        A shift of all of one level's curves does not change which pairing is nearest.
        """
        from scipy.optimize import linear_sum_assignment

        curves, K = coefficients @ self.x.mT, len(coefficients)
        sizes = np.bincount(self.level, minlength=len(curves))
        orders, target = np.tile(np.arange(K), (len(curves), 1)), curves[sizes.argmax()]
        for _ in range(_ROUNDS):
            orders[:] = [linear_sum_assignment(-target @ each.T)[1] for each in curves]
            target = np.tensordot(sizes, np.take_along_axis(curves, orders[..., None], 1), 1)
        if (orders == orders[0]).all():
            return None
        return np.take_along_axis(posterior, orders[self.level].T, 0)

    def shifted(self, coefficients: Array, posterior: Array, level: int, step: int) -> Array:
        """The posterior (K, n) with one level's classes moved a step in the order of height."""
        K, order = len(coefficients), np.argsort(coefficients @ self.x[level].mean(axis=0))
        move = np.zeros((K, K))
        move[order[np.clip(np.arange(K) + step, 0, K - 1)], order] = 1
        return np.where(self.level == level, move @ posterior, posterior)


def fixed_for_subjects(chunk: DataChunk, design: Design) -> list[str]:
    """The predictors that have a few values, and one for a subject."""
    names = []
    for name in design.spec.formula.predictors:
        codes, values = pd.factorize(chunk.points[name], use_na_sentinel=False)
        if 1 < len(values) <= _MOST_LEVELS:
            own, by_row = np.zeros(len(chunk.ids), int), codes[chunk.point]
            own[chunk.subject] = by_row
            names += [name] * bool((own[chunk.subject] == by_row).all())
    return names


def _at(points: pd.DataFrame, values: pd.DataFrame) -> pd.DataFrame:
    return with_columns(points, {name: column.array for name, column in values.items()})
