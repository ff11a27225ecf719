import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.basis.helpers import build, kernels, same_span, unpenalised

REFERENCE = json.loads((Path(__file__).parent / "reference" / "gss_kernels.json").read_text())
POINTS = pd.DataFrame(REFERENCE["points"])

#: A thin plate's coordinates, and the power 2m − d of their scale that its kernel carries.
THIN_PLATES = {
    "s(x, kind='thin_plate')": (["x"], 3),
    "s(x, z)": (["x", "z"], 2),
    "s(x, z, order=3)": (["x", "z"], 4),
    "s(x, z, w)": (["x", "z", "w"], 1),
}


@pytest.mark.parametrize("term", REFERENCE["terms"])
def test_the_kernel_is_that_of_gss(term):
    (kernel,) = kernels(*build(term, POINTS)).values()
    if term in THIN_PLATES:
        coordinates, power = THIN_PLATES[term]
        kernel *= POINTS[coordinates].var(ddof=0).mean() ** (power / 2)
    expected = np.reshape(REFERENCE["terms"][term]["kernel"], kernel.shape)
    assert_allclose(kernel, expected, atol=1e-9 * expected.max())


@pytest.mark.parametrize("term", REFERENCE["terms"])
def test_the_unpenalised_part_has_the_side_condition_of_gss(term):
    ours = unpenalised(*build(term, POINTS))[:, 1:]
    theirs = np.reshape(REFERENCE["terms"][term]["unpenalised"], (-1, len(POINTS))).T
    assert ours.shape == theirs.shape
    assert not ours.size or same_span(ours, theirs)
