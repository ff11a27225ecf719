import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ssanova.core.errors import DataError, FormulaError
from tests.basis.helpers import build, features, kernels, narrowed, params, same_span


def k1(u):
    return u - 0.5


def k2(u):
    return (k1(u) ** 2 - 1 / 12) / 2


def k4(u):
    return (k1(u) ** 4 - k1(u) ** 2 / 2 + 7 / 240) / 24


KERNELS = {
    "cubic": lambda u, v: k2(u) * k2(v) - k4(abs(u - v)),
    "linear": lambda u, v: k1(u) * k1(v) + k2(abs(u - v)),
    "periodic": lambda u, v: -k4(abs(u - v)),
    "linear_periodic": lambda u, v: k2(abs(u - v)),
}


def at(t):
    return pd.DataFrame({"t": t})


@pytest.mark.parametrize("rows", [50, 20_000])
@pytest.mark.parametrize("kind", KERNELS)
def test_features_reproduce_the_kernel_against_the_knots(kind, rows):
    rng = np.random.default_rng(0)
    knots = np.append(rng.random(25), 0)
    u = np.concatenate([rng.random(rows), knots, [1]])
    basis, values = build(f"s(t, kind='{kind}', domain=(0, 1))", at(knots))
    new, old = (basis.features(v)[:, basis.null_width :] for v in (at(u), values))
    assert_allclose(new @ old.T, KERNELS[kind](u[:, None], knots), atol=1e-12)


def test_columns_come_in_order_of_decreasing_eigenvalue():
    u = np.linspace(0, 1, 15) ** 2
    columns = features("s(t, domain=(0, 1))", at(u))[:, 2:]
    eigenvalues = np.linalg.eigvalsh(KERNELS["cubic"](u[:, None], u))[::-1]
    assert_allclose(columns.T @ columns, np.diag(eigenvalues[: columns.shape[1]]), atol=1e-14)


def test_the_domain_is_the_range_widened_by_a_twentieth():
    basis, _ = build("s(t)", at(np.arange(21.0)))
    assert_allclose(basis.features(at([-1.0, 21.0]))[:, 1], [-0.5, 0.5])
    with pytest.raises(DataError, match=r"'t' has the value 21.5, .*\[-1, 21\].*extrapolate=True"):
        basis.features(at([3.0, 21.5]))


def test_data_outside_a_given_domain_are_refused():
    with pytest.raises(DataError, match=r"value 6, outside its domain \[0, 5\]"):
        build("s(t, domain=(0, 5))", at(np.arange(7.0)))


@pytest.mark.parametrize("rows", [4, 3000])
@pytest.mark.parametrize(("end", "outward"), [(0.0, -1), (10.0, 1)])
def test_a_cubic_extrapolates_along_its_tangent(end, outward, rows):
    basis, _ = build("s(t, domain=(0, 10))", at(np.arange(1.0, 10)))
    edge, inside = basis.features(at([end, end - outward * 1e-5]))
    distances = np.linspace(0.001, 30, rows)
    outside = basis.features(at(end + outward * distances), extrapolate=True)
    assert_allclose(outside, edge + np.outer(distances, edge - inside) / 1e-5, atol=1e-5)


def test_a_linear_spline_extrapolates_as_a_constant():
    basis, _ = build("s(t, kind='linear', domain=(0, 10))", at(np.arange(11.0)))
    assert_allclose(
        basis.features(at([-5.0, 40.0]), extrapolate=True), basis.features(at([0.0, 10.0]))
    )


def test_periodic_values_wrap():
    t = np.arange(0.0, 72.1, 3)
    basis, values = build("s(t, kind='periodic', domain=(0, 24))", at(t))
    assert basis.blocks[1].limit == 8
    assert_allclose(basis.features(at(t - 24e3)), basis.features(values), atol=1e-9)


def test_whole_periods_apart_is_one_value():
    with pytest.raises(DataError, match="only one value, 1 give or take whole periods"):
        build("s(t, kind='periodic', domain=(0, 24))", at([1.0, 25.0, 49.0]))


@pytest.mark.parametrize("gap", [1e-15, 1e-9, 1e-6])
@pytest.mark.parametrize("kind", KERNELS)
def test_nearly_coincident_knots_are_harmless(kind, gap):
    t = np.linspace(0.1, 0.9, 12)
    basis, _ = build(f"s(t, kind='{kind}', domain=(0, 1))", at(np.append(t, t + gap)))
    u = np.linspace(0, 1, 101)
    (between,), (exact,) = kernels(basis, at(u)).values(), kernels(basis, at(t)).values()
    assert_allclose(exact, KERNELS[kind](t[:, None], t), atol=1e-12)
    assert np.all(between.diagonal() <= KERNELS[kind](u, u) * (1 + 1e-6))


