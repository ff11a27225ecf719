"""The troubles that people meet with formulas and prediction, from the call to the answer."""

import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ssanova import DataError, FormulaError, ssanova
from ssanova.formula.frame import model_frame
from ssanova.formula.parser import parse
from tests.results.samples import assert_same_band, assert_same_fit, repeated, scattered

MIXED = "y ~ s(t) * g + (1|id)"


@pytest.fixture
def data():
    return repeated(bump=1)


@pytest.fixture(scope="module")
def fit():
    return ssanova(MIXED, repeated(bump=1))


@pytest.mark.parametrize("dtype", [object, "string", "category", bool])
def test_text_strings_and_booleans_are_nominal(data, fit, dtype):
    data["g"] = data["g"] == "b" if dtype is bool else data["g"].astype(dtype)
    other = ssanova(MIXED, data)
    assert_same_fit(other, fit)
    assert_same_band(other.curves(), fit.curves())
    b, a = data["g"].iloc[[-1, 0]]
    assert_same_band(other.difference("g", b, a).table, fit.difference("g", "b", "a").table)


def test_integer_ids_are_levels(data, fit):
    assert_same_fit(ssanova(MIXED, data.assign(id="s" + data["id"].astype(str))), fit)
    assert fit.random_effects["id"].index.tolist() == list(range(12))


def test_two_values_are_an_unpenalised_contrast(data):
    coded = ssanova("y ~ s(t) + g + (1|id)", data.assign(g=(data["g"] == "b").astype(int)))
    assert_same_fit(coded, ssanova("y ~ s(t) + g + (1|id)", data))
    assert coded.terms.loc["g", "edf"] == pytest.approx(1)
    assert sorted(set(coded.curves()["g"])) == [0, 1]


def test_one_value_is_refused(data):
    with pytest.raises(DataError, match=r"'dose'.*one value"):
        ssanova("y ~ s(t) + dose", data.assign(dose=5.0))


@pytest.mark.parametrize("name", ["Solar.R", "time point", "class", "s", "C", "c", "µg"])
def test_awkward_column_names_work(data, fit, name):
    spelt = f"`{name}`" if " " in name else name
    other = ssanova(f"y ~ s({spelt}) * C(g) + (1|id)", data.rename(columns={"t": name}))
    assert other.curves().columns[0] == name
    assert_same_band(other.curves(), fit.curves())
    term = other.predict({name: [0.3]}, include=name, se=True)
    assert_same_band(term, fit.predict({"t": [0.3]}, include="t", se=True))


def test_a_misspelt_column_is_refused_with_the_nearest(data):
    with pytest.raises(FormulaError, match=r"(?s)tmie.*time"):
        ssanova("y ~ s(tmie)", data.rename(columns={"t": "time"}))


def test_a_caret_is_a_power():
    data = scattered()
    fit = ssanova("y ~ fixed(I(x^2))", data)
    assert_allclose(fit.params, np.polyfit(data["x"] ** 2, data["y"], 1)[::-1])


@pytest.mark.parametrize(
    ("term", "advice"),
    [("s(t, by=g)", "s(t) * g"), ("s(id, bs='re')", "(1|id)"), ("te(t, id)", "s(t) * s(id)")],
)
def test_mgcv_terms_are_refused_with_our_spelling(data, term, advice):
    with pytest.raises(FormulaError) as error:
        ssanova(f"y ~ {term}", data)
    assert advice in str(error.value)


def test_transforms_and_their_state_are_replayed():
    data = scattered()
    fit = ssanova("y ~ s(log(t + 1)) + fixed(scale(x))", data)
    assert_allclose(fit.predict(data[["t", "x"]].head(3)), fit.fittedvalues.head(3))
    assert fit.curves()["t"].agg(["min", "max"]).tolist() == data["t"].agg(["min", "max"]).tolist()


