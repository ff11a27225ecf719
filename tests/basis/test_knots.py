import numpy as np
import pytest

from ssanova.basis.knots import thin_line, thin_space


def test_knots_keep_both_ends_and_the_sparse_stretches():
    points = np.concatenate([np.linspace(0, 1, 5000), np.arange(2.0, 40)])
    knots = thin_line(points, 100)
    assert len(knots) == 100
    assert knots[0] == 0
    assert set(points[-38:]) <= set(knots)


def test_an_outlier_does_not_starve_the_bulk():
    knots = thin_line(np.append(np.linspace(0, 1, 1000), 1e6), 50)
    assert np.diff(knots[:-1]).max() < 1.1 / 48


@pytest.mark.parametrize("size", [201, 399, 598, 1000])
def test_knots_on_an_even_grid_do_not_depend_on_units(size):
    grid = np.arange(float(size))
    assert np.array_equal(
        np.round((thin_line(0.1 * grid + 7, 200) - 7) / 0.1), thin_line(grid, 200)
    )


def test_scattered_knots_serve_a_dense_cluster_and_its_sparse_surroundings():
    rng = np.random.default_rng(0)
    points = np.vstack([rng.normal(0, 0.01, (2000, 2)), rng.uniform(-1, 1, (500, 2))])
    knots = thin_space(np.unique(points, axis=0), 100)
    distances = np.linalg.norm(points[:, None] - knots, axis=2).min(axis=1)
    assert distances[:2000].mean() < 0.005
    assert distances[2000:].max() < 0.4
