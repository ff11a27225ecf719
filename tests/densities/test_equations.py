"""The sums over a grid, and the score's slopes, beside their slow twins."""

import numpy as np
import pandas as pd
import pytest

from ssanova import ssden
from ssanova.densities import fitting
from ssanova.densities.likelihood import CrossValidation, Mode
from ssanova.densities.points import Points
from ssanova.design.grid import Grid


@pytest.fixture(scope="module", params=[None, range(12)], ids=["own knots", "gss's knots"])
def fit(request):
    rng = np.random.default_rng(0)
    data = {"x": rng.beta(2, 3, 150), "y": rng.beta(3, 2, 150), "g": rng.choice(list("abc"), 150)}
    return ssden("~ x * y + g", data, id_basis=request.param, nbasis=12 if request.param else 5)


def test_sums_over_a_grid_are_those_of_its_matrix(fit):
    design, rng = fit._fit.estimate.design, np.random.default_rng(1)
    axes = [table[::5] if len(table) > 3 else table for table in fit._quadrature().axes]
    x = design.basis.features(axes[0].merge(axes[1], "cross").merge(axes[2], "cross"))
    grid = Grid.of(design, axes)
    weights, beta = rng.random(grid.shape), rng.normal(size=design.width)
    gram = x.T @ (weights.reshape(-1, 1) * x)
    np.testing.assert_allclose(grid.times(beta).ravel(), x @ beta, atol=1e-10)
    np.testing.assert_allclose(grid.sums(weights), weights.ravel() @ x, atol=1e-10)
    np.testing.assert_allclose(grid.gram(weights), gram, atol=1e-10)
    np.testing.assert_allclose(grid.quadratic(gram).ravel(), np.vecdot(x @ gram, x))


def test_the_slopes_of_the_score_are_its_differences(fit):
    design, values = fit._fit.estimate.design, pd.DataFrame(fit._frame.values)
    points = Points.of(values, np.ones(150), {})
    likelihood = fitting._likelihood(design, points, 150, fit._quadrature())
    prior, criterion = fitting._prior(design, likelihood), CrossValidation(1.4)
    if prior.knots is None:  # Only there does a limit on the edf apply.
        criterion = CrossValidation(1.4, most_edf=3)
    tuning = 3 * fitting._units(likelihood.constant.information, prior)
    mode = Mode(likelihood.constant, prior, tuning)

    def loss(step):
        return criterion.loss(Mode(mode.point, prior, tuning * np.exp(step)))[0]

    differences = [(loss(step) - loss(-step)) / 0.02 for step in 0.01 * np.eye(prior.count)]
    np.testing.assert_allclose(criterion.slopes(mode)[0], differences, rtol=0.01, atol=2e-3)
