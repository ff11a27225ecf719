import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.duration.survfunc import SurvfuncRight, survdiff
from statsmodels.tools.numdiff import approx_hess

import mixture
from mixture import mfda, simulate
from ssanova import DataError, FormulaError, datasets

LINEAR = "y ~ fixed(t) + common(1 + t|id)"


@pytest.fixture(scope="module")
def pbc():
    visits = datasets.load("pbcseq")
    return visits.assign(t=visits["day"] / 365.25, y=np.log(visits["bili"]))


@pytest.fixture(scope="module")
def fit(pbc):
    return mfda(LINEAR, pbc, K=range(1, 5), chains=3, criterion="bic_subjects")


def lines(seed, n, gap):
    """Two classes whose slopes differ by ``gap``."""
    rng, t = np.random.default_rng(seed), np.arange(5.0)
    group = np.arange(n) % 3 == 0
    y = rng.normal(0, 0.7, (n, 1)) + gap * group[:, None] * t + rng.normal(0, 0.6, (n, 5))
    columns = {"id": np.arange(n).repeat(5), "t": np.tile(t, n), "group": group.repeat(5)}
    return pd.DataFrame({**columns, "y": y.ravel()})


def test_a_common_covariance_gives_lcmms_fits(fit):
    # hlme(y ~ t, mixture = ~t, random = ~t) in lcmm 1.9.2, the best of six random starts.
    table = fit.selection.loc[1:3]
    assert table["parameters"].tolist() == pytest.approx([6, 9, 12])
    assert (table["llf"] > np.array([-1525.929, -1499.142, -1474.930]) - 0.3).all()
    assert table.loc[[1, 3], "bic_subjects"].tolist() == pytest.approx([3086.3, 3018.8], abs=0.3)
    assert fit.K == 3 and fit.relative_entropy == pytest.approx(0.764, abs=0.005)
    assert np.abs(fit.labels.value_counts().to_numpy() - [189, 92, 31]).max() <= 2
    pd.testing.assert_frame_equal(fit.cov_re[1]["id"], fit.cov_re[3]["id"])


def test_the_reported_figures_follow_from_the_posterior(fit):
    row, two = fit.selection.loc[2], fit.at(2)
    means = two.posterior.groupby(two.labels).mean().to_numpy()
    own, shares = np.diag(means), two.proportions.to_numpy()
    assert two.classification[[1, 2]].to_numpy() == pytest.approx(means)
    assert two.classification["odds"].to_numpy() == pytest.approx(
        own / (1 - own) / shares * (1 - shares)
    )
    assert row["least_probability"] == pytest.approx(own.min())
    assert row["smallest"] == pytest.approx(two.labels.value_counts(normalize=True).min())
    entropy = stats.entropy(two.posterior, axis=1, base=2).mean()
    assert fit.selection.loc[2, "relative_entropy"] == pytest.approx(1 - entropy)
    assert row["sabic"] == pytest.approx(-2 * row["llf"] + 9 * np.log(314 / 24))


def test_starts_that_end_in_a_worse_optimum_are_not_counted(pbc):
    fit = mfda(LINEAR, pbc, K=3, chains=6)
    ends = fit.history.query("stage == 'chain'").groupby("chain")["llf"].max()
    found = (ends > fit.llf - 5).sum()
    assert fit.selection.loc[3, ["starts", "starts_at_best"]].tolist() == [6, found] and found < 6


def test_standard_errors_are_those_of_the_likelihoods_curvature():
    data = lines(0, 600, 0.45)
    fit = mfda("y ~ fixed(t) + common(1|id)", data, K=2)
    y, x = data["y"].to_numpy().reshape(-1, 5), np.c_[np.ones(5), np.arange(5)]

    def llf(p):
        covariance = p[5] + p[6] * np.eye(5)
        one, two = (stats.multivariate_normal(x @ b, covariance).pdf(y) for b in (p[1:3], p[3:5]))
        return np.log(p[0] * one + (1 - p[0]) * two).sum()

    betas = [*fit.cluster(1).params, *fit.cluster(2).params]
    at = [fit.proportions[1], *betas, fit.cov_re[1]["id"].iloc[0, 0], fit.scale]
    covariance = np.linalg.inv(-approx_hess(np.array(at), llf))
    assert fit.proportions_se.tolist() == pytest.approx([covariance[0, 0] ** 0.5] * 2, rel=0.05)
    contrast, gap = np.array([0, 1, 4, -1, -4, 0, 0]), fit.difference(1, 2, newdata={"t": [4]})
    assert gap.table["fit"][0] == pytest.approx(contrast @ at)
    assert gap.table["se"][0] == pytest.approx((contrast @ covariance @ contrast) ** 0.5, rel=0.05)