@pytest.mark.parametrize("term", ["t", "s(t)", "s(t, kind='linear')", "s(t, kind='thin_plate')"])
def test_two_values_are_an_unpenalised_contrast(term):
    t = np.array([0.1 + 0.2, 0.3, 2.3, 2.3, 2.3])
    basis, values = build(term, at(t))
    assert basis.width == basis.null_width == 2
    assert list(params(basis, values, 4 * t).values()) == pytest.approx([5.2, 4])


def test_a_condition_coded_as_numbers_is_the_same_as_one_in_words():
    data = pd.DataFrame({"t": np.repeat(np.arange(6.0), 2), "g": [0, 1] * 6})
    coded, worded = build("s(t) * g", data), build("s(t) * g", data.astype({"g": str}))
    assert_allclose(list(kernels(*coded).values()), list(kernels(*worded).values()), atol=1e-15)
    assert same_span(coded[0].features(coded[1]), worded[0].features(worded[1]))


@pytest.mark.parametrize("term", ["t", "fixed(t)", "factor(t)", "s(t, x)", "(t|x)"])
def test_one_value_is_refused(term):
    with pytest.raises(DataError, match=r"'t' has only one value, 3.*Remove it"):
        build(term, {"t": [3.0] * 5, "x": np.arange(5.0)})


def test_the_slope_of_a_spline_is_in_the_units_of_the_data():
    t = np.arange(10.0, 21)
    assert params(*build("s(t)", at(t)), 3 * t) == pytest.approx({"Intercept": 45, "s(t)": 3})


def test_many_values_get_knots_that_approximate_the_kernel():
    u = np.random.default_rng(0).beta(1, 4, 3000)
    basis, _ = build("s(t, domain=(0, 1))", at(u))
    assert basis.blocks[-1].limit == 200
    (kernel,) = kernels(basis, at(u[:300])).values()
    assert_allclose(kernel, KERNELS["cubic"](u[:300, None], u[:300]), atol=1e-7)


def test_nbasis_caps_the_knots_and_knot_rows_choose_them():
    u = np.linspace(0.1, 0.9, 300)
    assert build("s(t)", at(u), nbasis=9)[0].blocks[-1].limit == 9
    assert build("s(t)", at(u), knot_rows=at(u))[0].blocks[-1].limit == 300
    chosen = u[[3, 50, 51, 200]]
    columns = features("s(t, domain=(0, 1))", at(u), knot_rows=at(chosen))[:, 2:]
    assert same_span(columns, KERNELS["cubic"](u[:, None], chosen))


@pytest.mark.parametrize("options", [{"nbasis": 1}, {"nbasis": 2.5}, {"knot_rows": at([])}])
def test_too_few_knots_are_refused(options):
    with pytest.raises(DataError, match="leave it out"):
        build("s(t)", at(np.arange(5.0)), **options)


DAYS = np.array([0.0, 1, 3, 4.5, 8, 9, 13])
ELAPSED = pd.to_timedelta(DAYS, unit="D")


@pytest.mark.parametrize(
    ("column", "point"),
    [
        (pd.Timestamp("2020-01-01") + ELAPSED, "'2020-01-05 12:00'"),
        ((pd.Timestamp("2020-01-01") + ELAPSED).as_unit("s"), "'2020-01-05 12:00'"),
        (pd.Timestamp("2020-01-01", tz="America/New_York") + ELAPSED, "'2020-01-05 12:00'"),
        (ELAPSED, "'108h'"),
    ],
)
def test_dates_and_durations_count_in_days(column, point):
    basis, values = build(f"s(t) + jump(t, at={point})", at(column))
    assert_allclose(basis.features(values), features("s(t) + jump(t, at=4.5)", at(DAYS)), atol=1e-9)
    assert params(basis, values, 2 * DAYS)["s(t)"] == pytest.approx(2)


def test_a_domain_of_dates_is_named_in_dates():
    dates = pd.Timestamp("2020-01-01") + ELAPSED
    basis, _ = build("s(t, domain=('2020-01-01', '2020-02-01'))", at(dates))
    with pytest.raises(DataError, match=r"2021-03-04, .* \[2020-01-01, 2020-02-01\]"):
        basis.features(at(pd.to_datetime(["2021-03-04"])))
    with pytest.raises(DataError, match="'t' held dates"):
        basis.features(at([3.0]))


def test_a_number_is_no_point_on_an_axis_of_dates():
    with pytest.raises(FormulaError, match="4 is not a value of 't', which holds dates"):
        build("jump(t, at=4)", at(pd.Timestamp("2020-01-01") + ELAPSED))


def test_the_sine_and_cosine_of_a_frequency_stay_together():
    basis, _ = build("s(t, kind='periodic', domain=(0, 12))", at(np.arange(12.0)))
    assert [narrowed(basis, width).width - 1 for width in (1, 2, 3)] == [2, 2, 4]


@pytest.mark.parametrize("term", ["t", "fixed(t)"])
def test_values_that_differ_only_by_rounding_are_one_value(term):
    with pytest.raises(DataError, match="only one value"):
        build(term, at([0.3, 0.1 + 0.2, 0.3]))
