"""Tabulated counts against their twin, which works on each pair's own rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mixture import mfda, simulate
from mixture.em.steps import exact_pass, expect
from ssanova.fitting import Need, Solution


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_a_pass_gives_the_posterior_and_the_step_of_its_twin(family, monkeypatch):
    data = simulate.counts(1, genes=500, K=3).sample(frac=0.9, random_state=0)
    model = "y ~ s(t) * condition + (1|gene)"
    clustering = mfda(
        model, data, 3, family=family, offset="offset", sample_effects=False
    )._clustering
    component, mixture, (chunk,) = (
        clustering.component,
        clustering.mixture,
        clustering.chunks("").items,
    )

    def one_pass():
        curves = component.curves(chunk)
        sums = exact_pass(curves, mixture, Need.ALL)
        fit = Solution(sums.products, component.prior, mixture.tuning)
        x = curves.rows.x
        se = np.sqrt(np.vecdot(x @ fit.covariance, x))
        return expect(curves, mixture)[0], fit.coefficients @ x.T, se, fit.penalised_slopes[:, -1]

    posterior, means, se, slopes = one_pass()
    monkeypatch.setattr("mixture.components.counts._MANY", 10**9)
    monkeypatch.setattr("mixture.components.counts._ROUGH_GAIN", 1e-8)
    twin = one_pass()
    assert 0 < np.abs(posterior - twin[0]).max() < 0.01
    assert (np.abs(means - twin[1]) < 0.1 * se).all()
    assert_allclose(se, twin[2], rtol=0.02)
    assert_allclose(slopes, twin[3], rtol=0.01)