def test_common_terms_cancel_in_a_difference_wherever_their_origin_is():
    data = lines(1, 90, 1.0).assign(age=lambda x: x["id"] % 7.0)
    near, far = (
        mfda("y ~ s(t) + common(fixed(age)) + (1|id)", data.assign(age=data["age"] + shift), K=2)
        for shift in (0, 1000)
    )
    assert near.difference(2, 1).table.columns.tolist() == ["t", "fit", "se", "lower", "upper"]
    pd.testing.assert_frame_equal(
        near.difference(2, 1).table, far.difference(2, 1).table, atol=1e-3
    )
    assert near.difference(2, 1).intervals["sign"].tolist() == [1]


def test_the_summary_has_significant_digits_every_coefficient_and_one_edf():
    data = lines(2, 90, 1.0).assign(x=lambda x: x["id"] % 2, t=lambda x: 1000 * x["t"])
    data["y"] += 0.0002 * data["t"] * np.sin(data["id"])
    fit = mfda("y ~ s(t) + common(x) + (t|id)", data, K=2)
    rows = {x.split()[0]: x.split() for x in str(fit.summary()).splitlines() if x.strip()}
    assert float(rows["1"][3]) == pytest.approx(fit.cluster(1).edf, abs=0.05)
    assert float(rows["1"][5]) == pytest.approx(fit.cov_re[1]["id"].iloc[1, 1], rel=0.01)
    assert float(rows["x"][1]) == pytest.approx(fit.cluster(1).params["x"], rel=1e-3)


def test_a_common_covariance_of_samples_is_refused():
    with pytest.raises(FormulaError, match="crossed"):
        mfda("y ~ s(t) + (1|id) + common(1|t)", lines(0, 30, 1), K=2)


class TestSimulate:
    def test_draws_have_the_fitted_mean_and_covariance(self):
        data = lines(3, 1500, 0.8)
        data["y"] += np.convolve(np.random.default_rng(0).normal(size=7501), [0.5, 0.5], "valid")
        fit = mfda("y ~ fixed(t) + (1|id)", data, K=2, errors="ar1(t) + var(factor(t))")
        real, drawn = (y.to_numpy().reshape(-1, 5) for y in (data["y"], fit.simulate(1)))
        assert drawn.mean(axis=0) == pytest.approx(real.mean(axis=0), abs=0.15)
        assert np.cov(drawn.T) == pytest.approx(np.cov(real.T), abs=0.2)
        assert abs(np.corrcoef(real[:, 4], drawn[:, 4])[0, 1]) < 0.08

    @pytest.mark.parametrize(
        ("left", "family", "recorded"),
        [
            ("censored(z, upper=2)", "gaussian", lambda y: y.clip(upper=2)),
            ("ordered(z)", "polr", lambda y: 10 * y.round().clip(0, 3)),
            ("z", "binomial", lambda y: 1 * (y > 1)),
            ("z", "negative_binomial", lambda y: np.ceil(np.exp(y / 2))),
        ],
    )
    def test_draws_are_recorded_as_the_response_was(self, left, family, recorded):
        data = lines(4, 200, 0.3).assign(z=lambda x: recorded(x["y"]))
        drawn = mfda(f"{left} ~ fixed(t) + (1|id)", data, K=1, family=family).simulate()
        drawn = drawn.astype(float)
        assert drawn.mean() == pytest.approx(data["z"].mean(), abs=0.2 * data["z"].std())
        assert family == "negative_binomial" or drawn.max() == data["z"].max()

    def test_a_covariate_keeps_its_hold_on_the_clusters(self):
        data = lines(5, 150, 3.0)
        with pytest.warns(UserWarning, match="separation"):
            fit = mfda("y ~ fixed(t) + (1|id)", data, K=2, concomitant="~ group")
        last = data["t"] == 4
        assert ((fit.simulate()[last] > 6) == data["group"][last]).mean() > 0.95


class TestBootstrap:
    def test_two_classes_are_found_and_the_summary_and_saved_model_say_so(self, tmp_path):
        fit = mfda("y ~ fixed(t) + common(1|id)", lines(6, 60, 0.8), K=[1, 2, 3], chains=1)
        test = fit.test_K(9, n_jobs=1)
        assert test.statistic == pytest.approx(2 * (fit.llf - fit.at(1).llf))
        assert test.pvalue == 0.1 and 0.5 < test.null.mean() < 8 and len(set(test.null)) > 5
        fit.save(tmp_path / "model.zip")
        loaded = mixture.load(tmp_path / "model.zip")
        assert "Bootstrap p" in str(loaded.summary())
        assert loaded.test_K(2).null.tolist() == test.null[:2].tolist()

    def test_one_cluster_has_nothing_to_be_tested_against(self, fit):
        with pytest.raises(DataError, match="K=2"):
            fit.at(1).test_K()


