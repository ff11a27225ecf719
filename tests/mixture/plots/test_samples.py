import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mixture import mfda, plots, simulate
from ssanova import DataError
from tests.plots.reading import dots


def study(seed=0, counts=False):
    """Three clusters of 60 genes, in three replicates at six times."""
    rng = np.random.default_rng(seed)
    levels = [range(180), range(6), range(3)]
    data = pd.MultiIndex.from_product(levels, names=["gene", "t", "rep"]).to_frame(index=False)
    mean = np.sin(data.t / 1.5 + 2 * (data.gene % 3)) + rng.normal(0, 0.5, 180)[data.gene]
    y = rng.poisson(30 * np.exp(mean)) if counts else mean + rng.normal(0, 0.3, len(data))
    return data.assign(y=y, sample="t" + data.t.astype(str) + "_" + data.rep.astype(str))


def doubted(data, **options):
    fit = mfda("y ~ s(t) + (1|gene)", data, K=3, chains=1, **options)
    members = plots.Members.of(fit._clustering, data["sample"])
    table = plots.sample_table(members, plots.cluster_gallery(members).view)
    assert len(table) == 18
    return table[table.noisy | table.off].set_index("name")


@pytest.mark.parametrize("seed", range(3))
def test_sound_samples_are_not_doubted(seed):
    assert doubted(study(seed)).empty


def test_a_noisy_sample_is_named_whatever_the_order_of_the_rows():
    data = study().sample(frac=0.9, random_state=0)
    data["y"] += (data["sample"] == "t2_1") * np.random.default_rng(1).normal(0, 0.6, len(data))
    found = doubted(data)
    assert found.index.tolist() == ["t2_1"] and 1.8 < found.spread.iloc[0] < 2.5


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_swapped_samples_resemble_each_others_times(family):
    data = study(counts=family == "poisson")
    one, other = data["sample"] == "t1_0", data["sample"] == "t4_2"
    data.loc[one, "y"], data.loc[other, "y"] = data.y[other].to_numpy(), data.y[one].to_numpy()
    assert doubted(data, family=family).resembles.to_dict() == {"t1_0": "t 4", "t4_2": "t 1"}


def test_a_time_at_which_every_replicate_varies_is_no_fault_of_a_sample():
    data = study()
    data["y"] += (data.t == 3) * np.random.default_rng(1).normal(0, 0.6, len(data))
    assert doubted(data).empty


def test_names_that_do_not_cover_the_rows_are_refused():
    data = study()
    fit = mfda("y ~ s(t) + (1|gene)", data, K=1)
    with pytest.raises(DataError, match="sample of every row"):
        plots.Members.of(fit._clustering, data["sample"][:100])


def test_too_few_clusters_do_not_put_the_blame_on_a_sample():
    fit = mfda("y ~ s(t) + condition + (1|subject)", simulate.paper(seed=1), K=2, chains=1)
    members = plots.Members.of(fit._clustering)
    assert not plots.sample_table(members, plots.cluster_gallery(members).view).noisy.any()


def test_samples_that_the_formula_names_each_get_a_dot():
    data = study()
    fit = mfda("y ~ s(t) + (1|gene) + (1|sample)", data, K=3, chains=1)
    figure = plots.cluster_gallery(plots.Members.of(fit._clustering), [2]).draw(
        plots.Canvas(managed=False)
    )
    means = data[data.gene.map(fit.labels) == 2].groupby("sample").y.mean()
    assert_allclose(np.sort(dots(figure.axes[0])[:, 1]), np.sort(means))
