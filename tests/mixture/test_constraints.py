"""Curves that were standardised, centred, or taken as changes from a baseline."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from mixture import load, mfda

FORMULA = "y ~ s(t) + (1|gene)"
CLUSTER = np.arange(450) % 3


def curves(times):
    t = np.linspace(0, 1, times)
    means = 2 * np.array([t, -t, np.sin(np.pi * t)])
    return np.random.default_rng(times).normal(means[CLUSTER], 0.25)


def long(y):
    gene, t = np.indices(y.shape)
    return pd.DataFrame({"gene": gene.ravel(), "t": t.ravel(), "y": y.ravel()})


def notes(fit):
    return " ".join(str(fit.summary()).split())


@pytest.mark.parametrize("times", [3, 4])
def test_standardised_curves_of_few_times_are_not_sliced(times):
    fit = mfda(FORMULA, long(curves(times)), [2, 3, 6], standardize=True, chains=2)
    assert fit.K == 3
    assert adjusted_rand_score(CLUSTER, fit.labels) > 0.95
    assert sum(fit.cluster(k).nobs for k in (1, 2, 3)) == pytest.approx(fit.nobs)


def test_curves_that_the_user_standardised_are_treated_alike():
    y = curves(4)
    scores = ((y.T - y.mean(axis=1)) / y.std(axis=1, ddof=1)).T
    own = mfda(FORMULA, long(scores.round(4)), 3, chains=2)
    assert own.llf == pytest.approx(mfda(FORMULA, long(y), 3, standardize=True).llf, abs=0.5)
    assert "same mean and variance" in notes(own)


def test_centred_curves_have_the_error_variance_of_the_raw_ones():
    y = curves(4)
    fit = mfda(FORMULA, long((y.T - y.mean(axis=1)).T), 3, chains=2)
    assert fit.scale == pytest.approx(0.25**2, rel=0.1)


def test_a_baseline_of_zeros_has_no_error(tmp_path):
    y = curves(6)
    data = long(y - y[:, :1])
    fit = mfda(FORMULA, data, [2, 3, 5], chains=2)
    assert fit.K == 3
    assert fit.scale == pytest.approx(0.25**2, rel=0.1)
    assert fit.cov_re[1]["gene"].iloc[0, 0] == pytest.approx(0.25**2, rel=0.4)
    assert fit.curves({"t": [0]})["fit"].abs().max() < 0.05
    assert "same value at t = 0" in notes(fit)
    fit.save(tmp_path / "fit.zip")
    pd.testing.assert_frame_equal(load(tmp_path / "fit.zip").predict_proba(data), fit.posterior)


def test_ordinary_curves_have_no_constraint():
    assert "Every subject" not in notes(mfda(FORMULA, long(curves(4)), 3, chains=1))
