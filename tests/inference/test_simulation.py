"""A fit to simulated responses finds the estimates that they were simulated from."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ssanova import ssanova

_RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"id": np.arange(3000) // 10, "t": np.arange(3000) % 10.0})
_ETA = 0.1 * DATA["t"] + _RNG.normal(0, 0.5, 300)[DATA["id"]]
DATA = DATA.assign(
    y=_ETA + _RNG.normal(size=(300, 10)).cumsum(axis=1).ravel() * 0.3,
    count=_RNG.negative_binomial(4, 4 / (4 + np.exp(1 + _ETA))),
    hits=(hits := _RNG.binomial(8, 1 / (1 + np.exp(-_ETA)))),
    misses=8 - hits,
    time=np.exp(_ETA) * _RNG.weibull(2, 3000),
    status=1,
    rank=pd.Categorical.from_codes(np.digitize(_RNG.logistic(_ETA), [0, 1]), list("lmh"), True),
).sample(frac=1, random_state=0)


@pytest.mark.parametrize(
    ("response", "family"),
    [
        ("y", "gaussian"),
        ("count", "negative_binomial"),
        ("cbind(hits, misses)", "binomial"),
        ("time", "gamma"),
        ("cbind(time, status)", "weibull"),
        ("rank", "polr"),
    ],
)
def test_each_family_gives_its_estimates_back(response, family):
    fit = ssanova(f"{response} ~ fixed(t) + (1|id)", DATA, family=family, method="reml")
    new = pd.DataFrame(fit.simulate(seed=1))
    again = fit.update(data=DATA.assign(**new))
    assert (np.abs(again.params - fit.params) < 3.5 * fit.bse).all()
    assert_allclose(again.cov_re["id"], fit.cov_re["id"], rtol=0.45)
    assert_allclose(again.nu if fit.nu is not None else again.scale, fit.nu or fit.scale, rtol=0.2)
    assert abs(fit.random_effects["id"].corrwith(again.random_effects["id"]).item()) < 0.2


def test_the_errors_model_is_simulated_too():
    fit = ssanova("y ~ fixed(t)", DATA, errors="ar1(t|id, nugget=False) + var(s(t))")
    new = fit.simulate(seed=1)
    assert new.equals(fit.simulate(seed=1)) and not new.equals(fit.simulate(seed=2))
    ours, real = (
        DATA.assign(y=y).pivot(index="id", columns="t", values="y") for y in (new, DATA.y)
    )
    assert_allclose(ours.std(), real.std(), rtol=0.15)
    assert_allclose(ours.diff(axis=1).std().mean(), 0.3, rtol=0.1)
