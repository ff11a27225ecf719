import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ssanova.core.errors import DataError
from tests.basis.helpers import (
    build,
    check_null_space,
    indicators,
    kernels,
    params,
    same_span,
    unpenalised,
)

BRANCH = "branch(t, sex, at=4)"


def life_cycles(branching=("fly",), others=("worm",), sexes="FM"):
    rows = [(t, None, species) for species in others for t in range(11)]
    for species in branching:
        rows += [(t, None, species) for t in range(5)]
        rows += [(t, sex, species) for t in range(5, 11) for sex in sexes]
    return pd.DataFrame(rows, columns=["t", "sex", "species"])


def test_the_kernel_of_a_branch_is_the_integral_from_the_fork():
    basis, values = build(BRANCH, life_cycles(sexes="FMX"))
    u = np.maximum(values.t.to_numpy() - 4, 0) / 6 * values.sex.notna().to_numpy()
    ramps = np.maximum(u[:, None] - (np.arange(6000) + 0.5) / 6000, 0)
    arms = indicators(values.sex)
    (kernel,) = kernels(basis, values).values()
    assert_allclose(kernel, ramps @ ramps.T / 6000 * (arms @ arms.T - 1 / 3), atol=1e-8)


@pytest.mark.parametrize("rows", [9, 3000])
def test_branches_agree_exactly_up_to_the_fork(rows):
    basis, _ = build(f"s(t) + {BRANCH}", life_cycles())
    grid = pd.DataFrame({"t": np.linspace(0, 4, rows)})
    female, male, empty = (basis.features(grid.assign(sex=sex)) for sex in ("F", "M", None))
    assert_array_equal(female, male)
    assert_array_equal(female, empty)


@pytest.mark.parametrize(("join", "power"), [("value", 1), ("slope", 2)])
def test_branches_part_with_a_continuous_value_or_slope(join, power):
    basis, _ = build(f"branch(t, sex, at=4, join='{join}')", life_cycles())
    near = basis.features(pd.DataFrame({"t": [4.001, 4.0001], "sex": "F"}))[:, 1:]
    assert np.divide(*np.linalg.norm(near, axis=1)) == pytest.approx(10**power, rel=0.01)


def test_a_row_with_an_empty_factor_never_branches():
    basis, values = build(BRANCH, life_cycles())
    branching = basis.features(values)[:, 1:].any(axis=1)
    assert_array_equal(branching, values.sex.notna())


def test_a_level_seen_only_before_the_fork_is_no_arm():
    data = life_cycles(others=())
    basis, values = build(BRANCH, data.fillna("mixed"))
    plain, plain_values = build(BRANCH, data)
    assert_array_equal(basis.features(values), plain.features(plain_values))
    with pytest.raises(DataError, match="never saw the level 'mixed' of 'sex' after the fork at 4"):
        basis.features(pd.DataFrame({"t": [7.0], "sex": ["mixed"]}))


def test_a_fork_with_nothing_after_it_is_refused():
    with pytest.raises(DataError, match="two or more levels of 'sex' where 't' is beyond 10"):
        build("branch(t, sex, at=10)", life_cycles())


def test_the_slope_of_a_branch_is_in_the_units_of_the_data():
    basis, values = build(BRANCH, life_cycles())
    y = 3 * (values.t - 4) * (indicators(values.sex) @ [1, -1])
    assert params(basis, values, y)[f"{BRANCH}[S.F]"] == pytest.approx(3)


@pytest.mark.parametrize("others", [("worm",), ("ant", "worm")])
@pytest.mark.parametrize("branching", [("fly",), ("bee", "fly")])
@pytest.mark.parametrize("operator", [":", "*"])
def test_each_species_that_branches_gets_one_slope(operator, branching, others):
    terms = f"s(t) * fixed(species) + {BRANCH} {operator} fixed(species)"
    basis, values = build(terms, life_cycles(branching, others))
    check_null_space(basis, values)
    species, t = indicators(values.species), values.t.to_numpy()[:, None]
    parting = (t - 4) * (indicators(values.sex) @ [[1], [-1]])
    expected = np.hstack([species, species * t, species * parting])
    assert same_span(unpenalised(basis, values), expected)


@pytest.mark.parametrize("others", [("worm",), ("ant", "worm")])
@pytest.mark.parametrize("term", [BRANCH, f"{BRANCH}:species", f"{BRANCH} * species"])
def test_one_species_may_branch_while_others_do_not(term, others):
    basis, values = build(f"s(t) * species + {term}", life_cycles(others=others))
    check_null_space(basis, values)
    assert sum("branch" in name for name in basis.param_names) == 1


def test_known_steps_and_kinks_are_recovered():
    t = np.arange(20.0)
    y = 0.5 * t + 3 * (t >= 5) - 2 * (t >= 12) + 4 * np.maximum(t - 12, 0)
    found = params(*build("s(t) + jump(t, at=(12, 5), kink=True)", {"t": t}), y)
    changes = {name.split("[")[1]: value for name, value in found.items() if "jump" in name}
    assert changes == pytest.approx(
        {"step at 5]": 3, "step at 12]": -2, "slope at 5]": 0, "slope at 12]": 4}, abs=1e-9
    )


def test_each_level_gets_its_own_step():
    data = pd.DataFrame({"t": np.repeat(np.arange(10.0), 2), "g": ["a", "b"] * 10})
    y = (data.t >= 5) * np.where(data.g == "a", 2.0, 7.0)
    found = params(*build("s(t) * g + jump(t, at=5):g", data), y)
    assert [found[f"g[{level}]:jump(t, at=5)"] for level in "ab"] == pytest.approx([2, 7])


@pytest.mark.parametrize("times", [range(5), range(5, 10)])
def test_a_level_seen_on_one_side_of_a_jump_has_no_step(times):
    data = pd.DataFrame({"t": [*range(10), *times], "g": ["a"] * 10 + ["b"] * 5})
    basis, values = build("s(t) * g + jump(t, at=5):g", data)
    check_null_space(basis, values)
    assert basis.null_width == 5


@pytest.mark.parametrize(
    ("arguments", "point"),
    [("at=0", "0"), ("at=9.5", "9.5"), ("at=(3.2, 3.6)", "3.6"), ("at=9, kink=True", "9")],
)
def test_a_jump_without_data_on_each_side_is_refused(arguments, point):
    with pytest.raises(DataError, match=f"on each side of {point},"):
        build(f"jump(t, {arguments})", {"t": np.arange(10.0)})
