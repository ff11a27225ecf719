"""Models of the errors against nlme and gss, whose answers errors.R recorded."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ssanova import ssanova, ssanova9

R = json.loads(Path(__file__).with_name("errors.json").read_text())
LONG, SERIES = pd.DataFrame(R["long"]), pd.DataFrame(R["series"])
_ROW, _SCALE = np.arange(120), 1 + SERIES["x"].to_numpy()
COVS = {
    "ar": ("arma", (1, 0)),
    "arma": ("arma", (1, 1)),
    "ma": ("arma", (0, 2)),
    "long": ("long", SERIES["block"].to_numpy()),
    "known": ("known", 0.5 ** np.abs(_ROW[:, None] - _ROW) * np.outer(_SCALE, _SCALE)),
}


@pytest.mark.parametrize(
    ("name", "random", "errors", "correlation"),
    [
        ("car1", " + (1|id)", "ar1(t, nugget=False)", ["phi"]),
        ("ident", " + (1|id)", "var(g)", []),
        ("both", " + (1|id)", "ar1(t, nugget=False) + var(g)", ["phi"]),
        ("nugget", " + (1|id)", "ar1(t)", ["range", "nugget"]),
        ("gls", "", "ar1(t|id, nugget=False)", ["phi"]),
    ],
)
def test_the_estimates_are_nlmes(name, random, errors, correlation):
    fit = ssanova("y ~ fixed(t) + fixed(g)" + random, LONG, errors=errors, method="reml")
    theirs, ours = R["nlme"][name], fit.errors["estimate"].droplevel("term")
    assert_allclose(ours[correlation], np.ravel(theirs["correlation"] or []), rtol=1e-3)
    assert ours.get("a", fit.scale) == pytest.approx(theirs["variance"], rel=1e-3)
    if theirs["ratio"]:
        assert ours["b"] / ours["a"] == pytest.approx(theirs["ratio"], rel=1e-3)
    if random:
        assert fit.cov_re["id"].iloc[0, 0] == pytest.approx(theirs["intercept"], rel=1e-3)
    assert fit.params.iloc[1] == pytest.approx(theirs["fixed"][1], rel=1e-4)
    assert fit.bse.iloc[1] == pytest.approx(theirs["se"][1], rel=1e-3)


@pytest.mark.parametrize("method", "vmu")
@pytest.mark.parametrize("name", COVS)
def test_ssanova9_is_gss(name, method):
    fit, theirs = ssanova9("y ~ x", SERIES, cov=COVS[name], method=method), R["gss"][name][method]
    ours = fit.predict(SERIES[:20], se=True)
    assert (np.abs(ours["fit"] - theirs["fit"]) < 0.003 * ours["se"]).all()
    assert_allclose(ours["se"], theirs["se.fit"], rtol=3e-3)
    assert fit.scale == pytest.approx(theirs["variance"], rel=1e-3)
    if method != "m":
        assert fit.score == pytest.approx(theirs["score"], abs=1e-4)
    if theirs["arma"]:
        assert_allclose(fit.errors["estimate"], theirs["arma"], atol=1e-3)


def test_a_rough_curve_does_not_take_the_place_of_the_autocorrelation():
    lake = R["lake_huron"]
    fit = ssanova9("level ~ year", pd.DataFrame(lake["data"]), cov=("arma", (2, 0)))
    assert_allclose(fit.errors["estimate"], lake["arma"], atol=2e-3)
