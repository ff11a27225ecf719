"""Pieces of a table as the engine's `Curves`, and the tables of who belongs where."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mixture.engine.discrete import DiscreteCurves
from mixture.engine.em import Maximiser, expect
from mixture.engine.gaussian import GaussianCurves, standardized
from mixture.engine.state import Curves, Mixture
from ssanova.design.pieces import Piece
from ssanova.design.spec import Design
from ssanova.fitting.linalg import Array
from ssanova.fitting.prior import Prior

# So weak that it tells only where a cluster has no data at all, as in a condition that it lacks.
_NULL_PENALTY = 1e-7
# A subject is an outlier if its misfit is above this, and this many standard errors above 1.
_POOR_FIT, _CLEAR = 4.0, 5.0


@dataclass(frozen=True)
class Reader:
    """How a mixture sees any piece, of the data or of new subjects."""

    design: Design
    standardize: bool
    extrapolate: bool = False

    @property
    def prior(self) -> Prior:
        return self.design.parameters.prior(self.design.grouping, _NULL_PENALTY)

    def curves(self, piece: Piece, searching: bool = False) -> Curves:
        """The M-step skips small weights: more of them in a search, or where each is costly."""
        design = self.design
        if not design.family.is_gaussian:
            return DiscreteCurves(
                design.rows(piece, self.extrapolate),
                self.prior,
                design.family,
                2e-2 if searching else 4e-3,
            )
        rows = design.gaussian_rows(piece, self.extrapolate)
        if self.standardize:
            rows, _ = standardized(rows)
        return GaussianCurves.of(rows, self.prior, design.spread, 3e-3 if searching else 1e-5)

    def maximiser(self, covariates: pd.DataFrame) -> Maximiser:
        is_gaussian = self.design.family.is_gaussian
        return Maximiser(self.prior, None if is_gaussian else self.probes(covariates))

    def probes(self, covariates: pd.DataFrame) -> Array:
        """The features at up to 200 of the design points: (·, p)."""
        recipe, some = self.design.recipe, covariates[:: len(covariates) // 200 + 1]
        return self.design.basis.features(recipe.values(some, recipe.formula.predictors))

    def constant(self, piece: Piece) -> pd.Index:
        """The subjects that `standardize` can only centre."""
        return piece.ids[standardized(self.design.gaussian_rows(piece))[1]]

    def assign(self, piece: Piece, mixture: Mixture, lone: tuple[int, ...] = ()) -> pd.DataFrame:
        """A row for each subject: its `MFDAResults.membership`, and then its posterior.

        The member of a ``lone`` cluster fits nowhere else, however well it fits itself.
        """
        curves, K = self.curves(piece).precise(), mixture.K
        posterior, _ = expect(curves, mixture)
        names, subjects = (np.arange(len(posterior)) + 1) % (K + 1), np.arange(len(piece.ids))
        first = posterior.argmax(axis=0)
        others = np.where(np.arange(len(posterior))[:, None] == first, -1, posterior)
        second = others.argmax(axis=0)
        rows = curves.rows.by_subject()
        misfit = curves.misfit(mixture, posterior[:K].argmax(axis=0)) / rows
        poor = misfit > np.maximum(_POOR_FIT, (1 + _CLEAR * np.sqrt(2 / (9 * rows))) ** 3)
        columns = {
            "cluster": names[first],
            "probability": posterior[first, subjects],
            "runner_up": names[second],
            "runner_up_probability": np.maximum(others[second, subjects], 0),
            "observations": rows,
            "misfit": misfit,
            "outlier": poor | np.isin(names[first], [0, *lone]),
        }
        return pd.DataFrame(
            {**columns, **dict(zip(map(str, names), posterior, strict=True))}, piece.ids
        )
