import numpy as np
import pandas as pd
import pytest
from statsmodels.genmod import families
from statsmodels.genmod.families import Binomial, Gamma, Gaussian, InverseGaussian, Poisson, links

from ssanova import ssanova
from ssanova.core.errors import DataError
from ssanova.families import Family

UNUSUAL = [
    Gamma(),
    Gamma(links.Identity()),
    InverseGaussian(),
    Gaussian(links.InversePower()),
    Poisson(links.Sqrt()),
    Poisson(links.Identity()),
    Binomial(links.Log()),
]


def name(family):
    return str(Family.of(family))


@pytest.mark.parametrize("family", UNUSUAL, ids=name)
def test_a_band_is_the_range_of_the_means_in_its_interval(family):
    family = Family.of(family)
    fit = np.array([-3.0, -0.4, 0.3, 0.9, 4.0])
    least, most = family.mean_range(fit - 1, fit, fit + 1)
    low, high = family.distribution.means
    assert ((low <= least) & (least <= family.mean(fit))).all()
    assert ((family.mean(fit) <= most) & (most <= high)).all()
    eta = fit[:, None] + np.linspace(-1, 1, 2001)
    means = family.mean(np.where(eta * fit[:, None] > 1e-9, eta, fit[:, None]))
    assert ((least[:, None] <= means + 1e-12) & (means <= most[:, None] + 1e-12)).all()
    np.testing.assert_allclose([least[-1], most[-1]], [means[-1].min(), means[-1].max()])


def test_a_band_that_reaches_the_turn_of_its_link_still_holds_the_fit():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 40)
    y, n = rng.gamma(2, 1 / (2 * (0.03 + 2 * t))), rng.poisson(8 * t**6)
    gamma = ssanova("y ~ s(t)", {"t": t, "y": y}, family=Gamma()).curves()
    poisson = ssanova("y ~ s(t)", {"t": t, "y": n}, family=Poisson(links.Sqrt())).curves()
    assert gamma.upper.max() == np.inf
    assert poisson.lower.min() == 0
    for curve in gamma, poisson:
        assert ((curve.lower >= 0) & (curve.lower <= curve.fit) & (curve.fit <= curve.upper)).all()


@pytest.mark.parametrize(
    "family",
    ["gamma", "inverse_gaussian", *UNUSUAL[:3]],
    ids=name,
)
def test_the_units_of_a_response_do_not_matter(family):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"t": rng.uniform(0, 1, 60)})
    data["y"] = rng.gamma(15, (2 + np.sin(4 * data.t)) / 15)
    usual = ssanova("y ~ s(t)", data, family=family)
    for unit in 1e-20, 1e15:
        fit = ssanova("y ~ s(t)", data.assign(y=data.y * unit), family=family)
        assert fit.converged
        columns = ["fit", "se"]
        np.testing.assert_allclose(fit.curves()[columns] / unit, usual.curves()[columns], rtol=1e-3)
        assert fit.llf + len(data) * np.log(unit) == pytest.approx(usual.llf, abs=1e-2)


def test_gss_scale_is_refused_under_a_link_that_gss_lacks():
    family = families.NegativeBinomial(families.links.Sqrt(), alpha=0.3)
    fit = ssanova("y ~ fixed(x)", {"x": range(6), "y": [2, 1, 4, 6, 5, 9]}, family=family)
    with pytest.raises(DataError, match="gss has no sqrt link"):
        fit.predict(scale="gss")
