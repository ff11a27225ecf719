"""Curves neither mirror nor bulge where they have no data; elsewhere the free θ stay."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mixture import mfda
from ssanova import ssanova
from ssanova.basis.floors import floors
from ssanova.estimate import gaussian

HOURS = np.array([0, 3, 6, 9, 12, 18, 24, 30, 36, 48, 60, 72, 120, 168.0])


def peak(t):
    return 2 * np.exp(-((t - 0.5) ** 2) / 0.01)


def with_a_gap(rng, levels="ab"):
    data = pd.DataFrame({"t": rng.uniform(0, 1, 300), "g": rng.choice(list(levels), 300)})
    return data[~((data["g"] == "b") & data["t"].between(0.3, 0.7))]


def assert_holds_the_peak(fit):
    at = fit.predict({"t": [0.5], "g": ["b"]}, se=True, scale="link").iloc[0]
    assert abs(at["fit"] - 2) < max(0.5, 2.5 * at["se"])


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("options", [{}, {"method": "reml"}])
def test_a_level_with_a_gap_does_not_mirror_the_other(seed, options):
    rng = np.random.default_rng(seed)
    data = with_a_gap(rng)
    data = data.assign(y=rng.normal(peak(data["t"]), 0.4))
    fit = ssanova("y ~ s(t) * g", data, **options)
    assert_holds_the_peak(fit)
    assert fit.difference("g", "a", "b").pvalue > 0.01


@pytest.mark.parametrize("seed", range(2))
def test_counts_do_not_mirror(seed):
    rng = np.random.default_rng(seed)
    data = with_a_gap(rng)
    data = data.assign(y=rng.poisson(5 * np.exp(peak(data["t"]))))
    fit = ssanova("y ~ s(t) * g", data, family="poisson")
    at = fit.predict({"t": [0.5], "g": ["b"]}, se=True, scale="link").iloc[0]
    assert abs(at["fit"] - np.log(5) - 2) < max(0.5, 2.5 * at["se"])


@pytest.mark.parametrize("K", [1, 2])
def test_a_clusters_control_does_not_mirror_its_treatment(K):
    rng = np.random.default_rng(0)
    points = [(t, "a") for t in np.linspace(0, 1, 21)] + [(t, "b") for t in (0, 0.1, 0.9, 1)]
    data = pd.DataFrame([(i, *x) for i in range(40) for x in points], columns=["id", "t", "g"])
    slope = (K - 1) * 3 * (data["id"] < 10) * data["t"]
    fit = mfda("y ~ s(t) * g + (1|id)", data.assign(y=rng.normal(peak(data["t"]) + slope, 0.4)), K)
    assert_holds_the_peak(fit.cluster(1))


@pytest.mark.parametrize("seed", range(4))
def test_a_constant_difference_does_not_bulge_between_late_times(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame([(t, g) for t in HOURS for g in "abc"], columns=["t", "g"])
    mean = data["g"].map({"a": -1, "b": -0.4, "c": 0}) * (data["t"] > 33)
    data = data.assign(m=rng.normal(mean, 0.08)).loc[data.index.repeat(100)]
    fit = ssanova("y ~ s(t) * g", data.assign(y=rng.normal(data["m"], 0.35)))
    assert_allclose(fit.difference("g", "a", "c", newdata={"t": [96, 144]}).table["fit"], -1, 0.45)


def test_curves_that_are_seen_to_mirror_keep_the_free_smoothing(monkeypatch):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"t": rng.uniform(0, 1, 300), "g": rng.choice([-1, 1], 300)})
    data["y"] = rng.normal(data["g"] * np.sin(6 * data["t"]), 0.4)
    fit = ssanova("y ~ s(t) * g", data)
    monkeypatch.setattr(gaussian, "needs_floors", lambda *_: False)
    assert_allclose(fit.fittedvalues, ssanova("y ~ s(t) * g", data).fittedvalues)
    assert fit.smoothing.iloc[1] < 0.1


@pytest.mark.parametrize("factor", ["g", "fixed(g)", "ordered(g)"])
def test_at_the_floor_the_most_opposed_levels_are_uncorrelated(factor):
    data = with_a_gap(np.random.default_rng(0), "abcd").assign(y=lambda d: d.index % 3)
    basis = ssanova(f"y ~ s(t) * {factor}", data)._estimate.design.basis
    basis = basis.resized({block.label: block.limit for block in basis.blocks})
    blocks = [j for j, block in enumerate(basis.blocks) if block.penalised]
    shared, own = 0, -1
    x = basis.features(pd.DataFrame({"t": 0.3, "g": pd.Categorical(list("abcd"))}))
    low, high = (x[:, basis.block_of == blocks[j]] for j in (shared, own))
    covariance = floors(basis)[shared, own] * low @ low.T + high @ high.T
    assert covariance.min() / covariance.max() == pytest.approx(0, abs=1e-6)
