import numpy as np
import pytest
from numpy.testing import assert_allclose

from ssanova.core.errors import DataError
from tests.basis.helpers import (
    build,
    check_null_space,
    features,
    indicators,
    params,
    same_span,
    table,
    unpenalised,
)

DATA = table()
T, X, Z = (DATA[name].to_numpy() for name in "txz")
G, H = indicators(DATA.g).T, indicators(DATA.h).T
ONE = np.ones(len(DATA))

#: The columns of R's model.matrix, with sum-to-zero contrasts, under our names.
LM = {
    "fixed(x)": {"Intercept": ONE, "fixed(x)": X},
    "0 + fixed(x)": {"fixed(x)": X},
    "0 + g": {"g[a]": G[0], "g[b]": G[1]},
    "0 + g + fixed(x)": {"g[a]": G[0], "g[b]": G[1], "fixed(x)": X},
    "0 + fixed(h)": {f"fixed(h)[{level}]": H[i] for i, level in enumerate("pqrs")},
    "fixed(h)": {"Intercept": ONE} | {f"fixed(h)[S.{x}]": H[i] - H[3] for i, x in enumerate("pqr")},
    "fixed(x):fixed(z)": {"Intercept": ONE, "fixed(x):fixed(z)": X * Z},
    "fixed(x) / fixed(z)": {"Intercept": ONE, "fixed(x)": X, "fixed(x):fixed(z)": X * Z},
    "fixed(x) * fixed(z)": {
        "Intercept": ONE,
        "fixed(x)": X,
        "fixed(z)": Z,
        "fixed(x):fixed(z)": X * Z,
    },
    "fixed(t):fixed(x) + fixed(t):fixed(z) + fixed(t):fixed(x):fixed(z)": {
        "Intercept": ONE,
        "fixed(t):fixed(x)": T * X,
        "fixed(t):fixed(z)": T * Z,
        "fixed(t):fixed(x):fixed(z)": T * X * Z,
    },
    "g:fixed(x)": {"Intercept": ONE, "g[a]:fixed(x)": G[0] * X, "g[b]:fixed(x)": G[1] * X},
    "g / fixed(x)": {
        "Intercept": ONE,
        "g[S.a]": G[0] - G[1],
        "g[a]:fixed(x)": G[0] * X,
        "g[b]:fixed(x)": G[1] * X,
    },
    "g * fixed(x)": {
        "Intercept": ONE,
        "g[S.a]": G[0] - G[1],
        "fixed(x)": X,
        "g[S.a]:fixed(x)": (G[0] - G[1]) * X,
    },
    "0 + g:fixed(h)": {
        f"g[{a}]:fixed(h)[{b}]": G[i] * H[j]
        for i, a in enumerate("ab")
        for j, b in enumerate("pqrs")
    },
}


@pytest.mark.parametrize("terms", LM)
def test_unpenalised_terms_have_the_coefficients_of_lm(terms):
    y = np.random.default_rng(1).normal(size=len(DATA))
    expected = np.linalg.lstsq(np.column_stack(list(LM[terms].values())), y, rcond=None)[0]
    assert params(*build(terms, DATA), y) == pytest.approx(
        dict(zip(LM[terms], expected, strict=True))
    )


def test_without_a_constant_shrunk_levels_keep_a_free_mean():
    basis, values = build("0 + h", DATA)
    assert_allclose(unpenalised(basis, values), ONE[:, None])
    assert basis.term_columns(["h"]).all()
    assert same_span(basis.features(values), H.T)


@pytest.mark.parametrize("factor", ["g", "h", "fixed(h)"])
def test_a_smooth_within_a_factor_is_a_curve_for_each_level(factor):
    assert_allclose(
        *(np.sort(features(terms, DATA)) for terms in (f"{factor} / s(t)", f"{factor} * s(t)"))
    )


def test_a_smooth_by_a_factor_alone_is_curves_with_one_mean():
    curve = features("0 + s(t)", DATA)
    expected = np.column_stack([ONE, G[0, :, None] * curve, G[1, :, None] * curve])
    basis, values = build("s(t):g", DATA)
    assert same_span(basis.features(values), expected)
    assert basis.null_width == 3


def test_two_smooths_without_margins_are_a_pure_interaction_as_in_gss():
    full, values = build("t * id", DATA)
    assert_allclose(
        features("t:id", DATA), full.features(values)[:, full.term_columns(["1", "t:id"])]
    )


def test_a_varying_coefficient_is_centred_only_beside_its_curve():
    data = DATA.assign(x=DATA.x + 100)
    assert_allclose(features("s(t) * fixed(x)", data), features("s(t) * fixed(x)", DATA), atol=1e-9)
    ratio = features("0 + s(t):fixed(x)", data) / features("0 + s(t)", data) / (X[:, None] + 100)
    assert_allclose(ratio, ratio[0, 0])


def test_seconds_since_1970_give_well_conditioned_columns_and_the_true_slope():
    basis, values = build("fixed(t) * g", DATA.assign(t=1.7e9 + T))
    assert np.linalg.cond(unpenalised(basis, values)) < 2
    assert params(basis, values, 3 * T)["fixed(t)"] == pytest.approx(3)


@pytest.mark.parametrize(
    ("terms", "culprits"),
    [
        ("s(t) + fixed(x) + fixed(twice)", r"in s\(t\), fixed\(twice\):"),
        ("s(t) + g + copy", "in g, copy:"),
    ],
)
def test_collinear_terms_are_refused_by_name(terms, culprits):
    basis, values = build(terms, DATA.assign(twice=2 * T, copy=DATA.g))
    with pytest.raises(DataError, match=culprits):
        check_null_space(basis, values)


def test_too_few_rows_are_refused_naming_the_terms():
    basis, values = build("s(t) + fixed(x)", DATA[:3])
    with pytest.raises(DataError, match=r"3 usable rows.*the constant, s\(t\), fixed\(x\)"):
        check_null_space(basis, values)
