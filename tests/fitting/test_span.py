"""gss's function space: one coefficient for each knot."""

import numpy as np
import pandas as pd
import pytest

from ssanova import SSANOVA, ssanova
from ssanova.core import Chunks
from ssanova.fitting import Need, Problem, Statistics

rng = np.random.default_rng(0)
TABLE = pd.DataFrame(rng.uniform(size=(80, 3)), columns=["a", "b", "c"])
TABLE["id"], TABLE["batch"] = np.arange(80) % 10, rng.integers(4, size=80)
TABLE["y"] = np.sin(6 * TABLE.a) * TABLE.b + rng.normal(0, 0.2, 80)
KNOTS = range(0, 80, 10)


@pytest.mark.parametrize("name", ["penalised", "log_determinant", "rss", "trace"])
def test_the_slopes_follow_the_turning_span(name):
    model = SSANOVA("y ~ a * b + (1|id) + (1 + c|batch)", TABLE, id_basis=KNOTS)
    design, (chunk,) = model._design, model._rows.chunks.items
    sums = Statistics.of(design.gaussian_rows(chunk)).weigh(np.ones((1, len(chunk.ids))))
    prior = design.parameters.prior(design.grouping)
    problem = Problem.of(Chunks([sums]), prior)
    tuning = problem.coordinates.unit * rng.uniform(0.5, 50, prior.count)
    steps = 1e-5 * np.eye(prior.count)
    up, down = (
        getattr(
            problem.solve(np.where(prior.is_variance, tuning * np.exp(h), tuning + h), Need.ALL),
            name,
        )
        for h in (steps, -steps)
    )
    slopes = getattr(problem.solve(tuning, Need.ALL), f"{name}_slopes")[0]
    assert prior.knots is not None
    assert slopes == pytest.approx((up - down) / 2e-5, rel=1e-4, abs=1e-6)


def test_terms_that_share_their_knots_are_still_tested_apart():
    terms = ssanova("y ~ a * b + c", TABLE, id_basis=KNOTS).terms
    assert terms["pvalue"]["a:b"] < 1e-4 < 0.05 < terms["pvalue"]["c"]
    assert terms["edf"].sum() <= 5 + len(KNOTS)
