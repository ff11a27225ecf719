import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mixture import screen
from mixture.screening.columns import Columns
from mixture.screening.effects import Values, effects
from mixture.screening.moderation import above_zero
from ssanova import DataError, FormulaError
from ssanova.families import Family

FORMULA = "y ~ s(t) * g + (1|gene)"


def layout(genes, replicates=2, groups="ab", times=6):
    names = ["gene", "g", "t", "replicate"]
    levels = [range(genes), list(groups), np.linspace(0, 1, times), range(replicates)]
    return pd.MultiIndex.from_product(levels, names=names).to_frame(index=False)


def noisy(data, mean=0.0, seed=0):
    rng = np.random.default_rng(seed)
    level, sd = rng.normal(size=(2, data.gene.max() + 1))[:, data.gene]
    return data.assign(y=rng.normal(level + mean, 0.4 * np.exp(sd / 3)))


def assert_calibrated(pvalues):
    """No more small p-values than chance allows, and not far fewer."""
    for level in 0.002, 0.01, 0.05:
        assert (pvalues < level).sum() <= stats.binom.ppf(0.999, pvalues.count(), 1.1 * level)
    assert (pvalues < 0.05).sum() > 0.015 * pvalues.count()


@pytest.mark.parametrize(("replicates", "gaps"), [(1, 0), (3, 0), (2, 0.4)])
def test_gaussian_nulls_are_calibrated(replicates, gaps):
    data = noisy(layout(3000, replicates)).sample(frac=1 - gaps, random_state=0)
    assert_calibrated(screen(FORMULA, data).pvalue)


@pytest.mark.parametrize("level", [-0.5, 1, 5])
@pytest.mark.parametrize("family", ["negative_binomial", "poisson"])
def test_null_counts_are_calibrated_at_any_abundance_and_depth(family, level):
    rng, data = np.random.default_rng(1), layout(2000)
    data["depth"] = np.tile(rng.normal(0, 0.4, 24), 2000)
    mean = np.exp(rng.normal(level, 0.7, 2000)[data.gene] + data.depth)
    size = rng.lognormal(2, 0.5, 2000)[data.gene]
    data["y"] = rng.negative_binomial(size, size / (size + mean))
    assert_calibrated(screen(FORMULA, data, family=family, offset="depth").pvalue)


def test_a_handful_of_subjects_is_calibrated():
    found = [screen(FORMULA, noisy(layout(4, 1), seed=seed)).pvalue for seed in range(100)]
    assert_calibrated(pd.concat(found))


