"""Lifetimes and ordered responses, against scipy's distributions and numerical derivatives."""

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

from ssanova.families.family import KNOWN_SIZES, LIKELIHOODS

TIMES = np.array([[1.2, 1, 0], [0.5, 0, 0], [3, 1, 1], [2, 0, 0.4], [2, 1, 1.9], [0.01, 1, 0]])
ETA, WEIGHT, STEP = np.array([0.1, 0.4, 0.6, -0.2, 1, 0.3]), np.arange(1.0, 7), 1e-4
LIVES = {"weibull": stats.weibull_min(1.7), "lognorm": stats.lognorm(1 / 1.7)}
LIVES["loglogis"] = stats.fisk(1.7)
NU, CUTS = np.array([1.7]), np.array([0.7, 1.5])
EXAMPLES = {name: (LIKELIHOODS[name], TIMES, NU) for name in LIVES}
EXAMPLES["polr"] = LIKELIHOODS["polr"], np.array([0.0, 1, 2, 3, 1, 2]), CUTS
EXAMPLES["sizes"] = KNOWN_SIZES.distribution, np.array([range(6), WEIGHT]).T, np.empty(0)


def slope(function):
    return (function(STEP) - function(-STEP)) / (2 * STEP)


@pytest.mark.parametrize("name", LIVES)
def test_a_lifetimes_density_mean_and_median_are_scipys(name):
    each, life, (time, status, entry) = LIKELIHOODS[name], LIVES[name], TIMES.T
    scale = np.exp(ETA)
    ending = np.where(status, life.logpdf(time / scale) - ETA, life.logsf(time / scale))
    assert each.log_density(TIMES, ETA, NU) == pytest.approx(ending - life.logsf(entry / scale))
    assert each.mean(ETA, NU)[0] == pytest.approx(scale * life.mean())
    assert np.exp(each.median / NU[0]) == pytest.approx(life.median())


def test_the_levels_probabilities_are_differences_of_logistic_curves():
    below = special.expit(ETA + np.array([-np.inf, 0, 0.7, 2.2, np.inf])[:, None])
    probabilities = LIKELIHOODS["polr"].probabilities(ETA, CUTS)
    assert probabilities == pytest.approx(np.diff(below, axis=0))
    assert LIKELIHOODS["polr"].mean(ETA, CUTS)[0] == pytest.approx([1, 2, 3, 4] @ probabilities)


@pytest.mark.parametrize("name", EXAMPLES)
def test_derivatives_in_eta_are_those_of_the_density_the_mean_and_the_divergence(name):
    each, y, nu = EXAMPLES[name]
    first, second = each.derivatives(y, ETA, nu)
    assert first == pytest.approx(slope(lambda h: each.log_density(y, ETA + h, nu)), abs=1e-6)
    assert second == pytest.approx(-slope(lambda h: each.derivatives(y, ETA + h, nu)[0]), abs=1e-6)
    assert each.mean(ETA, nu)[1] == pytest.approx(slope(lambda h: each.mean(ETA + h, nu)[0]))
    truth = ETA[::-1], nu
    expected = -slope(lambda h: each.divergence(y, truth, ETA + h, nu))
    assert each.expected_score(y, truth, ETA, nu) == pytest.approx(expected, abs=1e-6)
    expected = -slope(lambda h: each.expected_score(y, (ETA, nu), ETA + h, nu))
    assert each.information(y, ETA, nu) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("name", LIKELIHOODS)
def test_derivatives_in_nu_are_those_of_the_density(name):
    each, y, nu = EXAMPLES[name]
    found = each.nuisance_derivatives(y, ETA, nu, WEIGHT)

    def slopes(function):
        return np.array(
            [slope(lambda h, e=e: function(nu * np.exp(h * e))) for e in np.eye(len(nu))]
        )

    assert found.slope == pytest.approx(slopes(lambda x: WEIGHT @ each.log_density(y, ETA, x)))
    mixed = -slopes(lambda x: WEIGHT * each.derivatives(y, ETA, x)[0]).T
    assert found.mixed == pytest.approx(mixed, rel=1e-5, abs=1e-7)
    curvature = -slopes(lambda x: each.nuisance_derivatives(y, ETA, x, WEIGHT).slope)
    left_out = np.diag(found.slope) * each.has_cuts
    assert found.curvature == pytest.approx(curvature + left_out, rel=1e-5)


@pytest.mark.parametrize("name", LIVES)
def test_the_saturated_density_is_the_highest(name):
    each = LIKELIHOODS[name]
    for row, saturated in zip(TIMES[:, None], each.saturated(TIMES, NU), strict=True):
        best = optimize.minimize_scalar(
            lambda eta, row=row: -each.log_density(row, np.array([eta]), NU)[0], bounds=(-15, 15)
        )
        assert saturated == pytest.approx(-best.fun, abs=1e-6)


@pytest.mark.parametrize("name", LIVES)
def test_the_divergence_integrates_over_the_time_watched(name):
    def hazard(t, eta):
        return LIVES[name].pdf(t / np.exp(eta)) / LIVES[name].sf(t / np.exp(eta)) / np.exp(eta)

    def integrand(t):
        return special.kl_div(hazard(t, 0.2), hazard(t, 0.7))

    expected = [integrate.quad(integrand, entry, time)[0] for time, _, entry in TIMES[:3]]
    found = LIKELIHOODS[name].divergence(TIMES[:3], (np.full(3, 0.2), NU), np.full(3, 0.7), NU)
    assert found == pytest.approx(expected, rel=1e-5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", LIKELIHOODS)
@pytest.mark.parametrize("eta", [-1e4, 1e4])
def test_nothing_overflows(name, eta):
    (each, y, nu), eta = EXAMPLES[name], np.full(6, eta)
    parts = (
        each.log_density(y, eta, nu),
        *each.derivatives(y, eta, nu),
        each.information(y, eta, nu),
    )
    assert np.isfinite(parts).all()
