import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from ssanova import DataError, ssanova
from tests.results.samples import repeated, scattered


@pytest.fixture(scope="module")
def fit():
    return ssanova("y ~ s(t) * g + (1|id)", repeated(subjects=40, times=20, bump=1.5))


def test_a_bump_is_found_where_it_is(fit):
    difference = fit.difference("g", "b", "a")
    (start, end, sign), *others = difference.intervals.itertuples(index=False)
    assert (others, sign) == ([], 1)
    assert 0.2 < start < 0.45 < 0.55 < end < 0.8
    assert difference.pvalue < 1e-6
    assert "b minus a" in repr(difference)


def test_the_difference_is_twice_the_terms_of_the_factor(fit):
    table = fit.difference("g", "b", "a", simultaneous=False).table
    half = fit.predict(table.assign(g="b"), include=["g", "t:g"], se=True)
    assert_allclose(table[half.columns], 2 * half, atol=1e-10)


def test_the_band_leaves_zero_just_when_the_pvalue_says_so():
    fit = ssanova("y ~ s(t) * g + (1|id)", repeated(bump=0.5))
    pvalue = fit.difference("g", "a", "b").pvalue
    assert fit.difference("g", "a", "b", level=1 - 0.99 * pvalue).intervals.empty
    assert not fit.difference("g", "a", "b", level=1 - 1.01 * pvalue).intervals.empty


def test_the_band_is_deterministic_and_leaves_the_global_state_alone(fit):
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    assert fit.difference("g", "a", "b").table.equals(fit.difference("g", "a", "b").table)
    assert (np.random.get_state()[1] == before).all()  # noqa: NPY002


def test_parallel_curves_give_the_t_test_of_the_subjects_means():
    data = repeated()
    fit = ssanova("y ~ s(t) + g + (1|id)", data, method="reml")
    means = data.groupby(["g", "id"])["y"].mean()
    expected = stats.ttest_ind(means["a"], means["b"]).pvalue
    assert fit.difference("g", "a", "b").pvalue == pytest.approx(expected, rel=1e-3)
    assert fit.terms.loc["g", "pvalue"] == pytest.approx(expected, rel=1e-3)


def test_intervals_are_given_for_each_level_of_another_factor():
    data = scattered(rows=300).assign(site=np.repeat(["east", "west"], 150))
    data["y"] -= 0.5 * data["x"] + 2 * ((data["g"] == "c") & (data["site"] == "west"))
    intervals = ssanova("y ~ s(t) + fixed(g) * site", data).difference("g", "c", "a").intervals
    assert intervals[["site", "sign"]].to_numpy().tolist() == [["east", 1], ["west", -1]]


def test_new_rows_need_no_factor_and_no_order(fit):
    new = pd.DataFrame({"t": [0.55, 0.0, 0.45, 1.0, 0.5]}, index=list("vwxyz"))
    difference = fit.difference("g", "a", "b", newdata=new)
    assert difference.table.index.equals(new.index)
    assert difference.intervals.to_numpy().tolist() == [[0.45, 0.55, -1]]


def test_two_values_of_a_number_can_be_compared():
    fit = ssanova("y ~ s(t) + fixed(x)", scattered())
    assert_allclose(fit.difference("x", 2, 0).table["fit"], 2 * fit.params.iloc[-1])


def test_factors_alone_are_compared_in_one_row():
    data = scattered()
    table = ssanova("y ~ fixed(g)", data).difference("g", "c", "a").table
    assert_allclose(table["fit"], [data.groupby("g")["y"].mean() @ [-1, 0, 1]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(("G", "a", "b"), "Did you mean 'g'"), (("g", "a", "z"), "no level 'z'.*'a', 'b'")],
)
def test_an_unknown_factor_or_level_is_refused(fit, arguments, message):
    with pytest.raises(DataError, match=message):
        fit.difference(*arguments)


def test_levels_that_never_overlap_are_refused():
    data = repeated()
    fit = ssanova("y ~ s(t) + g + (1|id)", data[(data["t"] < 0.5) == (data["g"] == "a")])
    with pytest.raises(DataError, match="never observed at the same t"):
        fit.difference("g", "a", "b")


def test_covariates_that_cancel_do_not_coarsen_a_difference():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.random((1000, 4)), columns=[*"abcu"]).assign(g=["p", "q"] * 500)
    data["y"] = rng.normal((data.g == "q") * np.exp(-(((data.u - 0.2) / 0.05) ** 2)), 0.3)
    difference = ssanova("y ~ a + b + c + s(u) * g", data).difference("g", "q", "p")
    assert difference.table[[*"abcu"]].nunique().tolist() == [1, 1, 1, 100]
    first = difference.intervals.query("sign == 1").iloc[0]
    assert first["start"] < 0.2 < first["end"]
    assert difference.plot().axes[0].get_xlabel() == "u"


def test_fine_detail_in_one_of_many_levels_is_found():
    rng = np.random.default_rng(0)
    x, g = rng.random(6000), rng.choice([*"abcdef"], 6000)
    mean = np.sin(6 * x) + (g == "a") * np.sin(60 * x)
    fit = ssanova("y ~ s(x) * g", {"x": x, "g": g, "y": rng.normal(mean)})
    assert np.std((fit.fittedvalues - mean)[g == "a"]) < 0.3


def test_a_covariate_called_sign_is_kept_beside_the_intervals():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": ["a", "b"] * 20, "sign": ["+"] * 20 + ["-"] * 20})
    data["y"] = rng.normal(5 * (data["g"] == "a"))
    intervals = ssanova("y ~ fixed(g) * fixed(sign)", data).difference("g", "a", "b").intervals
    assert intervals.to_dict("list") == {"sign_": ["+", "-"], "sign": [1, 1]}
