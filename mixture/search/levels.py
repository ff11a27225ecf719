"""The numbers of clusters that stand out, from the log-likelihood at each K alone.

Where the model is only roughly right, each doubling of K gains about as much as the last, so any
fixed penalty ends far too high. Real structure shows as a *bend*: a K at which the gain from K/2
to K is many times the gain from K to 2K.

Gains are net of one for each parameter, as in AIC, which is about what chance gives. So where the
model holds, nothing is gained beyond the true K, and no coarser bend can rival the one there.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from mixture.search.score import subject_criteria

# At a bend below this the gain has not even halved, and nothing stands out.
_MARKED = 2.0
_SLIGHT = 1.05  # and one below this is a straight line
# Bends differ by chance, so the smallest K is taken whose bend is this share of the largest.
_TIE = 0.8
# Levels differ by at least this factor, and are at most so many.
_APART = 1.5
_MOST_LEVELS = 4
# A criterion's K is high from this number on, if it is also twice the clearest.
_HIGH = 10
# A continuum is cut into at least one slice for each doubling of the subjects beyond so many.
_COARSEST = 50
# The ladder is climbed at least this far.
_FAR = 14


@dataclass(frozen=True)
class Levels:
    """What the fits at several K say about the structure.

    Examples
    --------
    >>> llf = pd.Series({1: 0, 2: 500, 3: 900, 4: 950, 6: 1020, 9: 1090})
    >>> levels = Levels.of(llf, 5 * llf.index.to_series(), ceiling=9)
    >>> levels.clearest, levels.is_straight
    (3, False)
    """

    gain: pd.Series  # by K: the net log-likelihood above the smallest K's, which never falls
    bend: pd.Series  # at each K that may be chosen
    ceiling: int  # the criterion's choice
    subjects: float = 0

    @classmethod
    def of(cls, llf: pd.Series, parameters: pd.Series, ceiling: int, subjects: float = 0) -> Self:
        """From each K's log-likelihood and parameters. No K above ``ceiling`` is chosen."""
        net = (llf - parameters).dropna().sort_index().cummax()
        gain, least, most = net - net.iloc[0], net.index[0], net.index[-1]

        def doubling(low: float, high: float) -> float:
            """The gain for each doubling, over as much of this stretch as was tried."""
            ends = np.log2(np.clip([low, high], least, most))
            return float(np.ptp(np.interp(ends, np.log2(gain.index), gain)) / np.ptp(ends))

        # A gain below one cluster's parameters is lost in the search's own noise, and so is one
        # that is measured over too few further clusters.
        bend = {
            K: doubling(K / 2, K) / max(doubling(K, 2 * K), parameters[K] / K)
            for K in gain.index
            if least < K <= ceiling and min(4 * K / 3, K + 5) <= most
        }
        return cls(gain, pd.Series(bend, dtype=float), int(ceiling), subjects)

    @classmethod
    def from_selection(cls, selection: pd.DataFrame, criterion: str, subjects: float) -> Self:
        selection = selection.assign(**subject_criteria(selection, subjects))
        return cls.of(
            selection["llf"], selection["parameters"], selection[criterion].idxmin(), subjects
        )

    @property
    def clearest(self) -> int:
        """The K of ``K="auto"``. It is 1 if the criterion finds no clusters."""
        bend, least = self.bend, int(self.gain.index[0])
        if bend.empty or bend.get(self.ceiling) == bend.max() >= _MARKED:
            return self.ceiling
        if least > 1 and bend.max() < _MARKED:  # as among known classes: no reason for more
            return least
        if bend.max() < _MARKED:  # any K is a convenience, and many subjects deserve a finer one
            fewest = int(np.log2(max(self.subjects, 1) / _COARSEST))
            bend = bend[bend.index >= min(fewest, bend.index[-1])]
        return int(bend.index[bend >= _TIE * bend.max()][0])

    @property
    def is_straight(self) -> bool:
        """Whether more clusters keep gaining, with no clear bend anywhere."""
        return bool(self.bend.max() < _MARKED) and self.gain.index[0] < self.clearest < self.ceiling

    @property
    def is_fading(self) -> bool:
        """Whether the ladder is far past the clearest K, and its last doubling gained less.

        On the way up to a finer structure, each doubling gains more than the one before.
        """
        most = self.gain.index[-1]
        ends = np.interp(np.log2(most / np.array([4, 2, 1])), np.log2(self.gain.index), self.gain)
        return bool(most >= max(_FAR, 4 * self.clearest) and np.diff(ends, 2)[0] < 0)

    @property
    def runs_high(self) -> bool:
        """Whether the criterion goes far beyond the clearest structure."""
        return self.ceiling >= max(_HIGH, 2 * self.clearest)

    @property
    def standing_out(self) -> list[int]:
        """The clearest K, the other peaks of the bend, and the criterion's K if it has one."""
        bend = self.bend
        peaks = bend[(bend > _SLIGHT) & ~(bend.shift(1) > bend) & ~(bend.shift(-1) > bend)]
        finest = [self.ceiling] * bool(self.ceiling < self.gain.index[-1])
        levels = [self.clearest]
        for K in [*finest, *peaks.sort_values(ascending=False).index]:
            if all(max(K / other, other / K) >= _APART for other in levels):
                levels.append(int(K))
        return sorted(levels[:_MOST_LEVELS])
