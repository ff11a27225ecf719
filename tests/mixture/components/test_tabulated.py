"""Tabulated counts against their twin, which works on each pair's own rows."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp

from mixture import mfda, simulate
from mixture.components.counts import Size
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
        curves = component.curves(chunk).under(mixture)
        sums = exact_pass(curves, mixture, Need.ALL, with_nuisance=True)
        fit = Solution(sums.products, component.prior, mixture.tuning)
        x = curves.rows.x
        se = np.sqrt(np.vecdot(x @ fit.covariance, x))
        return expect(curves, mixture)[0], fit.coefficients @ x.T, se, fit.penalised_slopes[:, -1]

    posterior, means, se, slopes = one_pass()
    monkeypatch.setattr("mixture.components.counts._MANY", 10**9)
    monkeypatch.setattr("mixture.components.integrated._ROUGH_GAIN", 1e-8)
    twin = one_pass()
    assert 0 < np.abs(posterior - twin[0]).max() < 0.01
    assert (np.abs(means - twin[1]) < 0.1 * se).all()
    assert_allclose(se, twin[2], rtol=0.02)
    assert_allclose(slopes, twin[3], rtol=0.01)


@pytest.mark.parametrize("size", [None, 0.7, 30.0])
@pytest.mark.parametrize("depth", [0.05, 1, 300])
def test_the_exact_densities_are_those_of_a_fine_grid(size, depth):
    rng = np.random.default_rng(0)
    data = simulate.counts(2, genes=420, K=3)
    data["y"] = rng.poisson(depth * data.y)
    family = "poisson" if size is None else "negative_binomial"
    options = {"family": family, "offset": "offset", "sample_effects": False, "max_iter": 3}
    with warnings.catch_warnings(action="ignore"):
        clustering = mfda("y ~ s(t) * condition + (1|gene)", data, 2, **options)._clustering
    mixture = (
        clustering.mixture
        if size is None
        else replace(clustering.mixture, nuisance=Size(size=size))
    )
    curves = clustering.component.curves(clustering.chunks("").items[0]).precise().under(mixture)
    rows, found = curves.rows, curves.log_density(mixture)
    deviations = curves.prior.root(mixture.tuning)[:, 0, 0]
    for i in range(0, rows.subjects, 35):
        k, own = found[:, i].argmax(), rows.subject == i
        b = np.linspace(-7, 7, 14001)[:, None] * deviations[k]
        mean = np.exp(rows.x[rows.point[own]] @ mixture.coefficients[k] + rows.offset[own] + b)
        law = stats.poisson(mean) if size is None else stats.nbinom(size, size / (size + mean))
        logs = law.logpmf(rows.y[own]).sum(axis=1) + stats.norm.logpdf(b[:, 0], 0, deviations[k])
        assert found[k, i] == pytest.approx(logsumexp(logs) + np.log(b[1, 0] - b[0, 0]), abs=2e-4)


@pytest.mark.parametrize("family", ["poisson", "negative_binomial", "binomial"])
@pytest.mark.parametrize("subjects", [300, 900])
def test_the_mean_of_sparse_counts_is_where_the_likelihood_is_highest(family, subjects):
    rng = np.random.default_rng(0)
    subject, t = np.divmod(np.arange(subjects * 12), 12)
    mean = np.exp(np.sin(t / 3) / 2 - 1.5 + rng.normal(0, 0.8, subjects)[subject])
    y = rng.binomial(1, mean / (1 + mean)) if family == "binomial" else rng.poisson(mean)
    data = pd.DataFrame({"id": subject, "t": t, "y": y})
    clustering = mfda("y ~ s(t) + (1|id)", data, 1, family=family)._clustering
    mixture = clustering.mixture
    curves = clustering.component.curves(clustering.chunks("").items[0]).precise().under(mixture)
    level = np.linalg.lstsq(curves.rows.x, np.ones(12))[0]

    def loss(shift):
        moved = replace(mixture, coefficients=mixture.coefficients + shift * level)
        return -curves.log_density(moved).sum()

    assert abs(minimize_scalar(loss, bounds=(-0.5, 0.5)).x) < 0.015
