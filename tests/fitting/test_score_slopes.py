"""The scores' exact derivatives are their differences between converged modes."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ssanova import SSANOVA
from ssanova.core import Chunks
from ssanova.design.widths import narrowed
from ssanova.fitting.glm.irls import IRLS
from ssanova.fitting.glm.scores import SCORES
from ssanova.fitting.glm.working import linearised

_RNG = np.random.default_rng(0)
DATA = pd.DataFrame(_RNG.random((300, 2)), columns=["a", "b"])
DATA = DATA.assign(id=np.arange(300) // 10, batch=np.arange(300) % 4)
_MEAN = np.exp(np.sin(5 * DATA["a"]) + DATA["b"] + _RNG.normal(0, 0.4, 30)[DATA["id"]])
DATA = DATA.assign(n=_RNG.poisson(_MEAN), time=_MEAN * _RNG.gamma(3, 1 / 3, 300))
DATA["hit"] = 1 * (DATA["n"] > 1)


@pytest.mark.parametrize(
    ("formula", "options", "method"),
    [
        ("n ~ a * b", {"family": "poisson"}, "reml"),
        ("n ~ a * b", {"family": "poisson", "weights": 1 + DATA["batch"]}, "gcv"),
        ("n ~ a * b", {"family": "poisson", "id_basis": np.arange(15)}, "reml"),
        ("n ~ a + (1 + b|id) + (1 + a|batch)", {"family": "nbinomial", "nu": 3}, "reml"),
        ("hit ~ a + (1|id)", {"family": "binomial"}, "reml"),
        ("time ~ a + b", {"family": "gamma"}, "reml"),
        ("cbind(time, hit) ~ a + (1|id)", {"family": "weibull", "nu": 1.5}, "reml"),
    ],
)
def test_a_scores_slopes_are_its_differences(formula, options, method):
    model = SSANOVA(formula, DATA, **options)
    design = narrowed(model._design, 40)
    rows = Chunks([design.rows(chunk) for chunk in model._rows.chunks.items])
    family, prior = design.family, design.parameters.prior(design.grouping)
    score = SCORES[method](rows, family, 1.4)
    irls = replace(IRLS(rows, prior), need=score.need)
    scale = 0.4 if family.distribution.has_dispersion else 1.0
    tuning = np.where(np.arange(prior.count) < design.parameters.thetas, 30, 0.3)[None]
    mode = irls.mode(family, rows.map(linearised, family), tuning)

    def loss(step):
        moved = np.where(prior.is_variance, tuning * np.exp(step), tuning + step)
        return score.loss(irls.mode(family, mode.working, moved), scale)

    differences = [(loss(step) - loss(-step)) / 2e-3 for step in 1e-3 * np.eye(prior.count)]
    assert_allclose(score.slopes(mode, scale), differences, atol=2e-3, rtol=1e-3)
