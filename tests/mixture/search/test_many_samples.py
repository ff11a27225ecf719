"""Hundreds of sample effects, against the dense equations that serve for fewer."""

import numpy as np
import pandas as pd
import pytest

from mixture import mfda
from mixture.components import base
from ssanova.core import weighted_grams
from ssanova.fitting import Rows, Statistics
from ssanova.fitting.solver.rows import Effects

TIMES = 150


def table(sd, kept, baseline=0.0):
    rng = np.random.default_rng(3)
    subject, sample = np.divmod(np.arange(120 * TIMES), TIMES)
    t, kind = sample / TIMES, subject % 2
    effects = rng.normal(0, sd, (2, TIMES)) + rng.normal(0, baseline, TIMES)
    y = np.sin(5 * t + 2 * kind) + effects[kind, sample] + rng.normal(0, 0.5, 120)[subject]
    y += rng.normal(0, 0.3, 120)[subject] * t
    data = pd.DataFrame({"id": subject, "t": t, "y": y + rng.normal(0, 0.3, len(y))})
    return data[rng.random(len(y)) < kept]


@pytest.mark.parametrize(
    ("kept", "baseline", "effects"),
    [(1, 0, "(1 + t|id)"), (0.15, 1, "(1|id)")],
    ids=["complete", "sparse, with a baseline"],
)
def test_the_fit_is_that_of_the_dense_equations(kept, baseline, effects, monkeypatch):
    case = f"y ~ s(t) + {effects}", table(0.15, kept, baseline), 2
    fit = mfda(*case)
    monkeypatch.setattr(base, "_MANY_SAMPLES", np.inf)
    dense = mfda(*case)
    assert fit.labels.equals(dense.labels)
    assert fit.llf == pytest.approx(dense.llf, abs=0.5)
    ours, exact = fit.curves(), dense.curves()
    assert (abs(ours["fit"] - exact["fit"]) < 0.03 * exact["se"]).all()
    np.testing.assert_allclose(ours["se"], exact["se"], rtol=0.02)
    for k in 1, 2:
        np.testing.assert_allclose(fit.cov_re[k]["t"], dense.cov_re[k]["t"], rtol=0.06)


def test_none_are_found_where_there_are_none():
    assert list(mfda("y ~ s(t) + (1|id)", table(0, 1), 2).cov_re[1]) == ["id"]


def test_indicators_are_summed_as_any_columns_are():
    rng, none = np.random.default_rng(0), np.empty(0, int)
    x = np.hstack([rng.normal(size=(240, 3)), np.eye(120).repeat(2, axis=0) * rng.random((240, 1))])
    subject, point = np.divmod(np.arange(4 * 240), 240)
    rows = Rows(
        4, subject, point, rng.normal(size=960), None, None, x, x[:, :0], Effects(none, none)
    )
    weights = rng.random((2, 4))
    found = Statistics.of(rows).weigh(weights).gram
    dense = weighted_grams(np.column_stack([x[point], rows.y]), weights[:, subject])
    np.testing.assert_allclose(found, dense, atol=1e-10)
