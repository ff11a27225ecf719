import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mixture import mfda
from ssanova import ssanova
from ssanova.basis.adaptive import _pieces
from ssanova.basis.splines import _bernoulli

TIMES = np.repeat([0, 0.5, 1, 2, 4, 24, 168], 3)
SHAPES = np.repeat([[0, 2, 1, 0, 0, 0, 0], [0, 0, 1, 2, 0.5, 0, 0], [0, 0, 0, 0, 1, 2, 0]], 3, 1)


def genes():
    rng = np.random.default_rng(0)
    y = rng.normal(SHAPES[np.arange(150) % 3] + rng.normal(0, 0.3, (150, 1)), 0.4)
    return pd.DataFrame({"id": np.arange(150).repeat(21), "t": np.tile(TIMES, 150), "y": y.ravel()})


def test_with_one_variance_the_kernel_is_the_cubic_splines():
    edges = np.linspace(0, 1, 401)
    u = edges[::20]
    features = _pieces(edges, np.ones(400), u).features(u, 21)
    k2, k4 = _bernoulli(u, 2)[0], _bernoulli(np.abs(u - u[:, None]), 4)[0]
    assert_allclose(features.T @ features, np.outer(k2, k2) - k4, atol=1e-6)


def test_a_sharp_peak_is_fitted_better_than_with_one_smoothness():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 300)
    truth = 2 * np.exp(-(((t - 0.2) / 0.02) ** 2))
    data = pd.DataFrame({"t": t, "y": rng.normal(truth, 0.2)})
    adaptive, cubic = (
        np.mean((ssanova(f"y ~ s(t, kind='{kind}')", data).predict() - truth) ** 2)
        for kind in ("adaptive", "cubic")
    )
    assert adaptive < 0.6 * cubic


def test_clusters_at_very_uneven_times_stay_with_their_data():
    with warnings.catch_warnings(action="error"):
        curves = mfda("y ~ s(t, kind='adaptive') + (1|id)", genes(), K=3).curves()
    assert curves["fit"].between(-0.3, 2.3).all()


def test_conditions_at_very_uneven_times_stay_with_their_data():
    y = np.random.default_rng(0).normal(SHAPES.ravel(), 0.2)
    data = pd.DataFrame({"t": np.tile(TIMES, 3), "g": np.repeat(list("abc"), 21), "y": y})
    fit = ssanova("y ~ s(t, kind='adaptive') * g", data)
    assert fit.curves()["fit"].between(-0.6, 2.6).all()
    assert fit.terms.loc[fit.terms.index[-1], "pvalue"] < 1e-6


def test_a_curve_that_swings_names_the_remedy():
    remedy = r"swings.*between t = 24 and 168\. Write s\(t, kind='adaptive'\)"
    with pytest.warns(UserWarning, match=r"of clusters? \d.*" + remedy):
        mfda("y ~ s(t) + (1|id)", genes(), K=3)
    with pytest.warns(UserWarning, match="The curve " + remedy):
        ssanova("y ~ s(t)", genes().query("id % 3 == 1"))
