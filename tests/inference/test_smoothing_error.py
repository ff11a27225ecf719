"""Bands that allow for the smoothing being estimated, and gaps that no band can allow for."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ssanova import SSANOVA, ssanova
from ssanova.core import codes_of

_RNG = np.random.default_rng(3)
LINE = pd.DataFrame({"x": np.linspace(0, 1, 25)}).pipe(lambda d: d.assign(y=_RNG.normal(d.x, 0.5)))


def test_the_allowance_is_the_mean_squared_error_over_refits():
    model = SSANOVA("y ~ s(x)", LINE)
    fit = model.fit("reml")
    assert fit.edf < 2.01
    x = fit._estimate.design.basis.features(LINE[["x"]])
    null, rough = x[:, :2], x[:, 2:]
    left = np.linalg.svd(null)[0][:, 2:].T
    likelihood, squares = [], []
    for v in np.sinh(np.arange(0.1, 12, 0.2)) ** 2 / ((left @ rough) ** 2).sum():
        covariance = fit.scale * (np.eye(23) + v * left @ rough @ rough.T @ left.T)
        y = left @ LINE["y"]
        likelihood.append(
            -(np.linalg.slogdet(covariance)[1] + y @ np.linalg.solve(covariance, y)) / 2
        )
        hat = x @ np.linalg.solve(x.T @ x + np.diag([0, 0, *[1 / v] * rough.shape[1]]), x.T)
        squares.append(fit.scale * np.diag(hat) + (hat @ LINE["y"] - fit.fittedvalues) ** 2)
    dense = np.average(squares, axis=0, weights=np.exp(likelihood - np.max(likelihood)))
    assert_allclose(fit.predict(se=True)["se"] ** 2, dense, rtol=0.01)
    held = model.fit("reml", smoothing=dict(fit.smoothing)).predict(se=True)["se"] ** 2
    assert (dense / held).max() > 1.3


def test_a_formula_written_for_gss_keeps_its_bands():
    ours, theirs = (ssanova(f"y ~ {term}", LINE)._estimate for term in ("s(x)", "x"))
    assert_allclose(replace(ours, added=None).full_covariance, theirs.full_covariance)


def gap_fit(peak):
    t = np.tile(np.arange(41.0), 6)
    data = pd.DataFrame({"t": t, "g": np.repeat(["a", "b"], 123)})
    own = t / 20 + peak * np.exp(-(((t - 20) / 3) ** 2)) * (data["g"] == "a")
    data["y"] = np.random.default_rng(0).normal(own, 0.2)
    return ssanova("y ~ s(t) * g", data.query("g == 'a' or t < 12 or t > 28"))


def test_a_peak_that_is_lent_to_a_level_in_its_gap_is_named():
    fit = gap_fit(peak=2.5)
    for ask in (
        lambda: fit.predict({"t": [20], "g": ["b"]}, se=True),
        lambda: fit.difference("g", "a", "b"),
    ):
        with pytest.warns(UserWarning, match="g = b .* between t = 11 and 29") as caught:
            ask()
        assert codes_of(each.message for each in caught) == ["borrowed_shape"]
    with warnings.catch_warnings(action="error"):
        fit.predict({"t": [20, 5], "g": ["a", "b"]}, se=True)
        gap_fit(peak=0).difference("g", "a", "b")
