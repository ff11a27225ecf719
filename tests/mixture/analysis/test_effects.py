import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import false_discovery_control

from mixture import mfda
from mixture.analysis.effects import largest_gaps


def responding(seed=0):
    """Flat genes; genes that rise by 2; and genes that rise by 3 only under the drug."""
    rng = np.random.default_rng(seed)
    kind = np.repeat([0, 1, 2], [50, 40, 30])
    levels = [range(len(kind)), ["none", "drug", "sham"], np.linspace(0, 1, 8)]
    data = pd.MultiIndex.from_product(levels, names=["gene", "arm", "t"]).to_frame(index=False)
    own = kind[data.gene]
    mean = data.t * (2 * (own == 1) + 3 * (own == 2) * (data.arm == "drug"))
    level = rng.normal(0, 0.5, len(kind))[data.gene]
    return data.assign(y=mean + level + rng.normal(0, 0.3, len(data)))


@pytest.fixture(scope="module")
def fit():
    return mfda("y ~ s(t) * arm + (1|gene)", responding(), K=3, chains=2)


def test_effects_say_which_clusters_change_and_which_differ(fit):
    effects = fit.effects.set_index(["cluster", "term"])
    found = effects.index[effects.qvalue < 0.001].tolist()
    assert found == [(2, "s(t)"), (3, "s(t)"), (3, "arm"), (3, "s(t):arm")]
    assert_allclose(effects["size"], [0, 0, 0, 2, 0, 0, 1, 1.5, 2], atol=0.15)


def test_the_tests_are_each_clusters_own_and_adjusted_together(fit):
    effects = fit.effects
    for k, rows in effects.groupby("cluster"):
        assert_allclose(rows.pvalue, fit.cluster(k).terms.pvalue[rows.term])
    assert_allclose(effects.qvalue, false_discovery_control(effects.pvalue))


def test_the_largest_gap_names_its_levels_and_its_time(fit):
    gap = largest_gaps(fit._clustering, "arm").query("cluster == 3").iloc[0]
    table = fit.cluster(3).difference("arm", gap.level, gap.base).table
    assert gap.base == "drug" and gap["at"] == {"t": 1.0}
    assert_allclose([gap.gap, gap.se], table[["fit", "se"]].iloc[-1])


def test_a_mean_without_terms_has_no_effects():
    assert mfda("y ~ 1 + (1|gene)", responding(), K=1).effects.empty


def test_quirks_of_samples_are_not_taken_for_effects():
    rng = np.random.default_rng(0)
    levels = [range(600), ["a", "b"], np.linspace(0, 1, 8), range(2)]
    data = pd.MultiIndex.from_product(levels, names=["gene", "arm", "t", "rep"]).to_frame(
        index=False
    )
    kind, data["sample"] = data.gene % 6, data.groupby(["arm", "t", "rep"]).ngroup()
    quirk = rng.normal(0, 0.15, (6, 32))[kind, data["sample"]]
    data["y"] = np.sin(4 * data.t + kind) + quirk + rng.normal(0, 0.3, len(data))
    fit = mfda("y ~ s(t) * arm + (1|gene) + (1|sample)", data, K=6, chains=2)
    effects = fit.effects.set_index("term")
    assert effects.qvalue["s(t)"].max() < 1e-4
    assert (effects.pvalue.drop("s(t)") < 0.05).sum() <= 2
