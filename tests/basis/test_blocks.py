import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from ssanova.basis import build_basis
from ssanova.core.errors import DataError
from ssanova.formula import parse
from tests.basis.helpers import build, features, indicators, kernels, narrowed, table, unpenalised

EVERYTHING = (
    "s(t) * h + s(x, z) + fixed(x):g + ordered(id) + branch(t, g, at=9) + jump(t, at=4)"
    " + (s(t)|id) + (1 + z|h)"
)


def test_a_term_has_a_block_for_each_choice_of_parts_and_the_unpenalised_lead():
    basis, _ = build("s(t) * s(x)", table())
    assert [(block.label, block.penalised) for block in basis.blocks] == [
        ("1", False),
        ("s(t)[linear]", False),
        ("s(x)[linear]", False),
        ("s(t):s(x)[linear:linear]", False),
        ("s(t)[smooth]", True),
        ("s(x)[smooth]", True),
        ("s(t):s(x)[linear:smooth]", True),
        ("s(t):s(x)[smooth:linear]", True),
        ("s(t):s(x)[smooth:smooth]", True),
    ]
    assert (basis.blocks[-1].width, basis.blocks[-1].limit) == (1024, 20 * 120)


@pytest.mark.parametrize("factor", ["h", "fixed(h)"])
def test_the_kernel_of_a_block_is_the_product_of_the_marginal_kernels(factor):
    data = table()
    found = kernels(*build(f"t * id * {factor}", data))
    line = unpenalised(*build("0 + id", data))
    levels = indicators(data.h) @ indicators(data.h).T - 1 / 4
    part = "levels" if factor == "h" else "contrast"
    for name, kernel in [("smooth", found["id[smooth]"]), ("linear", line @ line.T)]:
        expected = found["t[smooth]"] * kernel * levels
        assert_allclose(found[f"t:id:{factor}[smooth:{name}:{part}]"], expected, atol=1e-15)


def test_a_narrow_block_holds_the_largest_eigenvalues_of_the_product():
    grid = pd.DataFrame([(a, b**1.5) for a in range(8) for b in range(9)], columns=["a", "b"])
    basis, values = build("a:b", grid)
    eigenvalues = np.linalg.eigvalsh(kernels(basis, values)["a:b[smooth:smooth]"])[::-1]
    last = narrowed(basis, 15).features(values)[:, -15:]
    assert_allclose((last**2).sum(axis=0), eigenvalues[:15])


@pytest.mark.parametrize("width", [1, 7, 30])
def test_a_narrower_block_is_a_prefix_and_widens_back(width):
    basis, values = build("t * id * h", table())
    narrow = narrowed(basis, width)
    prefix = np.concatenate(
        [np.flatnonzero(basis.block_of == j)[: b.width] for j, b in enumerate(narrow.blocks)]
    )
    assert narrow.width < basis.width
    assert_allclose(narrow.features(values), basis.features(values)[:, prefix], atol=1e-15)
    assert_array_equal(narrowed(narrow, 10**6).features(values), basis.features(values))


def test_a_width_is_rounded_up_to_keep_all_the_levels():
    basis, _ = build("s(t) * h", table())
    assert narrowed(basis, 7).blocks[-1].width == 9


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.permutations("pqrs"), st.integers(1, 25))
def test_level_names_do_not_change_a_truncated_kernel(names, width):
    data = table(60)
    renamed = data.assign(h=data.h.map(dict(zip("pqrs", names, strict=True))))
    terms = "s(t) * h + s(x) * fixed(h) + branch(t, h, at=5)"
    one, other = (
        kernels(narrowed(b, width), v) for b, v in (build(terms, data), build(terms, renamed))
    )
    assert_allclose(list(one.values()), list(other.values()), atol=1e-13)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(-9, 9), st.floats(-1000, 1000))
def test_units_do_not_change_the_features_even_where_eigenvalues_tie(exponent, shift):
    def leading(scale, origin):
        grid = pd.DataFrame(np.argwhere(np.ones((16, 16))) * scale + origin, columns=["a", "b"])
        grid["c"] = grid.a
        period = f"s(c, kind='periodic', domain=({origin!r}, {origin + 8 * scale!r}))"
        basis, values = build(f"a * b + s(a, b) + {period}", grid)
        return narrowed(basis, 20).features(values)

    assert_allclose(leading(10**exponent, shift * 10**exponent), leading(1.0, 0.0), atol=1e-7)


def test_distinct_rows_with_counts_give_the_basis_of_all_rows_in_any_order():
    rng = np.random.default_rng(0)
    data, counts = table(60), rng.integers(1, 5, 60)
    everything = data.loc[rng.permutation(np.repeat(data.index, counts))]
    (short, values), (long, _) = (
        build(EVERYTHING, data, counts=counts),
        build(EVERYTHING, everything),
    )
    assert_allclose(short.features(values), long.features(values), atol=1e-9)
    assert_allclose(short.to_params, long.to_params, atol=1e-12)
    for one, other in zip(short.random, long.random, strict=True):
        assert_allclose(one.columns(values), other.columns(values), atol=1e-9)


def test_a_row_has_the_same_features_alone_as_in_a_long_table():
    basis, values = build(f"{EVERYTHING} + s(t):s(z):h", table())
    basis = narrowed(basis, 12)
    long = basis.features(values.iloc[np.arange(9000) % 120])
    for row in (0, 8191, 8192, 8999):
        assert_allclose(basis.features(values.iloc[[row % 120]])[0], long[row], atol=1e-11)
    assert basis.features(values[:0]).shape == (0, basis.width)


def test_chosen_terms_need_only_their_own_variables():
    basis, values = build("s(t) * g + s(x)", table())
    chosen = ["1", "s(t)"]
    expected = basis.features(values) * basis.term_columns(chosen)
    assert_array_equal(basis.features(values[["t"]], terms=chosen), expected)
    with pytest.raises(DataError, match="needs 'g'"):
        basis.features(values[["t"]], terms=["s(t):g"])


@pytest.mark.parametrize("name", ["t", "x", "h", "id"])
def test_a_missing_value_makes_just_its_row_nan(name):
    basis, values = build(EVERYTHING, table())
    columns = basis.features(values.assign(**{name: values[name].mask(values.index == 3)}))
    assert np.isnan(columns[3]).all()
    assert_array_equal(np.delete(columns, 3, 0), np.delete(basis.features(values), 3, 0))


def test_a_constant_alone_is_a_column_of_ones():
    assert_array_equal(features("1", table()), np.ones((120, 1)))


def test_no_rows_are_refused():
    with pytest.raises(DataError, match="no rows"):
        build_basis(parse("y ~ t", ["y", "t"]), table()[:0])


def leaves(value):
    if dataclasses.is_dataclass(value):
        value = tuple(getattr(value, field.name) for field in dataclasses.fields(value))
    return [leaf for item in value for leaf in leaves(item)] if type(value) is tuple else [value]


def test_a_basis_is_plain_data():
    basis, values = build(EVERYTHING, table())
    assert {type(leaf) for leaf in leaves(basis)} <= {str, int, float, bool, type(None), np.ndarray}
    assert_array_equal(pickle.loads(pickle.dumps(basis)).features(values), basis.features(values))
