"""Branches and steps, from the formula to the curves."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ssanova import ssanova

BRANCH = "y ~ s(t) + branch(t, sex, at=40)"


def gap(t):
    return np.maximum(t - 40, 0) / 10


def life_cycle(seed=0, parts=True):
    """Sex is unknown up to 40. After it, males lie `gap` above females."""
    t, sex = np.repeat(np.arange(0.0, 71, 2), 6), np.tile(["f", "m"], 108)
    y = np.sin(t / 10) + parts * gap(t) * np.where(sex == "m", 0.5, -0.5)
    y += np.random.default_rng(seed).normal(0, 0.2, len(t))
    return pd.DataFrame({"t": t, "sex": pd.Series(sex).where(t > 40), "y": y})


@pytest.fixture(scope="module")
def fit():
    return ssanova(BRANCH, life_cycle())


def test_rows_with_an_empty_branch_factor_are_kept(fit):
    assert fit.nobs == len(life_cycle())
    assert np.isfinite(fit.fittedvalues).all()


def test_branches_agree_exactly_up_to_the_fork(fit):
    t = np.linspace(0, 40, 17)
    female, male, unknown = (fit.predict({"t": t, "sex": s}, se=True) for s in ("f", "m", None))
    assert female.equals(male)
    assert female.equals(unknown)


def test_each_arm_is_drawn_from_the_start_of_the_trunk(fit):
    ranges = fit.curves().groupby("sex", dropna=False)["t"].agg(["min", "max"])
    assert ranges.to_dict("index") == {sex: {"min": 0, "max": 70} for sex in "fm"}


def test_the_difference_is_zero_on_the_trunk_and_true_after_it(fit):
    difference = fit.difference("sex", "m", "f")
    table = difference.table
    assert (table.loc[table["t"] <= 40, ["fit", "se", "lower", "upper"]] == 0).all(axis=None)
    assert_allclose(table["fit"], gap(table["t"]), atol=0.2)
    assert 40 < difference.intervals["start"].item() < 45


def test_one_species_branches_while_another_does_not():
    worm = life_cycle(1, parts=False).assign(sex=None, species="worm")
    data = pd.concat([life_cycle().assign(species="fly"), worm])
    fit = ssanova("y ~ s(t) * species + branch(t, sex, at=40)", data)
    curves = dict(list(fit.curves().fillna({"sex": "none"}).groupby(["species", "sex"])))
    shifts = {("fly", "f"): -0.5, ("fly", "m"): 0.5, ("worm", "none"): 0}
    assert curves.keys() == shifts.keys()
    for key, curve in curves.items():
        assert curve["t"].min() == 0
        assert_allclose(
            curve["fit"], np.sin(curve["t"] / 10) + shifts[key] * gap(curve["t"]), atol=0.25
        )


def test_a_branch_crossed_with_a_factor_parts_at_one_level_only():
    data = pd.concat([life_cycle().assign(kind="fly"), life_cycle(1, False).assign(kind="worm")])
    fit = ssanova("y ~ (s(t) + branch(t, sex, at=40)) * kind", data)
    assert fit.difference("sex", "m", "f").intervals["kind"].tolist() == ["fly"]


def test_a_known_step_is_recovered():
    t = np.linspace(0, 20, 300)
    y = np.sin(t / 3) + 1.5 * (t >= 10) + np.random.default_rng(0).normal(0, 0.2, 300)
    fit = ssanova("y ~ s(t) + jump(t, at=10)", {"t": t, "y": y})
    step, se = fit.params.iloc[-1], fit.bse.iloc[-1]
    assert se < 0.12
    assert abs(step - 1.5) < 2.5 * se
    assert np.diff(fit.predict({"t": [10 - 1e-9, 10]})) == pytest.approx(step)
