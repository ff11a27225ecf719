from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

from mixture import MFDAResults, mfda, simulate
from ssanova import DataError, datasets
from tests.plots.reading import bands, branching, closing_figures, dots, means, members, words

pytestmark = pytest.mark.usefixtures(closing_figures.__name__)
FORMULA = "y ~ s(t) + condition + (1|subject)"


@pytest.fixture(scope="module")
def data():
    return simulate.paper(seed=1)


@pytest.fixture(scope="module")
def fit(data):
    return mfda(FORMULA, data, K=range(3, 6), chains=2)


def drawn_values(ax):
    return np.sort(np.vstack(members(ax))[:, 1])


def test_each_panel_has_its_clusters_size_means_and_members(fit, data):
    figure, curves, labels = fit.plot(), fit.curves(), data.subject.map(fit.labels)
    assert len(figure.axes) == fit.K == 4
    for k, ax in enumerate(figure.axes, 1):
        assert ax.get_title("left") == f"Cluster {k} (n = {(fit.labels == k).sum()})"
        assert_allclose(np.vstack(means(ax)), curves[curves.cluster == k][["t", "fit"]])
        assert_allclose(drawn_values(ax), np.sort(data.y[labels == k]))
    assert len({ax.get_ylim() for ax in figure.axes}) == 1


def test_one_cluster_draws_on_a_given_ax(fit):
    figure, ax = pyplot.subplots()
    assert fit.cluster(2).plot(ax=ax) is figure
    assert_allclose(np.vstack(means(ax))[:, 1], fit.cluster(2).curves()["fit"])
    with pytest.raises(DataError, match="4 panels"):
        fit.plot(ax=ax)
    with pytest.raises(DataError, match="split=True"):
        fit.cluster(2).plot(ax=ax, split=True)


def test_conditions_on_unlike_ranges_stand_side_by_side():
    yeast = datasets.load("yeast")
    yeast = yeast[yeast.gene.isin(yeast.gene.unique()[:40])]
    fit = mfda("expression ~ s(time) + experiment + (1|gene)", yeast, K=2, chains=1)
    spans = [means(ax)[0][[0, -1], 0] for ax in fit.plot().axes[:4]]
    assert_allclose(spans, yeast.groupby("experiment").time.agg(["min", "max"]))
    assert len(fit.plot(split=False).axes) == 2


def test_standardised_members_are_drawn_standardised():
    data = branching().assign(y=lambda d: 100 + d.y * (1 + d.id))
    fit = mfda("y ~ s(t) + branch(t, sex, at=40) + (1|id)", data, K=2, standardize=True, chains=1)
    (ax,) = fit.cluster(1).plot().axes
    scores = data.groupby("id").y.transform(lambda y: (y - y.mean()) / y.std())
    assert_allclose(np.unique(drawn_values(ax)), np.sort(scores[data.id.map(fit.labels) == 1]))
    assert ax.get_ylabel() == "y, standardised"


def test_members_whose_levels_hide_their_shapes_are_aligned(data):
    raised = data.assign(y=data.y + 50 * np.sin(data.subject))
    fit = mfda(FORMULA, raised, K=4, chains=2, method="reml")
    aligned, raw = fit.cluster(1).plot(), fit.cluster(1).plot(align=False)
    assert np.ptp(drawn_values(aligned.axes[0])) < 15 < 90 < np.ptp(drawn_values(raw.axes[0]))
    assert "moved to its cluster's level" in " ".join(words(aligned))
    assert np.ptp(bands(aligned.axes[0])[0][:, 1]) < 8 < 15 < np.ptp(bands(raw.axes[0])[0][:, 1])


def test_counts_lose_their_offsets_and_get_a_log_axis():
    data = simulate.counts(genes=30, K=2)
    fit = mfda(
        "y ~ s(t) + (1|gene)",
        data.query("condition == 'a'"),
        K=1,
        family="poisson",
        offset="offset",
    )
    (ax,) = fit.plot(align=False).axes
    assert_allclose(
        drawn_values(ax), np.sort((data.y / np.exp(data.offset))[data.condition == "a"])
    )
    assert ax.get_yscale() == "symlog"
    assert np.isfinite(fit.plot_heatmap().axes[0].collections[0].get_array().filled(np.nan)).all()


