"""What `sample` returns, for every kind of Gaussian model."""

import numpy as np
import pandas as pd
import pytest

from mixture import load, mfda, simulate
from ssanova import DataError
from tests.plots.reading import bands, closing_figures  # noqa: F401

PAPER, OVERLAP = "y ~ s(t) + condition + (1|subject)", "y ~ s(t) + (1|subject)"

# Most chains here are too short to pass their own checks.
pytestmark = pytest.mark.filterwarnings("ignore:The chains have not mixed")


@pytest.fixture(scope="module")
def fit():
    return mfda(PAPER, simulate.paper(seed=3), 4, method="reml")


@pytest.fixture(scope="module")
def posterior(fit):
    return fit.sample(300, chains=2)


def test_with_certain_labels_the_bands_are_those_of_the_fit(fit, posterior):
    drawn, fitted = posterior.curves(), fit.curves()
    assert drawn.columns.equals(fitted.columns) and posterior.labels.equals(fit.labels)
    assert ((drawn.fit - fitted.fit).abs() < 0.6 * fitted.se).all()
    assert 0.95 < ((drawn.upper - drawn.lower) / (fitted.upper - fitted.lower)).mean() < 1.15
    assert "sample()" not in str(fit.summary())


def test_with_overlap_the_summary_points_to_bands_that_are_wider():
    fit = mfda(OVERLAP, simulate.overlap(seed=1, subjects=200), 3)
    assert "sample()" in str(fit.summary())
    assert fit.sample(300, chains=1).curves().se.mean() > 1.4 * fit.curves().se.mean()


def test_a_difference_has_a_simultaneous_band_and_a_test(posterior):
    shifted, level = (posterior.cluster(posterior.labels[i]) for i in (1, 40))
    found = shifted.difference("condition", "b", "a")
    assert found.table.lower.max() < 2 < found.table.upper.min() and found.pvalue < 0.01
    assert level.difference("condition", "b", "a").intervals.empty
    whole, each = (shifted.curves(simultaneous=x) for x in (True, False))
    assert (whole.upper > each.upper).all()


def test_the_seed_decides_the_draws_whatever_the_threads_and_the_units(fit):
    first, again, other = (
        fit.sample(20, 2, s, warmup=20, n_jobs=j) for s, j in [(1, 1), (1, 2), (2, 1)]
    )
    pd.testing.assert_frame_equal(first.parameters, again.parameters)
    assert not first.curves().equals(other.curves())
    data = simulate.paper(seed=3).eval("y = 1000 * y + 5").eval("t = 24 * t")
    scaled = mfda(PAPER, data, 4, method="reml").sample(20, 2, 1, warmup=20)
    np.testing.assert_allclose((scaled.curves().fit - 5) / 1000, first.curves().fit, atol=1e-3)


def test_short_chains_are_warned_of(fit):
    with pytest.warns(UserWarning, match="have not mixed well: R-hat"):
        short = fit.sample(10, warmup=0)
    assert "have not mixed" in str(short.summary())


def test_it_is_saved_plotted_and_paired(posterior, tmp_path):
    posterior.save(tmp_path / "draws.zip")
    again = load(tmp_path / "draws.zip")
    assert str(again.summary()) == str(posterior.summary()) and "R-hat" in str(again.summary())
    assert again.together([1, 2, 150]).round().to_numpy().tolist() == [
        [1, 1, 0],
        [1, 1, 0],
        [0, 0, 1],
    ]
    assert len(again.plot().axes) >= 4
    with pytest.raises(DataError, match="not among the subjects: '151'"):
        again.together([1, 151])


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_the_diagnostics_are_those_of_arviz(posterior):
    arviz, name = pytest.importorskip("arviz"), "var(subject)"
    data, ours = posterior.to_arviz(), posterior.parameters.query("parameter == @name")
    np.testing.assert_allclose(ours.r_hat, arviz.rhat(data, var_names=[name])[name], rtol=1e-4)
    np.testing.assert_allclose(ours.ess, arviz.ess(data, var_names=[name])[name], rtol=0.05)


def test_counts_and_bad_arguments_are_refused(fit):
    counts = mfda("y ~ s(t) + (1|gene)", simulate.counts(genes=30, K=2), 1, family="poisson")
    with pytest.raises(DataError, match="for the Gaussian family, not poisson"):
        counts.sample()
    with pytest.raises(DataError, match="chains must be a whole number"):
        fit.sample(chains=0)


@pytest.mark.parametrize(
    ("formula", "arguments"),
    [
        ("y ~ s(t) * condition + (1 + t|subject)", {"noise": True}),
        ("y ~ s(t) + condition", {"subject": "subject", "standardize": True}),
        ("y ~ s(t) + condition + (1|subject/condition) + (1|t:condition)", {}),
        ("y ~ s(t) + condition + common(s(x)) + (1|subject)", {}),
        (PAPER, {"errors": "ar1(t|subject/condition) + var(condition) + student(subject)"}),
        (PAPER, {"errors": "student() + var(cluster) + var(s(t))", "noise": True}),
        (PAPER, {"concomitant": "~ s(x)", "sets": {"a": range(1, 25)}, "known": {1: "first"}}),
    ],
)
def test_every_kind_of_model_gives_curves_near_the_fits(formula, arguments):
    data, rng = simulate.paper(seed=3), np.random.default_rng(0)
    data = data.assign(x=rng.normal(size=151)[data.subject]).sample(frac=0.9, random_state=0)
    fit = mfda(formula, data, 4, **arguments)
    posterior = fit.sample(60, chains=1, warmup=60)
    drawn, fitted = posterior.curves(), fit.curves()
    assert (posterior.labels == fit.labels).mean() > 0.97
    assert ((drawn.fit - fitted.fit) / fitted.se).abs().mean() < 0.5
    assert 0.8 < (drawn.se / fitted.se).mean() < 1.4
    assert np.isfinite(posterior.parameters[["mean", "sd"]]).all(axis=None)


def test_the_plot_takes_any_axis_and_aligns_its_bands_as_the_fits_does():
    data, rng = simulate.paper(seed=3), np.random.default_rng(0)
    data = data.assign(
        x=rng.integers(6, size=len(data)), y=data.y + rng.normal(0, 5, 151)[data.subject]
    )
    fit = mfda("y ~ s(t) + condition + common(s(x)) + (1|subject)", data, 4)
    posterior = fit.sample(100, chains=1, warmup=50)
    assert posterior.plot(x="x", clusters=[1]).axes[0].get_xlim()[1] >= 5
    drawn, fitted = (bands(x.plot(clusters=[1], align=True).axes[0])[0] for x in (posterior, fit))
    np.testing.assert_allclose(drawn - drawn.mean(axis=0), fitted - fitted.mean(axis=0), atol=0.3)
