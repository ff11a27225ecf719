"""Mixtures of awkward data: no error left, clashing names, dropouts, very unequal clusters."""

import numpy as np
import pandas as pd
import pytest

from mixture import mfclust, mfda
from ssanova import DataError

FORMULA = "y ~ s(t) + (1|id)"
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def data():
    data = pd.DataFrame({"id": np.repeat(range(12), 6), "t": np.tile(np.linspace(0, 1, 6), 12)})
    mean = np.where(data.id % 2, 2, -2) * np.sin(5 * data.t)
    noise = np.random.default_rng(0).normal(0, 0.3, len(data))
    return data.assign(g=np.where(data.id < 6, "a", "b"), mean=mean, y=mean + noise)


@pytest.mark.parametrize(("response", "K"), [("3.0", 1), ("mean", 2)])
def test_a_mixture_that_leaves_no_error_says_so(data, response, K):
    with pytest.warns(UserWarning, match="fit the response exactly"):
        fit = mfda(FORMULA, data.assign(y=data.eval(response)), K)
    assert "fit the response exactly" in str(fit.summary())


def test_covariates_make_way_for_the_columns_of_curves(data):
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


def test_weights_fitted_as_an_array_are_asked_for_again(data):
    weights = np.full(len(data), 100.0)
    fit = mfda(FORMULA, data, 2, weights=weights)
    with pytest.raises(DataError, match="Pass weights= here too"):
        fit.predict(data)
    pd.testing.assert_frame_equal(fit.predict_proba(data, weights=weights), fit.posterior)


def test_standardising_subjects_that_drop_out_is_noted(data):
    early = data[(data.id < 6) | (data.t < 0.5)]
    notes = [str(mfda(FORMULA, each, 2, standardize=True).summary()) for each in (early, data)]
    assert ["how many rows" in each for each in notes] == [True, False]


def test_a_fit_does_not_follow_later_changes_to_the_data(data):
    columns = {name: data[name].to_numpy(copy=True) for name in ("id", "t", "y")}
    fit = mfda(FORMULA, columns, 2)
    columns["y"][:] = np.random.default_rng(1).normal(size=len(data))
    pd.testing.assert_series_equal(fit.stability(3), mfda(FORMULA, data, 2).stability(3))


def shapes(sizes, seed):
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, 12)
    means = np.repeat([np.sin(6 * t), 2 * t - 1, np.cos(6 * t), np.cos(12 * t)], sizes, axis=0)
    return pd.DataFrame(rng.normal(means + rng.normal(0, 0.5, (len(means), 1)), 0.4), columns=t)


@pytest.mark.parametrize("seed", range(100, 106))
def test_halves_of_a_huge_cluster_do_not_crowd_out_small_ones(seed):
    sizes = [3000, 35, 8, 5]
    data = shapes(sizes, seed).rename_axis(index="id", columns="t").stack().reset_index(name="y")
    found = mfda(FORMULA, data, 4).labels.value_counts()
    np.testing.assert_allclose(found, sizes, atol=1)


def test_mfclust_does_not_slice_plain_clusters_by_level():
    assert mfclust(shapes([300, 200, 100, 0], 4), 1, 8).nclust == 3
