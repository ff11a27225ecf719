"""`mfda`, its arguments and its results."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import mixture.fit.prepare
import ssanova.design.data
import ssanova.design.memory
from mixture import mfclust, mfda, simulate
from mixture.em.steps import exact_pass, reject
from ssanova import DataError, FormulaError, datasets

PAPER = "y ~ s(t) + condition + (1|subject)"
GENOME = "y ~ s(t) * condition + (1|gene)"


@pytest.fixture(scope="module")
def data():
    return simulate.paper(seed=5)


@pytest.fixture(scope="module")
def fit(data):
    return mfda(PAPER, data, range(2, 7))


def agreement(labels, data, truth="cluster"):
    subjects = data.groupby(labels.index.name, observed=True)[truth].first()
    return adjusted_rand_score(subjects[labels.index], labels)


def shortfall(fit, data):
    oracle = data.groupby("gene")["oracle"].first()
    return agreement(oracle, data) - agreement(fit.labels, data)


def test_the_papers_simulation_is_recovered(data, fit):
    assert fit.K == 4
    assert agreement(fit.labels, data) > 0.97
    assert fit.scale == pytest.approx(0.8, abs=0.06)
    assert fit.labels.value_counts(sort=False).sort_index().is_monotonic_decreasing
    assert fit.selection["bic"].idxmin() == 4
    assert fit.icl == pytest.approx(fit.bic + 2 * fit.entropy)


def test_yeast_clusters_follow_the_phases():
    yeast = datasets.load("yeast")
    before = yeast.copy()
    fit = mfda("expression ~ s(time) * experiment + (1|gene)", yeast, K=5)
    assert agreement(fit.labels, yeast, "phase") >= 0.45
    assert "Try errors='ar1(time|gene:experiment)', or (s(time)|gene)" in " ".join(
        fit.summary().notes
    )
    pd.testing.assert_frame_equal(yeast, before)


def test_a_model_that_holds_draws_no_note(fit):
    assert "Notes" not in str(fit.summary())
    assert fit.membership["misfit"].mean() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("layout", [{}, {"missing": 0.3}, {"irregular": True}])
def test_many_clusters_are_found_nearly_as_well_as_by_the_oracle(layout):
    data = simulate.genome(seed=40, genes=900, K=10, **layout)
    assert shortfall(mfda(GENOME, data, 10), data) < 0.03


def test_a_free_search_finds_the_number_of_clusters():
    fit = mfda(GENOME, simulate.genome(seed=41, genes=700, K=7))
    assert fit.K == 7
    assert {6, 7, 8} <= set(fit.selection.index)


def test_a_search_on_a_sample_and_a_finish_in_chunks_lose_nothing(monkeypatch):
    data = simulate.genome(seed=42, genes=1500, K=4, missing=0.1)
    whole = mfda(GENOME, data, 4)
    monkeypatch.setattr(mixture.fit.prepare, "_SAMPLE_LEAST", 100)
    monkeypatch.setattr(ssanova.design.data, "CHUNK_ROWS", 5000)
    serial, threaded = (mfda(GENOME, data, 4, n_jobs=n_jobs) for n_jobs in (1, 2))
    assert serial.history["llf"].iloc[0] > whole.llf / 2, "the search saw less than half"
    assert adjusted_rand_score(serial.labels, whole.labels) > 0.995
    assert serial.llf == pytest.approx(whole.llf, rel=1e-4)
    pd.testing.assert_frame_equal(serial.posterior, threaded.posterior, check_exact=True)


def test_n_jobs_changes_nothing(data, fit):
    threaded = mfda(PAPER, data, range(2, 7), n_jobs=2)
    pd.testing.assert_frame_equal(threaded.selection, fit.selection, check_exact=True)
    pd.testing.assert_series_equal(fit.stability(3), fit.stability(3, n_jobs=2))


def test_rejection_control_keeps_large_weights_and_lifts_or_zeroes_the_small():
    weights = np.tile([[0.9], [0.08], [0.02]], 20000)
    kept = reject(weights, 0.1, np.random.default_rng(0))
    np.testing.assert_allclose(kept.sum(axis=0), 1)
    np.testing.assert_allclose(np.unique((kept[1:] / kept[0]).round(9)), [0, 0.1 / 0.9])
    np.testing.assert_allclose((kept > 0).mean(axis=1), [1, 0.8, 0.2], atol=0.01)
    assert reject(weights, 0, None) is weights


def test_history_has_each_chain_and_the_final_em_climbs(data, monkeypatch):
    """What EM raises is the log-likelihood less the penalty, so the likelihood alone may dip."""
    penalties = {}

    def recording(curves, mixture, *needs):
        tally = exact_pass(curves, mixture, *needs)
        roughness = curves.prior.penalty(mixture.tuning) * mixture.coefficients**2
        penalties[tally.llf] = roughness.sum() / (2 * mixture.variance)
        return tally

    monkeypatch.setattr("mixture.search.finish.exact_pass", recording)
    history = mfda(PAPER, data, 5, chains=3, threshold=0).history
    assert set(history.query("stage == 'chain'")["chain"]) == {1, 2, 3}
    final = history.query("stage == 'final'")["llf"][:-1]
    rises = np.diff(final - final.map(penalties))
    assert len(rises) > 2
    assert rises.min() > -0.01


@pytest.mark.parametrize("random", ["(1 + t|id)", "(1 + t||id)", "(s(t)|id)"])
def test_each_cluster_has_its_own_covariance(random):
    rng = np.random.default_rng(0)
    data = pd.MultiIndex.from_product([range(400), np.linspace(-1, 1, 12)]).to_frame(
        False, ["id", "t"]
    )
    second = np.arange(400) >= 250
    level, slope = rng.normal(size=(2, 400))
    slope = np.where(second, 0.2 * slope, 0.6 * level + 0.8 * slope)
    data["y"] = level[data.id] + slope[data.id] * data.t + 0.3 * rng.normal(size=len(data))
    data["y"] += 2 * second[data.id] * np.sin(5 * data.t)
    fit = mfda(f"y ~ s(t) + {random}", data, 2)
    wide, narrow = (fit.cov_re[k]["id"].to_numpy()[:2, :2] for k in (1, 2))
    assert (fit.labels == 1 + second).all()
    assert narrow[1, 1] / wide[1, 1] == pytest.approx(0.04, abs=0.03)
    correlation = wide[0, 1] / np.sqrt(wide[0, 0] * wide[1, 1])
    assert correlation == pytest.approx(0 if "||" in random else 0.6, abs=0.12)


@pytest.mark.parametrize(
    "mean",
    [
        "s(t, kind='periodic', domain=(0, 1)) + condition",
        "s(t, kind='linear') * fixed(condition)",
        "s(t, kind='thin_plate') + ordered(condition)",
        "s(t) + jump(t, at=0.5) + branch(t, condition, at=0.1)",
        "factor(t) + condition",
    ],
)
def test_every_kind_of_term_clusters(data, mean):
    fit = mfda(f"y ~ {mean} + (1|subject)", data, 4)
    assert agreement(fit.labels, data) > 0.9
    assert np.isfinite(fit.curves()["se"]).all()


def test_weights_offsets_and_units_act_as_they_should(data, fit):
    shift = np.random.default_rng(0).normal(size=len(data))
    moved = data.assign(y=1e6 * (data.y + shift), shift=1e6 * shift, w=4.0)
    other = mfda(PAPER, moved, 4, offset="shift", weights="w")
    assert adjusted_rand_score(other.labels, fit.labels) == 1
    assert other.scale == pytest.approx(4e12 * fit.scale, rel=1e-3)
    assert other.llf == pytest.approx(fit.llf - len(data) * np.log(1e6), abs=0.1)


def test_init_takes_labels_or_probabilities(data, fit):
    some = data.groupby("subject")["cluster"].first()[::5].map("kind {}".format)
    for init in some, some.to_dict(), fit.posterior:
        assert adjusted_rand_score(mfda(PAPER, data, init=init).labels, fit.labels) == 1


def test_stability_tells_real_clusters_from_halves_of_one(data, fit):
    assert (fit.stability(5) > 0.95).all()
    surplus = mfda(PAPER, data, 7)
    assert surplus.stability(5).min() < 0.6


def test_a_cluster_is_a_fit_of_its_own(data, fit):
    truth = data.groupby("subject")["cluster"].first()
    shifted, level = (fit.cluster(fit.labels[truth == k].iloc[0]) for k in (1, 2))
    assert shifted.difference("condition", "b", "a").table["fit"].mean() == pytest.approx(
        2, abs=0.2
    )
    assert level.difference("condition", "b", "a").pvalue > 0.01
    assert "memberships as known" in " ".join(str(level.summary()).split())


def test_results_pickle(data, fit):
    copy = pickle.loads(pickle.dumps(fit))
    pd.testing.assert_series_equal(copy.predict(data), fit.labels)
    assert str(copy.summary()) == str(fit.summary())


def test_a_progress_bar_shows_only_when_wanted(data, capsys):
    mfda(PAPER, data, 2)
    assert not capsys.readouterr().err
    mfda(PAPER, data, 2, progress=True)
    assert "Clustering" in capsys.readouterr().err


def test_mfclust_answers_in_the_order_of_the_matrix(data):
    wide = data.query("condition == 'a' and cluster > 1").pivot(
        index=["subject", "cluster"], columns="t", values="y"
    )
    wide = wide.sample(frac=1, random_state=0)
    fit = mfclust(wide.to_numpy(), 2, 5)
    assert fit.nclust == 3
    assert adjusted_rand_score(fit.clust, wide.index.get_level_values("cluster")) > 0.95
    assert fit.selection["bic"].min() == fit.BIC
    np.testing.assert_allclose(fit.clust_center, wide.groupby(fit.clust).mean(), atol=0.4)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"formula": "y ~ s(tt) + (1|subject)"}, FormulaError, "tt"),
        ({"formula": "y ~ s(t + (1|subject)"}, FormulaError, r"\("),
        ({"formula": "condition ~ s(t) + (1|subject)"}, DataError, "condition"),
        ({"formula": "y ~ s(t) + fixed(t) + (1|subject)"}, ValueError, r"fixed\(t\)"),
        ({"subject": "subjects"}, ValueError, "Did you mean 'subject'"),
        ({"K": 0}, DataError, "K must be a whole number"),
        ({"K": 2.5}, DataError, "K must be a whole number"),
        ({"K": []}, DataError, "K is empty"),
        ({"criterion": "bix"}, DataError, "'bic', 'bic_trace'"),
        ({"threshold": 2}, DataError, "from 0 to 1"),
        ({"n_jobs": 0}, DataError, "n_jobs"),
        ({"family": "gamma"}, DataError, "cannot be clustered"),
        ({"family": "poisson", "standardize": True}, DataError, "random intercept"),
        ({"init": [1, 2]}, DataError, "indexed by subject"),
        ({"init": {"nobody": 1}}, DataError, "none of the subjects"),
        ({"init": {1: 1, 2: 2}}, DataError, "init has 2 clusters, but K is 4"),
    ],
)
def test_bad_input_is_refused_by_name(data, arguments, error, message):
    with pytest.raises(error, match=message):
        mfda(**{"formula": PAPER, "data": data, "K": 4, **arguments})


def test_a_model_too_large_for_the_machine_is_refused_with_its_size(data, monkeypatch):
    monkeypatch.setattr(ssanova.design.memory, "memory_size", lambda: 2**16)
    with pytest.raises(DataError, match=r"needs about .* GiB.* in each of 4 clusters. Use fewer"):
        mfda(PAPER, data, 4)


def test_new_subjects_beyond_the_domain_need_extrapolate(data, fit):
    later = data.assign(t=data.t.replace(1.0, 1.06))
    with pytest.raises(DataError, match="extrapolate=True"):
        fit.predict(later)
    assert (fit.predict(later, extrapolate=True) == fit.labels).mean() > 0.95


def test_a_dot_leaves_the_subject_out_of_the_mean(data):
    fit = mfda("y ~ .", data[["y", "t", "subject"]], 2, subject="subject")
    assert fit.cluster(1).terms.index.tolist() == ["1", "t"]


def test_clusters_that_differ_only_in_fine_detail_are_found():
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([range(60), np.linspace(0, 1, 160)], names=["gene", "t"])
    data = index.to_frame(index=False).assign(cluster=lambda rows: rows.gene % 3)
    data["y"] = np.sin(2 * np.pi * (32 * data.t + data.cluster / 3)) + rng.normal(size=len(data))
    assert agreement(mfda("y ~ s(t) + (1|gene)", data, 3).labels, data) == 1


def test_clusters_that_differ_in_one_of_many_conditions_are_found():
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([range(120), range(10), np.linspace(0, 1, 14)])
    data = index.to_frame(False, ["gene", "g", "t"]).assign(cluster=lambda rows: rows.gene % 4)
    data["y"] = 2 * np.sin(8 * np.pi * data.t) * (data.g == data.cluster)
    data["y"] += rng.normal(0, 0.7, len(data))
    assert agreement(mfda("y ~ s(t) * factor(g) + (1|gene)", data, 4).labels, data) == 1
