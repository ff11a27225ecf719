"""Mixtures of censored values and of ordered scores, against integrals on a fine grid."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from sklearn.metrics import adjusted_rand_score

from mixture import load, mfda, screen
from mixture.cli import main
from ssanova import DataError

N, T = 150, 5
GRID = np.linspace(-6, 6, 121)
MODELS = {
    "censored": ("censored(y, upper=30)", {}),
    "ordered": ("ordered(stage)", {"family": "polr"}),
}


def cohort(slopes, seed=0):
    rng = np.random.default_rng(seed)
    subject, t = np.repeat(np.arange(N), T), np.tile(np.arange(T, dtype=float), N)
    truth = subject % len(slopes)
    latent = 29 + rng.normal(0, 1.5, N)[subject] + np.array(slopes)[truth] * t
    latent += rng.normal(0, 1, N * T)
    table = pd.DataFrame({"id": subject, "t": t, "truth": truth, "latent": latent})
    stage = 10 * np.digitize(latent, [25, 27, 29])
    return table.assign(
        y=np.minimum(latent, 30), stage=stage, x=truth + rng.normal(size=N)[subject]
    )


@pytest.fixture(scope="module")
def two():
    return cohort([0, -1.5])


@pytest.fixture(scope="module", params=MODELS)
def fitted(request, two):
    left, more = MODELS[request.param]
    return mfda(f"{left} ~ s(t) + (1|id)", two, K=2, concomitant="~ x", **more)


def by_grid(row_density, start):
    """The maximum likelihood of a line with a random intercept, whose log sd comes third."""

    def loss(p):
        eta = p[0] + p[1] * np.arange(T)[:, None] + np.exp(p[2]) * GRID
        logs = row_density(eta, p[3:]).sum(axis=1) + stats.norm.logpdf(GRID) + np.log(0.1)
        return -special.logsumexp(logs, axis=1).sum()

    best = optimize.minimize(loss, start, tol=1e-2)
    return best.x, -best.fun


def test_one_censored_cluster_is_at_the_maximum_of_the_exact_likelihood():
    data = cohort([-0.3])
    y = data.y.to_numpy().reshape(N, T, 1)

    def density(eta, p):
        z = (y - eta) / np.exp(p[0])
        exact = -z * z / 2 - p[0] - np.log(2 * np.pi) / 2
        return np.where(y == 30, special.log_ndtr((eta - 30) / np.exp(p[0])), exact)

    best, llf = by_grid(density, [29, -0.3, 0.4, 0])
    fit = mfda("censored(y, upper=30) ~ fixed(t) + (1|id)", data, K=1)
    assert fit.llf == pytest.approx(llf, abs=0.05)
    assert list(fit.cluster(1).params) == pytest.approx(best[:2], abs=0.01)
    assert fit.scale == pytest.approx(np.exp(2 * best[3]), rel=0.01)


def test_one_ordered_cluster_is_at_the_maximum_of_the_exact_likelihood():
    data = cohort([-0.8])
    level = data.stage.to_numpy().reshape(N, T) // 10

    def density(eta, p):
        cuts = np.array([-np.inf, 0, *np.cumsum(np.exp(p)), np.inf])
        chances = np.diff(special.expit(cuts[:, None, None] + eta), axis=0)
        return np.log(chances + 1e-300)[level, np.arange(T)]

    best, llf = by_grid(density, [-7, 1.4, 1, 1.2, 1.2])
    fit = mfda("ordered(stage) ~ fixed(t) + (1|id)", data, K=1, family="polr")
    assert fit.llf == pytest.approx(llf, abs=0.2)
    assert list(fit.cluster(1).params) == pytest.approx(best[:2], rel=0.02)


def test_a_ceiling_makes_no_cluster_once_it_is_stated_and_is_named_until_then():
    data = cohort([-0.3])
    assert mfda("censored(y, upper=30) ~ s(t) + (1|id)", data, K=[1, 2]).K == 1
    summary = mfda("y ~ s(t) + (1|id)", data, K=1).summary()
    assert "censored(y, upper=30)" in " ".join(str(summary).split())


def test_clusters_are_found_and_their_observed_means_follow_the_raw_ones(fitted, two):
    assert adjusted_rand_score(two.groupby("id").truth.first(), fitted.labels) > 0.8
    column = "y" if "censored" in repr(fitted) else "stage"
    raw = two.groupby([two.id.map(fitted.labels), "t"])[column].mean()
    means = fitted.curves({"t": np.arange(T)}, scale="observed")["fit"]
    assert means.to_numpy() == pytest.approx(raw.to_numpy(), abs=0.2 * two[column].std())


def test_a_subjects_own_curve_is_nearer_its_uncapped_values_than_its_clusters_is(fitted, two):
    own = fitted.subject_curves(newdata={"t": np.arange(T)})
    assert own["fit"].to_numpy() == pytest.approx(fitted.fittedvalues.to_numpy())
    usual = own.groupby(["cluster", "t"])["fit"].transform("mean")
    assert own["fit"].corr(two.latent) > usual.corr(two.latent) + 0.05
    assert 0.6 < fitted.resid.std() < 1.3


def test_a_saved_fit_assigns_its_subjects_as_before_and_draws_them(fitted, two, tmp_path):
    fitted.save(tmp_path / "fit.zip")
    again = load(tmp_path / "fit.zip")
    assert again.predict(two).equals(fitted.labels)
    assert len(again.plot().axes) == 2
    with pytest.raises(DataError, match=r"sample\(\) is for the Gaussian family, not (cens|polr)"):
        again.sample()


def test_censored_clusters_do_not_depend_on_the_unit(two):
    fits = [
        mfda(f"censored(y, upper={30 * unit}) ~ s(t) + (1|id)", two.assign(y=two.y * unit), K=2)
        for unit in (1, 2**20)
    ]
    assert fits[1].scale == pytest.approx(fits[0].scale * 2**40)
    assert fits[1].llf == pytest.approx(fits[0].llf - (two.y < 30).sum() * np.log(2**20))


def test_a_wild_subject_is_the_noise_among_censored_curves(two):
    wild = two.assign(y=two.y.where(two.id > 0, np.tile([30, 5, 30, 8, 29], N)))
    noise = mfda("censored(y, upper=30) ~ s(t) + (1|id)", wild, K=2, noise=True).posterior[0]
    assert noise[0] > 0.99
    assert noise[1:].mean() < 0.02


def test_undetected_values_are_screened_and_clustered_by_the_command(two, tmp_path):
    table = two.assign(y=two.latent.where(two.latent > 26))[["id", "t", "y"]]
    formula = "censored(y, lower=26, missing=True) ~ s(t) + (1|id)"
    changing = screen(formula, table)["qvalue"] < 0.05
    assert changing[1::2].mean() > 0.3 > 5 * changing[::2].mean()
    table.pivot(index="id", columns="t", values="y").to_csv(tmp_path / "matrix.csv")
    flags = "-K", "2", "--out", str(tmp_path / "out")
    assert main([str(tmp_path / "matrix.csv"), "-f", formula.replace("(t)", "(time)"), *flags]) == 0
    assert load(tmp_path / "out" / "model.zip").nobs == N * T


def test_censored_values_cannot_be_standardised(two):
    with pytest.raises(DataError, match=r"standardize=True cannot be used with censored\(\)"):
        mfda("censored(y, upper=30) ~ s(t) + (1|id)", two, K=2, standardize=True)
