import numpy as np
import pytest

from ssanova import datasets, ssanova

pytestmark = pytest.mark.filterwarnings("ignore:Some fitted means are at the edge")


@pytest.mark.parametrize(("cells", "method"), [(4, "gcv"), (12, "reml")])
def test_a_few_clumps_of_counts_give_a_mean_below_the_largest(cells, method):
    rng = np.random.default_rng(1)
    t, y = np.r_[rng.beta(5, 2, 297), rng.uniform(0, 0.1, 3)], np.zeros(300)
    y[rng.choice(297, cells, replace=False)] = rng.integers(1, 5, cells)
    fit = ssanova("y ~ s(t)", {"t": t, "y": y}, family="poisson", method=method)
    assert fit.curves()["fit"].max() < y.max()
    assert f"Only {cells} rows have events" in str(fit.summary())


def test_a_true_burst_among_zeros_is_kept():
    t = np.linspace(0, 1, 100)
    mean = 30 * np.exp(-(((t - 0.5) / 0.02) ** 2))
    fit = ssanova(
        "y ~ s(t)", {"t": t, "y": np.random.default_rng(0).poisson(mean)}, family="poisson"
    )
    assert fit.predict().max() == pytest.approx(mean.max(), rel=0.3)


def test_the_size_is_remls_whatever_the_method():
    formula, epil = "y ~ log(base) + trt + (1|subject)", datasets.load("epil")
    gcv, reml = (ssanova(formula, epil, family="nbinomial", method=x) for x in ("gcv", "reml"))
    assert gcv.size == pytest.approx(reml.size)
