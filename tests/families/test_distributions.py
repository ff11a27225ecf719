import numpy as np
import pytest
from scipy import stats
from statsmodels.genmod import families

from ssanova import DataError
from ssanova.families.family import Family

ETA = np.linspace(-3, 4, 5)[:, None]
Y = np.array([0.0, 1, 4, 7])
STEP = 1e-4
DENSITIES = {
    "poisson": (Y, 1, stats.poisson.logpmf(Y, np.exp(ETA))),
    "negative_binomial": (Y, 1, stats.nbinom.logpmf(Y, 2.5, 2.5 / (2.5 + np.exp(ETA)))),
    "binomial": (Y / 7, 7, stats.binom.logpmf(Y, 7, 1 / (1 + np.exp(-ETA)))),
}


def differences(function):
    """The slope at 0, and minus the second derivative."""
    low, middle, high = function(-STEP), function(0), function(STEP)
    return (high - low) / (2 * STEP), (2 * middle - low - high) / STEP**2


@pytest.mark.parametrize("name", DENSITIES)
def test_the_two_parts_add_up_to_scipys_log_density(name):
    (y, weight, expected), each = DENSITIES[name], Family.of(name).distribution
    assert weight * each.kernel(y, ETA, 2.5) + each.constant(y, weight, 2.5) == pytest.approx(
        expected
    )


@pytest.mark.parametrize("name", [*DENSITIES, "gamma", "gaussian"])
def test_derivatives_are_those_of_the_kernel(name):
    each = Family.of(name).distribution
    expected = differences(lambda step: each.kernel(Y / 7, ETA + step, 2.5))
    for found, wanted in zip(each.derivatives(Y / 7, ETA, 2.5), expected, strict=True):
        assert np.allclose(found, wanted, rtol=1e-4, atol=1e-5)


def test_size_derivatives_are_those_of_the_whole_density():
    each, (y, eta) = Family.of("negative_binomial").distribution, map(np.ravel, np.meshgrid(Y, ETA))

    def density(step):
        size = 2.5 * np.exp(step)
        return each.kernel(y, eta, size) + each.constant(y, 1, size)

    found = each.nuisance_derivatives(y, eta, np.array([2.5]), np.ones(len(y)))
    expected = np.sum(differences(density), axis=1)
    assert np.allclose([found.slope.item(), found.curvature.item()], expected, atol=1e-3)
    above, below = (each.derivatives(y, eta, 2.5 * np.exp(h))[0] for h in (1e-5, -1e-5))
    assert np.allclose(found.mixed[:, 0], (below - above) / 2e-5, atol=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", DENSITIES)
def test_nothing_overflows(name):
    each, eta = Family.of(name).distribution, np.array([[-1e4], [1e4]])
    assert np.isfinite(each.kernel(Y, eta, 2.5) + sum(each.derivatives(Y, eta, 2.5))).all()


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("Gamma", Family("gamma", "log")),
        ("inverse.gaussian", Family("inverse_gaussian", "log")),
        ("nbinomial", Family("negative_binomial", "log")),
        (families.Gaussian(), Family()),
        (families.Gamma(), Family("gamma", "inverse")),
        (families.Binomial(families.links.CLogLog()), Family("binomial", "cloglog")),
        (families.NegativeBinomial(alpha=0.25), Family("negative_binomial", "log", 4.0)),
    ],
)
def test_gss_and_statsmodels_name_the_same_families(given, expected):
    assert Family.of(given) == expected


@pytest.mark.parametrize(
    ("given", "size", "message"),
    [
        ("tweedie", None, "'tweedie' is not known"),
        ("polr", 1, "always estimated"),
        ("weibull", -1, "nu must be a positive"),
        (families.Poisson, None, r"instance: Poisson\(\)"),
        (families.Tweedie(), None, "not a Tweedie"),
        (families.Gamma(families.links.Power(0.3), check_link=False), None, "link Power"),
        ("poisson", 3, "nu is the negative binomial's"),
        ("nbinomial", 0, "nu must be a positive"),
        (families.NegativeBinomial(alpha=1.0), 3, "given twice"),
    ],
)
def test_other_families_are_refused(given, size, message):
    with pytest.raises(DataError, match=message):
        Family.of(given, size)
