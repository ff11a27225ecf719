import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import dates, pyplot
from numpy.testing import assert_allclose

from ssanova import DataError, datasets, ssanova
from tests.plots.reading import bands, branching, closing_figures, dots, means, members, words

pytestmark = pytest.mark.usefixtures(closing_figures.__name__)


@pytest.fixture(scope="module")
def crash():
    return ssanova("accel ~ s(times)", datasets.load("mcycle"))


@pytest.fixture(scope="module")
def engine():
    return ssanova("log10(nox) ~ comp * equi", datasets.load("nox"))


@pytest.fixture(scope="module")
def forked():
    data = branching().query("id % 3 > 0")
    return ssanova("y ~ s(t) + branch(t, sex, at=40) + (1|id)", data)


def test_the_plot_shows_the_curve_its_band_and_the_data(crash):
    (ax,), curves = crash.plot().axes, crash.curves()
    assert_allclose(means(ax)[0], curves[["times", "fit"]])
    assert_allclose(np.unique(bands(ax)[0][:, 1]), np.unique(curves[["lower", "upper"]]))
    assert_allclose(dots(ax), datasets.load("mcycle")[["times", "accel"]])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("times", "accel")
    assert ax.get_ylim()[0] < dots(ax)[:, 1].min() < dots(ax)[:, 1].max() < ax.get_ylim()[1]


def test_matplotlib_is_not_imported_until_a_plot_is_made():
    script = "import sys, ssanova, mixture; print({'matplotlib', 'jinja2'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_a_figure_is_pyplots_and_can_be_pickled(crash):
    figure = crash.plot()
    assert pyplot.get_fignums() == [figure.number]
    assert pickle.loads(pickle.dumps(figure)).axes[0].get_ylabel() == "accel"


@pytest.mark.parametrize(
    ("backend", "left_open"), [("module://matplotlib_inline.backend_inline", 0), ("agg", 1)]
)
def test_a_figure_shown_as_a_cells_value_is_not_shown_again(crash, monkeypatch, backend, left_open):
    figure = crash.plot()
    monkeypatch.setattr("matplotlib.get_backend", lambda: backend)
    figure._repr_mimebundle_(include=None, exclude=None)
    assert len(pyplot.get_fignums()) == left_open


def test_ax_is_drawn_on_and_no_figure_is_made(crash, engine):
    figure, (left, right) = pyplot.subplots(1, 2)
    assert crash.plot(ax=left) is engine.plot_terms("equi", ax=right) is figure
    assert len(means(left)) == len(means(right)) == len(pyplot.get_fignums()) == 1


def test_bad_arguments_are_refused(engine):
    with pytest.raises(DataError, match="has 3 panels"):
        engine.plot_terms(ax=pyplot.gca())
    with pytest.raises(DataError, match="one matplotlib Axes"):
        engine.plot(ax=pyplot.subplots(2)[1])
    with pytest.raises(DataError, match="They are: comp, equi"):
        engine.plot(x="speed")


def test_an_interaction_of_numbers_is_a_surface_unless_x_is_named(engine):
    (ax,) = engine.plot().axes
    surface, fit = ax.collections[0], engine.curves()["fit"]
    assert_allclose([surface.zmin, surface.zmax], [fit.min(), fit.max()])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("comp", "equi")
    (legend,) = engine.plot(x="equi").legends
    assert [t.get_text() for t in legend.get_texts()] == ["7.5", "9", "12", "15", "18"]


def test_each_term_is_its_own_prediction(engine):
    comp, equi, both = engine.plot_terms().axes
    for ax, name in [(comp, "comp"), (equi, "equi")]:
        x, y = means(ax)[0].T
        assert_allclose(y, engine.predict({name: x}, include=name))
    assert both.get_title("left").startswith("comp:equi")


def test_a_factors_effects_are_points_at_its_levels():
    fit = ssanova("weight ~ s(Time) + Diet", datasets.load("chickweight"))
    (ax,) = fit.plot_terms("Diet").axes
    assert_allclose(means(ax)[0][:, 1], fit.predict({"Diet": [1, 2, 3, 4]}, include="Diet"))
    assert [label.get_text() for label in ax.get_xticklabels()] == ["1", "2", "3", "4"]


def test_arms_leave_from_the_end_of_one_trunk(forked):
    (ax,) = forked.plot().axes
    trunk, female, male = means(ax)
    assert trunk[0, 0] == 0 and 39 < trunk[-1, 0] <= 40
    assert_allclose([female[0], male[0]], [trunk[-1], trunk[-1]])
    assert male[-1, 1] - female[-1, 1] == pytest.approx(8 / 3, abs=0.3)
    assert sorted(line[0, 0] for line in members(ax)) == [0] * 16 + [40] * 16


def test_a_difference_marks_its_intervals(forked):
    difference = forked.difference("sex", "male", "female")
    (ax,) = difference.plot().axes
    assert_allclose(means(ax)[0], difference.table[["t", "fit"]])
    _, bar = bands(ax)
    assert_allclose([[bar[:, 0].min(), bar[:, 0].max()]], difference.intervals[["start", "end"]])


@pytest.mark.parametrize(
    ("family", "label"),
    [("gaussian", "difference in y"), ("negative_binomial", "difference in y (log scale)")],
)
def test_a_difference_names_the_response_and_its_scale(family, label):
    fit = ssanova("y ~ period + trt + (1|subject)", datasets.load("epil"), family=family)
    (ax,) = fit.difference("trt", "progabide", "placebo").plot().axes
    assert ax.get_ylabel() == label


