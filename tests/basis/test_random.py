import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.basis.helpers import build, indicators, narrowed, table

DATA = table()
T, ONE = DATA.t.to_numpy(), np.ones(len(DATA))
G, H = indicators(DATA.g).T, indicators(DATA.h).T

#: The sizes of the independent parts, and the columns of lme4's Z.
LME4 = {
    "(1|id)": ([1], {"Intercept": ONE}),
    "(1 + t|id)": ([2], {"Intercept": ONE, "t": T}),
    "(t||id)": ([1, 1], {"Intercept": ONE, "t": T}),
    "(0 + t|id)": ([1], {"t": T}),
    "(h|id)": ([4], {"Intercept": ONE, "h[T.q]": H[1], "h[T.r]": H[2], "h[T.s]": H[3]}),
    "(0 + g|id)": ([2], {"g[a]": G[0], "g[b]": G[1]}),
    "(0 + t + g|id)": ([3], {"t": T, "g[a]": G[0], "g[b]": G[1]}),
    "(0 + g:t|id)": ([2], {"g[a]:t": G[0] * T, "g[b]:t": G[1] * T}),
    "(t * g|id)": ([4], {"Intercept": ONE, "t": T, "g[T.b]": G[1], "t:g[T.b]": T * G[1]}),
}


def random_term(terms, data=DATA, **options):
    basis, values = build(terms, data, **options)
    return basis.random[0], values


@pytest.mark.parametrize("term", LME4)
def test_effects_are_those_of_the_columns_of_lme4(term):
    sizes, expected = LME4[term]
    random, values = random_term(term)
    assert [(part.width, part.shared) for part in random.parts] == [(size, False) for size in sizes]
    assert random.names == tuple(expected)
    columns = np.column_stack(list(expected.values()))
    assert_allclose(random.columns(values), columns @ random.to_effects, atol=1e-12)


def test_a_correlated_slope_is_centred_and_scaled():
    random, values = random_term("(t|id)", DATA.assign(t=1.7e9 + T))
    columns = random.columns(values)
    assert_allclose(columns.T @ columns / len(DATA), np.eye(2), atol=1e-6)


def test_an_independent_slope_is_only_scaled():
    random, values = random_term("(t||id)")
    assert_allclose(random.columns(values)[:, 1], T / np.sqrt(np.mean(T**2)))


def test_the_random_argument_of_gss_has_a_variance_for_each_level():
    random, values = random_term("1", DATA.assign(id=DATA.h + DATA.g), random="~h|id")
    assert [part.width for part in random.parts] == [1] * 4
    assert_allclose(random.columns(values), H.T)


def test_a_random_curve_is_a_line_and_the_leading_features_with_one_variance():
    basis, values = build("s(t) + (s(t)|id)", DATA)
    (random,) = basis.random
    assert [(part.width, part.shared) for part in random.parts] == [(2, False), (12, True)]
    columns, smooth = random.columns(values), narrowed(basis, 12).features(values)[:, 2:]
    assert_allclose(columns[:, 2:], smooth @ random.to_effects[2:, 2:])
    assert np.ptp(random.to_effects.diagonal()[2:]) == 0
    assert (columns[:, 2:] ** 2).sum(axis=1).mean() == pytest.approx(1)


def test_a_random_curve_on_few_times_has_no_more_features_than_times():
    random, _ = random_term("(s(t)|id)", DATA.assign(t=T % 4))
    assert random.width == 2 + 4
