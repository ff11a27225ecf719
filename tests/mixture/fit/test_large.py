"""The shortcuts that large data allow lose nothing."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mixture import mfda, simulate

GENOME = "y ~ s(t) * condition + (1|gene)"


def test_times_on_a_fine_grid_give_the_fit_of_the_exact_times(monkeypatch):
    data = simulate.genome(1, genes=800, K=3, irregular=True)
    rounded = mfda(GENOME, data, 3)
    monkeypatch.setattr("ssanova.design.rounding._SAVING", 100)
    exact = mfda(GENOME, data, 3)
    assert 0 < abs(rounded.llf - exact.llf) < 1
    assert rounded.labels.equals(exact.labels)
    ours, theirs = (fit.curves(data[:200]) for fit in (rounded, exact))
    assert (np.abs(ours["fit"] - theirs["fit"]) < 0.05 * theirs["se"]).all()
    assert_allclose(ours["se"], theirs["se"], rtol=0.02)


@pytest.mark.parametrize("K", [4, None])
def test_a_rare_cluster_that_the_sample_lacks_is_found(monkeypatch, K):
    monkeypatch.setattr("mixture.fit.prepare._SAMPLE_LEAST", 200)
    monkeypatch.setattr("mixture.fit.prepare._SAMPLE_EACH", 3)
    data = simulate.genome(2, genes=4000, K=3)
    seen = mfda(GENOME, data, 3)._clustering.rows.sample.fetch().groups["gene"].categories
    rare = [gene for gene in data["gene"].unique() if gene not in seen][:6]
    chosen = data["gene"].isin(rare)
    data.loc[chosen, "y"] = 3 * np.cos(9 * data["t"][chosen]) + np.random.default_rng(0).normal(
        0, 0.5, chosen.sum()
    )
    labels = mfda(GENOME, data, K).labels
    assert sorted(labels.index[labels == 4]) == sorted(rare)
