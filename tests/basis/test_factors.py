import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ssanova.basis import build_basis
from ssanova.core.errors import DataError
from ssanova.formula import parse
from tests.basis.helpers import build, kernels, narrowed, params, table


def test_an_ordered_categorical_is_ordinal_in_its_own_order():
    dose = ["none", "low", "mid", "high"]
    data = {"dose": pd.Categorical(dose, categories=dose, ordered=True)}
    differences = np.diff(np.eye(4), axis=0)
    expected = np.linalg.pinv(differences.T @ differences)
    assert_allclose(kernels(*build("dose", data))["dose"], expected, atol=1e-12)


@pytest.mark.parametrize("term", ["g", "ordered(g)", "fixed(g)"])
def test_two_levels_are_an_unpenalised_contrast(term):
    basis, values = build(term, table())
    assert basis.width == 2
    y = np.where(values.g == "a", 5.0, 1.0)
    assert params(basis, values, y) == pytest.approx({"Intercept": 3, f"{term}[S.a]": 2})


def test_an_unseen_level_is_refused():
    basis, _ = build("h", table())
    with pytest.raises(DataError, match=r"'h' has 'new', which the fit never saw.*'p', 'q'"):
        basis.features(pd.DataFrame({"h": ["p", "new"]}))


def test_levels_are_matched_by_value_and_unused_ones_are_ignored():
    basis, values = build("s(t) * h", table())
    other = values.assign(h=pd.Categorical(values.h.astype(str), list("zsrqp")))
    assert_array_equal(basis.features(other), basis.features(values))
    assert build("h", other)[0].width == 4


def test_intervals_and_booleans_can_be_levels():
    data = table().assign(band=lambda d: pd.cut(d.x, 3), flag=lambda d: d.g == "a")
    basis, values = build("band + flag", data)
    assert basis.param_names == ("Intercept", "flag[S.False]")
    assert_array_equal(basis.features(data), basis.features(values))


def test_a_smooth_of_a_factor_is_refused():
    with pytest.raises(DataError, match="'h' is a factor"):
        build_basis(parse("x ~ s(h)", ["x", "h"]), table())


def test_thousands_of_levels_need_no_decomposition(monkeypatch):
    monkeypatch.delattr(np.linalg, "eigh")
    basis, values = build("factor(g)", {"g": np.arange(4000)})
    assert narrowed(basis, 10).width == 4000
    assert_allclose(kernels(basis, values[::800])["factor(g)"], np.eye(5) - 1 / 4000)


def test_too_many_levels_are_refused_in_favour_of_a_random_effect():
    with pytest.raises(DataError, match=r"need 5,999 columns.*random effect"):
        build("factor(g)", {"g": np.arange(6000)})
