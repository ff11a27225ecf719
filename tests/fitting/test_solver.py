"""The batched solver against its slow twin, and its derivatives against differences."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

from ssanova.core.chunks import Chunks
from ssanova.design.chunking import cut
from ssanova.design.grouping import cheapest_grouping
from ssanova.design.options import FrameOptions
from ssanova.design.reading import read
from ssanova.families.family import GAUSSIAN
from ssanova.fitting.smoothing.criteria import CRITERIA
from ssanova.fitting.smoothing.minimise import minimise
from ssanova.fitting.smoothing.tuning import Problem
from ssanova.fitting.solver.products import Need, eliminate
from ssanova.fitting.solver.solve import Solution
from ssanova.fitting.solver.statistics import Statistics
from ssanova.formula import parse

FORMULAS = [
    "y ~ s(t) * g",
    "y ~ s(t) * g + (1|id)",
    "y ~ s(t) + (1 + t|id)",
    "y ~ s(t) + (s(t)|id)",
    "y ~ s(t) + (1|id/g)",
    "y ~ s(t) + (1 + t|id) + (1 + t|item)",
]


def table(layout):
    rng = np.random.default_rng(1)
    index = pd.MultiIndex.from_product([range(9), list("abc"), np.linspace(0, 1, 6)])
    data = index.to_frame(index=False, name=["id", "g", "t"])
    if layout == "irregular":
        data["t"] = rng.random(len(data))
    data["item"] = rng.integers(4, size=len(data))
    data["y"] = np.sin(5 * data.t) + rng.normal(size=9)[data.id] + rng.normal(size=len(data))
    data["w"] = 1.0 if layout == "balanced" else rng.uniform(0.5, 2, len(data))
    return data if layout == "balanced" else data.sample(frac=0.8, replace=True, random_state=0)


def prepare(formula, data, piece_rows=10**6):
    parsed = parse(formula, data.columns)
    data = read(
        data, FrameOptions(parsed, GAUSSIAN, "w"), partial(cheapest_grouping, parsed.random)
    )
    grouping = data.grouping
    chunks = Chunks(cut(data.frames.items[0], grouping, piece_rows))
    design = data.design(chunks)
    return [design.gaussian_rows(chunk) for chunk in chunks.items], design.parameters.prior(
        grouping
    )


def some_tuning(problem, K):
    x = np.random.default_rng(2).uniform(0.5, 2.5, (K, problem.prior.count))
    return problem.coordinates.to_tuning(x)


def dense_fit(rows, prior, tuning, frequencies):
    """Subject by subject, with every matrix written out."""
    root = rows.effects.expand(prior.root(tuning[None]))[0]
    shear = prior.column_shears.matrix(tuning[None], rows.x.shape[1])[0]
    unshear = np.linalg.inv(shear)
    penalty = unshear.T @ np.diag(prior.penalty(tuning[None])[0]) @ unshear
    parts = []
    for i, w in enumerate(frequencies):
        own = rows.subject == i
        s = np.sqrt(rows.weight[own])[:, None]
        X, Z, y = s * rows.x[rows.point[own]], s * rows.z[rows.point[own]], s[:, 0] * rows.y[own]
        parts.append((w, X, y, np.linalg.inv(np.eye(len(y)) + Z @ root @ root.T @ Z.T)))
    P = np.linalg.inv(sum(w * X.T @ Vi @ X for w, X, _, Vi in parts) + penalty)
    beta = P @ sum(w * X.T @ Vi @ y for w, X, y, Vi in parts)
    rss = sum(w * np.sum((Vi @ (y - X @ beta)) ** 2) for w, X, y, Vi in parts)
    trace = sum(w * np.trace(np.eye(len(y)) - Vi + Vi @ X @ P @ X.T @ Vi) for w, X, y, Vi in parts)
    return beta, P, rss, trace


@pytest.mark.parametrize("layout", ["balanced", "gaps", "irregular"])
@pytest.mark.parametrize("formula", FORMULAS)
def test_each_population_of_a_batch_is_its_own_dense_weighted_fit(formula, layout):
    (rows,), prior = prepare(formula, table(layout))
    weights = np.random.default_rng(3).random((3, rows.subjects))
    weights[1, 1::2] = 0
    tuning = np.random.default_rng(2).uniform(0.2, 5, (3, prior.count))
    products = eliminate(Statistics.of(rows).weigh(weights), prior, tuning, Need.ALL)
    fit = Solution(products, prior, tuning)
    for k in range(3):
        fast = fit.coefficients[k], fit.covariance[k], fit.rss[k], fit.trace[k]
        for ours, dense in zip(fast, dense_fit(rows, prior, tuning[k], weights[k]), strict=True):
            np.testing.assert_allclose(ours, dense, rtol=1e-7, atol=1e-8)


def whole_problem(formula, piece_rows=10**6):
    chunks, prior = prepare(formula, table("gaps"), piece_rows)
    sums = [Statistics.of(rows).weigh(np.ones((1, rows.subjects))) for rows in chunks]
    return Problem.of(Chunks(sums), prior)


@pytest.mark.parametrize("method", CRITERIA)
@pytest.mark.parametrize("formula", FORMULAS)
def test_analytic_slopes_match_central_differences(formula, method):
    problem, criterion = whole_problem(formula), CRITERIA[method](alpha=1.2, variance=0.7)
    x = np.random.default_rng(4).uniform(0.5, 2.5, (1, problem.prior.count))

    def fit(at):
        return problem.solve(problem.coordinates.to_tuning(at), criterion.need)

    nudges = 1e-5 * np.eye(x.shape[1])
    numeric = (criterion.loss(fit(x + nudges)) - criterion.loss(fit(x - nudges))) / 2e-5
    analytic = criterion.slopes(fit(x)) * problem.coordinates.chain(x)
    np.testing.assert_allclose(analytic[0], numeric, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("formula", FORMULAS)
def test_cutting_the_subjects_into_pieces_changes_nothing(formula):
    whole, chunks = whole_problem(formula), whole_problem(formula, piece_rows=30)
    assert len(chunks.sums) > 3
    tuning = some_tuning(whole, 1)
    one, other = whole.solve(tuning, Need.ALL), chunks.solve(tuning, Need.ALL)
    np.testing.assert_allclose(one.rss, other.rss, rtol=1e-8)
    np.testing.assert_allclose(one.trace_slopes, other.trace_slopes, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("method", CRITERIA)
@pytest.mark.parametrize("formula", FORMULAS[:3])
def test_no_random_tuning_beats_the_chosen_one(formula, method):
    problem, criterion = whole_problem(formula), CRITERIA[method]()
    choice = problem.choose(criterion, thorough=True)
    x = np.random.default_rng(5).uniform(0, 5, (12, problem.prior.count))
    others = problem.refine(criterion, problem.coordinates.to_tuning(x), 1e-8)
    assert choice.converged.all()
    assert choice.value[0] <= others.value.min() + 1e-4


def test_a_batch_of_rosenbrock_valleys_is_minimised_within_its_bounds():
    targets = np.array([1.0, -0.5, 3.0])

    def valleys(x, which):
        a, (u, v) = targets[which], x.T
        value = (a - u) ** 2 + 100 * (v - u**2) ** 2
        return value, np.column_stack([2 * (u - a) - 400 * u * (v - u**2), 200 * (v - u**2)])

    found = minimise(valleys, np.tile([-1.2, 1.0], (3, 1)), np.array([2.0, 10.0]), 1e-12)
    assert found.converged.all()
    np.testing.assert_allclose(found.x, [[1, 1], [-0.5, 0.25], [2, 4]], atol=1e-4)