def test_an_unobserved_condition_does_not_crush_the_axis(data):
    part = data.query("cluster != 3 or condition == 'a'")
    fit = mfda("y ~ s(t) * fixed(condition) + (1|subject)", part, K=4, chains=2)
    assert fit.cluster(1).curves()["se"].max() > 100
    ax = fit.plot().axes[0]
    assert np.ptp(ax.get_ylim()) < 1.3 * np.ptp(part.y)
    assert [line.get_linestyle() for line in ax.lines] == ["-", ":"] and len(bands(ax)) == 1


def test_the_noise_has_a_panel_and_an_axis_of_its_own(data):
    wild = data.assign(y=data.y.mask(data.subject == 3, data.y * 1000))
    fit = mfda(FORMULA, wild, K=4, noise=True, chains=2)
    *clusters, noise = fit.plot().axes
    assert noise.get_title("left").startswith("Noise") and not means(noise)
    assert max(np.ptp(ax.get_ylim()) for ax in clusters) < 25 < 1000 < np.ptp(noise.get_ylim())
    assert fit.plot_heatmap().axes[0].get_yticklabels()[-1].get_text() == "noise"


def test_a_cluster_that_the_sample_misses_still_has_its_means(fit, data):
    kept = (data.subject.map(fit.labels) != 4).to_numpy()
    sample = fit._clustering.rows.sample.derive(lambda frame: frame.keep(kept))
    sampled = MFDAResults(
        replace(fit._clustering, rows=replace(fit._clustering.rows, sample=sample))
    )
    ax = sampled.plot().axes[3]
    assert len(means(ax)) == 2 and not members(ax)
    assert f"A sample of {kept.sum() // 30} of the 150 subjects." in words(sampled.plot_heatmap())


def test_a_large_cluster_has_its_full_size_and_few_lines():
    data = simulate.genome(genes=6000, K=1)
    (ax,) = mfda("y ~ s(t) + condition + (1|gene)", data, K=1).plot().axes
    assert ax.get_title("left") == "Cluster 1 (n = 6,000)" and len(members(ax)) == 2 * 100


def test_the_heat_map_has_centred_rows_by_cluster_and_misfit(fit, data):
    wide = data.pivot(index="subject", columns=["condition", "t"], values="y")
    wide = wide.loc[fit.membership.sort_values(["cluster", "misfit"]).index]
    cells = fit.plot_heatmap().axes[0].collections[0].get_array()
    assert_allclose(cells, wide.sub(wide.mean(axis=1), axis=0))


def test_the_heat_map_bins_scattered_times():
    data = simulate.genome(genes=60, K=2, irregular=True)
    fit = mfda("y ~ s(t) + condition + (1|gene)", data, K=2, chains=1)
    cells = fit.plot_heatmap().axes[0].collections[0].get_array()
    assert cells.shape[1] <= 40 and cells.mask.mean() < 0.5


def test_the_selection_plot_rings_the_chosen_K(fit):
    (ax,) = fit.plot_selection().axes
    assert_allclose(ax.lines[0].get_xydata(), fit.selection["bic"].reset_index())
    assert_allclose(dots(ax)[-1], [4, fit.bic])


def test_dates_and_names_come_back_as_given(data):
    odd = data.assign(
        t=pd.Timestamp("2024-01-01") + pd.to_timedelta((data.t * 150).round(), "D"),
        condition=data.condition.astype(str).map({"a": "_a", "b": r"$\b$"}),
    )
    fit = mfda(FORMULA, odd, K=2, chains=1)
    assert {"_a", r"$\b$", "Mar"} <= set(words(fit.plot()))
    assert {"_a", r"$\b$", "2024-01-11"} <= set(words(fit.plot_heatmap()))


def test_dots_are_the_clusters_means_at_the_sampled_times(fit, data):
    (ax,) = fit.plot(clusters=[3]).axes
    own = data[data.subject.map(fit.labels) == 3]
    expected = own.groupby(["condition", "t"], observed=True).y.mean().reset_index()
    assert_allclose(dots(ax), expected[["t", "y"]])
    (rug,) = (each for each in ax.collections[:1] if each.get_zorder() == 2)
    assert_allclose([tick[0, 0] for tick in rug.get_segments()], np.unique(data.t))


