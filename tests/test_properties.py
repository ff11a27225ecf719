"""What must not matter to a fit: the order of rows, the units of x and y, the names of levels."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from ssanova import ssanova
from tests.results.samples import assert_same_band, repeated

FORMULAS = [
    "y ~ s(t) * g + (1|id)",
    "y ~ s(t) * h",
    "y ~ s(t) * fixed(h) + (1 + t|id)",
    "y ~ s(t, kind='linear') + s(x) + h",
    "y ~ s(t, kind='thin_plate') + g + (1|id) + (1|h)",
]

quick = settings(max_examples=15, deadline=None, derandomize=True, database=None)
models = st.tuples(st.sampled_from(FORMULAS), st.sampled_from(["gcv", "reml"]), st.integers(0, 999))
units = st.floats(-8, 8).map(lambda power: 10**power)
signs = st.sampled_from([-1, 1])
shifts = st.floats(-1e4, 1e4)


def table(seed):
    data, rng = repeated(seed, times=8, bump=1), np.random.default_rng(seed)
    level, x = rng.permutation(len(data)) % 3, rng.uniform(size=len(data))
    return data.assign(h=np.array(list("pqr"))[level], x=x, y=data["y"] + 0.5 * level + x**2)


def assert_unchanged(model, change, shift=0.0, unit=1.0):
    formula, method, seed = model
    data = table(seed)
    before, after = (ssanova(formula, each, method=method) for each in (data, change(data)))
    band = after.predict(se=True, random=True).sort_index()
    band = band.assign(fit=band["fit"] / unit - shift, se=band["se"] / abs(unit))
    assert_same_band(band, before.predict(se=True, random=True), 5e-3)
    assert after.edf == pytest.approx(before.edf, abs=5e-3)
    assert_allclose(after.terms["pvalue"][1:], before.terms["pvalue"][1:], atol=2e-3)


@quick
@given(models, st.integers(0, 999))
def test_row_order_does_not_matter(model, seed):
    assert_unchanged(model, lambda data: data.sample(frac=1, random_state=seed))


@quick
@given(models, units, signs, shifts)
def test_the_units_of_x_do_not_matter(model, unit, sign, shift):
    assert_unchanged(model, lambda data: data.assign(t=(data["t"] + shift) * unit * sign))


@quick
@given(models, units, signs, shifts)
def test_the_units_of_y_do_not_matter(model, unit, sign, shift):
    unit *= sign
    assert_unchanged(model, lambda data: data.assign(y=(data["y"] + shift) * unit), shift, unit)


@quick
@given(models, st.permutations([f"level {k}" for k in range(12)]))
def test_level_names_do_not_matter(model, names):
    def rename(data):
        codes = {name: data[name].factorize()[0] for name in ("id", "g", "h")}
        return data.assign(**{name: np.array(names)[each] for name, each in codes.items()})

    assert_unchanged(model, rename)
