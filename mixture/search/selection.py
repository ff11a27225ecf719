"""The choice of K, and of the next K to try, as functions of a table of scores alone.

The table has a row of `score.criteria` for each K that was tried, which is empty if the fit failed.
It may come from exact fits, from the search's candidates or from the sketch.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mixture.search.levels import Levels

# The ratio of each K on the ladder to the last.
_LADDER = 1.5


@dataclass(frozen=True)
class Selector:
    """``auto`` chooses the clearest K, for which the ``criterion`` only sets a ceiling."""

    criterion: str
    auto: bool
    subjects: float
    least: int = 1
    most: int = 1

    @property
    def ladder(self) -> list[int]:
        rungs = [self.least]
        while rungs[-1] < self.most:
            rungs.append(min(max(rungs[-1] + 1, round(rungs[-1] * _LADDER)), self.most))
        return rungs

    def levels(self, scores: pd.DataFrame) -> Levels:
        return Levels.from_selection(scores, self.criterion, self.subjects)

    def chosen(self, scores: pd.DataFrame) -> int:
        levels = self.levels(scores)
        return levels.clearest if self.auto else levels.ceiling

    def next_rung(self, scores: pd.DataFrame) -> int | None:
        """The next K on the ladder, until that is well past the choice."""
        top = max(scores.index, default=0)
        if _has_fits(scores):
            levels = self.levels(scores)
            if levels.ceiling + 2 <= top or (self.auto and levels.is_fading):
                return None
        return next((K for K in self.ladder if top < K), None)

    def next_K(self, scores: pd.DataFrame) -> int | None:
        """Up the ladder, and then into the gaps beside the choice."""
        if (rung := self.next_rung(scores)) or not _has_fits(scores):
            return rung
        levels, tried = self.levels(scores), sorted(scores.index)
        if (self.auto or levels.runs_high) and (gap := _beside(levels.clearest, tried)):
            return gap
        # Where the criterion still improves at the limit, fits cost most, so one look back will do.
        at_limit = levels.ceiling == self.most and tried[-2:][0] not in self.ladder
        return None if self.auto or at_limit else _beside(levels.ceiling, tried)


def table_of(scores: Mapping[int, Mapping[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame(list(scores.values()), pd.Index(scores, int, name="K")).sort_index()


def _has_fits(scores: pd.DataFrame) -> bool:
    return "llf" in scores and bool(scores["llf"].notna().any())


def _beside(best: int, tried: list[int]) -> int | None:
    """Halfway across the wider gap beside the best.

    Past the true K the criterion is flat and noisy, so following its slope could strand the search
    there, with the other gap unseen.
    """
    place = tried.index(best)
    apart = [K for K in tried[max(place - 1, 0) : place + 2] if abs(K - best) > 1]
    return (best + max(apart, key=lambda K: abs(np.log(K / best)))) // 2 if apart else None
