"""Proportional odds, as gss writes them: logit P(Y ≤ j) = η + ν₁ + … + ν_j, for j from 0.

y is the place of a row's level, from 0, so k + 2 levels have k increments ν. A level lies between
two cuts, where the logistic distribution function is F₋ and F₊. Its probability F₊ − F₋ is
F₊ (1 − F₋) (1 − exp(−ν)), which loses no digits in either tail.
"""

from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from ssanova.core import Array, DataError
from ssanova.families.distributions import LARGEST_ETA
from ssanova.families.likelihood import Likelihood
from ssanova.families.nuisance import Derivatives, newton_step

# Levels of the response. Each adds a cut point to estimate.
_MOST_LEVELS = 100


class OrderedRows(NamedTuple):
    """See `RowDensity`. The odds of a lower level and of a higher take one exponential together."""

    lower: Array  # those odds at η = 0
    higher: Array
    width: Array  # 1 − exp(−ν)

    def expansion(self, eta: Array) -> tuple[Array, Array, Array]:
        not_below, not_above = self._chances(eta)
        curvature = not_below * (1 - not_below) + not_above * (1 - not_above)
        return np.log(not_below * not_above * self.width), not_below - not_above, curvature

    def curvature_slope(self, eta: Array) -> Array:
        lower, upper = (each * (1 - each) * (2 * each - 1) for each in self._chances(eta))
        return lower - upper

    def _chances(self, eta: Array) -> tuple[Array, Array]:
        """1 − F₋ and F₊."""
        odds = np.exp(np.clip(eta, -LARGEST_ETA, LARGEST_ETA))
        return 1 / (1 + self.lower * odds), odds / (odds + self.higher)


