"""Findings that are known from the studies, on public data sets."""

import pytest

from ssanova import from_wide, read_table, ssanova


def test_girls_gain_bone_earlier_than_boys(shared_data):
    fit = ssanova("spnbmd ~ s(age) * sex + (1|id)", read_table(shared_data / "bone.csv"))
    early, late = fit.difference("sex", "female", "male").intervals.itertuples()
    assert (early.sign, late.sign) == (1, -1)
    assert early.start < 11.5 < early.end < late.start < 16 < late.end


@pytest.mark.parametrize("method", ["gcv", "reml"])
def test_smooth_random_curves_leave_the_mean_where_the_data_are(shared_data, method):
    growth = read_table(shared_data / "growth.csv")
    fit = ssanova("height ~ s(age) * sex + (s(age)|id)", growth, method=method)
    means = growth.groupby(["sex", "age"], as_index=False, observed=True)["height"].mean()
    assert (fit.predict(means) - means["height"]).abs().max() < 1.5
    assert 13 < fit.difference("sex", "male", "female").intervals["start"].iloc[-1] < 15


def test_tongue_contours_need_more_than_a_random_intercept(shared_data):
    tongue = read_table(shared_data / "raw" / "tongue_davidson.csv")
    fit = ssanova("Y ~ s(X) * word + (1|word:repetition)", tongue)
    assert fit.nobs == 1473
    assert "(s(t)|id)" in " ".join(str(fit.summary()).split())


def test_yolk_proteins_branch_upward_in_females(shared_data):
    sheet = read_table(shared_data / "fly_proteome_samples.csv")
    fly = from_wide(read_table(shared_data / "fly_proteome.csv"), sheet, subject="gene")
    yolk = fly[fly["gene"].isin(["Yp1", "Yp2", "Yp3"])]
    fit = ssanova("y ~ s(time) + branch(time, sex, at=13) + (1|gene)", yolk)
    assert fit.nobs == yolk["y"].count()
    (stretch,) = fit.difference("sex", "female", "male").intervals.itertuples()
    assert (stretch.start > 13, stretch.end, stretch.sign) == (True, 15, 1)
