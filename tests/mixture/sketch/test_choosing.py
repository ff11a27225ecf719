"""The recommended call: what it finds, what it names, and what it will not claim."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from mixture import mfda, simulate
from mixture.sketch.choosing import adjusted_rand_index
from mixture.sketch.separation import separation
from ssanova.core import codes_of

MODEL = "y ~ s(t) + (1|id)"


def table(y):
    who, t = np.indices(y.shape).reshape(2, -1)
    return pd.DataFrame({"id": who, "t": t, "y": y.ravel()})


def codes(fit):
    return codes_of(fit.summary().notes)


def test_the_agreement_is_scikit_learns():
    a, b = np.random.default_rng(0).integers(0, [[3], [5]], (2, 200))
    b[:90] = a[:90]
    assert adjusted_rand_index(a, b) == pytest.approx(adjusted_rand_score(a, b))


@pytest.mark.parametrize("kind", ["slope", "phase", "amplitude"])
def test_one_smooth_population_is_not_called_clusters(kind):
    rng, u = np.random.default_rng(11), np.linspace(0, 1, 12)
    z, wave = rng.normal(size=(150, 1)), np.sin(2 * np.pi * u)
    y = {
        "slope": wave + 1.5 * z * (u - 0.5),
        "phase": np.sin(2 * np.pi * (u + 0.1 * z)),
        "amplitude": wave * (1 + 0.5 * z),
    }[kind] + rng.normal(0, 0.5, (150, 1))
    fit = mfda(MODEL, table(rng.normal(y, 0.3)), "auto", errors="auto")
    assert fit.is_continuum
    assert {"continuum", "no_clusters"} & set(codes(fit))


def test_gaps_are_shown_between_true_clusters_and_not_within_one_that_was_cut():
    formula, data = "y ~ s(t) + condition + (1|subject)", simulate.paper(seed=3)
    fit = mfda(formula, data, 4)
    assert fit.separation["gap"].all() and not fit.is_continuum
    parts = fit.split(1, 2)
    halves = set(parts.labels[fit.labels == 1])
    assert [{j, k} for j, k in parts.separation.query("not gap").iloc[:, :2].to_numpy()] >= [halves]


def test_a_border_drawn_in_pure_noise_shows_no_gap():
    from sklearn.cluster import KMeans

    rng, found = np.random.default_rng(0), 0
    for n, M, K in [(40, 40, 2), (100, 30, 3), (2000, 2, 3), (2000, 3, 8)] * 5:
        values = rng.normal(size=(n, M))
        labels = KMeans(K, random_state=0).fit_predict(values)
        found += separation(values, labels, K)["gap"].any()
    assert found <= 1


@pytest.mark.parametrize("errors", ["student(id)", "fpc(t)", "auto"])
def test_a_few_strong_responders_are_never_hidden_among_flat_subjects(errors):
    rng, t = np.random.default_rng(0), np.arange(24)
    y = rng.normal(0, 0.02, (90, 24)) + 0.1 * np.sin(t / 4) * rng.choice([-1, 1], (90, 1))
    y[:4] += 3 / (1 + np.exp(np.array([[5], [9], [14], [19]]) - t))
    y[4] += rng.normal(0, 1, 24)  # merely loud
    found = mfda(MODEL, table(y), 2, errors=errors)
    rows = found.membership
    assert (rows["outlier"][:4] | ~rows["cluster"][:4].isin(rows["cluster"][5:])).all()
    assert errors != "student(id)" or not rows["outlier"][4:].any()
    assert not rows["outlier"].any() or "outliers" in codes(found)


def test_correlation_and_change_are_those_of_the_mean_profile():
    rng, t = np.random.default_rng(0), np.arange(8)
    y = np.outer([1, -1] * 15, t / 4)
    data = pd.concat([table(rng.normal(y, 0.5)) for _ in range(2)]).sample(frac=0.9, random_state=0)
    fit = mfda(MODEL, data, 2, sample_effects=False)
    for i, rows in data.groupby("id"):
        profile, own = rows.groupby("t")["y"].mean(), fit.membership.loc[i]
        curve = fit.cluster(own["cluster"]).predict({"t": profile.index})
        assert own["change"] == pytest.approx(np.ptp(profile))
        assert own["correlation"] == pytest.approx(np.corrcoef(profile, curve)[0, 1])


def test_constant_subjects_leave_the_others_clusters_as_they_are():
    rng, t = np.random.default_rng(2), np.linspace(0, 1, 20)
    y = np.array([np.sin(6 * t), 2 * t, -2 * t**2] * 20) + rng.normal(size=(60, 1))
    y = rng.normal(y, 0.3)
    y[:9] = 0
    fit = mfda(MODEL, table(y), 4, errors="student(id)")
    assert adjusted_rand_score(np.arange(9, 60) % 3, fit.labels[9:]) == 1
    assert fit.scale == pytest.approx(0.09, rel=0.3)


def test_a_curve_runs_through_its_members_though_the_high_ones_are_quiet():
    rng = np.random.default_rng(0)
    level = rng.normal(0, 2, (200, 1))
    y = rng.normal(level + np.arange(10) / 5, 0.3 * np.exp(-level / 2))
    curve = mfda(MODEL, table(y), 1, errors="student(id)").cluster(1).predict({"t": range(10)})
    assert curve.mean() == pytest.approx(y.mean(), abs=0.05)


def test_a_level_in_each_experiment_is_named():
    rng, t = np.random.default_rng(0), np.arange(8)
    shapes = np.cos(t - 2 * (np.arange(60) % 3)[:, None])
    data = pd.concat(
        table(rng.normal(shapes + rng.normal(0, 1.2, (60, 1)), 0.25)).assign(run=run)
        for run in "ab"
    ).assign(id=lambda d: "gene number " + d["id"].astype(str))
    assert "(1|id/run)" in " ".join(mfda("y ~ s(t) * run + (1|id)", data, 6).summary().notes)


@pytest.mark.parametrize("formula", ["y ~ s(t, x) + (1|id)", "y ~ factor(t) + (1|id)"])
def test_designs_that_are_not_curves_in_time_are_sketched_too(formula):
    rng = np.random.default_rng(0)
    data = table(rng.normal(np.outer([1, -1] * 20, np.arange(10) / 4), 0.3))
    fit = mfda(formula, data.assign(x=rng.random(400)), "auto", errors="auto")
    assert fit.K == 2 and not fit.is_continuum
