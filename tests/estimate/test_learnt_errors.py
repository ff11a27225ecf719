"""``errors="fpc(t)"``: a covariance that is learnt from the curves."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.metrics import adjusted_rand_score

import mixture
import ssanova
from ssanova import DataError, FormulaError
from ssanova.fitting import Components, Hats, SeriesSums

MODEL = "y ~ s(t) + (1|id)"


def curves(n, design, clusters=1, seed=0):
    """Levels of variance 1, and waves of variances 0.5 and 0.2, under noise of variance 0.04."""
    rng, m = np.random.default_rng(seed), 20 if design != "own times" else 10
    who = np.arange(n).repeat(m)
    t = rng.random(n * m) if design == "own times" else np.tile(np.linspace(0, 1, m), n)
    waves = np.array([1 + 0 * t, 2**0.5 * np.sin(2 * np.pi * t), 2**0.5 * np.cos(2 * np.pi * t)])
    scores = rng.normal(size=(n, 3)) * np.sqrt([1, 0.5, 0.2])
    y = (waves.T * scores[who]).sum(axis=1) + rng.normal(0, 0.2, n * m)
    y += waves[1:].sum(axis=0) + (who % clusters) * np.sin(4 * np.pi * t)
    data = pd.DataFrame({"id": who, "t": t, "y": y})
    return (data.sample(frac=0.7, random_state=0) if design == "gaps" else data), scores


@pytest.mark.parametrize("design", ["grid", "gaps", "own times"])
def test_the_components_and_the_noise_are_recovered(design):
    data, scores = curves(200, design)
    fit = ssanova.ssanova(MODEL, data, errors="fpc(t)")
    found = fit.fpca()
    assert_allclose(found.variances[:3], np.linalg.eigvalsh(np.cov(scores.T))[::-1], rtol=0.15)
    assert found.variances[3:].sum() < 0.03
    assert fit.scale == pytest.approx(0.04, rel=0.2)
    assert abs(np.corrcoef(found.scores[2], scores[:, 1])[0, 1]) > 0.95
    # The band is that of a mean of 200 such curves.
    assert fit.curves()["se"].median() == pytest.approx(np.sqrt(1.7 / 200), rel=0.25)


def test_em_with_gaps_reaches_the_dense_likelihoods_maximum():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(300, 2)) @ rng.normal(size=(2, 6)) + rng.normal(0, 0.3, (300, 6))
    seen = rng.random(values.shape) < 0.8
    series, knot = np.nonzero(seen)
    hats = Hats.at(1.0 * knot, np.ones(6))
    found = SeriesSums.of(hats, series, values[seen][None], np.ones(len(knot))).learn()

    def llf(total):
        pairs = zip(values, seen, strict=True)
        return sum(stats.multivariate_normal(cov=total[s][:, s]).logpdf(y[s]) for y, s in pairs)

    complete = Components.of(values.T @ values / 300, 300)
    assert len(found.variances) == 2
    assert llf(found.total) > llf(complete.total)
    assert llf(found.total) > max(llf(found.total * 1.1), llf(found.total / 1.1))


def test_a_mixture_sees_its_clusters_through_the_waves_and_keeps_all_when_saved(tmp_path):
    data, _ = curves(120, "gaps", clusters=2)
    fit = mixture.mfda(MODEL, data, 2, errors="student(id) + fpc(t)")
    assert adjusted_rand_score(np.arange(120) % 2, fit.labels) == 1
    assert_allclose(fit.fpca().variances[:3], [1, 0.5, 0.2], rtol=0.3)
    fit.save(tmp_path / "fit.zip")
    again = mixture.load(tmp_path / "fit.zip")
    assert again.predict(data).equals(fit.labels)
    pd.testing.assert_frame_equal(again.fpca().scores, fit.fpca().scores)


@pytest.mark.filterwarnings("ignore:The chains")
def test_the_posterior_agrees_with_the_fit():
    fit = mixture.mfda(MODEL, curves(60, "grid", clusters=2)[0], 2, errors="fpc(t)")
    assert fit.K == 2
    drawn, bands = fit.sample(60, 1, warmup=30).curves(), fit.curves()
    assert (np.abs(drawn["fit"] - bands["fit"]) < bands["se"]).all()
    assert (drawn["se"] / bands["se"]).median() == pytest.approx(1, abs=0.25)


def test_conditions_are_parts_of_one_curve_unless_they_are_named_as_series():
    data = pd.concat([curves(60, "grid", seed=j)[0].assign(g=g) for j, g in enumerate("ab")])
    formula = "y ~ s(t) * g + (1|id)"
    joint, apart = (ssanova.ssanova(formula, data, errors=x) for x in ("fpc(t)", "fpc(t|id/g)"))
    assert joint.fpca().functions.index.names == ["g", "t"] and len(joint.fpca().scores) == 60
    assert apart.fpca().scores.index.names == ["id", "g"]
    assert joint.scale == pytest.approx(apart.scale, rel=0.15)


def test_a_mixtures_random_curves_have_components_too():
    data, scores = curves(60, "grid", clusters=2)
    found = mixture.mfda("y ~ s(t) + (s(t)|id)", data, init=pd.Series(np.arange(60) % 2)).fpca()
    assert abs(np.corrcoef(found.scores[1], scores[:, 0])[0, 1]) > 0.9


def test_what_cannot_be_learnt_is_refused():
    data = curves(3, "grid")[0]
    with pytest.raises(DataError, match="at least 4 series"):
        ssanova.ssanova(MODEL, data, errors="fpc(t)")
    with pytest.raises(FormulaError, match="power above 0"):
        ssanova.ssanova(MODEL, data, errors="fpc(t, power=2)")


@pytest.mark.parametrize("K", [2, "auto"])
def test_the_recommended_call_finds_clusters_that_differ_less_than_subjects_vary(K):
    fit = mixture.mfda(MODEL, curves(120, "grid", clusters=2, seed=1)[0], K, errors="auto")
    assert adjusted_rand_score(np.arange(120) % 2, fit.labels) == 1
    assert not fit.is_continuum
