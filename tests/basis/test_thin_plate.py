import numpy as np
import pytest
from numpy.testing import assert_allclose

from ssanova.core.errors import DataError
from tests.basis.helpers import build, kernels, params, table


def test_rotating_the_coordinates_changes_nothing():
    data = table(40)
    turned = data.assign(x=0.6 * data.x + 0.8 * data.z, z=0.8 * data.x - 0.6 * data.z)
    (before,), (after,) = (kernels(*build("s(x, z)", d)).values() for d in (data, turned))
    assert_allclose(after, before, atol=1e-12)


def test_with_few_knots_the_features_are_still_orthogonal_to_the_polynomials():
    basis, values = build("s(x, z)", table(600), nbasis=30)
    columns = basis.features(values)
    assert basis.width == 30
    assert_allclose(columns[:, :3].T @ columns[:, 3:], 0, atol=1e-10)


def test_the_slopes_are_in_the_units_of_the_data():
    basis, values = build("s(x, z)", table())
    y = 2 * values.x - 7 * values.z
    expected = {"Intercept": y.mean(), "s(x, z)[x]": 2, "s(x, z)[z]": -7}
    assert params(basis, values, y) == pytest.approx(expected)


def test_four_coordinates_get_the_lowest_order_that_exists():
    basis, _ = build("s(t, x, z, id)", table())
    assert basis.null_width == 15
    assert basis.width == 120


def test_points_on_a_line_are_refused():
    with pytest.raises(DataError, match=r"points of s\(x, z\) lie on one line"):
        build("s(x, z)", {"x": np.arange(9.0), "z": 1 + 2 * np.arange(9.0)})


def test_more_polynomials_than_points_are_refused():
    with pytest.raises(DataError, match="55 unpenalised polynomials, too many"):
        build("s(x, z, order=10)", table(30))


def test_a_point_that_nearly_repeats_another_adds_no_feature():
    basis, _ = build("s(x, z)", {"x": [0, 1, 0, 1e-15], "z": [0.0, 0, 1, 0]})
    assert basis.width == 3
