"""A later outcome in each cluster, when nobody's cluster is known for sure.

Means by the most probable cluster are drawn towards each other, since each holds members of the
others. Bolck, Croon and Hagenaars (2004) undo that with weights from the inverse of the
classification matrix. With the probabilities W (K, n) as the assignments (Vermunt, 2010), those
weights are A = (V W')⁻¹ V, with V = W, and the means are A y.

They assume that within a cluster the outcome has nothing more to do with V. A covariate of the
proportions, such as age, seldom obeys that. So V are the probabilities from the curves alone.

The mixture's parameters are uncertain too (Bakk, Oberski and Vermunt, 2014). So W is averaged over
S draws of them, and the spread of A W' over those draws adds to a mean's variance.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Self

import numpy as np
import pandas as pd

from mixture.analysis.own_effects import SubjectFits
from mixture.components.guide import evidence_of
from mixture.em.steps import expect
from mixture.fit.information import Uncertainty
from ssanova.core import Array, DataError, listing
from ssanova.inference import normal_multiplier

# Of draws of the parameters. Three smooth clusters have about 30, whose covariance so many match.
_PAIRS = 50
# Subjects, each counted by its probability. A cluster needs so many with an outcome, and its
# survival curve ends when fewer are at risk.
_FEWEST = 2.0
# Times in the table of a survival curve. Beyond so many, even ranks of the events' are taken.
_MOST_TIMES = 400
# A subject's say in its own residual. At 1 there would be no residual left to judge by.
_MOST_LEVERAGE = 0.9


@dataclass(frozen=True)
class Weights:
    """For the n subjects who have an outcome."""

    posterior: Array  # (K, n) W
    instrument: Array  # (K, n) V
    weights: Array  # (K, n) A, whose rows add up to 1
    departures: Array  # (K, K, S) of A W' from the identity

    @classmethod
    def of(cls, fits: SubjectFits, uncertainty: Uncertainty, kept: Array) -> Self:
        """``kept`` says which of the subjects of ``fits`` they are."""
        mixture = replace(fits.mixture, background=None)

        def drawn() -> Iterator[Array]:
            for each in uncertainty.draws(mixture, fits.component.prior, _PAIRS):
                yield expect(fits.curves, each)[0][:, kept]

        posterior = reduce(add, drawn()) / (2 * _PAIRS)
        if len(few := np.flatnonzero(posterior.sum(axis=1) < _FEWEST)):
            raise DataError(
                f"Cluster {listing(few + 1)} has fewer than {_FEWEST:.0f} subjects with an "
                "outcome. Fit fewer clusters, or give more outcomes."
            )
        instrument, evidence = posterior, evidence_of(fits.curves)
        if evidence is not None and mixture.mixing is not None:
            tilt = evidence.log_tilt(mixture.mixing.effects, mixture.proportions)[:, kept]
            instrument = posterior * np.exp(tilt.min(axis=0) - tilt)
            instrument /= instrument.sum(axis=0)
        weights = np.linalg.solve(instrument @ posterior.T, instrument)
        departures = np.stack([weights @ (each - posterior).T for each in drawn()], axis=-1)
        return cls(posterior, instrument, weights, departures)

    def variances(self, k: int, terms: Array) -> Array:
        """Of Σ_i A_ki terms_it, for terms (n, T) whose mean in cluster k is zero: (T,)."""
        means = self.weights @ terms
        own = (self.weights[k] * self.unshrunk) ** 2 @ (terms - self.posterior.T @ means) ** 2
        return own + ((means.T @ self.departures[k]) ** 2).mean(axis=1)

    @property
    def unshrunk(self) -> Array:
        """What undoes each subject's own say in its residual, as in MacKinnon and White's HC3."""
        return 1 / (1 - np.minimum((self.weights * self.posterior).sum(axis=0), _MOST_LEVERAGE))

    @property
    def contrasts(self) -> Array:
        """V for all the clusters but the first, about its mean: (K − 1, n)."""
        return self.instrument[1:] - self.instrument[1:].mean(axis=1, keepdims=True)


def of_number(weights: Weights, y: Array) -> tuple[pd.DataFrame, float]:
    """The clusters' means, and Wald's test that they are equal, whatever their variances."""
    from scipy.special import fdtrc, stdtrit

    means, K = weights.weights @ y, len(weights.weights)
    se = np.sqrt([weights.variances(k, (y - means[k])[:, None])[0] for k in range(K)])
    freedom = np.maximum(weights.posterior.sum(axis=1) - 1, 1)
    reach = stdtrit(freedom, 0.975) * se
    table = _table(means, se, means - reach, means + reach)
    # If the means are equal, no error in the mixture's parameters moves them.
    residuals = (y - means @ weights.posterior) * weights.unshrunk
    terms = (weights.weights[1:] - weights.weights[0]) * residuals
    variance = terms @ terms.T + 1e-20 * y.var() * np.eye(K - 1)
    statistic = _chi_square(means[1:] - means[0], variance) if np.ptp(y) else 0
    # The degrees of freedom are Welch's.
    precision = np.maximum(se, 1e-150) ** -2
    denominator = (K**2 - 1) / (3 * ((1 - precision / precision.sum()) ** 2 / freedom).sum())
    return table, float(fdtrc(K - 1, denominator, statistic / (K - 1)))


def of_category(weights: Weights, is_level: Array) -> tuple[list[pd.DataFrame], float]:
    """For each of L levels (n, L), its share in each cluster; and Pearson's test of equality."""
    from scipy.special import chdtrc

    shares, K = weights.weights @ is_level, len(weights.weights)
    se = np.sqrt([weights.variances(k, is_level - shares[k]) for k in range(K)])
    # The weights can be negative, and so can a share that is near zero.
    shares = np.maximum(shares, 0)
    shares /= shares.sum(axis=1, keepdims=True)
    tables = [
        _table(p, error, *_wilson(p, error, weights.posterior.sum(axis=1)))
        for p, error in zip(shares.T, se.T, strict=True)
    ]
    x, seen = weights.contrasts, is_level[:, is_level.any(axis=0)]
    statistic = sum(_chi_square(x @ level, x @ x.T) / level.mean() for level in seen.T)
    freedom = (K - 1) * (seen.shape[1] - 1)
    return tables, float(chdtrc(freedom, statistic)) if freedom else 1.0


