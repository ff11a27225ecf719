"""The search for the smoothing of a penalised likelihood."""

import numpy as np
import pandas as pd
import pytest

from ssanova import ssanova


@pytest.mark.parametrize(("family", "method"), [("poisson", "gcv"), ("negative_binomial", "reml")])
def test_the_working_hessian_leads_to_the_scores_own_minimum(family, method, monkeypatch):
    rng = np.random.default_rng(0)
    a, b, c = rng.random((3, 300))
    mean = np.exp(1 + np.sin(6 * a) * b + c**2) * rng.gamma(20, 1 / 20, 300)
    data = pd.DataFrame({"a": a, "b": b, "c": c, "y": rng.poisson(mean)})
    options = {"family": family, "method": method, "nbasis": 6}
    quick = ssanova("y ~ a * b + c", data, **options)
    monkeypatch.setattr("ssanova.fitting.glm.outer._MANY", np.inf)
    plain = ssanova("y ~ a * b + c", data, **options)
    assert quick.converged
    assert quick.score == pytest.approx(plain.score, rel=1e-5)
    assert np.abs(quick.fittedvalues / plain.fittedvalues - 1).max() < 0.01
