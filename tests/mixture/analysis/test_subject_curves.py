import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import mixture
from mixture import mfda
from mixture.analysis.classification import widened
from ssanova import DataError, datasets

TIMES = np.arange(8.0)


def cohort(seed, n=120, gap=0.35, serial=0.0):
    """Two classes that overlap. ``own`` is each subject's true curve."""
    rng = np.random.default_rng(seed)
    group, b = rng.random(n) < 0.4, rng.normal(size=(n, 2)) * [0.7, 0.08]
    own = b[:, :1] + (b[:, 1:] + gap * group[:, None]) * TIMES
    own += serial * rng.multivariate_normal(0 * TIMES, 0.7 ** abs(TIMES - TIMES[:, None]), n)
    table = pd.DataFrame({"id": np.arange(n).repeat(8), "t": np.tile(TIMES, n), "own": own.ravel()})
    return table.assign(y=table["own"] + rng.normal(0, 0.5, len(table)))


@pytest.fixture(scope="module")
def data():
    return cohort(0).sample(frac=0.8, random_state=0)


@pytest.fixture(scope="module")
def fit(data):
    return mfda("y ~ fixed(t) + (1 + t|id)", data, K=2)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def dense(fit, rows, times, estimates):
    """In each cluster, the mean and deviation of one subject's curve, and its effects."""
    x, new = (np.c_[np.ones(len(t)), t] for t in (rows["t"], times))
    to_params = estimates[0].design.basis.to_params
    for k in (1, 2):
        B, beta = fit.cov_re[k]["id"].to_numpy(), fit.cluster(k).params.to_numpy()
        gain = B @ x.T @ np.linalg.inv(x @ B @ x.T + fit.scale * np.eye(len(x)))
        b, left = gain @ (rows["y"] - x @ beta), np.eye(2) - gain @ x
        covariance = (
            left @ B + left @ to_params @ estimates[k - 1].full_covariance @ to_params.T @ left.T
        )
        yield new @ (beta + b), np.sqrt(np.diag(new @ covariance @ new.T)), b


def test_a_doubtful_subjects_curve_and_band_are_those_of_the_dense_mixture(fit, data):
    who = fit.membership["probability"].idxmin()
    rows, w = data[data["id"] == who], fit.posterior.loc[who].to_numpy()
    each = dense(fit, rows, [2.0, 9.0], widened(fit._clustering))
    mean, deviation, effects = map(np.array, zip(*each, strict=True))
    table = fit.subject_curves(who, newdata={"t": [2.0, 9.0]}, level=0.9)
    upper = optimize.brentq(
        lambda y: w @ stats.norm.cdf(y, mean[:, 1], deviation[:, 1]) - 0.95, -20, 20
    )
    assert table["fit"].to_numpy() == pytest.approx(w @ mean, abs=1e-5)
    assert table["se"].to_numpy() ** 2 == pytest.approx(
        w @ (deviation**2 + (mean - w @ mean) ** 2), rel=1e-4
    )
    assert table["upper"][1] == pytest.approx(upper, abs=1e-4)
    assert table["supported"].tolist() == [True, False]
    assert fit.random_effects["id"].loc[who].to_numpy() == pytest.approx(w @ effects, abs=1e-5)
    _, (mean, deviation, _) = dense(fit, rows, [2.0], fit._clustering.estimates)
    alone = fit.cluster(2).predict({"id": [who, -1], "t": [2.0, 2.0]}, random=True, se=True)
    assert alone.loc[0, ["fit", "se"]].tolist() == pytest.approx([*mean, *deviation], abs=1e-4)
    assert alone["fit"][1] == pytest.approx(fit.cluster(2).predict({"t": [2.0]})[0])
    assert alone["se"][1] > 2 * alone["se"][0]


