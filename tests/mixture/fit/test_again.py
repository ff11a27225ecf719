import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from mixture import load, mfda
from ssanova import DataError

KIND = np.repeat([0, 1, 2, 3], [40, 30, 20, 15])
FORMULA = "y ~ s(t) + (1|gene)"


def genes(family="gaussian"):
    """Two kinds are near each other, and far from the other two."""
    rng = np.random.default_rng(0)
    levels = [range(len(KIND)), np.linspace(0, 1, 8), [0, 1]]
    data = pd.MultiIndex.from_product(levels, names=["gene", "t", "batch"]).to_frame(index=False)
    t, kind = data.t.to_numpy(), KIND[data.gene]
    shapes = [3 * t, -3 * t, 3 * np.sin(np.pi * t), 3 * np.sin(np.pi * t) + 1.5 * t]
    mean = np.choose(kind, shapes) + rng.normal(0, 0.3, len(KIND))[data.gene]
    counts = rng.negative_binomial(30, 30 / (30 + np.exp(4 + mean)))
    return data.assign(y=mean + rng.normal(0, 0.2, len(t)) if family == "gaussian" else counts)


@pytest.fixture(scope="module")
def fit():
    return mfda(FORMULA, genes(), K=3, chains=1)


@pytest.mark.parametrize(
    ("more", "options"),
    [
        ("", {}),
        (" + common(factor(batch))", {"errors": "student(gene)", "noise": True}),
        ("", {"family": "negative_binomial", "known": {0: "up"}}),
    ],
)
def test_a_split_finds_the_parts_and_keeps_the_other_curves(more, options, tmp_path):
    data = genes(options.get("family", "gaussian"))
    fit = mfda(FORMULA + more, data, init=pd.Series(np.minimum(KIND, 2) + 1), **options)
    finer = fit.split(fit.labels[100])
    assert finer.K == 4 and adjusted_rand_score(KIND, finer.labels) == 1 and finer.bic < fit.bic
    for gene in 0, 50:
        before, after = (x.cluster(x.labels[gene]).curves()["fit"] for x in (fit, finer))
        np.testing.assert_allclose(after, before, rtol=0.02, atol=0.02)
    finer.save(tmp_path / "model.zip")
    assert load(tmp_path / "model.zip").predict(data).equals(finer.labels)
    assert str(finer.summary())


def test_a_cluster_with_no_parts_is_divided_only_on_request(fit):
    with pytest.warns(UserWarning, match="No parts were found in cluster 1"):
        assert fit.split(1) is fit
    halves = fit.split(1, K=2).labels
    assert halves[KIND == 0].nunique() == 2 and halves[KIND > 0].nunique() == 2


@pytest.mark.parametrize(
    ("k", "K", "message"), [(4, 2, "no cluster 4"), (1, 41, "has 40 members"), (1, 0, "K must")]
)
def test_an_impossible_split_is_refused(fit, k, K, message):
    with pytest.raises(DataError, match=message):
        fit.split(k, K)
