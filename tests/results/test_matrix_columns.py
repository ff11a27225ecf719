import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ssanova import ssanova


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    place, rows = rng.random((80, 2)), np.arange(80)
    y = place.sum(axis=1) + np.sin(rows / 3) + rng.normal(0, 0.1, 80)
    table = pd.DataFrame({"y": y, "g": ["a", "b"] * 40, "t": rows % 20, "place": list(place)})
    return table.assign(u=place[:, 0], v=place[:, 1])


@pytest.mark.filterwarnings("ignore:The bands and tests assume")
def test_curves_and_differences_take_new_rows_with_a_matrix(data):
    fit, plain = (ssanova(f"y ~ {x} + fixed(g)", data) for x in ("place", "s(u, v)"))
    assert_allclose(fit.curves(data[:3])["fit"], plain.predict(data[:3]))
    ours, theirs = (x.difference("g", "a", "b", newdata=data[:3]).table for x in (fit, plain))
    assert_allclose(ours[["fit", "se"]], theirs[["fit", "se"]])


def test_errors_may_name_a_column_of_a_matrix(data):
    fit = ssanova("y ~ place", data, errors="var(s(`place[,1]`))")
    assert fit.llf == pytest.approx(ssanova("y ~ s(u, v)", data, errors="var(s(u))").llf)


def test_the_errors_suggested_beside_a_matrix_of_effects_name_no_subject(data):
    fit = ssanova("y ~ s(t)", data, random=data[["u", "v"]])
    assert fit.summary().notes[-1].endswith("try errors='ar1(t)'.")