def of_survival(weights: Weights, time: Array, died: Array) -> tuple[list[pd.DataFrame], float]:
    """Each cluster's weighted Kaplan-Meier curve, and the log-rank test of their equality."""
    from scipy.optimize import isotonic_regression

    times, place = np.unique(np.append(time, 0.0), return_inverse=True)
    place, tables = place[:-1], []
    shown = np.unique([0, *place[died]])
    shown = shown[np.unique(np.linspace(0, len(shown) - 1, _MOST_TIMES).round().astype(int))]
    for k, own in enumerate(weights.weights):
        at_risk, size = _from_on(place, own, len(times)), weights.posterior[k].sum()
        end = max(int(np.logical_and.accumulate(at_risk * size >= _FEWEST).sum()), 1)
        at_risk, rows = at_risk[:end], np.union1d(shown[shown < end], [end - 1])
        hazard = np.bincount(place, own * died, len(times))[:end] / at_risk
        spared = np.maximum(1 - hazard, 1e-12)
        survival, each = np.cumprod(spared), 1 / (at_risk * spared)
        # Each subject's part in −log S: its death, less what was expected of it.
        terms = (died * each[np.minimum(place, end - 1)])[:, None] * (place[:, None] <= rows)
        terms -= np.cumsum(hazard * each)[np.minimum(place[:, None], rows)]
        se = survival[rows] * np.sqrt(weights.variances(k, terms))
        # Negative weights let the curve rise here and there.
        falling = isotonic_regression(survival[rows], increasing=False).x.clip(0, 1)
        falling[0] = falling[0] if died[place == 0].any() else 1
        # Peto's sample size: those at risk, over the share that had survived until then.
        ends = _wilson(falling, se, size * at_risk[rows] / np.append(1, survival)[rows])
        tables.append(_table(falling, se, *ends).assign(time=times[rows]))
    return tables, _log_rank(weights.contrasts, place, died, len(times))


def _log_rank(x: Array, place: Array, died: Array, count: int) -> float:
    """Cox's score test for the covariates x (·, n), with the usual allowance for ties."""
    from scipy.special import chdtrc

    at_risk = np.maximum(_from_on(place, np.ones(len(place)), count), 1)
    deaths, means = np.bincount(place, died, count), [_from_on(place, own, count) for own in x]
    mean = np.array(means) / at_risk
    spread = deaths * (at_risk - deaths) / np.maximum(at_risk - 1, 1)
    variance = x * np.cumsum(spread / at_risk)[place] @ x.T - mean * spread @ mean.T
    return float(chdtrc(len(x), _chi_square(x @ died - mean @ deaths, variance)))


def _from_on(place: Array, values: Array, count: int) -> Array:
    """The sums of values (n,) over those who are still followed at each time: (count,)."""
    return np.bincount(place, values, count)[::-1].cumsum()[::-1]


def _wilson(share: Array, se: Array, sizes: Array) -> tuple[Array, Array]:
    """The shares that lie within 1.96 standard errors, each judged by the error it would have.

    That is the binomial's for ``sizes``, as in Wilson's interval, and whatever ``se`` has beyond
    it. Where clusters overlap, that part does not vanish at 0 and 1.
    """
    z, spread = normal_multiplier(0.95), share * (1 - share)
    beyond, prior = np.maximum(se**2 - spread / sizes, 0), z**2 / sizes
    reach = np.sqrt(prior * spread + prior**2 / 4 + (1 + prior) * z**2 * beyond)
    lower, upper = np.clip((share + prior / 2 + np.array([-reach, reach])) / (1 + prior), 0, 1)
    return np.minimum(lower, share), np.maximum(upper, share)


def _chi_square(score: Array, variance: Array) -> float:
    return max(float(score @ np.linalg.pinv(variance, hermitian=True) @ score), 0)


def _table(estimate: Array, se: Array, lower: Array, upper: Array) -> pd.DataFrame:
    return pd.DataFrame({"estimate": estimate, "se": se, "lower": lower, "upper": upper})
