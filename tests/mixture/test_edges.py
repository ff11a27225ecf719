"""Mixtures of data that leave no error, and of columns with awkward names."""

import numpy as np
import pandas as pd
import pytest

from mixture import mfda

FORMULA = "y ~ s(t) + (1|id)"
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def data():
    data = pd.DataFrame({"id": np.repeat(range(12), 6), "t": np.tile(np.linspace(0, 1, 6), 12)})
    mean = np.where(data.id % 2, 2, -2) * np.sin(5 * data.t)
    noise = np.random.default_rng(0).normal(0, 0.3, len(data))
    return data.assign(g=np.where(data.id < 6, "a", "b"), mean=mean, y=mean + noise)


@pytest.mark.parametrize(("response", "K"), [("3.0", 1), ("mean", 2)])
def test_f19_a_mixture_that_leaves_no_error_says_so(data, response, K):
    with pytest.warns(UserWarning, match="fit the response exactly"):
        fit = mfda(FORMULA, data.assign(y=data.eval(response)), K)
    assert "fit the response exactly" in str(fit.summary())


def test_f4_covariates_make_way_for_the_columns_of_curves(data):
    plain = mfda("y ~ s(t) * g + (1|id)", data, 2)
    named = data.rename(columns={"t": "fit", "g": "cluster"})
    fit = mfda("y ~ s(fit) * cluster + (1|id)", named, 2)
    names = {"t": "fit_", "g": "cluster_"}
    pd.testing.assert_frame_equal(fit.curves(), plain.curves().rename(columns=names))
    ours, expected = (
        fit.cluster(1).difference("cluster", "a", "b"),
        plain.cluster(1).difference("g", "a", "b"),
    )
    pd.testing.assert_frame_equal(ours.table, expected.table.rename(columns=names))
    pd.testing.assert_frame_equal(ours.intervals, expected.intervals)