@pytest.mark.parametrize(
    "origin",
    [pd.Timestamp("2020-03-01"), pd.Timestamp("2020-03-01", tz="Asia/Tokyo"), pd.Timedelta(0)],
)
def test_dates_work_and_come_back_as_dates(data, fit, origin):
    data["t"] = origin + pd.to_timedelta(np.rint(data["t"] * 90), unit="D")
    dated = ssanova(MIXED, data)
    curves, start = dated.curves(), dated.difference("g", "b", "a").intervals["start"]
    assert [curves["t"].min(), curves["t"].max()] == [origin, origin + pd.Timedelta(days=90)]
    assert_same_band(curves, fit.curves())
    expected = fit.difference("g", "b", "a").intervals["start"]
    assert_allclose((start - origin) / pd.Timedelta(days=90), expected, atol=1e-6)


def test_the_same_rows_leave_everything_and_the_index_is_kept(data):
    data = data.assign(w=1 + data["t"]).sample(frac=1, random_state=0)
    data.iloc[[3, 40], data.columns.get_loc("y")] = np.nan
    data.iloc[7, data.columns.get_loc("w")] = np.nan
    data.index = data.index % 50
    subset = data["id"] != data["id"].iloc[0]
    kept = data[subset].dropna()
    fit = ssanova(MIXED, data, weights="w", subset=subset)
    assert_same_fit(fit, ssanova(MIXED, kept.reset_index(drop=True), weights="w"))
    for each in (fit.fittedvalues, fit.resid, fit.predict(), fit.predict(kept, se=True)):
        assert each.index.equals(kept.index)
    assert_allclose(fit.fittedvalues + fit.resid, kept["y"])
    assert fit.curves(kept).index.equals(kept.index)
    lost = subset.sum() - len(kept)
    assert f"Dropped (missing): {lost} " in " ".join(str(fit.summary()).split())


def test_a_term_is_named_in_either_order(fit):
    assert fit.predict(include="g:t").equals(fit.predict(include=["s(t):g"]))
    with pytest.raises(FormulaError, match=r"'x'.*1, s\(t\), g, s\(t\):g"):
        fit.predict(include="x")


def test_an_unseen_level_is_refused(fit):
    with pytest.raises(DataError, match=r"'z'.*never saw"):
        fit.predict({"t": [0.5], "g": ["z"]})


def test_a_new_subject_has_no_effect_and_the_whole_variance(fit):
    new = {"t": [0.5], "g": ["a"], "id": [99]}
    mean, subject = fit.predict(new, se=True), fit.predict(new, se=True, random=True)
    assert_allclose(subject["fit"], mean["fit"])
    assert_allclose(subject["se"] ** 2, mean["se"] ** 2 + fit.cov_re["id"].iloc[0, 0])


def test_one_row_or_reordered_levels_predict_the_same(data, fit):
    whole = fit.predict(data, se=True, random=True)
    reordered = data.assign(g=pd.Categorical(data["g"], ["b", "z", "a"]))
    assert_allclose(fit.predict(reordered, se=True, random=True), whole)
    assert_allclose(fit.predict(data.iloc[[15]], se=True, random=True), whole.iloc[[15]])


def test_prediction_outside_the_domain_is_refused_or_straight(fit):
    far = {"t": [1.2, 1.5, 1.8, 2.1], "g": "a"}
    with pytest.raises(DataError, match=r"-0\.05.*1\.05"):
        fit.predict(far)
    line = fit.predict(far, se=True, extrapolate=True)
    assert_allclose(np.diff(line["fit"], 2), 0, atol=1e-8)
    assert (np.diff(line["se"]) > 0).all()


def test_each_used_level_is_drawn_over_its_own_range(data):
    data = data[(data["g"] == "a") | data["t"].between(0.2, 0.7)]
    fit = ssanova(MIXED, data.assign(g=pd.Categorical(data["g"], ["unused", "a", "b"])))
    ranges = fit.curves().groupby("g", observed=True)["t"].agg(["min", "max"])
    assert ranges.index.tolist() == ["a", "b"]
    assert_allclose(ranges, data.groupby("g")["t"].agg(["min", "max"]))
    assert_allclose(fit.difference("g", "a", "b").table["t"].iloc[[0, -1]], ranges.loc["b"])


