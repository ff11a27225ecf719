import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ssanova.basis import build_basis
from ssanova.formula import parse


@pytest.mark.parametrize(
    "terms",
    [
        "1",
        "a * g + b",
        "a * b * g",
        "s(a, b) * fixed(g)",
        "s(a, kind='adaptive') + jump(a, at=0.5):g",
    ],
)
def test_the_mean_is_the_features_times_the_coefficients(terms):
    rng = np.random.default_rng(0)
    a, b = rng.random((2, 9000))
    values = pd.DataFrame({"a": a, "b": b, "g": pd.Categorical(rng.choice(list("xyz"), 9000))})
    basis = build_basis(parse(f"y ~ {terms}", ["y", *values]), values, nbasis=8)
    values.loc[[3, 8500], "a"] = np.nan
    beta = rng.normal(size=basis.width)
    assert_allclose(basis.mean(values, beta), basis.features(values) @ beta, atol=1e-10)
