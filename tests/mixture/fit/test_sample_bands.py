"""Bands where a few samples leave their effects in doubt."""

import numpy as np
import pandas as pd

from mixture import mfda
from mixture.fit.sample_bands import _larger

TIMES = np.linspace(0, 1, 10)


def shapes(t):
    return np.array([1.3 * np.sin(5 * t), 2.4 * (t - 0.5), 1.3 * np.cos(5 * t)])


def table(seed, sd):
    rng = np.random.default_rng(seed)
    means = shapes(TIMES) + rng.normal(0, sd, (3, 10))
    y = means[np.arange(60) % 3] + rng.normal(0, 0.4, (60, 1)) + rng.normal(0, 0.3, (60, 10))
    return pd.DataFrame({"id": np.arange(60).repeat(10), "t": np.tile(TIMES, 60), "y": y.ravel()})


def test_bands_hold_the_curves_whether_or_not_the_effects_were_found():
    rows = []
    for seed in range(100, 116):
        fit = mfda("y ~ s(t) + (1|id)", table(seed, 0.2), K=3)
        for kind, true in enumerate(shapes(TIMES)):
            band = fit.cluster(fit.labels[kind]).curves({"t": TIMES})
            rows.append(
                [len(fit.cov_re[1]) > 1, np.mean(abs(band["fit"] - true) < 1.96 * band["se"])]
            )
    found, covered = np.transpose(rows)
    assert 0 < found.mean() < 1
    assert covered.mean() > 0.88


def test_bands_are_the_papers_where_the_data_show_no_effects():
    looked, blind = (
        mfda("y ~ s(t) + (1|id)", table(0, 0), K=3, sample_effects=look) for look in (True, False)
    )
    pd.testing.assert_frame_equal(looked.curves(), blind.curves())


def test_the_larger_covariance_is_that_along_each_shared_axis():
    axes = np.random.default_rng(0).normal(size=(4, 4)) * [[1], [1e-5], [10], [1]]
    a, b = np.array([[1, 2, 3, 0], [2, 1, 5, 0.0]])
    found = _larger(axes * a @ axes.T, axes * b @ axes.T)
    np.testing.assert_allclose(found, axes * np.maximum(a, b) @ axes.T, rtol=1e-7)
