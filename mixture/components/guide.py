"""The outside information of a model, by subject, and the curves that carry their share of it."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy import sparse

from mixture.components.mixing import ChunkInformation
from mixture.components.parameters import Curves, Mixture
from ssanova.basis import Basis
from ssanova.core import Array
from ssanova.formula import FrameSpec


@dataclass(frozen=True)
class Concomitant:
    """The covariates of the proportions. A subject that ``values`` lacks has a missing one.

    The last feature marks such subjects, so that they get proportions of their own.
    """

    spec: FrameSpec
    basis: Basis
    values: pd.DataFrame  # the formula's expressions, by subject
    centre: Array  # of each of the basis's columns
    scale: Array

    @property
    def text(self) -> str:
        return "~" + self.spec.formula.text.partition("~")[2]

    @property
    def blocks(self) -> Array:
        penalised = np.array([block.penalised for block in self.basis.blocks])
        return np.append(np.where(penalised[self.basis.block_of], self.basis.block_of, -1), -1)

    def features(self, values: pd.DataFrame) -> Array:
        missing = values.isna().any(axis=1).to_numpy()
        x = np.zeros((len(values), self.basis.width + 1))
        x[:, 0], x[:, -1] = 1, missing
        if not missing.all():
            complete = self.basis.features(values[~missing], extrapolate=True)
            x[~missing, :-1] = (complete - self.centre) / self.scale
        return x


@dataclass(frozen=True)
class SetTable:
    """Pairs of a member and a set, as places in ``ids``, which are text, and in ``names``."""

    names: pd.Index
    ids: pd.Index
    members: Array
    sets: Array

    def of(self, ids: pd.Index) -> Any:
        """Who is in which: (n, s), sparse."""
        return self._matrix[self.ids.get_indexer(as_text(ids))]

    @cached_property
    def _matrix(self) -> Any:
        """With an empty last row, for the ids that are in no set."""
        shape = len(self.ids) + 1, len(self.names)
        return sparse.csr_array((np.ones(len(self.sets)), (self.members, self.sets)), shape=shape)


@dataclass(frozen=True)
class OutsideInformation:
    """``known`` is categorical, and indexed by the subjects' ids as text."""

    concomitant: Concomitant | None = None
    sets: SetTable | None = None
    known: pd.Series | None = None

    @property
    def classes(self) -> pd.Index:
        return pd.Index([]) if self.known is None else self.known.cat.categories

    def evidence(self, ids: pd.Index) -> ChunkInformation:
        n, r = len(ids), int(self.sets is not None)
        features, blocks, known = np.ones((n, r)), np.full(r, -1), np.full(n, -1)
        if self.concomitant is not None:
            features = self.concomitant.features(self.concomitant.values.reindex(ids))
            blocks = self.concomitant.blocks
        if self.known is not None:
            known = self.known.reindex(as_text(ids)).cat.codes.to_numpy(int)
        sets = sparse.csr_array((n, 0)) if self.sets is None else self.sets.of(ids)
        return ChunkInformation(features, blocks, sets, known, len(self.classes))


class _Guided:
    """Any family's `Curves`, with the `ChunkInformation` on the same subjects."""

    def __init__(self, curves: Curves, evidence: ChunkInformation) -> None:
        self._curves, self.evidence = curves, evidence

    def __reduce__(self) -> tuple[Any, ...]:
        return _Guided, (self._curves, self.evidence)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._curves, name)

    def under(self, mixture: Mixture) -> "_Guided":
        return _Guided(self._curves.under(mixture), self.evidence)

    def precise(self) -> "_Guided":
        return _Guided(self._curves.precise(), self.evidence)

    def select(self, chosen: Array) -> "_Guided":
        return _Guided(self._curves.select(chosen), self.evidence.select(chosen))


def guided(curves: Curves, guide: OutsideInformation | None, ids: pd.Index) -> Curves:
    return curves if guide is None else cast(Curves, _Guided(curves, guide.evidence(ids)))


def evidence_of(curves: Curves) -> ChunkInformation | None:
    return curves.evidence if isinstance(curves, _Guided) else None


def as_text(ids: Iterable[Hashable]) -> pd.Index:
    """Ids from different sources are compared so: 7 matches ``"7"``, and not ``"007"``."""
    return pd.Index([str(_plain(x)) for x in ids], dtype=object)


def _plain(id: Hashable) -> Hashable:
    if isinstance(id, tuple):  # whose text would show numpy's types
        return tuple(_plain(x.item() if isinstance(x, np.generic) else x) for x in id)
    # A gap in a column of integers makes pandas store them as floats.
    return int(id) if isinstance(id, float) and id.is_integer() else id
