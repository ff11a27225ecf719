import pytest
from numpy.testing import assert_allclose

from mixture import mfda
from ssanova import datasets, ssanova


@pytest.mark.parametrize("method", ["gcv", "reml"])
@pytest.mark.parametrize("rest", ["* Diet + (1|Chick)", "+ (Time|Chick)"])
def test_one_cluster_is_one_population(rest, method):
    formula, chicks = f"log(weight) ~ s(Time) {rest}", datasets.load("chickweight")
    cluster, population = (
        mfda(formula, chicks, K=1, method=method),
        ssanova(formula, chicks, method=method),
    )
    # A mixture's likelihood is at the unbiased σ², which costs about edf² / 4N.
    for name in "llf", "aic", "bic":
        assert getattr(cluster, name) == pytest.approx(getattr(population, name), abs=0.2)
    assert_allclose(cluster.curves()["fit"], population.curves()["fit"], atol=1e-3)
