"""Random curves whose covariance is learnt, and their principal components."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from benchmarks.bands import arch, error_ratios, real_curves, simulate_speakers
from ssanova import DataError, datasets, load, ssanova

TIMES = np.linspace(0, 1, 15)


def shapes(t):
    return np.sqrt(2) * np.column_stack([np.sin(2 * np.pi * t), np.cos(4 * np.pi * t)])


@pytest.fixture(scope="module")
def two_components():
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(120, 2)) * [2, 1]
    y = rng.normal(3 * TIMES + scores @ shapes(TIMES).T, 0.3)
    data = pd.DataFrame({"id": np.arange(120).repeat(15), "t": np.tile(TIMES, 120), "y": y.ravel()})
    return ssanova("y ~ s(t) + (s(t)|id)", data), data, scores


def test_the_principal_components_are_those_that_made_the_data(two_components):
    fit, _, scores = two_components
    found = fit.fpca()
    truth = shapes(found.functions.index.to_numpy())
    assert_allclose(found.variances[:2], np.linalg.eigvalsh(np.cov(scores.T))[::-1], rtol=0.08)
    assert found.variances.iloc[2:].sum() < 0.05
    for j in range(2):
        assert abs(np.corrcoef(found.functions[j + 1], truth[:, j])[0, 1]) > 0.95
        assert abs(np.corrcoef(found.scores[j + 1], scores[:, j])[0, 1]) > 0.95
    assert 0.06 < fit.scale < 0.1


def test_scores_times_functions_give_back_a_subjects_curve(two_components):
    fit = two_components[0]
    found = fit.fpca()
    rows = {"t": found.functions.index, "id": [7] * len(found.functions)}
    own = fit.predict(rows, random=True) - fit.predict(rows)
    assert_allclose(found.functions @ found.scores.loc[7], own, atol=0.1)
    assert len(found.plot().axes[0].lines) > 2


def test_a_learnt_covariance_is_saved(two_components, tmp_path):
    fit, data, _ = two_components
    fit.save(tmp_path / "fit.zip")
    again = load(tmp_path / "fit.zip")
    pd.testing.assert_frame_equal(again.fpca().scores, fit.fpca().scores)
    pd.testing.assert_frame_equal(
        *(each.predict(data[:20], random=True, se=True) for each in (fit, again))
    )


def test_components_are_refused_without_a_random_curve(two_components):
    with pytest.raises(DataError, match=r"\(s\(t\)\|id\)"):
        ssanova("y ~ s(t) + (1|id)", two_components[1]).fpca()
    with pytest.raises(DataError, match="for: id"):
        two_components[0].fpca("speaker")


def test_chicks_that_hatch_alike_have_a_narrow_band_at_first():
    names = {"Chick": "id", "Diet": "g", "Time": "t", "weight": "y"}
    ratios = error_ratios(datasets.load("chickweight").rename(columns=names))
    assert 0.75 < ratios.median() < 1.3
    assert ratios.max() < 4


@pytest.mark.parametrize("name", ["growth", "poblenou"])
def test_a_difference_has_about_the_two_sample_standard_error(shared_data, name):
    assert error_ratios(real_curves(shared_data)[name]).between(0.75, 1.3).all()


def test_the_default_mean_follows_the_average_of_the_speakers():
    data = simulate_speakers(13, 10, rough=False)
    fit, average = ssanova("y ~ s(t) + (s(t)|id)", data), data.groupby("t")["y"].mean()
    assert "REML" in str(fit.summary())
    gap = fit.predict({"t": average.index}).to_numpy() - average
    assert np.abs(gap).max() < np.ptp(arch(average.index.to_numpy())) / 4


def test_a_broad_bump_is_not_lost_because_the_groups_agree_in_fine_detail():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 40)
    covariance = np.exp(-(np.subtract.outer(t, t) ** 2) / 0.1) + 1e-4 * np.eye(40)
    y = rng.multivariate_normal(np.zeros(40), covariance, 20)
    y[10:] += 2.5 * np.exp(-((t - 0.5) ** 2) / 0.08)
    data = pd.DataFrame({"id": np.arange(800) // 40, "t": np.tile(t, 20), "y": y.ravel()})
    fit = ssanova("y ~ s(t) * g + (s(t)|id)", data.assign(g=np.where(data["id"] < 10, "a", "b")))
    difference = fit.difference("g", "b", "a", newdata={"t": t})
    assert_allclose(difference.table["fit"], y[10:].mean(axis=0) - y[:10].mean(axis=0), atol=0.1)
    assert difference.pvalue < 0.01


def test_counts_that_start_alike_have_a_narrow_band_at_first():
    rng = np.random.default_rng(1)
    own = rng.normal(0, 0.6, (30, 1)) * TIMES**2
    data = pd.DataFrame({"id": np.arange(30).repeat(15), "t": np.tile(TIMES, 30)})
    data["y"] = rng.poisson(np.exp(4 + own)).ravel()
    fit = ssanova("y ~ s(t) + (s(t)|id)", data, family="poisson")
    plain = np.log(data.pivot(index="id", columns="t", values="y")).sem()
    assert_allclose(fit.predict({"t": TIMES}, se=True, scale="link")["se"], plain, rtol=0.35)
