import numpy as np
import pandas as pd
import pytest
from scipy.stats import gamma
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight

from ssanova import DataError, FormulaError, load, sshzd


def cohort(count, seed):
    """The hazard is 2 t exp(x + 0.5 [g = b]). Subjects enter late, and some are censored."""
    rng = np.random.default_rng(seed)
    x, g = rng.uniform(-1, 1, count), rng.choice(["a", "b"], count)
    start, end = rng.uniform(0, 0.6, count), rng.uniform(0.6, 2, count)
    life = np.sqrt(start**2 + rng.exponential(size=count) / np.exp(x + 0.5 * (g == "b")))
    columns = {"time": np.minimum(life, end), "status": life < end, "start": start}
    return pd.DataFrame({**columns, "x": x, "g": g})


@pytest.fixture(scope="module")
def data():
    return cohort(1500, 0)


@pytest.fixture(scope="module")
def fit(data):
    return sshzd("Surv(time, status, start) ~ time + g", data, partial="~ x")


def test_coefficients_and_their_errors_are_those_of_cox(fit, data):
    covariates = np.column_stack([data["x"], data["g"] == "b"])
    cox = PHReg(data["time"], covariates, data["status"], entry=data["start"]).fit()
    ratio = fit.difference("g", "b", "a", newdata={"time": [1], "x": [0]}).table.iloc[0]
    np.testing.assert_allclose([fit.params["fixed(x)"], ratio["fit"]], cox.params, atol=0.01)
    np.testing.assert_allclose([fit.bse["fixed(x)"], ratio["se"]], cox.bse, rtol=0.02)


def test_survival_is_the_integral_of_the_hazard_and_near_the_truth(fit):
    rows = pd.DataFrame({"time": np.linspace(0.3, 1.2, 500), "x": 0.2, "g": "a"})
    found = fit.survival(rows, start=0.3)
    integral = np.trapezoid(fit.predict(rows), rows["time"])
    assert found.iloc[-1] == pytest.approx(np.exp(-integral), rel=1e-4)
    np.testing.assert_allclose(found, np.exp((0.09 - rows["time"] ** 2) * np.exp(0.2)), atol=0.04)


def test_bands_cover_the_hazard_and_the_survival():
    rows = pd.DataFrame({"time": np.linspace(0.3, 1.2, 10), "x": 0.0})
    covered = []
    for seed in range(25):
        data = cohort(600, seed).query("g == 'a'")
        fit = sshzd("Surv(time, status, start) ~ time", data, offset="x")
        truths = 2 * rows["time"], np.exp(0.04 - rows["time"] ** 2)
        bands = fit.predict(rows, se=True), fit.survival(rows, start=0.2, se=True)
        covered.append(
            [x.between(b["lower"], b["upper"]) for x, b in zip(truths, bands, strict=True)]
        )
    assert np.all(np.abs(np.mean(covered, axis=(0, 2)) - 0.94) < 0.05)


def test_crossing_hazards_are_found():
    rng = np.random.default_rng(1)
    g = rng.choice(["early", "late"], 1000)
    life = rng.weibull(np.where(g == "early", 1, 2))
    fit = sshzd(
        "Surv(time, status) ~ time * g", {"time": life.clip(0, 1.5), "status": life < 1.5, "g": g}
    )
    ratio = fit.difference("g", "late", "early", newdata={"time": [0.25, 0.5, 1]})
    np.testing.assert_allclose(ratio.table["fit"], np.log([0.5, 1, 2]), atol=0.3)
    assert fit.terms.loc["time:g", "pvalue"] < 1e-4
    assert fit.project(["time", "g"]).ratio > 0.3


def test_weights_are_counts_and_follow_up_may_be_split(data):
    data, formula = data[:300], "Surv(time, status, start) ~ time + x"
    counts = 1 + (np.arange(300) % 10 == 0)
    weighted, repeated = (
        sshzd(formula, data, weights=counts),
        sshzd(formula, data.loc[data.index.repeat(counts)]),
    )
    np.testing.assert_allclose(weighted.predict(data), repeated.predict(data), rtol=1e-3)
    middle = (data["start"] + data["time"]) / 2
    halves = pd.concat([data.assign(time=middle, status=False), data.assign(start=middle)])
    whole, split = (sshzd(formula, each).predict(data, se=True) for each in (data, halves))
    assert (np.abs(np.log(split["fit"] / whole["fit"])) < 0.5 * whole["se"]).all()


