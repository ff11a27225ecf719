"""The observations of some subjects, as arrays."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ssanova.core import Array, weighted_grams


@dataclass(frozen=True)
class Effects:
    """How the q columns of Z_i repeat the model's r random effects.

    A nested term repeats its effects once for each of its levels within a subject. Column j is
    effect ``effect[j]`` in repeat ``slot[j]``, and different repeats are independent.
    """

    effect: Array  # (q,)
    slot: Array  # (q,)

    def expand(self, matrix: Array) -> Array:
        """A matrix over the effects, (..., r, r), as one over the columns, (..., q, q)."""
        if not self.slot.any():
            return matrix
        return matrix[..., self.effect[:, None], self.effect] * (self.slot[:, None] == self.slot)


@dataclass(frozen=True)
class Rows:
    """Row j belongs to ``subject[j]`` and has the features of design point ``point[j]``.

    A Gaussian response has had its offset taken off, and is centred and scaled. Without random
    effects q is 0.
    """

    subjects: int
    subject: Array  # (N,)
    point: Array  # (N,)
    y: Array  # (N,)
    weight: Array | None  # (N,)
    offset: Array | None  # (N,)
    x: Array  # (T, p)
    z: Array  # (T, q)
    effects: Effects
    precision: Array | None = None  # (n,) divides a subject's whole covariance, Z D Z' included
    lost: Array | int = 0  # (n,) dimensions of y that are fixed, and so have no error
    unit: Array | None = None  # (T,) of each point's response, where there are several

    @property
    def log_weight(self) -> float:
        """What the weights and precisions take off the log determinant of the covariance."""
        own = 0.0 if self.precision is None else self.lengths @ np.log(self.precision)
        return float(own + (0.0 if self.weight is None else np.log(self.weight).sum()))

    @cached_property
    def full_weight(self) -> Array:
        return np.ones(len(self.y)) if self.weight is None else self.weight

    @cached_property
    def full_offset(self) -> Array:
        return np.zeros(len(self.y)) if self.offset is None else self.offset

    @cached_property
    def lengths(self) -> Array:
        """Each subject's number of rows: (n,)."""
        return np.bincount(self.subject, minlength=self.subjects)

    def by_subject(self, values: Array) -> Array:
        """The sums of values (N,) over each subject's rows: (n,)."""
        return np.bincount(self.subject, values, self.subjects)

    def gram(self, columns: int | None = None) -> Array:
        """X'X without the weights or units, of the first ``columns`` or of all."""
        counts = np.bincount(self.point, minlength=len(self.x))
        counts = counts if self.unit is None else counts / self.unit**2
        return weighted_grams(self.x[:, :columns], 1.0 * counts[None])[0]

    def weighted(self, values: Array) -> Array:
        return values if self.weight is None else self.weight * values

    def select(self, chosen: Array) -> Self:
        """The rows of the distinct subjects ``chosen``, who are renumbered in that order."""
        number = np.full(self.subjects, -1)
        number[chosen] = np.arange(len(chosen))
        kept = np.flatnonzero(number[self.subject] >= 0)
        used = np.bincount(self.point[kept], minlength=len(self.x)) > 0
        return replace(
            self,
            subjects=len(chosen),
            subject=number[self.subject[kept]],
            point=(np.cumsum(used) - 1)[self.point[kept]],
            y=self.y[kept],
            weight=None if self.weight is None else self.weight[kept],
            offset=None if self.offset is None else self.offset[kept],
            x=self.x[used],
            z=self.z[used],
            unit=None if self.unit is None else self.unit[used],
            lost=np.broadcast_to(self.lost, self.subjects)[chosen],
            precision=None if self.precision is None else self.precision[chosen],
        )
