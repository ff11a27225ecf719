"""Nested fits, pairs of levels, reference levels, and the habits of statsmodels and R."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.anova import anova_lm

from benchmarks.bands import overlap_formula, simulate_overlap
from ssanova import SSANOVA, DataError, FormulaError, compare, load, ssanova

_RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {"x": _RNG.random(120), "g": np.tile(list("abcd"), 30), "id": np.arange(120) // 6}
)
DATA["y"] = _RNG.normal(
    DATA["x"] + 0.4 * (DATA["g"] == "c") + _RNG.normal(0, 0.3, 20)[DATA["id"]], 0.5
)


@pytest.mark.parametrize(
    "factor",
    ["fixed(g, reference='c')", "relevel(factor(g), ref='c')", "C(g, Treatment(reference='c'))"],
)
def test_coefficients_against_a_reference_level_are_those_of_least_squares(factor, tmp_path):
    SSANOVA.from_formula(f"y ~ {factor} * fixed(x)", DATA).fit().save(tmp_path / "fit.zip")
    ours, theirs = load(tmp_path / "fit.zip"), smf.ols("y ~ C(g, Treatment('c')) * x", DATA).fit()
    assert ours.params.index[1].endswith("[T.a]")
    for name in "params", "tvalues", "pvalues":
        assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-6)
    assert_allclose(ours.conf_int(0.1), theirs.conf_int(0.1), rtol=1e-6)


def test_a_reference_changes_the_coefficients_and_not_the_curves():
    plain, other = (ssanova(f"y ~ s(x) * fixed(g{x})", DATA) for x in ("", ", reference='b'"))
    pd.testing.assert_frame_equal(plain.curves(), other.curves())
    with pytest.raises(DataError, match="'e' is not a level of g"):
        ssanova("y ~ fixed(g, reference='e')", DATA)


def test_pairs_of_parallel_levels_get_tukeys_pvalues():
    fit = ssanova("y ~ fixed(g)", DATA)
    pairs, tukey = fit.pairwise("g"), stats.tukey_hsd(*(y for _, y in DATA.groupby("g")["y"]))
    assert_allclose(pairs.pvalues, tukey.pvalue[np.triu_indices(4, 1)], atol=0.004, rtol=0.02)
    assert pairs["c", "a"].table["lower"].item() == pytest.approx(
        tukey.confidence_interval().low[2, 0], abs=0.005
    )
    assert list(fit.pairwise("g", reference="b")) == [("a", "b"), ("c", "b"), ("d", "b")]


def test_pairs_of_curves_have_wider_bands_than_one_pair_alone():
    fit = ssanova("y ~ s(x) * fixed(g) + (1|id)", DATA)
    pairs, alone = fit.pairwise("g"), fit.difference("g", "c", "a")
    assert_allclose(pairs["c", "a"].table["fit"], alone.table["fit"])
    assert alone.pvalue < pairs["c", "a"].pvalue < 7 * alone.pvalue
    assert pairs.table.columns[:3].tolist() == ["a", "b", "x"]
    found = set(map(tuple, pairs.intervals[["a", "b"]].to_numpy()))
    assert found == set(pairs.pvalues.index[pairs.pvalues < 0.05])
    with pytest.raises(DataError, match="is a number"):
        fit.pairwise("x")


def test_linear_models_are_compared_by_the_usual_f_test():
    small = ssanova("y ~ fixed(x)", DATA)
    ours = compare(small, small.update(". ~ . * fixed(g)"))
    theirs = anova_lm(*(smf.ols(each, DATA).fit() for each in ("y ~ x", "y ~ x * g")))
    assert_allclose(ours[["statistic", "pvalue"]], theirs[["F", "Pr(>F)"]], rtol=1e-6)
    assert ours.columns[:6].tolist() == ["edf", "llf", "aic", "bic", "statistic", "pvalue"]


def test_a_variance_is_tested_on_the_edge_of_its_range():
    small = ssanova("y ~ fixed(x)", DATA)
    row = compare(small, small.update("~ . + (1|id)")).iloc[1]
    likeliest = smf.mixedlm("y ~ x", DATA, groups="id").fit(reml=False).llf
    assert row["statistic"] == pytest.approx(2 * (likeliest - small.llf), abs=0.1)
    assert row["pvalue"] == pytest.approx(stats.chi2.sf(row["statistic"], 1) / 2)


def test_a_trend_that_is_not_there_is_not_found_beside_a_season():
    def pvalues(effect, seeds):
        for seed in seeds:
            small = ssanova(overlap_formula("season"), simulate_overlap("season", seed, effect))
            large = small.update(". ~ . + s(b)")
            yield large.terms["pvalue"]["s(b)"], compare(small, large)["pvalue"].iloc[1]

    assert (np.array(list(pvalues(0, range(8)))) < 0.05).sum(axis=0).max() <= 2
    assert np.max(list(pvalues(0.15, [0]))) < 0.001


def test_fits_that_cannot_be_compared_are_refused():
    line, curve = (ssanova(f"y ~ {term}(x)", DATA) for term in ("fixed", "s"))
    assert compare(line, curve)["pvalue"].iloc[1] > 0.05
    for other, cause in [
        (line, "not nested"),
        (curve.update(". ~ g"), "not nested"),
        (curve.update(data=DATA[1:]), "different rows"),
        (curve.update("exp(.) ~ ."), "their response"),
    ]:
        with pytest.raises(DataError, match=cause):
            compare(curve, other)


def test_an_update_keeps_the_arguments_and_the_table_as_it_was():
    data = DATA.assign(w=1 + DATA["id"] % 3)
    options = {"weights": "w", "method": "reml", "context": {"twice": lambda x: 2 * x}}
    fit = ssanova("twice(y) ~ s(x) + g + (1|id)", data, **options)
    expected = ssanova("twice(y) ~ s(x) + fixed(w)", data, **options)
    data["y"] = 0.0
    assert fit.update(". ~ . - g - (1|id) + fixed(w)").llf == pytest.approx(expected.llf)
    with pytest.raises(FormulaError, match="An update is written"):
        fit.update("+ x")
    with pytest.raises(DataError, match="cannot be updated"):
        pickle.loads(pickle.dumps(ssanova("y ~ x", DATA))).update(". ~ . + g")
