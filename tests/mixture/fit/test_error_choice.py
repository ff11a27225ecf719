"""The terms of ``errors=`` that are chosen or advised can be fitted, and lose nothing."""

import re

import numpy as np
import pandas as pd
import pytest

from mixture import mfda
from ssanova import ssanova
from tests.mixture.components.test_errors import (
    MODEL,
    TIMES,
    agreement,
    notes,
    serial,
    table,
)


def with_a_noisy_time(n=90):
    return table(np.random.default_rng(0).normal(0, np.where(TIMES == 4, 2, 0.3), (n, 8)))


def advice(fit, opening):
    return re.search(opening + " errors='(.*?)'", notes(fit))[1]


def test_a_noisy_time_is_weighed_down_though_the_formula_transforms_it():
    data = with_a_noisy_time()
    fit = mfda("y ~ s(log(t + 1)) + (1|id)", data, 3, errors="auto")
    assert agreement(fit, data) > 0.9 > agreement(mfda(MODEL, data, 3), data)
    assert np.abs(fit.fpca().functions[1]).idxmax() == pytest.approx(np.log(5), abs=0.05)


def test_a_noisy_time_among_too_many_for_a_variance_each_is_named():
    t, rng = np.arange(1001), np.random.default_rng(0)
    y = np.outer([1, -1] * 10, t / 500) + rng.normal(0, np.where(t == 500, 3, 0.3), (20, 1001))
    data = pd.DataFrame({"id": np.arange(20).repeat(1001), "t": np.tile(t, 20), "y": y.ravel()})
    # With replicates no serial process is tried, which keeps this quick.
    data = pd.concat([data, data.assign(y=data.y + rng.normal(0, 0.3, len(data)))])
    fit = mfda(MODEL, data, 2, errors="auto", sample_effects=False)
    assert "t = 500. They can make clusters of their own. Check them" in notes(fit)
    assert fit.labels.tolist() in ([1, 2] * 10, [2, 1] * 10)


def test_the_rows_before_a_branch_are_not_lost_to_a_variance_term():
    data = with_a_noisy_time(150).replace({"t": {4: 12, 12: 4}})
    data["arm"] = pd.Series(np.where(data["id"] % 2, "a", "b")).where(data["t"] > 5)
    fit = mfda("y ~ s(t) + branch(t, arm, at=5) + (1|id)", data, 3, errors="auto")
    assert fit.nobs == len(data)


def test_the_rows_before_a_branch_are_not_lost_to_a_series():
    t, arm = np.r_[0:6, 6:9, 6:9], [None] * 6 + list("aaabbb")
    walks = np.random.default_rng(0).normal(0, 0.3, (30, 12)).cumsum(axis=1)
    y = np.outer([1, -1] * 15, t / 3) + walks
    data = {"id": np.arange(30).repeat(12), "t": np.tile(t, 30), "arm": arm * 30, "y": y.ravel()}
    formula = "y ~ s(t) + branch(t, arm, at=5) + (1|id)"
    fit = mfda(formula, data, 2, errors="auto")
    assert fit.nobs == 360 and "arm:id" not in notes(fit)
    assert ssanova(formula, data, errors="auto").nobs == 360


def test_advice_keeps_the_terms_that_the_errors_have():
    noisy = mfda(MODEL, with_a_noisy_time(), 3, errors="student(id)")
    assert advice(noisy, "Weigh them down with") == "student(id) + var(t)"
    data = table(serial(150))
    assert advice(mfda(MODEL, data, 3, errors="student(id)"), "Try") == "student(id) + ar1(t|id)"
    assert "Try (s(t)|id)." in notes(mfda(MODEL, data, 3, errors="student()"))


def test_sets_that_can_be_read_only_once_serve_every_candidate():
    data, members = table(serial(60)), range(0, 60, 3)
    once, listed = (
        mfda(MODEL, data, 3, errors="auto", sets={"a": each}) for each in (iter(members), members)
    )
    assert once.llf == listed.llf
