import numpy as np
import pytest
from scipy import stats

from ssanova import DataError
from ssanova.inference.bands import LargestError, normal_multiplier


def smooth_curve():
    t = np.linspace(0, 1, 60)
    return np.cos(np.pi * np.outer(t, np.arange(8))), np.diag(1 / (1 + np.arange(8.0)))


def test_one_dimension_gives_students_t():
    error = LargestError.of(np.array([[1.0], [-2.0], [0.0]]), np.eye(1), 7)
    assert error.multiplier(0.9) == pytest.approx(stats.t.ppf(0.95, 7))
    assert error.pvalue(3) == pytest.approx(2 * stats.t.sf(3, 7))


def test_independent_points_give_sidaks_multiplier():
    multiplier = LargestError.of(np.eye(10), np.eye(10), np.inf).multiplier(0.95)
    assert multiplier == pytest.approx(stats.norm.isf((1 - 0.95**0.1) / 2), abs=0.01)


@pytest.mark.parametrize("freedom", [8, 200])
def test_the_tail_agrees_with_simulated_curves(freedom):
    (x, covariance), rng = smooth_curve(), np.random.default_rng(1)
    errors = x @ np.sqrt(covariance) @ rng.normal(size=(8, 100_000))
    errors /= np.sqrt(np.diag(x @ covariance @ x.T))[:, None]
    largest = np.abs(errors).max(0) / np.sqrt(rng.chisquare(freedom, 100_000) / freedom)
    error = LargestError.of(x, covariance, freedom)
    for tail in (0.5, 0.05, 0.01):
        assert error.pvalue(np.quantile(largest, 1 - tail)) == pytest.approx(tail, rel=0.1)


def test_pvalues_fall_steadily_and_end_on_bonferronis_bound():
    error = LargestError.of(*smooth_curve(), 30)
    pvalues = [error.pvalue(each) for each in np.linspace(0, 12, 200)]
    assert pvalues[0] == 1
    assert (np.diff(pvalues) <= 0).all()
    assert pvalues[-1] == pytest.approx(60 * 2 * stats.t.sf(12, 30))


@pytest.mark.parametrize("level", [95, 0, "0.95", np.nan])
def test_a_level_that_is_no_probability_is_refused(level):
    with pytest.raises(DataError, match="between 0 and 1"):
        normal_multiplier(level)
