import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ssanova import DataError, FormulaError, load, ssden
from ssanova.core.notes import codes_of


def distance(fit, truth, low, high):
    """The integral of the absolute error."""
    x = np.linspace(low, high, 4001)
    return np.trapezoid(np.abs(fit.pdf(x) - truth.pdf(x)), x)


@pytest.fixture(scope="module")
def mixed():
    """y given x is normal about x, and x is shifted in the group b."""
    rng = np.random.default_rng(0)
    g = rng.choice(["a", "b", "c"], 2000, p=[0.5, 0.3, 0.2])
    x = rng.normal(g == "b")
    return pd.DataFrame({"x": x, "y": rng.normal(x), "g": g})


@pytest.fixture(scope="module")
def joint(mixed):
    return ssden("~ x * y + x * g", mixed, nbasis=6)


def test_joint_marginal_and_conditional_densities_integrate_to_one(joint):
    x, y = (np.linspace(*joint.domain[name], 121) for name in "xy")
    grid = pd.MultiIndex.from_product([x, y, list("abc")], names=list("xyg")).to_frame(index=False)
    cells = joint.pdf(grid).reshape(121, 121, 3)
    margin = np.trapezoid(cells.sum(axis=2), y)
    assert np.trapezoid(margin, x) == pytest.approx(1, abs=1e-4)
    np.testing.assert_allclose(joint.pdf({"x": x}), margin, atol=1e-4)
    conditional = cells[60, :, 1] / np.trapezoid(cells[60, :, 1], y)
    np.testing.assert_allclose(joint.pdf(y, given={"x": x[60], "g": "b"}), conditional, atol=1e-4)


def test_conditionals_are_near_the_truth(joint):
    quantiles = joint.ppf({"y": stats.norm.cdf([-1, 0, 1])}, given={"x": 1})
    np.testing.assert_allclose(quantiles, [0, 1, 2], atol=0.12)
    assert joint.ppf({"x": [0.5]}, given={"g": "b"}) == pytest.approx(1, abs=0.12)
    np.testing.assert_allclose(joint.pdf({"g": list("abc")}), [0.5, 0.3, 0.2], atol=0.03)


def test_draws_follow_the_density(joint):
    draws = joint.rvs(5000, random_state=0)
    assert stats.kstest(draws["y"], lambda y: joint.cdf({"y": y})).pvalue > 0.01
    given = {"g": "b"}
    for x in draws["x"][draws["g"] == "b"], joint.rvs(2000, 0, given=given)["x"]:
        assert stats.kstest(x, lambda x: joint.cdf({"x": x}, given=given)).pvalue > 0.01


def test_a_projection_tells_dependence_from_independence(mixed):
    data = mixed.assign(z=mixed["y"] - mixed["x"])
    independent, dependent = (ssden(f"~ {x} * g", data).project([x, "g"]) for x in "zx")
    assert independent.ratio < 0.005
    assert dependent.ratio > 0.03


def test_the_functions_of_one_variable_act_as_scipy_s(mixed):
    fit = ssden("~ x", mixed, domain=(-5, 6))
    shares = np.array([[0.001, 0.3], [0.5, 0.99]])
    np.testing.assert_allclose(fit.cdf(fit.ppf(shares)), shares)
    np.testing.assert_array_equal(fit.pdf([-6, np.inf, np.nan]), [0, 0, np.nan])
    np.testing.assert_array_equal(fit.cdf([-6, 7]), [0, 1])
    np.testing.assert_array_equal(fit.ppf([0, 1]), [-5, 6])
    assert np.ndim(fit.pdf(0)) == np.ndim(fit.rvs()) == 0
    assert fit.llf == pytest.approx(fit.logpdf(mixed["x"]).sum(), abs=0.01)


def test_units_and_the_order_of_rows_do_not_matter(mixed):
    fit, at = ssden("~ x", mixed), np.linspace(-2, 3, 9)
    other = ssden("~ x", {"x": 1e4 + mixed["x"].to_numpy()[::-1] / 1000})
    np.testing.assert_allclose(other.pdf(1e4 + at / 1000) / 1000, fit.pdf(at), rtol=1e-3)


