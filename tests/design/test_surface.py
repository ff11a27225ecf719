"""A surface through many points, from sums on a grid and from the features of each row."""

import numpy as np
import pandas as pd
import pytest

from ssanova import ssanova
from ssanova.design.surface import Surface
from ssanova.estimate import gaussian

ROWS = 50_000


def sample(noise=0.5, cycles=1):
    rng = np.random.default_rng(0)
    a, b, weight = rng.random(ROWS), rng.gamma(3, size=ROWS), rng.uniform(0.5, 2, ROWS)
    offset = rng.normal(size=ROWS)
    mean = np.sin(2 * np.pi * cycles * a) + a * np.log1p(b) + offset
    y = 100 + rng.normal(mean, noise / np.sqrt(weight))
    return pd.DataFrame({"a": a, "b": b, "y": y, "weight": weight, "known": offset})


def twins(data, monkeypatch, **options):
    """Both fits, and whether the first came from the grid."""
    options |= {"weights": "weight", "offset": "known"}
    found, on_surface = [], gaussian._on_surface

    def watched(*arguments):
        found.append(on_surface(*arguments))
        return found[0]

    monkeypatch.setattr(gaussian, "_on_surface", watched)
    quick = ssanova("y ~ a * b", data, **options)
    monkeypatch.setattr(Surface, "of", lambda *_: None)
    return quick, ssanova("y ~ a * b", data, **options), found[0] is not None


@pytest.mark.parametrize("method", ["gcv", "reml"])
def test_the_grid_gives_the_exact_fit_far_within_its_errors(monkeypatch, method):
    data = sample()
    quick, exact, from_grid = twins(data, monkeypatch, method=method)
    assert from_grid
    found, expected = (fit.predict(data[:1000], se=True) for fit in (quick, exact))
    assert np.sqrt(np.mean(((found["fit"] - expected["fit"]) / expected["se"]) ** 2)) < 0.05
    np.testing.assert_allclose(found["se"], expected["se"], rtol=0.03)
    assert quick.llf == pytest.approx(exact.llf, abs=1)
    assert quick.scale == pytest.approx(exact.scale, rel=1e-4)


def test_a_surface_that_moves_within_the_cells_is_fitted_exactly(monkeypatch):
    quick, exact, from_grid = twins(sample(noise=0.01), monkeypatch, nbasis=10)
    assert not from_grid
    assert quick.llf == exact.llf


def test_an_effect_of_the_small_difference_between_the_variables_is_not_lost():
    rng = np.random.default_rng(1)
    a, difference, noise = rng.random(ROWS), *rng.normal(size=(2, ROWS))
    data = {"a": a, "b": a + difference / 10_000, "y": difference + noise}
    assert ssanova("y ~ a * b", data, nbasis=6).scale == pytest.approx(1, abs=0.05)
