"""Covariates that are fixed for a subject, terms common to the clusters, and dropout."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag
from sklearn.metrics import adjusted_rand_score

from mixture import load, mfda
from mixture.components.common import TiedSolution
from mixture.em.steps import exact_pass
from ssanova import FormulaError, ssanova
from ssanova.fitting import Need
from ssanova.formula import parse

TIMES = np.arange(6.0)
COMMON = "y ~ s(t) + common(site + s(age)) + (1|id)"


def long(y, **by_subject):
    n, T = y.shape
    own = {name: np.repeat(values, T) for name, values in by_subject.items()}
    return pd.DataFrame(
        {"id": np.repeat(range(n), T), "t": np.tile(range(T), n), "y": y.ravel()} | own
    )


def agreement(fit, data):
    return adjusted_rand_score(data.groupby("id")["cluster"].first(), fit.labels)


def levels_at_sites(seed, confounded):
    """Three classes of level, which are commoner at some sites than at others."""
    rng, n = np.random.default_rng(seed), 240
    cluster, age = rng.integers(3, size=n), rng.uniform(20, 80, n)
    site = np.where(rng.random(n) < confounded, cluster, rng.integers(4, size=n))
    level = 3 * cluster + np.array([0, 2, 4, -3])[site] + 2 * np.sin(age / 10)
    y = rng.normal(rng.normal(level, 0.3)[:, None] + 0.2 * TIMES, 0.5)
    return long(y, cluster=cluster, site=np.array(list("abcd"))[site], age=age)


@pytest.fixture(scope="module")
def sites():
    return levels_at_sites(5, 0.2)


@pytest.fixture(scope="module")
def fit(sites):
    return mfda(COMMON, sites, [2, 3, 4], chains=3)


def test_shifts_common_to_all_clusters_do_not_mix_them_up(fit, sites):
    assert fit.K == 3
    assert agreement(fit, sites) == 1


def test_a_site_of_mostly_one_class_is_not_taken_for_a_shifted_one():
    data = levels_at_sites(6, 0.5)
    assert agreement(mfda(COMMON, data, 3, chains=3), data) == 1


def test_a_common_term_has_one_estimate_and_one_test(fit):
    rows = pd.DataFrame({"site": list("abcd"), "age": [25, 45, 60, 75]})
    parts = [fit.cluster(k).predict(rows, include="common(site)", se=True) for k in (1, 2, 3)]
    tests = [fit.cluster(k).terms.loc["common(s(age))"] for k in (1, 2, 3)]
    for part, test in zip(parts, tests, strict=True):
        pd.testing.assert_frame_equal(part, parts[0])
        pd.testing.assert_series_equal(test, tests[0], rtol=1e-4)
    np.testing.assert_allclose(parts[0]["fit"], np.array([0, 2, 4, -3]) - 0.75, atol=0.15)
    assert tests[0]["pvalue"] < 1e-10


def test_common_parameters_are_counted_once(fit):
    edf = pd.DataFrame([fit.cluster(k).terms["edf"] for k in (1, 2, 3)])
    common = edf.columns.str.startswith("common")
    means = edf.loc[:, ~common].to_numpy().sum() + edf.loc[:, common].iloc[0].sum()
    further_thetas, variances, proportions = 2, 3 + 1, 2
    count = means + further_thetas + variances + proportions
    assert fit.selection.loc[3, "parameters"] == pytest.approx(count)


def test_the_tied_solve_is_that_of_the_joint_equations(fit, sites):
    clustering = fit._clustering
    component, mixture = clustering.component, clustering.mixture
    curves = clustering.chunks("a test").map(component.curves)
    products = curves.sum(exact_pass, mixture, Need.FIT).products
    tied = TiedSolution(products, component.prior, mixture.tuning, component.common)
    unit = np.eye(len(component.common))
    own, common = unit[:, ~component.common], unit[:, component.common]
    spread = np.hstack([block_diag(own, own, own), np.vstack([common] * 3)])
    gram = block_diag(*products.g1[0, :, :-1, :-1])
    inverse = np.linalg.inv(spread.T @ (gram + np.diag(tied.penalty.ravel())) @ spread)
    covariance = spread @ inverse @ spread.T
    beta = covariance @ products.g1[0, :, :-1, -1].ravel()
    np.testing.assert_allclose(tied.coefficients.ravel(), beta, atol=1e-7)
    np.testing.assert_allclose(tied.covariance[0], covariance[: len(unit), : len(unit)], atol=1e-7)
    assert tied.column_edf.sum() == pytest.approx(np.trace(covariance @ gram))


def test_common_terms_are_saved(fit, sites, tmp_path):
    fit.save(tmp_path / "fit.zip")
    again = load(tmp_path / "fit.zip")
    assert again.predict(sites).equals(fit.labels)
    assert "common(s(age))" in again.at(2).cluster(1).terms.index


def test_counts_with_sample_effects_can_have_common_terms():
    rng = np.random.default_rng(0)
    cluster, site = rng.integers(2, size=(2, 120))
    means = np.outer([-0.1, 0.1], np.arange(12)) + rng.normal(0, 0.2, (2, 12))
    y = rng.poisson(np.exp(3 + means[cluster] + np.outer(site, np.sin(np.arange(12) / 2))))
    data = long(y, cluster=cluster, site=np.array(["a", "b"])[site])
    fit = mfda("y ~ s(t) + common(site + s(t):site)", data, 2, subject="id", family="poisson")
    gaps = [fit.cluster(k).difference("site", "b", "a").table for k in (1, 2)]
    assert agreement(fit, data) == 1
    assert list(fit.cov_re[1]) == ["t"]
    np.testing.assert_allclose(gaps[0]["fit"], gaps[1]["fit"], atol=1e-6)
    np.testing.assert_allclose(gaps[0]["fit"], np.sin(gaps[0]["t"] / 2), atol=0.12)


def test_in_one_population_a_common_term_is_an_ordinary_one(sites):
    plain, common = (ssanova(f"y ~ s(t) + {term}", sites) for term in ("site", "common(site)"))
    np.testing.assert_allclose(common.predict(), plain.predict())


def test_common_marks_the_terms_inside_it():
    formula = parse("y ~ s(t) * common(g) + common(a * s(x, kind='linear'))", list("ytgax"))
    assert formula.common == ("common(g)", "common(a)", "common(s(x))", "common(a:s(x))")
    assert formula.own_predictors == ("t", "g")


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("s(t) + common(s(t))", "twice"),
        ("s(t):common(g)", "whole terms"),
        ("s(t) + common(1)", "holds terms"),
        ("s(t) + common(g, t)", "holds terms"),
        ("s(t) + common(offset(g))", r"Take offset\(g\) out"),
    ],
)
def test_a_misplaced_common_is_refused(right, message):
    with pytest.raises(FormulaError, match=message):
        parse(f"y ~ {right}", ["y", "t", "g"])


@pytest.mark.parametrize("seed", range(4))
def test_the_nearest_curves_of_each_sex_are_paired(seed):
    rng = np.random.default_rng(seed)
    sex = rng.integers(2, size=240)
    shares = np.array([[0.5, 0.3, 0.2], [0.2, 0.3, 0.5]])
    cluster = np.array([rng.choice(3, p=shares[each]) for each in sex])
    means = np.array([TIMES / 2, -TIMES / 2, 2 * np.sin(TIMES)])[cluster] + 4 * sex[:, None]
    y = rng.normal(means + rng.normal(0, 0.5, (240, 1)), 0.5)
    data = long(y, cluster=cluster, sex=np.array(["f", "m"])[sex] if seed % 2 else sex)
    fit = mfda("y ~ s(t) * sex + (1|id)", data, 3, chains=2)
    assert agreement(fit, data) > 0.95
    assert "nearest curves were paired" in " ".join(str(fit.summary()).split())


@pytest.mark.parametrize(("effects", "slope"), [("t", 0.4), ("1", 0)])
def test_dropout_that_depends_on_earlier_values_invents_no_class(effects, slope):
    rng, t = np.random.default_rng(1), np.arange(8)
    y = rng.normal(rng.normal(10, 1, (300, 1)) + rng.normal(-0.2, slope, (300, 1)) * t, 0.5)
    y[:, 1:][np.cumsum(y < 8.5, axis=1)[:, :-1] > 0] = np.nan
    formula, data = f"y ~ s(t) + ({effects}|id)", long(y).dropna()
    fit = mfda(formula, data, [1, 2], chains=2)
    assert fit.K == 1
    assert fit.llf == pytest.approx(ssanova(formula, data, method="reml").llf, abs=3)
