import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def counts():
    """Negative binomial counts of size 4. Group b is above group a where x > 0.5."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": np.tile(np.linspace(0, 1, 12), 30), "id": np.repeat(range(30), 12)})
    table["g"] = np.where(table.id < 15, "a", "b")
    table["batch"], table["w"] = rng.integers(1, 5, (2, 360))
    table["depth"] = rng.normal(0, 0.5, 360)
    table["eta"] = 2 + np.sin(6 * table.x) + 4 * (table.g == "b") * np.maximum(table.x - 0.5, 0)
    mean = np.exp(table.eta + table.depth + rng.normal(0, 0.4, 30)[table.id])
    table["y"] = rng.negative_binomial(4, 4 / (4 + mean))
    return table