@pytest.mark.parametrize("nbasis", [None, 10])
@pytest.mark.parametrize("seed", [4, 6])
def test_no_spike_hides_between_the_nodes(seed, nbasis):
    truth = stats.lognorm(1.2)
    x = truth.rvs(500, random_state=np.random.default_rng(seed))
    fit = ssden("~ x", {"x": x}, nbasis=nbasis)
    grid = np.linspace(*fit.domain["x"], 20001)
    assert np.trapezoid(fit.pdf(grid), grid) == pytest.approx(1, abs=2e-3)
    assert fit.cdf(1) == pytest.approx(0.5, abs=0.07)


@pytest.mark.parametrize("unit", [0.1, 0.5])
def test_rounded_values_get_no_spikes_and_a_histogram_is_its_rows(unit):
    x = unit * np.round(np.random.default_rng(1).normal(size=20_000) / unit)
    fit = ssden("~ x", {"x": x})
    assert distance(fit, stats.norm, -3, 3) < 0.03
    values, counts = np.unique(x, return_counts=True)
    binned = ssden("~ x", {"x": values, "n": counts}, weights="n")
    np.testing.assert_allclose(binned.pdf(values), fit.pdf(values), rtol=1e-4)


def test_copied_rows_mislead_the_score_more_than_the_fit():
    """An alpha below the default lifts the limit on the edf."""
    samples = np.random.default_rng(6).normal(size=(4, 300)).repeat(3, axis=1)
    limited, free = (
        sum(distance(ssden("~ x", {"x": x}, alpha=alpha), stats.norm, -3, 3) for x in samples)
        for alpha in (1.4, 1.399)
    )
    assert limited < 0.9 * free


@pytest.mark.parametrize("count", [1000, 6000])
def test_a_heap_at_the_edge_is_named_and_leaves_the_rest_in_place(count):
    x, at = np.maximum(np.random.default_rng(7).normal(size=count), 0), np.array([0.25, 0.5, 1, 2])
    with pytest.warns(UserWarning, match="heap"):
        fit = ssden("~ x", {"x": x}, (0, 5))
    np.testing.assert_allclose(fit.cdf(at), (x[:, None] < at).mean(axis=0), atol=0.015)


def test_a_far_value_leaves_the_rest_in_place():
    x = np.append(np.random.default_rng(0).normal(size=500), 10_000)
    fit = ssden("~ x", {"x": x})
    np.testing.assert_allclose(fit.cdf([-1, 0, 1, 9]), stats.norm.cdf([-1, 0, 1, 9]), atol=0.03)


def test_a_bias_is_undone():
    """Sampling a gamma variable in proportion to its size adds one to its shape."""
    x = np.random.default_rng(2).gamma(6, size=3000)
    bias = {"t": 1, "wt": 1, "fun": lambda t, points: points["x"]}
    assert distance(ssden("~ x", {"x": x}, (0, 25), bias=bias), stats.gamma(5), 0, 25) < 0.08
    assert distance(ssden("~ x", {"x": x}, (0, 25)), stats.gamma(5), 0, 25) > 0.25


def triangle(side):
    middles = (np.arange(side) + 0.5) / side
    x, y = (each.ravel() for each in np.meshgrid(middles, middles))
    return {"pt": {"x": x, "y": y}, "wt": (np.sign(y - x) + 1) / 2 / side**2}


def test_a_quadrature_of_one_s_own_undoes_truncation():
    x, y = np.random.default_rng(3).beta(3, 3, (2, 20_000))
    seen, square = {"x": x[x < y], "y": y[x < y]}, {"x": (0, 1), "y": (0, 1)}
    fit = ssden("~ x + y", seen, square, quad=(quad := triangle(50)))
    assert fit.pdf(quad["pt"]) @ quad["wt"] == pytest.approx(1)
    assert np.median(seen["y"]) > 0.6
    assert fit.ppf({"y": [0.5]}) == pytest.approx(0.5, abs=0.04)


