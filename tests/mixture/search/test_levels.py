"""The clearest K, the other levels, and the fit at any K that was tried."""

import numpy as np
import pandas as pd
import pytest

import mixture.fit.prepare
import mixture.saving.records
from mixture import load, mfda, simulate
from mixture.search.levels import Levels
from ssanova import DataError
from ssanova.core import codes_of

LADDER = np.array([1, 2, 3, 4, 6, 9, 14, 21, 32, 48, 60])
PAPER, GENOME = "y ~ s(t) + condition + (1|subject)", "y ~ s(t) * condition + (1|gene)"


def levels_of(gain, ceiling):
    """Chance adds one for each of a cluster's ten parameters."""
    parameters = pd.Series(10.0 * LADDER, LADDER)
    return Levels.of(gain(np.log2(LADDER)) + parameters, parameters, ceiling)


def test_a_bend_is_chosen_though_the_criterion_keeps_improving():
    levels = levels_of(lambda x: 3000 * np.minimum(x, 2) + 1000 * x, ceiling=60)
    assert (levels.clearest, levels.standing_out) == (4, [4])
    assert levels.bend[4] == pytest.approx(4)
    assert levels.runs_high and not levels.is_straight


def test_a_plateau_beats_a_coarser_bend_which_is_still_a_level():
    levels = levels_of(lambda x: 9000 * np.minimum(x, 1) + 500 * np.minimum(x, np.log2(9)), 9)
    assert (levels.clearest, levels.standing_out) == (9, [2, 9])


def test_gains_that_hardly_slow_are_a_continuum():
    assert levels_of(lambda x: 1000 * x - 20 * x**2, ceiling=60).is_straight


def test_of_bends_that_are_nearly_equal_the_coarsest_is_chosen():
    levels = levels_of(lambda x: np.interp(x, [0, 1, 5, 6], [0, 1500, 5500, 6100]), ceiling=60)
    assert (levels.bend.idxmax(), levels.clearest) == (32, 2)


def test_slices_of_a_line_are_said_to_have_no_gaps():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 10)
    y = rng.normal(size=(200, 1)) * np.cos(np.pi * t) + rng.normal(0, 0.3, (200, 10))
    data = pd.DataFrame({"id": np.arange(200).repeat(10), "t": np.tile(t, 200), "y": y.ravel()})
    assert "continuum" in str(mfda("y ~ s(t) + (1|id)", data, K="auto").summary())


def test_a_stall_at_the_limit_of_the_search_is_no_bend():
    llf = pd.Series({1: 0, 2: 900, 4: 1300, 9: 1700, 21: 2100, 32: 2300, 33: 2290})
    assert Levels.of(llf, llf.index.to_series() * 1.0, ceiling=32).clearest == 2


@pytest.fixture(scope="module")
def fit():
    return mfda(PAPER, simulate.paper(seed=7), K="auto")


def test_the_papers_four_clusters_are_found(fit):
    assert fit.K == 4 == fit.levels[-1]
    assert "continuum" not in str(fit.summary())
    assert fit.plot_selection().axes[0].get_xscale() == "log"


def test_one_population_has_one_cluster():
    fit = mfda(GENOME, simulate.genome(seed=3, genes=150, K=1), K="auto")
    assert (fit.K, fit.levels) == (1, [1])
    assert "No clusters were found" in str(fit.summary())


def test_a_continuum_is_named_and_the_criterion_points_to_auto():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 10)
    shapes = np.cos(np.pi * np.outer([1, 2, 3], t))
    y = rng.normal(size=(90, 3)) @ shapes + rng.normal(0, 0.05, (90, 10))
    data = pd.DataFrame({"id": np.arange(90).repeat(10), "t": np.tile(t, 90), "y": y.ravel()})
    fit = mfda("y ~ s(t) + (1|id)", data, K="auto")
    assert fit.is_continuum and "continuum" in codes_of(fit.summary().notes)
    with pytest.warns(UserWarning, match=f'K="auto" would choose K = {fit.K}\\b'):
        mfda("y ~ s(t) + (1|id)", data)


def test_the_fit_at_another_K_is_the_fit_of_that_K(fit, tmp_path):
    direct = mfda(PAPER, simulate.paper(seed=7), K=3)
    fit.save(tmp_path / "model.zip")
    for other in fit.at(3), load(tmp_path / "model.zip").at(3):
        assert other.labels.equals(direct.labels)
        assert other.bic == fit.selection.loc[3, "bic"]
        pd.testing.assert_frame_equal(other.curves(), direct.curves(), atol=0.01)
        pd.testing.assert_frame_equal(other.at(4).curves(), fit.curves())


def test_a_K_that_was_not_tried_is_refused_with_those_that_were(fit):
    with pytest.raises(DataError, match=r"K = 30 was not tried. Choose from 1, 2, 3, 4"):
        fit.at(30)
    with pytest.raises(DataError, match="'auto' or None, not 'best'"):
        mfda(PAPER, simulate.paper(), K="best")


def test_subjects_beyond_the_searchs_sample_are_labelled_at_any_K(monkeypatch, tmp_path):
    monkeypatch.setattr(mixture.fit.prepare, "_SAMPLE_EACH", 10)
    monkeypatch.setattr(mixture.fit.prepare, "_SAMPLE_LEAST", 80)
    data, path = simulate.paper(seed=7), tmp_path / "model.zip"
    fit = mfda(PAPER, data, K=[3, 4, 5])
    labels = fit.at(3).labels
    data.loc[:, "y"] = 0.0
    fit.save(path)
    assert len(labels) == 150 and load(path).at(3).labels.equals(labels)
    monkeypatch.setattr(mixture.saving.records, "MOST_ROWS_COPIED", 100)
    fit.save(path)
    with pytest.raises(DataError, match="Call it before saving"):
        load(path).at(3)


def test_a_continuum_of_many_subjects_is_cut_finer_and_its_ladder_may_stop():
    K = pd.Index([1, 2, 3, 4, 6, 9, 14, 21, 32])
    llf = pd.Series(1000 * np.log2(K) - 20 * np.log2(K) ** 2, K)
    few, many = (Levels.of(llf, 1.0 * K.to_series(), 32, subjects) for subjects in (100, 6000))
    assert (few.clearest, many.clearest) == (2, 6)
    assert many.is_straight and many.is_fading
    assert not Levels.of(pd.Series(100.0 * K, K), 1.0 * K.to_series(), 32).is_fading
