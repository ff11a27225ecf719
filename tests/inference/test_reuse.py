import numpy as np
import pandas as pd
import pytest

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