def test_a_quadrature_that_is_too_coarse_for_the_data_is_refused():
    x = np.random.default_rng(4).normal(0.52, 0.02, 500)
    quad = {"pt": (np.arange(10) + 0.5) / 10, "wt": np.full(10, 0.1)}
    with pytest.raises(DataError, match="quad"):
        ssden("~ x", {"x": x}, (0, 1), quad=quad)


def test_a_default_domain_that_crosses_zero_is_noted():
    data = {"x": np.random.default_rng(5).exponential(size=200)}
    assert codes_of(ssden("~ x", data)._fit.findings) == ["negative_domain"]
    assert codes_of(ssden("~ x", data, (0, 10))._fit.findings) == []


def test_a_saved_density_gives_the_same_answers(joint, mixed, tmp_path):
    joint.save(tmp_path / "model.zip")
    loaded = load(tmp_path / "model.zip")
    np.testing.assert_array_equal(loaded.pdf(mixed[:9]), joint.pdf(mixed[:9]))
    assert str(loaded.summary()) == str(joint.summary())


def test_a_saved_density_keeps_its_bias_without_the_function(mixed, tmp_path):
    bias = {"t": [0, 1], "wt": [1, 1], "fun": lambda t, points: np.exp(t * points["x"])}
    fit = ssden("~ x + g", mixed[:200], bias=bias)
    fit.save(tmp_path / "model.zip")
    assert load(tmp_path / "model.zip").project("x") == fit.project("x")


def test_the_plot_draws_the_density_of_each_variable_and_pair(joint):
    from matplotlib import pyplot

    figure = joint.plot()
    assert [ax.get_ylabel() for ax in figure.axes] == [
        *("density", "density", "probability", "y", "density given g")
    ]
    x, height = figure.axes[0].lines[0].get_data()
    np.testing.assert_allclose(height, joint.pdf({"x": x}))
    pyplot.close(figure)


@pytest.mark.parametrize(
    ("formula", "options", "error", "words"),
    [
        ("~ x", {"domain": {"x": (0, 9)}}, DataError, r"x is outside its domain, \[0, 9\]"),
        ("~ x", {"domain": {"X": (-9, 9)}}, DataError, "'X', which is not in the formula"),
        ("~ x", {"domain": (9, -9)}, DataError, "domain of x must be finite"),
        ("~ x + y + u + v", {}, FormulaError, r"4 variables \(x, y, u, v\)"),
        ("~ x * y * u + many", {}, DataError, "for many"),
        ("y ~ x", {}, FormulaError, "nothing before its ~"),
        ("~ exp(x)", {}, FormulaError, "must be columns"),
        ("~ x + (1|g)", {}, FormulaError, "random effect"),
        ("~ x", {"alpha": 0}, DataError, "alpha"),
        ("~ x", {"id_basis": [2000]}, DataError, "id_basis"),
        ("~ x", {"quad": {"pt": [0, 1], "wt": [1, 1]}}, DataError, "beyond the points of quad"),
    ],
)
def test_bad_input_is_refused_by_name(mixed, formula, options, error, words):
    data = mixed.assign(
        u=mixed["x"] ** 3, v=mixed["y"] ** 3, many=pd.Categorical(mixed.index % 500)
    )
    with pytest.raises(error, match=words), warnings.catch_warnings(action="ignore"):
        ssden(formula, data, **options)


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda fit: fit.pdf([0.0]), "Name those"),
        (lambda fit: fit.pdf({"x": [0], "Y": [0]}), "the table has x, Y"),
        (lambda fit: fit.pdf({"g": ["z"]}), "'z'"),
        (lambda fit: fit.pdf({"y": [0]}, given={"x": 99}), "outside its domain"),
        (lambda fit: fit.cdf({"g": ["a"]}), "one continuous variable"),
        (lambda fit: fit.ppf({"x": [2]}), "from 0 to 1"),
        (lambda fit: fit.plot(x="z"), "one of the variables"),
    ],
)
def test_a_bad_question_is_refused(joint, ask, words):
    with pytest.raises(DataError, match=words):
        ask(joint)
