"""Bands that hold at each point, and bands that hold at all points at once.

The standardised errors along a curve are A z, for z standard normal in r dimensions and A with rows
of unit length. Split z into a length and a direction u. The largest error is the length times
max |A u|, and the length, studentised, has an F distribution. So only the directions have to be
averaged over, and one fixed set of them makes the band the same every time.
"""

from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from ssanova.core import Array, DataError
from ssanova.estimate.records import Estimate
from ssanova.families.family import Family
from ssanova.inference.linear import spans

# Random directions, over which the maximum of the standardised curve is simulated.
_DIRECTIONS = 2**14
# Bins that summarise those maxima, so that a tail probability is a short sum.
_BINS = 256
# Below this, too few directions decide a p-value, and Bonferroni's bound takes over.
_RARE = 1e-4
# Stands for infinite degrees of freedom, which the F distribution's routines do not take.
_PLENTY = 1e9


def tail_of(level: Any) -> float:
    """One minus a confidence level."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise DataError(f"level must lie between 0 and 1, as 0.95 does, not {level!r}.")
    return 1 - float(level)


def normal_multiplier(level: float) -> float:
    from scipy.special import ndtri

    return float(-ndtri(tail_of(level) / 2))


def pointwise_multiplier(estimate: Estimate, level: float) -> float:
    """The normal's; or Student's, where a band rests on a covariance learnt from the subjects."""
    from scipy.special import stdtrit

    design = estimate.design
    crossed = dict(zip(design.grouping.crossed, design.grouping.crossed_levels, strict=True))
    freedoms = [
        # Each group of subjects spends one on its own level and slope.
        (len(crossed[j]) if j in crossed else estimate.subjects)
        - design.basis.null_width / max(term.plain_width, 1)
        for j, term in enumerate(design.basis.random)
        if term.learnt
    ]
    if not freedoms:
        return normal_multiplier(level)
    return float(-stdtrit(max(min(freedoms), 1), tail_of(level) / 2))


def f_tail(statistic: Any, numerator: Any, denominator: float) -> Any:
    from scipy.special import fdtrc

    return fdtrc(numerator, min(denominator, _PLENTY), statistic)


def band(fit: Array, se: Array, multiplier: float, index: pd.Index) -> pd.DataFrame:
    reach = multiplier * se
    return pd.DataFrame({"fit": fit, "se": se, "lower": fit - reach, "upper": fit + reach}, index)


def on_response_scale(table: pd.DataFrame, family: Family) -> pd.DataFrame:
    """A `band` through the inverse link, which keeps its ends within the response's range."""
    lower, linear, upper = table[["lower", "fit", "upper"]].to_numpy().T
    lower, upper = family.mean_range(lower, linear, upper)
    se = table["se"].to_numpy() * np.abs(family.mean_slope(linear))
    return table.assign(fit=family.mean(linear), se=se, lower=lower, upper=upper)


@dataclass(frozen=True)
class LargestError:
    """The distribution of the largest |t| over the points of a curve."""

    reach: Array  # the values of max |A u|
    share: Array  # the share of the directions at each
    rank: int
    points: int
    freedom: float

    @classmethod
    def of(cls, x: Array, covariance: Array, freedom: float) -> Self:
        """For the curve x β, with x (·, p)."""
        loadings = _loadings(x, covariance)
        points, rank = loadings.shape
        if rank <= 1:
            return cls(np.ones(1), np.ones(1), 1, 1, freedom)
        directions = np.random.default_rng(0).standard_normal((rank, _DIRECTIONS), np.float32)
        largest = [
            np.abs(loadings[span].astype(np.float32) @ directions).max(0)
            for span in spans(points, _DIRECTIONS)
        ]
        reach = (np.max(largest, axis=0) / np.linalg.norm(directions, axis=0)).astype(float)
        counts, totals = (np.histogram(reach, _BINS, weights=w)[0] for w in (None, reach))
        used = counts > 0
        return cls(totals[used] / counts[used], counts[used] / _DIRECTIONS, rank, points, freedom)

    def pvalue(self, largest: float) -> float:
        """The chance that |t| exceeds ``largest`` somewhere."""
        single = f_tail(largest**2, 1, self.freedom)
        tails = f_tail((largest / self.reach) ** 2 / self.rank, self.rank, self.freedom)
        bound = min(self.points * single, 1)
        return float(np.clip(max(self.share @ tails, _RARE), single, bound))

    def multiplier(self, level: float) -> float:
        """The number of standard errors at which `pvalue` is 1 − level."""
        tail, low, high = tail_of(level), 0.0, 4.0
        while self.pvalue(high) > tail:
            low, high = high, 2 * high
        for _ in range(32):
            middle = (low + high) / 2
            low, high = (middle, high) if self.pvalue(middle) > tail else (low, middle)
        return high


def _loadings(x: Array, covariance: Array) -> Array:
    """A, (·, r), on its principal axes. Rows that are known exactly, or missing, are left out."""
    scale = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
    rows = (x[np.isfinite(x).all(1)] * scale) @ (vectors * np.sqrt(np.maximum(values, 0)))
    length = np.linalg.norm(rows, axis=1)
    rows = rows[length > 0] / length[length > 0, None]
    if not len(rows):
        return np.empty((0, 0))
    left, singular, _ = np.linalg.svd(rows, full_matrices=False)
    loadings = (left * singular)[:, singular > 3e-3 * singular[0]]
    # The sign of an axis is left to rounding, so settle it by weights that have no symmetry.
    return loadings * np.where(np.sqrt(np.arange(1.0, len(rows) + 1)) @ loadings < 0, -1, 1)