@pytest.fixture(scope="module")
def apart():
    rng, data = np.random.default_rng(7), lines(7, 120, 5.0)
    people = data.groupby("id")[["group"]].first()
    people["score"] = rng.normal(0.4 * people["group"], 1 + people["group"])
    people["stage"] = rng.choice(list("abc"), 120)
    people["years"] = rng.exponential(5 - 2 * people["group"]).round() + 1
    people["died"] = rng.random(120) < 0.7
    data = data.drop(columns="group").join(people, on="id")
    return mfda("y ~ fixed(t) + (1|id)", data, K=2), people, data


class TestOutcome:
    def test_sure_memberships_give_the_textbook_answers(self, apart):
        fit, people, _ = apart
        groups = people.groupby("group")
        score, stage = fit.outcome("score"), fit.outcome("stage")
        assert score.table["estimate"].tolist() == pytest.approx(groups["score"].mean().tolist())
        assert score.table["se"].tolist() == pytest.approx(groups["score"].sem().tolist(), rel=0.02)
        welch = stats.ttest_ind(*(x for _, x in groups["score"]), equal_var=False)
        assert score.pvalue == pytest.approx(welch.pvalue, rel=0.1)
        counts = pd.crosstab(people["group"], people["stage"])
        assert stage.pvalue == pytest.approx(stats.chi2_contingency(counts).pvalue)
        wilson = stats.binomtest(counts.iloc[0, 0], 80).proportion_ci(method="wilson")
        assert stage.table.iloc[0][["lower", "upper"]].tolist() == pytest.approx(wilson, abs=0.003)

    def test_sure_memberships_give_kaplan_meier_and_the_log_rank_test(self, apart):
        fit, people, _ = apart
        outcome, first = fit.outcome("years", "died"), people[~people["group"]]
        curve, ours = SurvfuncRight(first["years"], first["died"]), outcome.table.loc[1]
        ours = ours.set_index("time").loc[curve.surv_times[:8]]
        assert ours["estimate"].to_numpy() == pytest.approx(curve.surv_prob[:8])
        assert ours["se"].to_numpy() == pytest.approx(curve.surv_prob_se[:8], rel=0.02)
        assert outcome.pvalue == pytest.approx(
            survdiff(people["years"], people["died"], people["group"])[1]
        )
        assert len(outcome.plot().axes[0].lines) == 2 and "log-rank" in repr(outcome)
        plt.close("all")

    def test_overlap_biases_modal_labels_and_not_ours_even_if_the_covariate_acts_too(self):
        data = simulate.overlap(subjects=4000)
        fit = mfda("y ~ s(t) + (1|subject)", data, K=3, concomitant="~ x", chains=1)
        people = data.groupby("subject")[["cluster", "x"]].first()
        value = 1.0 * (people["cluster"] == 2) - people["x"]
        ours = pd.crosstab(people["cluster"], fit.labels).idxmax(axis=1)
        true, table = value.groupby(people["cluster"]).mean(), fit.outcome(value).table.loc[ours]
        assert (np.abs(table["estimate"].to_numpy() - true) < 3 * table["se"].to_numpy()).all()
        assert (
            table["se"].max()
            < 0.08
            < np.abs(value.groupby(fit.labels).mean()[ours].to_numpy() - true).max()
        )

    def test_a_column_a_series_by_row_and_one_by_subject_agree(self, apart):
        fit, people, data = apart
        for given in (data["score"], people["score"][::-1], people["score"].to_dict()):
            pd.testing.assert_frame_equal(fit.outcome(given).table, fit.outcome("score").table)
        with pytest.warns(UserWarning, match="20 subjects with no outcome"):
            fit.outcome(people["score"][20:])

    def test_a_stored_fit_keeps_no_other_column_and_takes_a_series(self, apart):
        fit, people, data = apart
        stored = pickle.loads(pickle.dumps(fit))
        assert stored.outcome(people["score"]).pvalue == fit.outcome("score").pvalue
        with pytest.raises(DataError, match="as a Series"):
            stored.outcome("score")
        with pytest.raises(DataError, match="indexed by subject"):
            stored.outcome(data["score"])

    @pytest.mark.parametrize(
        ("arguments", "message"),
        [
            (["y"], r"y varies within '0'.*rows 1 \("),
            (["scor"], "Did you mean 'score'"),
            (["years", "years"], "must be 1 or True"),
            (["score", "died"], "cannot be negative"),
            ([[1, 2]], "which subject is which"),
        ],
    )
    def test_what_is_no_outcome_is_refused(self, apart, arguments, message):
        with pytest.raises(DataError, match=message):
            apart[0].outcome(*arguments)
