"""Mixtures under ``errors=``."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.metrics import adjusted_rand_score

from mixture import load, mfda, simulate
from ssanova import FormulaError

MODEL = "y ~ s(t) + (1|id)"
TIMES = np.array([0, 1, 2, 4, 5, 8, 9, 12.0])
SHAPES = np.array([TIMES / 6, -TIMES / 6, 2 * np.exp(-((TIMES - 4) ** 2) / 8)])


def table(noise, labels=None, shapes=SHAPES):
    n = len(noise)
    labels = np.arange(n) % len(shapes) if labels is None else labels
    y = shapes[labels] + np.random.default_rng(9).normal(0, 0.7, (n, 1)) + noise
    who, place = np.divmod(np.arange(y.size), len(TIMES))
    return pd.DataFrame({"id": who, "t": TIMES[place], "y": y.ravel(), "truth": labels[who]})


def serial(n, phi=0.8, seed=0):
    root = np.linalg.cholesky(phi ** np.abs(TIMES[:, None] - TIMES))
    return 0.5 * np.random.default_rng(seed).normal(size=(n, len(TIMES))) @ root.T


def agreement(fit, data):
    return adjusted_rand_score(data.groupby("id")["truth"].first(), fit.labels)


def notes(fit):
    return " ".join(fit.summary().notes)


def test_the_posterior_follows_the_dense_equations_with_gaps_and_all_terms():
    rng = np.random.default_rng(1)
    loud = rng.gamma(3, 1 / 3, (90, 1)) ** -0.5
    data = table(serial(90) * loud * (1 + TIMES / 6)).sample(frac=0.85, random_state=0)
    errors = "ar1(t) + var(t) + student(id) + var(cluster)"
    fit = mfda(MODEL, data, 3, errors=errors, sample_effects=False)
    found = fit.errors["estimate"]
    (phi, _, nugget), df = found["ar1(t)"], found["student(id)"].item()
    variances = found["var(t)"].set_axis(TIMES)
    logs = np.empty((90, 3))
    for i, rows in data.groupby("id"):
        t, sd = rows["t"].to_numpy(), np.sqrt(variances[rows["t"]].to_numpy())
        C = np.outer(sd, sd) * (
            (1 - nugget) * phi ** np.abs(t[:, None] - t) + nugget * np.eye(len(t))
        )
        for k, own in enumerate(found["var(cluster)"]):
            cluster = fit.cluster(k + 1)
            shape = C * own / fit.scale + cluster.cov_re["id"].iloc[0, 0]
            # The level, by generalised least squares, is normal. The contrasts are Student's t.
            residual, level = rows["y"] - cluster.predict(rows), np.linalg.solve(C, t * 0 + 1)
            contrasts = np.diff(np.eye(len(t)), axis=0)
            logs[i, k] = (
                stats.norm.logpdf(level @ residual, scale=np.sqrt(level @ shape @ level))
                + stats.multivariate_t.logpdf(
                    contrasts @ residual, shape=contrasts @ shape @ contrasts.T, df=df
                )
                + np.linalg.slogdet(np.vstack([level, contrasts]))[1]
            )
    joint = np.exp(logs) * fit.proportions.to_numpy()
    assert fit.llf == pytest.approx(np.log(joint.sum(axis=1)).sum(), abs=1e-4)
    assert_allclose(fit.posterior, joint / joint.sum(axis=1, keepdims=True), atol=1e-6)


def test_serial_errors_buy_clusters_unless_they_are_modelled():
    data = table(serial(600))
    plain = mfda(MODEL, data, range(2, 8))
    assert plain.K > 3
    assert "errors='ar1(t|id)'" in notes(mfda(MODEL, data, 3))
    fit = mfda(MODEL, data, range(2, 8), errors="ar1(t, nugget=False)")
    assert fit.K == 3
    assert fit.errors.loc[("ar1(t)", "phi"), "estimate"] == pytest.approx(0.8, abs=0.06)
    assert "correlated" not in notes(fit)


def test_loud_subjects_get_no_clusters_of_their_own():
    rng = np.random.default_rng(2)
    data = table(rng.normal(0, 0.3, (600, 8)) * rng.gamma(1.5, 1 / 1.5, (600, 1)) ** -0.5)
    fit = mfda(MODEL, data, range(2, 7), errors="student(id)")
    assert fit.K == 3
    assert fit.errors.iloc[0, 0] == pytest.approx(3, rel=0.25)
    assert fit.scale == pytest.approx(0.09, rel=0.12)


def test_stable_and_variable_subjects_are_told_apart():
    labels = np.arange(200) % 2
    noise = np.random.default_rng(3).normal(size=(200, 8)) * np.where(labels, 2, 0.5)[:, None]
    data = table(noise, labels, 0 * SHAPES[:2])
    fit = mfda(MODEL, data, errors="var(cluster)")
    assert fit.K == 2
    assert agreement(fit, data) > 0.85
    assert_allclose(np.sort(fit.errors["estimate"]), [0.25, 4], rtol=0.2)


def test_wild_values_count_for_little():
    rng = np.random.default_rng(4)
    noise = rng.normal(0, 0.3, (240, 8))
    data = table(noise + 40 * (rng.random(noise.shape) < 0.02) * rng.normal(size=noise.shape))
    fit = mfda(MODEL, data, 3, errors="student()")
    assert agreement(fit, data) > 0.95
    assert fit.predict(data).equals(fit.labels)


@pytest.fixture(scope="module")
def failed():
    """Three replicates at each time, of which one is nothing but noise."""
    rng = np.random.default_rng(5)
    copies = [table(rng.normal(0, 0.3, (300, 8))).assign(copy=j) for j in range(3)]
    data = pd.concat(copies, ignore_index=True)
    data["sample"] = "s" + data["t"].astype(int).astype(str) + "_" + data["copy"].astype(str)
    data["y"] += 4 * np.sin(data["id"] * 1.7)
    broken = data["sample"] == "s4_1"
    data.loc[broken, "y"] = rng.normal(-6, 1, broken.sum())
    return data


def test_a_failed_sample_is_named_but_new_subjects_need_no_such_column(failed):
    fit = mfda(MODEL, failed, 3)
    assert "sample = s4_1" in notes(fit)
    assert "errors='var(sample)'" in notes(fit)
    assert fit.predict(failed.drop(columns="sample")).equals(fit.labels)
    assert "t = 4" in notes(mfda(MODEL, failed.drop(columns="sample"), 3))


@pytest.mark.parametrize("errors", ["var(sample)", "auto"])
def test_a_failed_sample_is_weighed_down(failed, errors, tmp_path):
    fit = mfda(MODEL, failed, 3, errors=errors)
    assert agreement(fit, failed) > 0.98
    assert fit.errors["estimate"]["var(sample)"].idxmax() == "s4_1"
    fit.save(tmp_path / "fit.zip")
    unseen = failed[failed["id"] < 20].replace({"sample": {"s0_0": "another"}})
    assert load(tmp_path / "fit.zip").predict(unseen).equals(fit.labels[:20])


def test_auto_keeps_the_papers_model_where_it_holds():
    formula, data = "y ~ s(t) + condition + (1|subject)", simulate.paper(seed=2)
    fit = mfda(formula, data, "auto", errors="auto")
    assert fit.errors.empty
    assert fit.llf == mfda(formula, data, "auto").llf
    assert "independent errors of one variance" in notes(fit)


def test_the_text_that_auto_gives_repeats_its_fit():
    data = table(serial(300))
    fit = mfda(MODEL, data, 3, errors="auto")
    text = notes(fit).split("errors='")[1].split("'")[0]
    assert "fpc(t" in text
    pasted = mfda(MODEL, data, 3, errors=text)
    assert adjusted_rand_score(pasted.labels, fit.labels) == 1
    assert pasted.llf == pytest.approx(fit.llf, rel=0.005)
    assert fit.stability(2).min() > 0.8


def test_only_the_clustered_subjects_can_have_scales():
    with pytest.raises(FormulaError, match=r"Write student\(id\)"):
        mfda(MODEL, table(serial(30)), 2, errors="student(truth)")


@pytest.mark.parametrize("samples", ["", " + (1|array)"])
def test_a_small_cluster_does_not_collapse_onto_a_member_with_its_own_scale(samples):
    rng = np.random.default_rng(0)
    who, array = np.divmod(np.arange(12 * 300), 300)
    t, cluster = array / 300, who // 4
    y = 3 * np.sin(6 * t + 2 * cluster) + rng.normal(0, 0.6, (3, 300))[cluster, array]
    y += rng.normal(0, 0.3, len(y)) * rng.uniform(0.7, 1.4, 12)[who]
    data = pd.DataFrame({"id": who, "t": t, "array": array, "y": y})
    fit = mfda("y ~ s(t) + (1|id)" + samples, data, 3, errors="student(id)", subject="id")
    assert fit.labels.groupby(np.arange(12) // 4).nunique().tolist() == [1, 1, 1]
    assert fit.scale == pytest.approx(0.3**2, rel=0.5)
    assert fit.errors["estimate"].iloc[-1] > 2