def test_a_member_that_leaves_early_does_not_move_the_later_dots(data):
    raised = data.assign(y=data.y + 50 * np.sin(data.subject))
    fit = mfda(FORMULA, raised[(np.sin(data.subject) < 0.5) | (data.t < 0.7)], K=4, method="reml")
    (ax,) = fit.plot(clusters=1).axes
    curve = means(ax)[0]
    first = dots(ax)[:15]
    assert np.ptp(first[:, 1] - np.interp(first[:, 0], *curve.T)) < 1


def test_the_clusters_their_columns_the_size_and_the_axes_can_be_chosen(fit):
    figure = fit.plot(clusters=[4, 1, 2], columns=1, size=(3, 7), members=0, sharey=False)
    assert [ax.get_title("left")[:9] for ax in figure.axes] == [f"Cluster {k}" for k in (4, 1, 2)]
    assert figure.axes[0].get_subplotspec().get_geometry()[:2] == (3, 1)
    assert tuple(figure.get_size_inches()) == (3, 7) and not members(figure.axes[0])
    assert len({ax.get_ylim() for ax in figure.axes}) == 3
    assert len({ax.get_ylim() for ax in fit.plot(members=0, sharey=True).axes}) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"clusters": [1, 9]}, "some of 1, 2, 3, 4"),
        ({"clusters": []}, "some of"),
        ({"columns": 0}, "columns must"),
        ({"members": -1}, "members must"),
        ({"size": 7}, "a width and a height"),
        ({"size": (7, 0)}, "size must"),
    ],
)
def test_unusable_options_are_refused(fit, arguments, message):
    with pytest.raises(DataError, match=message):
        fit.plot(**arguments)


def test_doubtful_members_have_another_colour_and_lie_beneath():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 6)
    y = np.outer(np.arange(120) % 2, 1.5 * t) + rng.normal(0, 0.6, (120, 6))
    data = pd.DataFrame({"id": np.repeat(range(120), 6), "t": np.tile(t, 120), "y": y.ravel()})
    fit = mfda("y ~ s(t)", data, K=2, subject="id")
    figure = fit.cluster(1).plot()
    (lines,) = (each for each in figure.axes[0].collections if each.get_zorder() == 1)
    ids = [np.flatnonzero(y[:, 0] == line[0, 1])[0] for line in lines.get_segments()]
    probability = fit.membership.probability[ids].to_numpy()
    assert np.corrcoef(probability, lines.get_colors()[:, 2])[0, 1] > 0.999
    assert probability[0] < 0.7 < 0.95 < probability[-1] and "probability" in words(figure)


def test_counts_are_fold_changes_whatever_their_abundance():
    rng = np.random.default_rng(0)
    data = pd.MultiIndex.from_product([range(80), range(7)], names=["gene", "t"]).to_frame()
    data = data.reset_index(drop=True).assign(depth=lambda d: np.cos(d.t))
    log2 = (data.t - 3) / 3 + rng.uniform(5, 14, 80)[data.gene]
    data["y"] = rng.poisson(2**log2 * np.exp(data.depth))
    fit = mfda("y ~ s(t) + (1|gene)", data, K=1, family="poisson", offset="depth")
    (ax,) = fit.plot().axes
    assert ax.get_ylabel() == "log₂ fold change" and np.ptp(ax.get_ylim()) < 3
    for x, y in (means(ax)[0].T, dots(ax).T, np.mean(members(ax), axis=0).T):
        assert_allclose(y, (x - 3) / 3, atol=0.04)


def test_conditions_come_in_the_order_of_their_categories(data):
    ordered = data.assign(condition=pd.Categorical(data.condition, ["b", "a"]))
    fit = mfda(FORMULA, ordered, K=2, chains=1)
    assert [text.get_text() for text in fit.plot().legends[0].get_texts()] == ["b", "a"]
    assert [text.get_text() for text in fit.plot_heatmap().axes[0].texts][:2] == ["b", "a"]