@pytest.mark.parametrize(("shift", "unit"), [(1e9, 1), (0, 1e9), (0, 1e-9)])
def test_extreme_units_give_the_same_fit(data, fit, shift, unit):
    other = ssanova(MIXED, data.assign(t=1.7e9 + 86400 * data["t"], y=shift + unit * data["y"]))
    curves = other.curves()
    back = curves.assign(fit=(curves["fit"] - shift) / unit, se=curves["se"] / unit)
    assert_same_band(back, fit.curves())
    assert_allclose(other.terms["F"][1:], fit.terms["F"][1:], rtol=1e-3)


def test_infinite_values_are_refused_with_their_rows(data):
    with pytest.raises(DataError, match=r"log\(t\).*rows 0\b.*10"):
        ssanova("y ~ s(log(t))", data)


def test_collinear_terms_and_too_few_rows_are_refused(data):
    with pytest.raises(DataError, match=r"s\(t\).*fixed\(u\)|fixed\(u\).*s\(t\)"):
        ssanova("y ~ s(t) + fixed(u)", data.assign(u=2 * data["t"] + 1))
    with pytest.raises(DataError, match=r"(?s)(?=.*rows)(?=.*s\(t\):s\(x\))"):
        ssanova("y ~ s(t) * s(x)", scattered(rows=3))


@pytest.mark.parametrize("slope", [0, 2])
@pytest.mark.parametrize("formula", ["y ~ s(t)", MIXED])
def test_an_exact_fit_is_finite_and_warns(data, formula, slope):
    data["y"] = 3 + slope * data["t"]
    with pytest.warns(UserWarning, match="exactly"):
        fit = ssanova(formula, data)
    assert_allclose(fit.fittedvalues, data["y"], atol=1e-6)
    assert np.isfinite(fit.curves(simultaneous=True)[["fit", "se", "lower", "upper"]]).all(
        axis=None
    )
    assert "exactly" in str(fit.summary(diagnostics=True))


@pytest.mark.parametrize("order", [["id", "t"], ["t", "id"]])
def test_correlated_residuals_are_noted(data, order):
    fit = ssanova("y ~ s(t) * g", data.sort_values(order))
    assert "assume independent errors" in str(fit.summary())
    with pytest.warns(UserWarning, match=r"\(1\|id\)"):
        fit.difference("g", "a", "b")


def test_independent_residuals_are_not(fit):
    assert "independent" not in str(fit.summary())
    assert "independent" not in str(ssanova("y ~ s(t) * g", repeated(sd=0)).summary())


def test_a_fit_survives_pickle_and_joblib(data, fit, tmp_path):
    expected = fit.predict(data, se=True, random=True)
    joblib.dump(fit, tmp_path / "fit")
    for copy in (pickle.loads(pickle.dumps(fit)), joblib.load(tmp_path / "fit")):
        assert_allclose(copy.predict(data, se=True, random=True), expected, rtol=1e-12)
        assert str(copy.summary()) == str(fit.summary())


def test_a_misspelt_argument_is_refused_with_the_nearest_name():
    with pytest.raises(DataError, match=r"no argument 'nbases'.*mean 'nbasis'"):
        ssanova("y ~ t", {"t": [1, 2, 3, 4], "y": [1, 3, 2, 4]}, nbases=3)


def test_an_integer_too_large_for_numpy_is_a_float():
    formula = parse("y ~ s(t, domain=c(0, 99999999999999999999))", ["y", "t"])
    assert dict(formula.variables[0].options)["domain"] == (0, 1e20)


@pytest.mark.parametrize("operator", ["==", "%in%"])
@pytest.mark.parametrize("dtype", ["int64", "UInt64"])
def test_long_ids_are_compared_by_every_digit(operator, dtype):
    table = {"y": [1, 2], "id": pd.Series([2**60, 2**60 + 1], dtype=dtype)}
    frame = model_frame(parse(f"y ~ I(id {operator} {2**60 + 1})", table), table)
    assert frame.values.iloc[:, 0].tolist() == [False, True]