def test_fitted_values_are_the_curves_at_the_rows_in_the_tables_order(fit, data):
    at_rows = data.merge(fit.subject_curves(newdata=data), on=["id", "t"])
    assert fit.fittedvalues.index.equals(data.index)
    assert fit.fittedvalues.to_numpy() == pytest.approx(at_rows["fit"].to_numpy())
    assert (fit.fittedvalues + fit.resid).to_numpy() == pytest.approx(data["y"].to_numpy())


def test_a_subject_has_one_curve_as_fitted_as_new_and_after_saving(fit, data, tmp_path):
    fit.save(tmp_path / "model.zip")
    curves = fit.subject_curves([3, 5])
    assert curves.columns.tolist() == ["id", *fit.curves().columns]
    assert curves["t"][:100].tolist() == fit.curves()["t"][:100].tolist()
    pd.testing.assert_frame_equal(fit.subject_curves(data=data[data["id"].isin([3, 5])]), curves)
    pd.testing.assert_frame_equal(
        mixture.load(tmp_path / "model.zip").subject_curves([3, 5]), curves
    )


@pytest.mark.parametrize("errors", [None, "ar1(t|id)"])
def test_bands_cover_new_subjects_curves_where_seen_and_ahead(errors):
    serial = 0.8 * bool(errors)
    fit = mfda("y ~ s(t) + (1 + t|id)", cohort(1, 600, serial=serial), K=2, errors=errors)
    new = cohort(2, 600, serial=serial)
    both = new.merge(fit.subject_curves(data=new[new["t"] < 4], newdata={"t": TIMES}))
    covered = both["own"].between(both["lower"], both["upper"]).groupby(both["supported"]).mean()
    assert covered.between(0.92, 0.98).all(), covered


@pytest.mark.parametrize("errors", ["fpc(t)", "fpc(t, power=0.5)"])
def test_a_learnt_covariance_gives_honest_forecasts_and_draws_even_if_it_is_tempered(errors):
    def wavy(seed):
        data = cohort(seed, 400, gap=0.8)
        wave = np.random.default_rng([seed, 1]).normal(0, 1.2, 400)[data["id"]] * np.sin(data["t"])
        return data.assign(own=data["own"] + wave, y=data["y"] + wave)

    data, new = wavy(1), wavy(2)
    fit = mfda("y ~ s(t) + (1|id)", data, K=2, errors=errors, chains=1)
    both = new.merge(fit.subject_curves(data=new[new["t"] < 4], newdata={"t": TIMES}))
    covered = both["own"].between(both["lower"], both["upper"]).groupby(both["supported"]).mean()
    assert covered.between(0.92, 0.98).all(), covered
    early = data["t"] == 1
    assert fit.simulate()[early].std() == pytest.approx(data["y"][early].std(), rel=0.12)


def test_a_counts_fitted_value_is_at_the_mode_of_its_subjects_effect():
    seizures = datasets.load("epil").query("subject != 58").assign(weeks=2.0)
    formula = "y ~ fixed(period) + offset(log(weeks)) + (1|subject)"
    fit = mfda(formula, seizures, K=1, family="poisson")
    score = (seizures["y"] - fit.fittedvalues).groupby(seizures["subject"]).sum()
    effects, variance = fit.random_effects["subject"]["Intercept"], fit.cov_re[1]["subject"]
    assert (score * variance.iloc[0, 0]).to_numpy() == pytest.approx(effects.to_numpy(), abs=1e-3)
    rate = fit.subject_curves(1, newdata={"period": [1, 2, 3, 4]})["fit"]
    assert 2 * rate.to_numpy() == pytest.approx(fit.fittedvalues[:4].to_numpy())


def test_standardised_subjects_get_their_own_units_back(data):
    data = data.assign(y=data["y"] * (1 + data["id"]) + 100 * data["id"])
    fit = mfda("y ~ s(t)", data, K=2, subject="id", standardize=True)
    by_subject = data["y"].groupby(data["id"])
    assert (fit.resid / by_subject.transform("std")).std() < 1
    assert fit.subject_curves(50)["fit"].mean() == pytest.approx(by_subject.mean()[50], abs=50)


