"""Mixtures of counts and proportions."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logsumexp
from sklearn.metrics import adjusted_rand_score

from mixture import mfda, simulate
from ssanova import DataError, gssanova

FORMULA = "y ~ s(t) + (1|gene)"


def draw(family, genes=120, level=1.0):
    rng = np.random.default_rng(0)
    data = pd.MultiIndex.from_product([range(genes), np.linspace(0, 1, 10)]).to_frame(
        False, ["gene", "t"]
    )
    data = data.assign(cluster=data.gene % 2, depth=rng.normal(0, 0.3, len(data)), trials=1.0)
    eta = level + 1.2 * np.sin(6 * data.t + 2 * data.cluster) + data.depth
    eta += rng.normal(0, 0.7, genes)[data.gene]
    if family == "binomial":
        data["trials"] = rng.integers(3, 9, len(data))
        return data.assign(y=rng.binomial(data.trials, expit(eta)) / data.trials)
    spread = rng.gamma(4, 1 / 4, len(data)) if family == "negative_binomial" else 1
    return data.assign(y=rng.poisson(np.exp(eta) * spread))


def log_mass(family, rows, eta, size):
    y, trials = rows.y.to_numpy(), rows.trials.to_numpy()
    if family == "binomial":
        return stats.binom.logpmf(np.round(y * trials), trials, expit(eta))
    if family == "poisson":
        return stats.poisson.logpmf(y, np.exp(eta))
    return stats.nbinom.logpmf(y, size, size / (size + np.exp(eta)))


def brute_force(fit, data, family, z, step):
    """The log of p_k f_k(y_i), by summing over a grid of the random effects: (n, K)."""
    axes = np.meshgrid(*[np.arange(-6, 6.01, step)] * len(z(data[:1])))
    u = np.column_stack([axis.ravel() for axis in axes])
    log_weight = stats.norm.logpdf(u).sum(axis=1) + u.shape[1] * np.log(step)
    joint = []
    for k in range(1, fit.K + 1):
        b = u @ np.linalg.cholesky(fit.cov_re[k]["gene"]).T
        rows = data.assign(eta=fit.cluster(k).predict(data, scale="link"))
        masses = [
            log_mass(family, own, own.eta.to_numpy() + b @ z(own), fit.size).sum(axis=1)
            for _, own in rows.groupby("gene")
        ]
        joint.append(np.log(fit.proportions[k]) + logsumexp(masses + log_weight, axis=1))
    return np.transpose(joint)


@pytest.mark.parametrize("family", ["poisson", "negative_binomial", "binomial"])
def test_clusters_are_found_and_the_likelihood_is_that_of_brute_force_quadrature(family):
    data = draw(family).sample(frac=0.9, random_state=0)
    fit = mfda(FORMULA, data, 2, family=family, offset="depth", weights="trials")
    assert adjusted_rand_score(fit.labels, fit.labels.index % 2) > 0.85
    assert np.mean([fit.cov_re[k]["gene"].iloc[0, 0] for k in (1, 2)]) == pytest.approx(
        0.49, abs=0.2
    )
    joint = brute_force(fit, data, family, lambda rows: np.ones((1, len(rows))), 0.02)
    total = logsumexp(joint, axis=1)
    assert fit.llf == pytest.approx(total.sum(), abs=0.01)
    np.testing.assert_allclose(fit.posterior, np.exp(joint - total[:, None]), atol=1e-4)
    pd.testing.assert_frame_equal(fit.predict_proba(data), fit.posterior)


def test_laplace_is_close_to_brute_force_for_a_random_slope():
    data = draw("poisson", genes=30, level=2)
    data["y"] += np.random.default_rng(1).poisson(8 * data.t * (data.gene % 5))
    fit = mfda("y ~ s(t) + (1 + t||gene)", data, 2, family="poisson", offset="depth")
    joint = brute_force(fit, data, "poisson", lambda rows: np.array([rows.t**0, rows.t]), 0.08)
    assert fit.llf == pytest.approx(logsumexp(joint, axis=1).sum(), abs=0.3)


def test_the_size_is_estimated_and_the_oracle_nearly_matched():
    data = simulate.counts(seed=50, genes=500, K=4)
    formula = "y ~ s(t) * condition + (1|gene)"
    fit = mfda(formula, data, 4, family="negative_binomial", offset="offset")
    genes = data.groupby("gene").first().loc[fit.labels.index]
    assert fit.size == pytest.approx(5, rel=0.15)
    ours, oracle = (adjusted_rand_score(genes.cluster, x) for x in (fit.labels, genes.oracle))
    assert ours > oracle - 0.06


@pytest.mark.parametrize(("genes", "K"), [(30, 1), (150, 1), (300, 3)])
def test_bic_keeps_clusters_of_small_counts_apart_and_invents_none(genes, K):
    data = simulate.counts(seed=51, genes=genes, K=K)
    formula = "y ~ s(t) * condition + (1|gene)"
    fit = mfda(formula, data, range(1, K + 3), family="negative_binomial", offset="offset")
    assert fit.K == K
    price = (fit.bic + 2 * fit.llf) / fit.selection["parameters"][K]
    assert price == pytest.approx(max(np.log(len(fit.labels) / K), 4))


def test_one_cluster_is_close_to_the_gssanova_fit():
    data = draw("poisson").query("cluster == 0")
    ours = mfda(FORMULA, data, 1, family="poisson", offset="depth", method="reml").curves()
    theirs = gssanova(FORMULA, "poisson", data, offset="depth", method="reml").curves()
    assert (np.abs(ours["fit"] - theirs["fit"]) < 0.1 * theirs["se"]).all()


def test_genes_that_are_all_zero_are_set_aside_and_named():
    data = draw("poisson")
    data.loc[data.gene.isin([3, 8]), "y"] = 0
    with pytest.warns(UserWarning, match="2 subjects with only zero counts set aside: 3, 8"):
        fit = mfda(FORMULA, data, 2, family="poisson")
    assert len(fit.labels) == 118


@pytest.mark.parametrize("bad", [-1, 0.5])
def test_impossible_counts_are_refused_with_their_rows(bad):
    data = draw("poisson").astype({"y": float})
    data.loc[33, "y"] = bad
    with pytest.raises(DataError, match="row 33"):
        mfda(FORMULA, data, 2, family="poisson")


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_counts_in_the_millions_beside_small_ones_cluster_by_shape(family):
    data = pd.concat([draw(family, 60, level=15), draw(family, 120, level=2).query("gene >= 60")])
    fit = mfda(FORMULA, data, 2, family=family, offset="depth")
    assert np.isfinite(fit.curves()["se"]).all()
    assert adjusted_rand_score(fit.labels, fit.labels.index % 2) > 0.95


def test_complete_separation_gives_a_finite_fit_and_a_warning():
    data = draw("binomial", 40).assign(y=lambda rows: 1.0 * ((rows.t > 0.5) ^ (rows.cluster == 1)))
    with pytest.warns(UserWarning, match="never vary"):
        fit = mfda(FORMULA, data, 2, family="binomial")
    assert np.isfinite(fit.curves()[["fit", "lower", "upper"]]).all(axis=None)
    assert adjusted_rand_score(fit.labels, fit.labels.index % 2) == 1


def test_noise_takes_a_wild_gene():
    data = draw("poisson", level=2)
    data.loc[55, "y"] = 10**5
    fit = mfda(FORMULA, data, 2, family="poisson", offset="depth", noise=True)
    assert fit.labels[fit.labels == 0].index.tolist() == [5]


@pytest.mark.parametrize("truth", ["poisson", "negative_binomial"])
def test_only_overdispersed_counts_are_pointed_to_the_negative_binomial(truth):
    fit = mfda(FORMULA, draw(truth, genes=40, level=3), 2, family="poisson", offset="depth")
    assert ("family='negative_binomial'" in str(fit.summary())) == (truth != "poisson")


@pytest.mark.parametrize("seed", range(3))
def test_counts_that_differ_only_in_abundance_are_one_cluster(seed):
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, 12)
    y = rng.poisson(np.exp(3 + np.sin(6 * t) + rng.normal(0, 1.5, (300, 1))))
    data = {"gene": np.repeat(range(300), 12), "t": np.tile(t, 300), "y": y.ravel()}
    assert mfda(FORMULA, data, [1, 2], family="poisson").K == 1
