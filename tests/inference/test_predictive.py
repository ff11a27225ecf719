import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from ssanova import DataError, ssanova

ENDS = ["obs_ci_lower", "obs_ci_upper"]


def covered(fit, new, **options):
    lower, upper = fit.get_prediction(new, **options).summary_frame(0.1)[ENDS].to_numpy().T
    return new["y"].between(lower, upper).mean(), new["y"].between(lower, upper, "neither").mean()


def test_a_weighted_line_has_statsmodels_intervals():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.random(12), "y": rng.random(12), "w": rng.uniform(1, 4, 12)})
    theirs = smf.wls("y ~ x", data, weights=data["w"]).fit().get_prediction().summary_frame()
    fit = ssanova("y ~ fixed(x)", data, weights="w")
    for new in None, data:
        assert_allclose(fit.get_prediction(new).summary_frame()[ENDS], theirs[ENDS])


def test_a_new_subject_adds_its_variance_and_a_known_one_does_not():
    rng = np.random.default_rng(0)
    subject, t = np.arange(8000) // 10, rng.random(8000)
    y = np.sin(6 * t) + rng.normal(size=800)[subject] + rng.normal(0, 0.3, 8000)
    data = pd.DataFrame({"id": subject, "t": t, "y": y})
    seen = data[:4000:2]
    fit = ssanova("y ~ s(t) + (1|id)", seen, method="reml")
    assert covered(fit, data[4000:])[0] == pytest.approx(0.9, abs=0.035)
    assert covered(fit, data[1:4000:2], random=True)[0] == pytest.approx(0.9, abs=0.025)


def test_each_group_has_the_spread_of_its_own_errors():
    rng, g = np.random.default_rng(0), np.arange(3000) % 3 == 0
    data = pd.DataFrame({"g": g, "t": rng.random(3000), "y": rng.normal(0, 1 + 3 * g)})
    fit = ssanova("y ~ s(t)", data, errors="var(g)")
    for _, rows in data.groupby("g"):
        assert covered(fit, rows)[0] == pytest.approx(0.9, abs=0.02)
    assert fit.get_prediction({"t": [0.5]}).summary_frame()[ENDS].isna().all(axis=None)


@pytest.mark.parametrize(
    ("family", "draw"),
    [
        ("poisson", lambda rng, mean: rng.poisson(mean)),
        ("negative_binomial", lambda rng, mean: rng.negative_binomial(3, 3 / (3 + mean))),
        ("binomial", lambda rng, mean: rng.binomial(40, mean / 100) / 40),
        ("gamma", lambda rng, mean: rng.gamma(4, mean / 4)),
        ("inverse_gaussian", lambda rng, mean: rng.wald(mean, 100)),
    ],
)
def test_each_family_covers_new_observations(family, draw):
    rng = np.random.default_rng(0)
    t = rng.random(2000)
    data = pd.DataFrame({"t": t, "y": draw(rng, np.exp(3 + t)), "w": 40})
    weights = "w" if family == "binomial" else None
    fit = ssanova("y ~ fixed(t)", data[:1000], family=family, weights=weights)
    closed, strictly = covered(fit, data[1000:])
    assert strictly - 0.03 < 0.9 < closed + 0.03


def test_an_ordered_response_has_no_interval_without_a_random_slopes_column():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"t": rng.random(120), "x": rng.random(120), "id": np.arange(120) // 10})
    data["y"] = pd.cut(6 * data["t"] + rng.logistic(size=120), 3)
    fit = ssanova("y ~ fixed(t) + (0 + x|id)", data, family="polr")
    assert fit.get_prediction({"t": [1]}).summary_frame()[ENDS].isna().all(axis=None)
    assert fit.get_prediction({"t": [1], "x": [0]}).summary_frame()["obs_ci_upper"].item() == 3


@pytest.mark.parametrize("alpha", [5, "0.05"])
def test_a_wrong_alpha_is_refused_by_its_own_name(alpha):
    fit = ssanova("y ~ fixed(x)", {"x": [1, 2, 3, 4], "y": [1, 3, 2, 5]})
    with pytest.raises(DataError, match=f"alpha must lie .* not {alpha!r}"):
        fit.get_prediction().conf_int(alpha)
