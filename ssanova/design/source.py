"""The user's table, read through a formula: where the pieces of a fit come from."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ssanova.basis import build_basis
from ssanova.design.grouping import Census, Grouping
from ssanova.design.pieces import Piece, cut
from ssanova.design.spec import Design
from ssanova.fitting.chunks import Chunks
from ssanova.fitting.linalg import Array
from ssanova.formula import Frame, Recipe


@dataclass(frozen=True)
class Source:
    """A table in memory."""

    frame: Frame

    @property
    def recipe(self) -> Recipe:
        return self.frame.recipe

    @property
    def nobs(self) -> int:
        return len(self.frame.response)

    @property
    def dropped(self) -> int:
        return self.frame.dropped

    def census(self) -> Census:
        return Census.of(self.frame.groups)

    def pieces(self, grouping: Grouping, n_jobs: int = 1) -> Chunks:
        return Chunks(cut(self.frame, grouping), n_jobs)

    def design(self, pieces: Chunks, grouping: Grouping, **knots: Any) -> Design:
        points, counts = zip(*pieces.collect(self._tally), strict=True)
        values = pd.concat(points, ignore_index=True) if len(points) > 1 else points[0]
        basis = build_basis(self.recipe.formula, values, counts=np.concatenate(counts), **knots)
        return Design(self.recipe, basis, grouping)

    @staticmethod
    def _tally(piece: Piece) -> tuple[pd.DataFrame, Array]:
        return piece.tally()
