"""`mfclust` as MFDA means it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mixture import mfclust
from ssanova import DataError

FIRST = np.arange(60) < 45
MATRIX = np.where(FIRST[:, None], 1, -1) * np.linspace(-2, 2, 10) + np.random.default_rng(0).normal(
    0, np.where(FIRST, 0.2, 0.6)[:, None], (60, 10)
)


def test_each_cluster_has_its_own_variance_and_none_means_the_default():
    fit = mfclust(MATRIX, 2, 3, None, None, None, None)
    assert_allclose(fit.errors["estimate"], [0.04, 0.36], rtol=0.25)
    assert fit.BIC == mfclust(MATRIX, 2, 3).BIC


@pytest.mark.parametrize(
    ("prior", "added"),
    [(0, [0, 0]), (10, [10, 10]), ([[5, 20, np.nan], [1, 1, 1]], [5, 20]), (np.tri(3) * 7, [7, 7])],
)
def test_my_alpha_adds_subjects_to_the_proportions(prior, added):
    counts = np.add([45, 15], added)
    assert_allclose(
        mfclust(MATRIX, 2, 3, my_alpha=prior).proportions, counts / counts.sum(), atol=1e-4
    )


@pytest.mark.parametrize("prior", [-1, "a", np.ones((1, 3)), np.ones((2, 2))])
def test_a_prior_that_does_not_fit_is_refused(prior):
    with pytest.raises(DataError, match="my_alpha"):
        mfclust(MATRIX, 2, 3, my_alpha=prior)


def test_uneven_times_in_the_names_are_not_ignored_in_silence():
    with pytest.warns(UserWarning, match="evenly spaced"):
        mfclust(pd.DataFrame(MATRIX, columns=[f"t{x * x}" for x in range(10)]), 2, 2)