def test_times_in_whole_units_get_no_spikes():
    life = np.random.default_rng(2).gamma(8, size=5000)
    fit = sshzd(
        "Surv(time, status) ~ time", {"time": life.round().clip(0, 14), "status": life < 14}
    )
    times = np.linspace(4, 12, 33)
    np.testing.assert_allclose(
        fit.predict(times), gamma.pdf(times, 8) / gamma.sf(times, 8), rtol=0.12
    )


@pytest.mark.parametrize("term", ["time", "s(log(time))"])
def test_skewed_times_give_kaplan_and_meier_s_curve(term):
    life = np.random.default_rng(3).lognormal(0, 1.5, 800)
    fit = sshzd(f"Surv(time, status) ~ {term}", {"time": life, "status": np.ones(800)})
    times = np.quantile(life, [0.1, 0.5, 0.9])
    np.testing.assert_allclose(fit.survival(times), [0.9, 0.5, 0.1], atol=0.025)


@pytest.mark.filterwarnings("ignore:There is no event")
def test_many_levels_with_few_events_are_shrunk():
    life = np.random.default_rng(5).exponential(5, 240)
    data = {"time": life.clip(0, 1), "status": life < 1, "litter": np.arange(240) // 3}
    fit = sshzd("Surv(time, status) ~ time + factor(litter)", data)
    assert fit.terms.loc["factor(litter)", "edf"] < 15


def test_events_at_the_time_zero_lower_the_survival():
    life = np.maximum(np.random.default_rng(6).uniform(-0.25, 1, 1000), 0)
    fit = sshzd("Surv(time, status) ~ time", {"time": life, "status": np.ones(1000)})
    np.testing.assert_allclose(fit.survival([0.25, 0.5]), [0.6, 0.4], atol=0.04)


def test_a_level_without_events_is_named(data):
    with pytest.warns(UserWarning) as caught:
        sshzd("Surv(time, status) ~ time + g", data[:200].eval("status = status & (g == 'a')"))
    assert any("no event where g is b" in str(each.message) for each in caught)


@pytest.mark.parametrize("id_basis", [None, range(30)])
def test_a_saved_hazard_gives_the_same_answers(data, tmp_path, id_basis):
    data = data[:200]
    fit = sshzd("Surv(time, status, start) ~ time + g + offset(x)", data, id_basis=id_basis)
    fit.save(tmp_path / "model.zip")
    loaded = load(tmp_path / "model.zip")
    pd.testing.assert_frame_equal(loaded.survival(se=True), fit.survival(data, se=True))
    assert loaded.project("time") == fit.project("time")
    assert str(loaded.summary()) == str(fit.summary())


def test_the_plot_sets_each_group_beside_kaplan_and_meier(data):
    from matplotlib import pyplot

    fit = sshzd("Surv(time, status, start) ~ time * g", data[:400])
    curve, _, steps, _ = (figure := fit.plot(kind="survival")).axes[0].lines
    times, height = curve.get_data()
    np.testing.assert_allclose(height, fit.survival({"time": times, "g": "a"}))
    own = data[:400].query("g == 'a'")
    expected = SurvfuncRight(own["time"], own["status"], entry=own["start"])
    drawn = np.interp(expected.surv_times, *steps.get_data())
    np.testing.assert_allclose(drawn, expected.surv_prob, atol=1e-9)
    pyplot.close(figure)


@pytest.mark.parametrize(
    ("formula", "change", "error", "words"),
    [
        ("Surv(time, status) ~ time", "time = time - 0.5", DataError, "time is negative"),
        ("Surv(time, status) ~ time", "status = 0", DataError, "no event"),
        ("Surv(time, status) ~ time", "status = status + 1", DataError, "status == 2"),
        ("Surv(start, time, status) ~ start", "x = x", DataError, "The order is"),
        ("Surv(time, status, start) ~ time", "start = 0.7", DataError, "start is after time"),
        ("Surv(time, status) ~ x", "x = x", FormulaError, "time must be among the terms"),
        ("time ~ x", "x = x", FormulaError, "must be Surv"),
        ("Surv(time, status) ~ time + I(time * x)", "x = x", FormulaError, "Cross them"),
        ("Surv(time, status) ~ time + (1|g)", "x = x", FormulaError, "no random effect"),
    ],
)
def test_bad_input_is_refused_by_name(data, formula, change, error, words):
    with pytest.raises(error, match=words):
        sshzd(formula, data.eval(change))


def test_survival_beyond_the_follow_up_is_refused(fit):
    with pytest.raises(DataError, match="outside the follow-up"):
        fit.survival({"time": [5], "x": 0, "g": "a"})
