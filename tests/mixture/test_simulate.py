import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from sklearn.metrics import adjusted_rand_score

from mixture import simulate
from ssanova import DataError


def oracle_agreement(data):
    subjects = data.drop_duplicates(data.columns[0])
    return adjusted_rand_score(subjects.cluster, subjects.oracle)


@pytest.mark.parametrize("draw", [simulate.paper, simulate.genome, simulate.counts])
def test_the_seed_alone_decides_the_data(draw):
    pd.testing.assert_frame_equal(draw(3), draw(3))
    assert not draw(3).y.equals(draw(4).y)


def test_paper_has_the_papers_means_and_covariances():
    data = pd.concat([simulate.paper(seed).assign(seed=seed) for seed in range(30)])
    t, shift = data.t, np.where(data.condition == "b", 1, -1)
    damped = 3 * np.sin(6 * np.pi * t) * (1 - t)
    peaks = 1980 * t**7 * (1 - t) ** 3 + 858 * t**2 * (1 - t) ** 10 - 2
    means = [damped + shift, damped, peaks, 3 * np.sin(2 * np.pi * t) + shift]
    errors = (data.y - np.choose(data.cluster - 1, means)).to_numpy()
    for cluster, covariance in enumerate([0.2, 0.4, 0.2, 0.4], 1):
        own = errors[data.cluster == cluster].reshape(-1, 30)
        moments = own.T @ own / len(own)
        assert moments.diagonal().mean() == pytest.approx(0.8 + covariance, abs=0.05)
        assert moments[np.triu_indices(30, 1)].mean() == pytest.approx(covariance, abs=0.05)
    assert oracle_agreement(simulate.paper(0)) > 0.97


def test_genome_has_the_design_of_the_yeast_study():
    data = simulate.genome()
    assert list(data) == ["gene", "t", "condition", "y", "cluster", "oracle"]
    assert (data.gene.nunique(), set(data.cluster)) == (2388, set(range(1, 29)))
    assert data.groupby("condition", observed=True).t.nunique().tolist() == [13, 10]
    assert 0.92 < oracle_agreement(data) < 1
    assert data.memory_usage(deep=True).sum() < 26 * len(data)


def test_curves_have_unit_variance_half_of_it_shared_and_the_stated_smoothness():
    a, b = simulate._draw_curves(np.random.default_rng(0), 600)
    lagged = np.mean(np.exp(-(0.2**2) / (2 * np.array([0.1, 0.2, 0.4]) ** 2)))
    moments = [np.mean(a * a), np.mean(a * b), np.mean(a[:-72] * a[72:])]
    assert moments == pytest.approx([1, 0.5, lagged], abs=0.08)


def test_missing_values_are_gaps_in_the_same_data():
    whole, gappy = simulate.genome(1), simulate.genome(1, missing=0.3)
    seen = gappy.y.notna()
    assert seen.mean() == pytest.approx(0.7, abs=0.01)
    assert gappy.y[seen].equals(whole.y[seen])
    assert 0.7 < oracle_agreement(gappy) < oracle_agreement(whole)


def test_irregular_genes_follow_the_same_curves_at_times_of_their_own():
    even = simulate.genome(genes=3000, K=1, sd=0.01)
    uneven = simulate.genome(genes=3000, K=1, sd=0.01, irregular=True)
    assert uneven.t.is_unique
    for (condition, t), y in even.groupby(["condition", "t"], observed=True).y:
        near = uneven.y[(uneven.condition == condition) & (abs(uneven.t - t) < 0.005)]
        assert near.mean() == pytest.approx(y.mean(), abs=0.2)
    assert oracle_agreement(simulate.genome(genes=500, irregular=True)) > 0.85


def test_the_gaussian_oracle_uses_the_density_of_the_observed_values():
    rng = np.random.default_rng(0)
    truth = simulate._Gaussian(np.array([0.3, 0.7]), np.array([0.1, 0.5]), 0.6)
    means, y = rng.normal(size=(2, 4)), np.array([0.5, np.nan, -1.0, 2.0])
    dense = np.log(truth.proportions) + [
        stats.multivariate_normal(mean[[0, 2, 3]], 0.36 * np.eye(3) + b).logpdf(y[[0, 2, 3]])
        for mean, b in zip(means, truth.intercept_variances, strict=True)
    ]
    np.testing.assert_allclose(np.diff(truth.log_joint(y[None], means)[0]), np.diff(dense))


@pytest.mark.parametrize("level", [0.1, 3, 60])
def test_the_count_oracle_agrees_with_adaptive_quadrature(level):
    rng = np.random.default_rng(0)
    log_means, y = rng.normal(0, 0.3, (2, 23)), rng.poisson(level, 23)

    def density(b, log_mean):
        chance = 5 / (5 + np.exp(log_mean + b))
        return stats.nbinom.pmf(y, 5, chance).prod() * stats.norm.pdf(b, 0.5, 0.8)

    options = {"points": [np.log(level)], "epsabs": 0}
    slow = [integrate.quad(density, -7, 8, (row,), **options)[0] for row in log_means]
    fast = simulate._count_log_density(y[None], log_means)[0]
    np.testing.assert_allclose(np.diff(fast), np.diff(np.log(slow)), atol=1e-6)


def test_counts_are_hard_even_for_the_oracle():
    agreement = np.mean([oracle_agreement(simulate.counts(seed)) for seed in range(5)])
    assert 0.45 < agreement < 0.7


@pytest.mark.parametrize("option", [{"genes": 0}, {"K": 2.5}, {"sd": 0}, {"missing": 15}])
def test_an_impossible_option_is_refused_by_name(option):
    with pytest.raises(DataError, match=f"^{next(iter(option))} "):
        simulate.genome(**option)
