"""What gss's scripts pass besides text: matrices, kernels, Z and offsets."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, sparse

from ssanova import SSANOVA, DataError, FormulaError, gssanova, load, ssanova

rng = np.random.default_rng(0)
TABLE = pd.DataFrame(rng.uniform(-1, 1, (60, 3)) * [80, 180, 1], columns=["lat", "lon", "x"])
TABLE["id"], TABLE["n"] = np.arange(60) % 6, rng.integers(5, 10, 60)
TABLE["y"] = np.sin(TABLE.lat / 30) + TABLE.x**2 + TABLE.id % 2 + rng.normal(0, 0.2, 60)
TABLE["count"] = rng.negative_binomial(3, 0.3, 60)
PLACES, Z = TABLE[["lat", "lon"]].to_numpy(), np.eye(6)[TABLE.id]


def same(one, other, **tolerance):
    return np.asarray(one) == pytest.approx(np.asarray(other), **tolerance)


def test_a_matrix_column_is_a_thin_plate_under_its_own_name():
    fit = ssanova("y ~ x + geog", {"y": TABLE.y, "x": TABLE.x, "geog": PLACES})
    expected = ssanova("y ~ x + s(lat, lon)", TABLE).predict(TABLE[:3], include="s(lat, lon)")
    assert same(fit.predict({"geog": PLACES[:3]}, inc="geog"), expected)
    listed = TABLE[["y", "x"]].assign(geog=PLACES.tolist())
    assert same(ssanova("y ~ .", listed).fittedvalues, fit.fittedvalues)
    with pytest.raises(DataError, match="geog has only 1 columns"):
        fit.predict({"geog": PLACES[:, :1]}, inc="geog")


def test_a_matrix_can_be_the_response_or_the_partial_terms():
    both = TABLE[["count", "n"]].to_numpy()
    fit = gssanova("both ~ x", "binomial", {"both": both, "x": TABLE.x, "m": PLACES}, partial="~m")
    expected = gssanova("cbind(count, n) ~ x + fixed(lat) + fixed(lon)", "binomial", TABLE)
    assert same(fit.fittedvalues, expected.fittedvalues)


def test_a_ragged_matrix_is_refused():
    with pytest.raises(DataError, match="equally many numbers"):
        ssanova("y ~ m", TABLE.assign(m=[[1, 2]] * 59 + [[1]]))


@pytest.mark.parametrize("order", [2, 3, 4])
def test_the_spheres_features_give_wahbas_kernel(order):
    model = SSANOVA(f"y ~ s(lat, lon, kind='sphere', order={order})", TABLE)
    features = model._design.basis.features(TABLE[:5])[:, 1:]
    lat, lon = np.radians(PLACES[:5]).T
    cosines = np.sin(lat[0]) * np.sin(lat) + np.cos(lat[0]) * np.cos(lat) * np.cos(lon - lon[0])
    integrals = [
        integrate.quad(
            lambda h, z=z: (1 - h) ** (2 * order - 2) / np.sqrt(1 - 2 * h * z + h * h), 0, 1
        )[0]
        for z in cosines.clip(max=1)
    ]
    assert same(features @ features[0] + 1 / (2 * order - 1), integrals, rel=1e-6)


def test_the_sphere_closes_at_the_date_line_and_the_poles():
    fit = ssanova("y ~ s(lat, lon, kind='sphere')", TABLE)
    one, other = (fit.predict({"lat": [10, 90], "lon": lon}) for lon in ([180, 0], [-180, 77]))
    assert same(one, other)


@pytest.mark.parametrize(
    ("term", "error", "message"),
    [
        ("s(lon, lat, kind='sphere')", DataError, "latitude and then the longitude"),
        ("s(lat, kind='sphere')", FormulaError, "a latitude and a longitude"),
        ("s(lat, lon, kind='sphere', order=5)", FormulaError, "order of 2, 3 or 4"),
        ("s(x, kind='custom')", FormulaError, "kernel=f"),
        ("s(x, kernel=far)", FormulaError, "kind='custom'"),
        ("s(x, kind='custom', kernel=near)", FormulaError, "near must be a function"),
        ("s(x, kind='custom', kernel=far)", DataError, "non-negative definite"),
        ("s(x, kind='custom', kernel=flat)", DataError, r"flat must give .* shape \(60, 60\)"),
    ],
)
def test_a_kernel_that_cannot_be_is_refused(term, error, message):
    context = {"far": lambda a, b: np.abs(a[:, None] - b), "flat": np.minimum}
    with pytest.raises(error, match=message):
        ssanova(f"y ~ {term}", TABLE, context=context)


def test_a_kernel_of_ones_own_gives_the_gaussian_process_and_is_asked_for_on_loading(tmp_path):
    def kernel(a, b):
        return np.exp(-np.abs(a[:, None] - b))

    fit = ssanova("y ~ 0 + x", TABLE, type={"x": ("custom", {"kernel": kernel})})
    gram = kernel(*[TABLE.x.to_numpy()] * 2)
    dense = gram @ np.linalg.solve(gram + 60 * fit.smoothing["lambda"] * np.eye(60), TABLE.y)
    assert same(fit.fittedvalues, dense)
    fit.save(path := tmp_path / "fit.zip")
    with pytest.raises(FormulaError, match="kernel_x"):
        load(path)
    assert same(load(path, context={"kernel_x": kernel}).predict(TABLE), dense)


@pytest.mark.parametrize("z", [Z, sparse.csr_array(Z), {"z": Z}])
def test_a_z_of_indicators_is_a_random_intercept(z):
    fit, expected = (ssanova("y ~ lat", TABLE, random=each) for each in (z, "~1|id"))
    ours = fit.predict({"lat": TABLE.lat, "random": Z}, random=True, se=True)
    assert same(ours, expected.predict(TABLE, random=True, se=True), abs=1e-4)
    assert same(fit.predict({"lat": [0]}), expected.predict({"lat": [0]}), abs=1e-4)
    assert "Variance components" in str(fit.summary())


@pytest.mark.parametrize(
    ("random", "message"),
    [
        (Z[1:], "table's 60 rows"),
        ({"Z": Z}, "dict of z, sigma and init"),
        ({"z": Z, "sigma": lambda zeta: 10 ** -zeta[0] * (1 + np.eye(6))}, "must be diagonal"),
    ],
)
def test_a_z_that_cannot_be_used_is_refused(random, message):
    with pytest.raises(ValueError, match=message):
        ssanova("y ~ x", TABLE, random=random)


@pytest.mark.parametrize(
    ("formula", "offset"),
    [("y ~ x", np.log(TABLE.n)), ("y ~ x", "log(n)"), ("y ~ x + offset(log(n))", None)],
)
def test_a_column_called_offset_serves_any_kind_of_offset(formula, offset):
    fit = ssanova(formula, TABLE, offset=offset)
    expected = ssanova("I(y - log(n)) ~ x", TABLE).predict({"x": [0]}) + 3
    assert same(fit.predict({"x": [0], "offset": [3]}), expected)


def test_a_column_called_offset_that_is_not_used_is_warned_of():
    fit = ssanova("y ~ x + offset(x^2)", TABLE)
    with pytest.warns(UserWarning, match="'offset' is not used"):
        assert same(fit.predict({"x": [0], "offset": [3]}), fit.predict({"x": [0]}))


def test_one_known_size_is_nu_however_it_is_written():
    expected = gssanova("count ~ x", "nbinomial", TABLE, nu=8)
    for size in "8", "eight":
        fit = gssanova(f"cbind(count, {size}) ~ x", "nbinomial", TABLE.assign(eight=8))
        assert same(fit.nu / np.exp(fit.predict(scale="gss")), expected.predict())
    assert "log(size / mean)" in " ".join(str(fit.summary()).split())
    with pytest.raises(DataError, match="given twice"):
        gssanova("cbind(count, 8) ~ x", "nbinomial", TABLE, nu=8)


@pytest.mark.parametrize(
    ("weights", "tables"), [([1, -1], [TABLE]), ([1, -1], [TABLE, TABLE[:2]]), (["a"], [TABLE])]
)
def test_a_contrast_needs_a_number_for_each_of_equally_long_tables(weights, tables):
    with pytest.raises(DataError, match="A contrast"):
        ssanova("y ~ x", TABLE).contrast(weights, tables)