def test_each_term_finds_its_own_genes():
    data = layout(600, groups="abc")
    wave, kind, third = np.sin(5 * data.t), data.gene // 50, data.g == "c"
    wave -= wave.mean()
    data = noisy(data, 2 * ((kind == 0) * wave + (kind == 1) * third + (kind == 2) * third * wave))
    expected = {None: {0, 1, 2}, "s(t)": {0, 2}, "t": {0, 2}, "g": {1, 2}, "g : s(t)": {2}}
    for term, kinds in expected.items():
        found = screen(FORMULA, data, term=term).qvalue < 0.05
        shares = found.groupby(found.index // 50).mean()
        assert (shares[list(kinds)] > 0.85).all() and (shares.drop(kinds) < 0.15).all(), term


def test_a_shape_that_many_share_is_found_more_often_than_by_the_plain_f_test():
    data = layout(2000, groups="a", times=10)
    data = noisy(data, (data.gene < 400) * 0.45 * np.cos(2 * np.pi * data.t))
    plain = stats.f_oneway(*data.y.to_numpy().reshape(2000, 10, 2).transpose(1, 2, 0)).pvalue
    found = screen("y ~ s(t) + (1|gene)", data).qvalue < 0.05
    assert found[:400].sum() > 2 * (stats.false_discovery_control(plain)[:400] < 0.05).sum() + 100
    assert found[400:].sum() < 0.075 * found.sum()


def test_a_shape_like_no_other_is_still_found():
    data = layout(500, groups="a", times=8)
    zigzag = (-1) ** (data.t * 7).round()
    data = noisy(data, 3 * (data.gene < 200) * data.t + 3 * (data.gene == 499) * zigzag)
    assert screen("y ~ s(t) + (1|gene)", data).qvalue[499] < 0.001


def test_repeated_measures_are_allowed_for():
    data = layout(400, replicates=3, groups="a")
    mice = np.random.default_rng(2).normal(0, 3, (400, 3))[data.gene, data.replicate]
    data = noisy(data, mice + 2 * (data.gene < 100) * data.t)
    assert (screen("y ~ s(t) + (1|gene/replicate)", data).qvalue[:100] < 0.05).mean() > 0.9
    assert (screen("y ~ s(t) + (1|gene)", data).qvalue[:100] < 0.05).mean() < 0.5


def test_order_units_and_level_names_do_not_matter():
    data = layout(200, groups="abc")
    data = noisy(data, (data.gene < 80) * (data.g == "a") * data.t)
    other = data.assign(y=1e6 * data.y + 1e9, t=60 * data.t, g=data.g.replace("a", "z"))
    pd.testing.assert_frame_equal(
        screen(FORMULA, data), screen(FORMULA, other.sample(frac=1, random_state=0)), rtol=1e-4
    )


def test_every_subject_has_a_row():
    data = noisy(layout(50))
    data.loc[data.gene == 0, "y"] = 7.0
    data.loc[(data.gene == 1) | ((data.gene == 2) & ((data.t > 0) | (data.g == "a"))), "y"] = np.nan
    tests = screen(FORMULA, data)
    assert list(tests.index) == list(range(50)) and tests.index.name == "gene"
    np.testing.assert_array_equal(tests.pvalue[:3], [1, np.nan, np.nan])
    assert tests[3:].notna().all(axis=None)


def test_what_cannot_be_tested_is_refused():
    data = noisy(layout(20, replicates=1))
    with pytest.raises(FormulaError, match=r"term='dose' is not in the formula.*'s\(t\):g'"):
        screen(FORMULA, data, term="dose")
    with pytest.raises(DataError, match="typical subject has 12 values"):
        screen("y ~ factor(t) * g + (1|gene)", data, term="factor(t):g")
    with pytest.raises(DataError, match="cannot be screened"):
        screen(FORMULA, data, family="gamma")


@pytest.mark.parametrize(
    "family", [Family(), Family.of("negative_binomial", 4), Family.of("poisson")]
)
def test_the_effects_are_statsmodels_deviances(family):
    from statsmodels.api import GLM

    rng = np.random.default_rng(3)
    x = np.linalg.qr(np.vander(np.linspace(-1, 1, 12), 4, increasing=True))[0]
    y, offset = rng.poisson(20, (5, 12)).astype(float), rng.normal(0, 0.3, (5, 12))
    weight = rng.integers(0, 4, (5, 12)).astype(float)
    values = Values(np.tile(np.arange(12), (5, 1)), y, weight, offset)
    found = effects(values, Columns(x, np.arange(2), np.arange(2)), family)
    for i, kept in enumerate(weight > 0):
        given = {"offset": offset[i, kept], "var_weights": weight[i, kept]}
        null, full = (
            GLM(y[i, kept], x[kept, :p], family.statsmodels, **given).fit() for p in (2, 4)
        )
        assert found.residual[i] == pytest.approx(full.deviance, abs=1e-3)
        assert found.squares[i].sum() == pytest.approx(null.deviance - full.deviance, abs=1e-3)
        assert found.freedom[i] == full.df_resid


@pytest.mark.parametrize(("count", "freedom"), [(1, 4), (3, 20), (10, 500)])
def test_the_saddlepoint_is_near_the_f_distribution(count, freedom):
    tails = np.array([0.99, 0.5, stats.f.sf(1, count, freedom), 0.05, 1e-4, 1e-10])
    ratio = stats.f.isf(tails, count, freedom) * count / freedom
    found = above_zero(np.column_stack([np.ones(6), -ratio]), np.tile([count, freedom], (6, 1)))
    np.testing.assert_allclose(found, tails, rtol=0.2)


def test_terms_come_in_any_list_and_the_subject_is_one_name():
    data, terms = noisy(layout(30)), ["g", "s(t):g"]
    found = screen(FORMULA, data, term=pd.Index(terms))
    assert found.equals(screen(FORMULA, data, term=terms))
    np.testing.assert_allclose(found.qvalue, stats.false_discovery_control(found.pvalue))
    with pytest.raises(DataError, match="subject must be the name of a column"):
        screen(FORMULA, data, subject=["gene"])


def test_a_common_term_is_allowed_for_and_not_tested():
    data = layout(400, groups="a")
    batch = np.random.default_rng(5).normal(0, 2, 400)[data.gene] * data.replicate
    data = noisy(data, batch + 2 * (data.gene < 100) * data.t)
    found = screen("y ~ s(t) + common(factor(replicate)) + (1|gene)", data).qvalue < 0.05
    assert found[:100].mean() > 0.85 and found[100:].mean() < 0.04


@pytest.mark.parametrize("family", ["gaussian", "negative_binomial"])
def test_a_subject_must_also_move_far_enough(family):
    data, rng = layout(300, replicates=4), np.random.default_rng(0)
    height = np.repeat([0, 0.5, 2], 100)
    log2 = 9 + height[data.gene] * (1 - ((data.t - 0.4) / 0.6) ** 2)
    offset = 0.5 * data.replicate.to_numpy()
    counts = rng.negative_binomial(200, 200 / (200 + 2**log2 * np.exp(offset)))
    data["y"] = counts if family != "gaussian" else np.log2(counts) - offset / np.log(2) + offset
    every, far = (screen(FORMULA, data, family=family, offset=offset, min_change=x) for x in (0, 1))
    assert (every.qvalue[100:] < 0.05).all()
    assert far.index[far.qvalue < 0.05].tolist() == list(range(200, 300))
    assert far.pvalue.equals(every.pvalue) and (far.qvalue >= every.qvalue).all()
    np.testing.assert_allclose(far.change[200:], 2, atol=0.3)
    assert (np.isclose(far.peak_time[200:], 0.4)).mean() > 0.9


def test_the_change_of_a_term_is_its_own_and_leaves_out_batches():
    data = layout(60)
    mean = 3 * data.t + 1.5 * data.t * (data.g == "b") + 5 * data.replicate
    data["y"] = mean + np.random.default_rng(0).normal(0, 0.02, len(data))
    formula = FORMULA + " + (1|gene:replicate)"
    np.testing.assert_allclose(screen(formula, data, min_change=0).change, 4.5, atol=0.1)
    np.testing.assert_allclose(screen(formula, data, term="g", min_change=0).change, 1.5, atol=0.1)


@pytest.mark.parametrize("bad", [-1, np.nan, "2-fold"])
def test_a_least_change_that_is_no_size_is_refused(bad):
    with pytest.raises(DataError, match="min_change must be a number"):
        screen(FORMULA, noisy(layout(5)), min_change=bad)