def test_a_difference_of_surfaces_is_hatched_where_it_is_clear():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"u": rng.random(200), "v": rng.random(200), "g": ["a", "b"] * 100})
    data["y"] = (data.g == "a") * data.u * 3 + data.v + rng.normal(0, 0.3, 200)
    difference = ssanova("y ~ (u + v) * g", data).difference("g", "a", "b")
    hatching = difference.plot().axes[0].collections[1]
    assert hatching.hatches == ["//"]
    start = hatching.get_paths()[0].vertices[:, 0].min()
    assert start == pytest.approx(difference.intervals["start"].min(), abs=1 / 29)


def test_counts_are_drawn_as_rates_with_deviance_residuals():
    data = datasets.load("epil")
    fit = ssanova("y ~ s(age) + offset(log(base))", data, family="negative_binomial")
    (ax,) = fit.plot().axes
    assert ax.get_ylabel() == "y per base"
    assert_allclose(dots(ax)[:, 1], data.y / data.base)
    assert_allclose(means(ax)[0][:, 1], fit.curves()["fit"])
    by_fit, by_age, _, normal = fit.plot_residuals().axes
    assert_allclose(dots(by_fit), np.column_stack([np.log(fit.fittedvalues), fit.resid]))
    assert_allclose(dots(by_age)[:, 0], data.age)
    assert_allclose(dots(normal)[:, 1], np.sort(fit.resid))


def test_of_many_residuals_the_extreme_ones_are_drawn():
    data = pd.DataFrame({"t": np.arange(50_000) % 20, "y": np.sin(np.arange(50_000.0) ** 2)})
    data.loc[12_345, "y"] = 40
    drawn = dots(ssanova("y ~ t", data).plot_residuals().axes[0])
    assert len(drawn) < 6000 and drawn[:, 1].max() > 40


@pytest.mark.parametrize("kind", ["naive", "zoned", "objects"])
def test_dates_come_back_as_dates(kind):
    days = pd.date_range("2024-01-01", periods=90, tz="Asia/Tokyo" if kind == "zoned" else None)
    y = np.sin(np.arange(90) / 9) + np.random.default_rng(0).normal(0, 0.1, 90)
    fit = ssanova("y ~ s(day)", {"day": days.date if kind == "objects" else days, "y": y})
    for figure in fit.plot(), fit.plot_terms():
        assert means(figure.axes[0])[0][0, 0] == dates.datestr2num("2024-01-01")
        assert "Feb" in words(figure)


def test_durations_are_in_a_named_unit():
    y = np.random.default_rng(0).normal(size=30)
    (ax,) = ssanova("y ~ t", {"t": pd.to_timedelta(np.arange(30), "h"), "y": y}).plot().axes
    assert ax.get_xlabel() == "t (hours)"
    assert_allclose(dots(ax)[:, 0], np.arange(30))


def test_names_stay_text():
    levels = ["_low", r"$\bad$ <b>"]
    data = datasets.load("mcycle").set_axis(["$t$", "$y^$"], axis=1)
    fit = ssanova("`$y^$` ~ `$t$` + `_$g$`", data.assign(**{"_$g$": (levels * 67)[:133]}))
    assert {*levels, "$t$", "$y^$", "_$g$"} <= set(words(fit.plot()))
    assert {*levels, "effect on $y^$"} <= set(words(fit.plot_terms()))
    assert "fitted $y^$" in words(fit.plot_residuals())
    assert any(
        " minus ".join(levels) in each for each in words(fit.difference("_$g$", *levels).plot())
    )


def test_a_curve_is_faint_across_a_wide_gap_and_the_times_are_marked():
    t = np.repeat([0, 1, 2, 3, 4, 26, 27, 28, 29, 30], 5)
    y = t / 10 + np.random.default_rng(0).normal(0, 0.2, len(t))
    (ax,) = ssanova("y ~ s(t)", {"t": t, "y": y}).plot().axes
    assert [line.get_linestyle() for line in ax.lines] == ["-", "--", "-"]
    assert 4 < ax.lines[1].get_xdata().min() < 8 and 22 < ax.lines[1].get_xdata().max() < 26
    assert_allclose([tick[0, 0] for tick in ax.collections[0].get_segments()], np.unique(t))


def test_residuals_are_standardised_by_their_own_variance():
    rng, g = np.random.default_rng(0), np.arange(400) % 2
    data = {"g": g, "y": rng.normal(100 * g, 1 + 9 * g)}
    figure = ssanova("y ~ factor(g)", data, errors="var(g)").plot_residuals()
    fitted, residuals = figure.axes[0].collections[0].get_offsets().T
    assert_allclose([residuals[fitted < 50].std(), residuals[fitted > 50].std()], 1, atol=0.05)


def test_a_sphere_is_drawn_with_the_north_up_wherever_it_stands():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(-80, 80, (60, 3)), columns=["y", "lat", "lon"])
    data["g"] = ["a", "b"] * 30
    fit = ssanova("y ~ g + s(lat, lon, kind='sphere')", data)
    for ax in fit.plot().axes[0], fit.plot_terms().axes[1]:
        assert (ax.get_xlabel(), ax.get_ylabel()) == ("lon", "lat")