class ProportionalOdds(Likelihood):
    link, support, has_cuts = "logit", "ordered", True

    def start(self, y: Array, weight: Array) -> Array:
        return np.full(len(y), 0.0)

    def tally(self, y: Array, weight: Array) -> Array:
        return np.bincount(y.astype(int), weight)

    def first_nuisance(self, tallies: list[Array]) -> Array:
        counts = np.array([sum(each) for each in zip_longest(*tallies, fillvalue=0)])
        if not 2 <= len(counts) <= _MOST_LEVELS:
            raise DataError(
                f"An ordered response must have from 2 to {_MOST_LEVELS} levels in use, but has "
                f"{len(counts):,}. A measurement with more needs another family, or grouping."
            )
        if not counts.all():
            raise DataError(
                "Some level of the response is only in rows that have missing values, so its "
                "probability cannot be estimated. Drop those rows first, or merge levels."
            )
        below = np.cumsum(counts)[:-1]
        return np.diff(np.log(below / (counts.sum() - below)))

    def probabilities(self, eta: Array, nu: Array) -> Array:
        """Of each level: (levels, N)."""
        with np.errstate(invalid="ignore"):  # a prediction's η may be missing
            return np.exp(self.log_density(_levels(nu), eta, nu))

    def log_density(self, y: Array, eta: Array, nu: Array) -> Array:
        lower, upper = _cuts(y, nu)
        inner = np.log(-np.expm1(lower - upper))
        return inner - np.logaddexp(0, -eta - upper) - np.logaddexp(0, eta + lower)

    def given(self, y: Array, nu: Array) -> OrderedRows:
        place, odds = y.astype(np.intp), np.exp(np.minimum(np.cumsum([0, *nu]), LARGEST_ETA))
        tables = (
            np.append(0, odds),
            np.append(1 / odds, 0),
            np.pad(-np.expm1(-nu), 1, constant_values=1),
        )
        return OrderedRows(*(table[place] for table in tables))

    def typical(self, y: Array, nu: Array) -> Array:
        """Midway between the level's cuts, or at its only one."""
        cuts = np.pad(np.cumsum([0, *nu]), 1, "edge")
        return -(cuts[:-1] + cuts[1:])[y.astype(np.intp)] / 2

    def saturated(self, y: Array, nu: Array) -> Array:
        """As in gss and MASS, the deviance is measured from certainty."""
        return np.zeros(len(y))

    def derivatives(self, y: Array, eta: Array, size: Any = None) -> tuple[Array, Array]:
        below, above = _tails(y, eta, size)
        return above - below, below * (1 - below) + above * (1 - above)

    def information(self, y: Array, eta: Array, nu: Array) -> Array:
        return (self.probabilities(eta, nu) * self.derivatives(_levels(nu), eta, nu)[1]).sum(0)

    def nuisance_derivatives(self, y: Array, eta: Array, nu: Array, weight: Array) -> Derivatives:
        """The curvature leaves out a term that is zero at the maximum, and so is positive."""
        below, above = _tails(y, eta, nu)
        passed = y[:, None] - np.arange(len(nu))
        in_lower, in_upper = nu * (passed > 1), nu * (passed > 0)
        own, ratio = weight @ (passed == 1), nu / np.expm1(nu)
        lower = (weight * below * (1 - below))[:, None] * in_lower
        upper = (weight * above * (1 - above))[:, None] * in_upper
        return Derivatives(
            slope=weight * above @ in_upper - weight * below @ in_lower + own * ratio,
            curvature=lower.T @ in_lower + upper.T @ in_upper + np.diag(own * ratio * (ratio + nu)),
            mixed=lower + upper,
        )

    def mean(self, eta: Array, nu: Array) -> tuple[Array, Array]:
        """Of the levels' numbers, counted from 1."""
        return self.mean_of(np.arange(len(nu) + 2) + 1.0, eta, nu)

    def mean_of(self, scores: Array, eta: Array, nu: Array) -> tuple[Array, Array]:
        """The mean of a score for each level, and its slope in η."""
        from scipy.special import expit

        beyond, steps = expit(-np.add.outer(eta, np.cumsum([0, *nu]))), np.diff(scores)
        return scores[0] + beyond @ steps, -(beyond * (1 - beyond)) @ steps

    def divergence(self, y: Array, truth: tuple[Array, Array], eta: Array, nu: Array) -> Array:
        true = self.log_density(_levels(nu), *truth)
        return (np.exp(true) * (true - self.log_density(_levels(nu), eta, nu))).sum(0)

    def expected_score(self, y: Array, truth: tuple[Array, Array], eta: Array, nu: Array) -> Array:
        return (self.probabilities(*truth) * self.derivatives(_levels(nu), eta, nu)[0]).sum(0)

    def nearer(self, truth: tuple[Array, Array], eta: Array, nu: Array, weight: Array) -> Array:
        """The cuts are intercepts, so a projection fits them again. The constant moves too."""
        if not len(nu):
            return nu
        y, rows = _levels(nu).repeat(len(eta)), np.tile(eta, len(nu) + 2)
        shares = (self.probabilities(*truth) * weight).ravel()
        slope, curvature, mixed = self.nuisance_derivatives(y, rows, nu, shares)
        eta_slope, bend = (shares @ each for each in self.derivatives(y, rows, nu))
        shared = mixed.sum(0) / bend
        return newton_step(
            nu, slope - shared * eta_slope, curvature - np.outer(shared, shared) * bend, longest=0.5
        )[0]


def _levels(nu: Array) -> Array:
    return np.arange(len(nu) + 2)[:, None]


def _cuts(y: Array, nu: Array) -> tuple[Array, Array]:
    cuts, place = np.concatenate([[-np.inf, 0], np.cumsum(nu), [np.inf]]), y.astype(int)
    return cuts[place], cuts[place + 1]


def _tails(y: Array, eta: Array, nu: Array) -> tuple[Array, Array]:
    """The probabilities of a lower level than y, and of a higher."""
    from scipy.special import expit

    lower, upper = _cuts(y, nu)
    return expit(eta + lower), expit(-eta - upper)