def test_a_subject_keeps_its_own_covariates_and_its_own_level_in_each_condition():
    rng = np.random.default_rng(3)
    data = pd.concat([cohort(3, 40).assign(arm=arm) for arm in "ab"], ignore_index=True)
    data["age"] = 50.0 + data["id"]
    shift = rng.normal(0, 2, (40, 2))[data["id"], 1 * (data["arm"] == "b")]
    data["y"] = data["own"] + shift + 0.1 * data["age"] + rng.normal(0, 0.3, len(data))
    fit = mfda("y ~ common(fixed(age)) + s(t) + arm + (1|id/arm)", data, K=2)
    curves = fit.subject_curves(7)
    assert set(curves["age"]) == {57} and curves.groupby("arm").size().tolist() == [100, 100]
    seen = data[data["id"] == 7].groupby("arm")["y"].mean()
    assert curves.groupby("arm")["fit"].mean().to_numpy() == pytest.approx(seen, abs=0.15)
    assert list(fit.random_effects) == ["id", "id:arm"]


def test_several_responses_with_a_learnt_covariance_have_curves_in_their_own_units():
    data = cohort(0, 100).eval("a = id // 2").eval("b = id % 2")
    data["z"] = 1000 * np.random.default_rng(1).normal(data["own"], 0.4)
    fit = mfda("mvbind(y, z) ~ fixed(t) + common(1|a:b)", data, K=2, errors="fpc(t)", chains=1)
    both = data.merge(fit.subject_curves(list(fit.labels.index), newdata={"t": TIMES}))
    own = both["own"] * np.where(both["response"] == "z", 1000, 1)
    errors = ((both["fit"] - own) / both["se"]).groupby(both["response"]).std()
    assert len(both) == 2 * len(data) and errors.between(0.7, 1.4).all(), errors
    assert fit.difference(1, 2, newdata={"t": [3.0]}).table["response"].tolist() == ["y", "z"]


def test_unknown_subjects_and_rows_without_a_time_are_refused(fit):
    with pytest.raises(DataError, match="no id '999'"):
        fit.subject_curves([1, 999])
    with pytest.raises(DataError, match="needs the column 't'"):
        fit.subject_curves(1, newdata={"time": [1]})
    with pytest.raises(DataError, match="newdata names '2'"):
        fit.subject_curves(1, newdata={"id": [2], "t": [1]})
    with pytest.raises(DataError, match="at most 64"):
        fit.plot_subjects(range(65))


def test_each_subject_is_drawn_with_its_own_data_in_the_order_asked_for(fit, data):
    figure = fit.plot_subjects({5: "$five$", 3: "three"})
    titles = [ax.get_title(loc="left") for ax in figure.axes]
    assert titles[0].startswith(rf"\$five\$: cluster {fit.labels[5]}") and "three" in titles[1]
    dots = figure.axes[1].collections[-1].get_offsets()
    assert sorted(dots[:, 1]) == sorted(data.loc[data["id"] == 3, "y"])
    assert len(fit.plot_residuals().axes) == 4


def test_classes_that_differ_in_level_are_drawn_where_they_are_on_one_axis():
    data = cohort(4, gap=0)
    data["y"] += 2 * np.sin(data["id"]) + 30 * (data["id"] % 2)
    fit = mfda("y ~ s(t) + (1|id)", data, K=2)
    first, second = fit.plot().axes
    assert first.get_ylim() == second.get_ylim() and np.ptp(first.get_ylim()) > 30
    (ax,) = fit.plot(overlay=True).axes
    assert np.ptp([line.get_ydata().mean() for line in ax.lines]) == pytest.approx(30, abs=1)


def test_a_binary_outcome_is_drawn_as_shares_on_one_axis_without_zigzags(data):
    fit = mfda("I(y > 1) ~ s(t)", data, K=2, subject="id", family="binomial")
    first, second = fit.plot().axes
    assert first.get_ylim() == second.get_ylim()
    assert not any(
        type(x).__name__ == "LineCollection" and x.get_zorder() == 1 for x in first.collections
    )
