from itertools import product

import numpy as np
import pandas as pd
import pytest

from mixture import mfda
from ssanova import ssanova


@pytest.mark.parametrize("reused", [True, False])
def test_ids_that_each_group_reuses_get_a_note_with_the_remedy(reused):
    rng = np.random.default_rng(0)
    rows = [(g, i, t) for g in (0, 1) for i in range(10) for t in range(8)]
    data = pd.DataFrame(rows, columns=["g", "id", "t"])
    level = rng.normal(0, 1, 20)[data["id"] + 10 * reused * data["g"]]
    data = data.assign(y=rng.normal(np.sin(data["t"]) + level, 0.4), g=data["g"].astype(str))
    summary = str(ssanova("y ~ s(t) * g + (1|id)", data).summary())
    assert ("(1|g:id)" in summary) == reused
    assert "(s(t)|id)" not in summary
    assert "Notes" not in str(ssanova("y ~ s(t) * g + (1|g:id)", data).summary())


def test_a_mixture_names_the_same_remedy():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(product("ab", range(30), range(8)), columns=["g", "id", "t"])
    y = rng.normal(np.sin(data["t"]) + rng.normal(0, 1, 60).repeat(8), 0.4)
    assert "(1|g:id)" in str(mfda("y ~ s(t) * g + (1|id)", data.assign(y=y), K=1).summary())
