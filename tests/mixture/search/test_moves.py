"""Splits and drops, on three clusters that a fit has got wrong in a known way."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from mixture.components.kinds import component_of
from mixture.em.steps import expect, log_densities, normalise
from mixture.fit.reading import read_subjects
from mixture.search.moves import drop, drop_costs, merge_into, propose_splits, split
from mixture.search.options import Options
from mixture.search.search import Search
from mixture.search.starts import one_hot
from ssanova.design.data import covariates

TRUTH = np.arange(120) // 40


@pytest.fixture(scope="module")
def search():
    t, who = np.tile(np.linspace(0, 1, 10), 120), np.arange(120).repeat(10)
    y = np.sin(2 * np.pi * t + 2 * TRUTH[who]) + np.random.default_rng(0).normal(0, 0.5, len(t))
    subjects = read_subjects("y ~ s(t) + (1|id)", pd.DataFrame({"id": who, "t": t, "y": y}))
    chunks = subjects.chunks
    component = component_of(subjects.design, covariates(chunks), False).scaled_to(chunks)
    return Search.of(component.curves(chunks.items[0], True), component, Options.checked(3))


def fitted(search, labels):
    mixture = search.from_weights(one_hot(labels, labels.max() + 1)).mixture
    return mixture, expect(search.pooled.curves, mixture)[0]


def test_the_cluster_that_is_two_gains_most_and_is_split_along_its_seam(search):
    mixture, posterior = fitted(search, np.minimum(TRUTH, 1))
    gains, new_share = propose_splits(search.pooled.curves, mixture, posterior, search.directions)
    assert gains[1] > 5 * gains[0]
    grown, weights = split(mixture, posterior, new_share, np.array([1]))
    assert grown.K == 3
    np.testing.assert_allclose(weights.sum(axis=0), 1)
    assert adjusted_rand_score(TRUTH, weights.argmax(axis=0)) > 0.95


def test_a_drop_takes_one_of_two_twins_unless_both_are_spared(search):
    mixture, _ = fitted(search, np.where(np.arange(120) < 20, 3, TRUTH))
    _, posterior = drop(search.pooled.curves, mixture, 1, ())
    assert adjusted_rand_score(TRUTH, posterior.argmax(axis=0)) > 0.95
    spared, _ = drop(search.pooled.curves, mixture, 1, [0, 3])
    np.testing.assert_array_equal(spared.coefficients[[0, -1]], mixture.coefficients[[0, 3]])


def test_the_cost_of_a_drop_is_the_likelihood_that_it_loses(search):
    mixture, posterior = fitted(search, TRUTH)
    costs, nearest = drop_costs(posterior, mixture)
    for k in range(3):
        merged = merge_into(mixture, k, nearest[k])
        after = normalise(log_densities(search.pooled.curves, merged), merged.shares)[1]
        assert costs[k] == pytest.approx(expect(search.pooled.curves, mixture)[1] - after, rel=1e-6)
