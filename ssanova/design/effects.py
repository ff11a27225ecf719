"""The predicted random effects, and what they add to a prediction.

Given β, a subject's effects are normal with mean M Z'(y − Xβ) and covariance σ²M. So x'β + z'b
has the variance of (x − X'Z M z)'β, plus σ² z'Mz: the paper's Theorem 2, one subject at a time.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from ssanova.core import Array
from ssanova.design.chunking import DataChunk, Nesting
from ssanova.design.design import Design
from ssanova.design.grouping import Groups, locate
from ssanova.fitting.solver.products import predict_effects
from ssanova.fitting.solver.statistics import Statistics


@dataclass(frozen=True)
class SubjectEffects:
    """The nested effects of one chunk's subjects, in working columns and the units of y."""

    nestings: tuple[Nesting, ...]
    columns: tuple[Array, ...]  # for each nested term, its columns of Z_i: (slots, effects)
    values: Array  # (n, q)
    pattern: Array  # (n,)
    conditional: Array  # (G, q, q) M
    gain: Array  # (G, q, p) M Z'X

    @classmethod
    def of(
        cls, chunk: DataChunk, statistics: Statistics, design: Design, beta: Array, tuning: Array
    ) -> Self:
        """From the solver's own coefficients (p,) and tuning parameters (d,)."""
        root = design.parameters.prior(design.grouping).root(tuning[None])
        effects, (conditional,), _ = predict_effects(statistics, root, beta[None])
        values = effects * design.y_scale
        columns, first = [], 0
        for j, slots in zip(design.grouping.nested, chunk.slots, strict=True):
            shape = int(slots.max()) + 1, design.basis.random[j].width
            columns.append(first + np.arange(shape[0] * shape[1]).reshape(shape))
            first += columns[-1].size
        gain = conditional @ statistics.zx
        pattern, precision = statistics.pattern, statistics.precision
        if precision is not None:
            conditional, gain = conditional[pattern] / precision[:, None, None], gain[pattern]
            pattern = np.arange(len(pattern))
        return cls(chunk.nestings, tuple(columns), values, pattern, conditional, gain)

    def of_term(self, nested: int) -> pd.DataFrame:
        """A row for each level of the nested term."""
        nesting = self.nestings[nested]
        columns = self.columns[nested][nesting.slot]
        return pd.DataFrame(self.values[nesting.owner[:, None], columns], nesting.levels)


@dataclass(frozen=True)
class RandomEffects:
    """Every random term's effects and covariance, in working columns."""

    design: Design
    subjects: tuple[SubjectEffects, ...]
    coefficients: Array  # (p,), whose last columns are the crossed effects
    covariances: tuple[Array, ...]  # B for each random term

    def of_term(self, j: int) -> pd.DataFrame:
        """The effects of the formula's random term j, a row for each level."""
        grouping = self.design.grouping
        if j in grouping.nested:
            return pd.concat([each.of_term(grouping.nested.index(j)) for each in self.subjects])
        c = grouping.crossed.index(j)
        levels, (start, end) = grouping.crossed_levels[c], self.design.crossed_starts[c : c + 2]
        return pd.DataFrame(self.coefficients[start:end].reshape(len(levels), -1), levels)

    def predict(self, values: pd.DataFrame, groups: Groups, extrapolate: bool = False) -> Array:
        """z'b for each row, with b = 0 at a level that the fit never saw."""
        total = np.zeros(len(values))
        for j, term in enumerate(self.design.basis.random):
            effects = self.of_term(j)
            padded = np.vstack([effects.to_numpy(), np.zeros(term.width)])
            own = padded[locate(groups, term.group, effects.index)]
            total += np.vecdot(term.columns(values, extrapolate=extrapolate), own)
        return total

    def uncertainty(
        self, values: pd.DataFrame, groups: Groups, scale: float, extrapolate: bool = False
    ) -> tuple[Array, Array]:
        """(u, v) of shapes (·, p) and (·,), where Var(x'β + z'b) = Var((x + u)'β) + v."""
        z = [term.columns(values, extrapolate=extrapolate) for term in self.design.basis.random]
        return self.uncertainty_of(z, groups, scale)

    def uncertainty_of(self, z: list[Array], groups: Groups, scale: float) -> tuple[Array, Array]:
        """As `uncertainty`, for any columns of each random term, such as their slopes."""
        terms, grouping = self.design.basis.random, self.design.grouping
        shift, variance = np.zeros((len(z[0]), self.design.width)), np.zeros(len(z[0]))
        places = [locate(groups, term.group, self.of_term(j).index) for j, term in enumerate(terms)]
        for place, columns, covariance in zip(places, z, self.covariances, strict=True):
            variance += (place < 0) * np.vecdot(columns @ covariance, columns)
        for j, start in zip(grouping.crossed, self.design.crossed_starts, strict=False):
            rows = np.flatnonzero(places[j] >= 0)[:, None]
            columns = start + places[j][rows] * terms[j].width + np.arange(terms[j].width)
            shift[rows, columns] = z[j][rows[:, 0]]
        for part in self.subjects:
            own = [places[j] for j in grouping.nested]
            rows, subject, full = _subject_rows(part, own, [z[j] for j in grouping.nested])
            for pattern in np.unique(part.pattern[subject]):
                alike = part.pattern[subject] == pattern
                shift[rows[alike]] -= full[alike] @ part.gain[pattern]
                own = np.vecdot(full[alike] @ part.conditional[pattern], full[alike])
                variance[rows[alike]] += scale * own
            for j, nesting in zip(grouping.nested, part.nestings, strict=True):
                places[j] = places[j] - len(nesting.levels)
        return shift, variance


def _subject_rows(
    part: SubjectEffects, places: list[Array], z: list[Array]
) -> tuple[Array, Array, Array]:
    """The rows that lie in this chunk, their subjects, and their rows of Z_i."""
    subject = np.full(len(places[0]), -1)
    full = np.zeros((len(subject), part.values.shape[1]))
    for nesting, columns, place, own in zip(part.nestings, part.columns, places, z, strict=True):
        rows = np.flatnonzero((place >= 0) & (place < len(nesting.levels)))
        subject[rows] = nesting.owner[place[rows]]
        full[rows[:, None], columns[nesting.slot[place[rows]]]] = own[rows]
    rows = np.flatnonzero(subject >= 0)
    return rows, subject[rows], full[rows]