def test_the_heat_map_has_curves_sets_and_chosen_names_beside_it(fit):
    sets = {"third": fit.labels.index[fit.labels == 3], "mixed": fit.labels.index[::4]}
    typical = fit.membership.query("cluster == 1").misfit.idxmin()
    figure = fit.plot_heatmap(clusters=[3, 1], sets=sets, highlight={typical: "$atf1$"})
    ax, key = figure.axes
    assert [text.get_text() for text in key.texts] == ["3\nn = 30", "third", "1\nn = 50"]
    assert len(key.collections[1].get_segments()) == 2 * 2
    (label,) = (text for text in ax.texts if "atf1" in text.get_text())
    assert label.xy[1] == pytest.approx(30.5 / 80) and "$atf1$" in words(figure)
    with pytest.warns(UserWarning, match="no label: 'nobody'"):
        fit.plot_heatmap(highlight=["nobody"])


def test_a_tall_heat_map_has_every_subject_and_averages_within_clusters():
    data = simulate.genome(genes=4000, K=2)
    fit = mfda("y ~ s(t) + condition + (1|gene)", data, K=2, chains=1)
    figure = fit.plot_heatmap()
    mesh = figure.axes[0].collections[0]
    edges, cells = mesh.get_coordinates()[:, 0, 1], mesh.get_array()
    first = edges[1:] <= (fit.labels == 1).mean() + 1e-9
    wide = data.pivot(index="gene", columns=["condition", "t"], values="y")[fit.labels == 1]
    mean = np.average(cells[first], axis=0, weights=np.diff(edges)[first])
    assert len(cells) <= 1502
    assert_allclose(mean, wide.sub(wide.mean(axis=1), axis=0).mean(), atol=1e-9)


def test_a_curve_is_faint_after_its_members_have_left(data):
    fit = mfda(FORMULA, data.query("cluster != 3 or t < 0.5"), K=4, chains=2)
    figure, curves = fit.plot(clusters=[1, 2]), fit.curves().query("cluster == 1")
    left, stayed = (
        [line.get_xdata() for line in ax.lines if line.get_alpha() < 1] for ax in figure.axes
    )
    firm = np.concatenate(
        [line.get_xdata() for line in figure.axes[0].lines if line.get_alpha() == 1]
    )
    assert len(left) == 2 and not stayed and "no data nearby" in " ".join(words(figure))
    assert_allclose(firm, curves.t[curves.supported])


def test_common_terms_are_taken_out_of_the_data_and_add_no_curves(data, tmp_path):
    site, age = data.subject % 3, np.sin(data.subject)
    shifted = data.assign(site=pd.Categorical(site), age=age, y=data.y + 10 * site + 5 * age)
    formula = "y ~ common(s(age)) + s(t) + condition + common(site) + (1|subject)"
    fit = mfda(formula, shifted, K=4, chains=2)
    figure = fit.cluster(1).plot(align=False)
    (ax,) = figure.axes
    assert ax.get_xlabel() == "t" and len(means(ax)) == 2 and "site = 1" in " ".join(words(figure))
    assert np.ptp(drawn_values(ax)) < 15
    first = dots(ax)[:15]
    assert_allclose(first[:, 1], np.interp(first[:, 0], *means(ax)[0].T), atol=0.5)
    assert fit.plot(clusters=1, x="age").axes[0].get_xlabel() == "age"
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "differ by condition" in page and "differ by site" not in page


def test_aligned_dots_lie_on_the_curve_though_the_quiet_members_are_the_high_ones():
    rng, t = np.random.default_rng(0), np.tile(np.linspace(0, 1, 10), 80)
    gene = np.repeat(np.arange(80), 10)
    y = rng.normal(8 * (gene < 40) + np.sin(3 * t), np.where(gene < 40, 0.05, 0.5))
    data = pd.DataFrame({"gene": gene, "t": t, "y": y})
    (ax,) = mfda("y ~ s(t) + (1|gene)", data, K=1, errors="student(gene)").plot().axes
    assert_allclose(dots(ax)[:, 1], np.interp(dots(ax)[:, 0], *means(ax)[0].T), atol=0.15)


def test_the_heat_maps_labels_reach_the_late_times():
    fit = mfda("y ~ s(t) * g + (1|gene)", simulate.samples(genes=12, K=1), 1, sample_effects=False)
    labels = [each.get_text() for each in fit.plot_heatmap().axes[0].get_xticklabels()]
    assert labels == ["0", "9", "24", "48", "120"] * 3
