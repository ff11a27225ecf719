"""mvbind(): several responses with one set of clusters, against dense normal densities."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from sklearn.metrics import adjusted_rand_score

from mixture import load, mfda, screen
from ssanova import DataError, FormulaError, ssanova
from ssanova.formula import parse

N, T = 80, 6
MODEL = "mvbind(a, b) ~ s(t) + (1|id)"


@pytest.fixture(scope="module")
def data():
    """Each response tells two of four clusters apart. b is 1,000 times a, and has gaps."""
    rng = np.random.default_rng(0)
    subject, t = np.repeat(np.arange(N), T), np.tile(np.linspace(0, 1, T), N)
    levels = rng.multivariate_normal([0, 0], [[0.25, 0.2], [0.2, 0.25]], N)[subject]
    a = np.where(subject % 2, 1, -1) * np.sin(2 * np.pi * t) + levels[:, 0]
    b = np.where(subject % 4 < 2, 4, -4) * (t - 0.5) + levels[:, 1]
    table = pd.DataFrame({"id": subject, "t": t, "truth": subject % 4, "x": subject % 7})
    table["a"] = a + rng.normal(0, 0.2, N * T)
    table["b"] = 1000 * (7 + b + rng.normal(0, 0.4, N * T))
    table.loc[rng.random(N * T) < 0.2, "b"] = np.nan
    return table


@pytest.fixture(scope="module")
def fit(data):
    return mfda(MODEL, data, K=4)


def test_every_term_and_random_effect_is_for_each_response():
    formula = parse("mvbind(a, log(b)) ~ s(t) + common(g) + (1 + t|id)", ["a", "b", "t", "g", "id"])
    labels = "s(t) common(g) response s(t):response common(g:response)"
    assert [term.label for term in formula.terms] == labels.split()
    assert [term.label for term in formula.random[0].terms] == ["response", "response:t"]


def test_clusters_that_no_one_response_shows_are_found(fit, data):
    assert adjusted_rand_score(data.groupby("id").truth.first(), fit.labels) == 1


def test_clusters_that_differ_in_a_slight_contrast_of_levels_are_found():
    rng, (who, t) = np.random.default_rng(1), np.divmod(np.arange(N * T), T)
    level, side = rng.normal(0, 1.5, N)[who], who % 2 - 0.5
    a, b = (level + sign * side + rng.normal(0, 0.3, N * T) for sign in (1, -1))
    fit = mfda(MODEL, {"id": who, "t": t, "a": a, "b": 1000 * b}, K=2)
    assert adjusted_rand_score(np.arange(N) % 2, fit.labels) == 1


def test_results_are_in_each_responses_own_units(fit, data):
    assert list(fit.errors["estimate"]) == pytest.approx([0.2**2, 400**2], rel=0.2)
    effects = fit.random_effects["id"]
    assert list(effects.std()) == pytest.approx([0.5, 500], rel=0.25)
    assert effects.corr().iloc[0, 1] > 0.7
    fitted = fit.fittedvalues.unstack()
    assert list((data[["a", "b"]] - fitted).std()) == pytest.approx([0.2, 400], rel=0.2)
    curves = fit.curves({"t": [0.0]}).set_index(["response", "cluster"])["fit"]
    assert list(curves["b"].sort_values()) == pytest.approx([5000, 5000, 9000, 9000], abs=400)


def test_the_likelihood_is_that_of_the_normal_mixture_which_the_results_describe(fit, data):
    long = data.melt(["id", "t"], ["a", "b"], "response").dropna()
    noise, logs = fit.errors["estimate"]["var(response)"], np.empty((4, N))
    for k in range(4):
        cluster = fit.cluster(k + 1)
        B, residuals = cluster.cov_re["id"].to_numpy(), long.value - cluster.predict(long)
        for i, own in long.groupby("id"):
            z, unit = pd.get_dummies(own.response).to_numpy(float), noise[own.response] ** 0.5
            unit = unit.to_numpy()
            covariance = z @ B @ z.T / np.outer(unit, unit) + np.eye(len(own))
            density = stats.multivariate_normal(cov=covariance).logpdf(residuals[own.index] / unit)
            logs[k, i] = density - np.log(unit).sum()
    shares = np.log(fit.proportions.to_numpy())[:, None]
    assert fit.llf == pytest.approx(special.logsumexp(logs + shares, axis=0).sum())


def test_the_unit_and_origin_of_a_response_do_not_matter(fit, data):
    other = mfda(MODEL, data.assign(b=data.b * 1e4, a=data.a + 100), K=4)
    assert adjusted_rand_score(fit.labels, other.labels) == 1
    assert other.llf == pytest.approx(fit.llf - data.b.count() * np.log(1e4), abs=0.1)


def test_a_saved_fit_assigns_subjects_who_lack_a_response(fit, data, tmp_path):
    fit.save(tmp_path / "fit.zip")
    again = load(tmp_path / "fit.zip")
    assert again.predict(data).equals(fit.labels)
    truth = data.groupby("id").truth.first()
    guessed = again.predict(data.assign(b=np.nan)).map(truth.groupby(fit.labels).first())
    assert (guessed % 2).equals(truth % 2)


def test_each_response_has_its_own_panels(fit):
    axes = fit.plot(clusters=[1, 2], members=3).axes
    assert [ax.get_ylabel() for ax in axes] == ["a", "", "b", ""]
    assert axes[0].get_ylim()[1] < 5 < 3000 < axes[2].get_ylim()[0]


def test_a_dense_response_without_clusters_does_not_swamp_a_sparse_one():
    rng, parts = np.random.default_rng(0), []
    for name, times, wander, signal in ("a", 40, 1, 0), ("b", 4, 0.2, 1.2):
        t = np.linspace(0, 1, times)
        smooth = wander * np.exp(-((t[:, None] - t) ** 2) / 0.1)
        y = rng.multivariate_normal(0 * t, smooth + 0.16 * np.eye(times), N)
        y += signal * np.outer(np.tile([-1, 1], N // 2), np.cos(np.pi * t))
        parts.append(
            pd.DataFrame({"id": np.repeat(range(N), times), "t": [*t] * N, name: y.ravel()})
        )
    fit = mfda("mvbind(a, b) ~ s(t)", pd.concat(parts), K=2, subject="id", errors="auto")
    assert adjusted_rand_score(np.arange(N) % 2, fit.labels) > 0.9


def test_covariates_a_subset_and_serial_errors_apply_to_all_the_responses(data):
    options = {"concomitant": "~ x", "subset": data.id < 40, "errors": "ar1(t)"}
    fit = mfda(MODEL, data, K=2, weights=np.ones(len(data)), **options)
    assert fit.nobs == data[data.id < 40][["a", "b"]].count().sum()
    assert fit._clustering.design.errors.terms.series == ("response",)


@pytest.mark.parametrize(
    ("formula", "options", "error", "message"),
    [
        ("mvbind(a) ~ s(t) + (1|id)", {}, FormulaError, "2 to 50 different"),
        ("mvbind(a, 0 * b) ~ s(t) + (1|id)", {}, DataError, r"0 \* b is constant"),
        ("mvbind(a, censored(b, 0)) ~ s(t) + (1|id)", {}, FormulaError, "without censored"),
        ("mvbind(a, b) ~ s(t) + b + (1|id)", {}, FormulaError, "b is the response"),
        ("mvbind(a, b) ~ s(t) + response + (1|id)", {}, FormulaError, "Rename that column"),
        (MODEL, {"family": "poisson"}, FormulaError, r"mvbind\(\) is for Gaussian"),
        (MODEL, {"offset": "x"}, FormulaError, "without an offset"),
        (MODEL, {"standardize": True}, DataError, r"cannot be used with mvbind\(\)"),
    ],
)
def test_what_cannot_work_is_refused_by_name(data, formula, options, error, message):
    with pytest.raises(error, match=message):
        mfda(formula, data.assign(response=data.x), K=2, **options)


def test_one_population_the_screen_and_dask_refuse_it(data):
    import dask.dataframe as dd

    for function in ssanova, screen:
        with pytest.raises(FormulaError, match=r"mvbind\(\)"):
            function(MODEL, data)
    with pytest.raises(DataError, match=r"mvbind\(\) works in memory"):
        mfda(MODEL, dd.from_pandas(data, 2), K=2)
